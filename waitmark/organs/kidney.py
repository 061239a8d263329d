"""The kidney list."""

from waitmark.organs.organ import RACE_TERMS, YES_NO, Delivery, Organ, Step, Values, classes

_SRTR = Delivery(
    stem="kipa",
    columns={
        "registrations": {"dates": "can_dial_dt", "numbers": "can_dial", "levels": "can_on_dial"},
        "statuses": {"numbers": "canhx_cpra"},
        "transplants": {"codes": "don_expand_don_ki"},
    },
    values={
        "registrations": Values({"on_dialysis": "CAN_ON_DIAL", "dialysis_kind": "CAN_DIAL"}),
        "transplants": Values({"expanded_donor": "DON_EXPAND_DON_KI"}),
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
            "levels": "on_dialysis",
        },
        "statuses": {"numbers": "cpra"},
    },
    values={
        "registrations": Values({"on_dialysis": "ON_DIALYSIS"}, {"first_cpra": "INIT_CPRA"}),
        "transplants": Values({"expanded_donor": "ECD_DONOR"}),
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

_LABELS = {
    "cpra": "Calculated PRA",
    "dialysis_years": "Years on dialysis",
    "expanded_donor": "Expanded-criteria donor",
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
    answers={"on_dialysis": YES_NO, "dialysis_kind": classes(yes="2-5 999", no="1"), "expanded_donor": YES_NO},
    limits={"first_cpra": (0, 1)},
    feeds={"first_cpra": ("cpra",)},
    zero_if_not_applicable=("dialysis_years",),
    defaults=_DEFAULTS,
    # The study did not ask for this period, so it may be adapted to the extract.
    selection_period={"within": 1826.0, "adapt_within": True},
    labels=_LABELS,
    steps=_STEPS,
)
