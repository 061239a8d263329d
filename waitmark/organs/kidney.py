"""The kidney list."""

from waitmark.organs.organ import RACE_TERMS, YES_NO, Default, Delivery, Organ, Step, Values, classes

_SRTR = Delivery(
    stem="kipa",
    columns={
        "registrations": {
            "dates": "can_dial_dt",
            "numbers": "can_dial",
            "levels": "can_on_dial can_drug_treat_copd can_angina can_angina_cad",
        },
        "statuses": {"numbers": "canhx_cpra"},
        "transplants": {"codes": "don_expand_don_ki rec_hcv_stat"},
    },
    values={
        "registrations": Values(
            {
                "on_dialysis": "CAN_ON_DIAL",
                "dialysis_kind": "CAN_DIAL",
                "copd": "CAN_DRUG_TREAT_COPD",
                "angina": "CAN_ANGINA or CAN_ANGINA_CAD",
            }
        ),
        "transplants": Values({"expanded_donor": "DON_EXPAND_DON_KI", "hepatitis_c": "REC_HCV_STAT"}),
    },
    column_names={"cpra": "CANHX_CPRA"},
)
_STAR = Delivery(
    stem="kidpan",
    columns={
        "registrations": {
            "codes": "dgn_tcr malig_tcr_ki ecd_donor",
            "dates": "dialysis_date",
            "numbers": "init_cpra",
            "levels": "on_dialysis drugtrt_copd angina hcv_serostatus",
        },
        "statuses": {"numbers": "cpra"},
    },
    values={
        "registrations": Values(
            {"on_dialysis": "ON_DIALYSIS", "copd": "DRUGTRT_COPD", "angina": "ANGINA"}, {"first_cpra": "INIT_CPRA"}
        ),
        "transplants": Values({"expanded_donor": "ECD_DONOR", "hepatitis_c": "HCV_SEROSTATUS"}),
    },
    column_names={"cpra": "CPRA"},
)

# The codes of those who wait on several of the kidney, pancreas and kidney-pancreas lists. Each says whether the person
# received a kidney or a pancreas alone, whichever list the registration is on. 40 is a move to the kidney-pancreas
# list alone.
_REMOVAL = classes(transfer="40", own_transplant="41 43 44", other_transplant="42 45")

# `other` lists the rest of the codes in SRTR's reporting table, so that a code which is new can be told from them.
_DIAGNOSIS = classes(
    diabetes="3011 3012 3038 3039 3069-3071",
    hypertension="3034 3040 3051",
    polycystic="3008",
    glomerular="3000-3006 3016 3018 3024 3029 3031 3033 3035 3041-3043 3054 3064 3067 3068",
    other="999 3007 3009 3010 3013-3015 3017 3019-3023 3025-3028 3030 3032 3036 3037 3044-3050 3052 3053 "
    "3055-3063 3065 3066 3072-3074",
)

# Pan & Schaubel (2009). Their hospital stays come from Medicare claims, which no release holds.
_TRAITS = ["I(age / 10)", "female", *RACE_TERMS, "dialysis_years", "diagnosis", "no_help"]
_DEFAULTS = {
    "models": ["urgency", "post_transplant"],
    "cleaning": {"organs": ["KI"], "first_value_days": 30},
    "cohort": {"min_age": 18},
    "censoring": {"formula": [*_TRAITS, "blood_type", "cpra"]},
    "urgency": {"formula": _TRAITS},
    "post_transplant": {
        "formula": [*_TRAITS, "expanded_donor"],
        "selection": {"formula": [*_TRAITS, "blood_type"]},
    },
}
# The rest of the covariates in their two models.
_EDITIONS = (
    Default(
        3, "post_transplant.formula", [*_TRAITS, "expanded_donor", "copd", "angina", "hepatitis_c", "intensive_care"]
    ),
    Default(3, "post_transplant.selection", {"formula": [*_TRAITS, "blood_type", "copd", "angina"]}),
)

_LABELS = {
    "angina": "Angina",
    "copd": "Drug-treated COPD",
    "cpra": "Calculated PRA (0 to 1)",
    "dialysis_years": "Years on dialysis",
    "expanded_donor": "Expanded-criteria donor",
    "hepatitis_c": "Hepatitis C",
    "intensive_care": "In intensive care",
}
_STEPS = {
    "cpra": Step("Calculated PRA, per 10 percentage points", 0.1),
    "dialysis_years": Step("Time on dialysis, per year"),
}

KIDNEY = Organ(
    name="kidney",
    code="KI",
    transplants_with=("ki", "kp"),
    registries={"srtr": _SRTR, "star": _STAR},
    suites={"cpra": "statuses"},
    codes={"removal": _REMOVAL, "diagnosis": _DIAGNOSIS},
    answers={
        "on_dialysis": YES_NO,
        "dialysis_kind": classes(yes="2-5 999", no="1"),
        "angina": classes(yes="y 2-7 30", no="n 1"),  # each number above 1 is a kind of angina
        "hepatitis_c": classes(yes="p", no="n", unknown="nd i c pd"),  # not done, indeterminate, withheld or pending
        **dict.fromkeys(("expanded_donor", "copd"), YES_NO),
    },
    limits={"first_cpra": (0, 1)},
    feeds={"first_cpra": ("cpra",)},
    zero_if_not_applicable=("dialysis_years",),
    carried_by={"hospitalised": ("intensive_care",)},
    defaults=_DEFAULTS,
    editions=_EDITIONS,
    # The study did not ask for this period, so it may be adapted to the extract.
    selection_period={"within": 1826.0, "adapt_within": True},
    labels=_LABELS,
    steps=_STEPS,
)
