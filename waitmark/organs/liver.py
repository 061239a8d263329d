"""The liver list."""

import math

from waitmark.organs.organ import RACE_TERMS, REPLAY_ACCESS, YES_NO, Default, Delivery, Organ, Step, Values, classes

_SRTR = Delivery(
    stem="liin",
    columns={
        "statuses": {
            "codes": "canhx_dial_prior_week canhx_ascites canhx_enceph",
            "numbers": "canhx_optn_lab_meld canhx_srtr_lab_meld canhx_exc_flg canhx_bili canhx_inr canhx_serum_creat "
            "canhx_serum_sodium canhx_albumin",
        }
    },
    values={
        "registrations": Values({"malignancy": "CAN_MALIG"}),
        "statuses": Values(
            coded={
                "dialysis": "CANHX_DIAL_PRIOR_WEEK",
                "ascites": "CANHX_ASCITES",
                "encephalopathy": "CANHX_ENCEPH",
                "exception": "CANHX_EXC_FLG",
            },
            measured={
                "bilirubin": "CANHX_BILI",
                "inr": "CANHX_INR",
                "creatinine": "CANHX_SERUM_CREAT",
                "sodium": "CANHX_SERUM_SODIUM",
                "albumin": "CANHX_ALBUMIN",
            },
        ),
    },
    column_names={"meld_code": "CANHX_OPTN_LAB_MELD or CANHX_SRTR_LAB_MELD"},
)
_STAR = Delivery(
    stem="liver",
    names_organ=False,
    columns={
        "registrations": {"codes": "dgn_tcr malig_tcr"},
        "statuses": {
            "codes": "dialysis_prior_week ascites enceph",
            "numbers": "meld_peld_lab_score bilirubin inr serum_creat serum_sodium albumin",
        },
    },
    values={
        "registrations": Values({"malignancy": "MALIG_TCR"}),
        "statuses": Values(
            coded={"dialysis": "DIALYSIS_PRIOR_WEEK", "ascites": "ASCITES", "encephalopathy": "ENCEPH"},
            measured={
                "bilirubin": "BILIRUBIN",
                "inr": "INR",
                "creatinine": "SERUM_CREAT",
                "sodium": "SERUM_SODIUM",
                "albumin": "ALBUMIN",
            },
        ),
    },
    column_names={"meld_code": "MELD_PELD_LAB_SCORE"},
)

# `other` lists the rest of the codes in SRTR's reporting table, so that a code which is new can be told from them.
_DIAGNOSIS = classes(
    acute="4100-4108 4110 4217 4218 4592 4593",
    cirrhosis="4200-4210 4212-4216 4219",
    cholestatic="4220 4230 4231 4235 4240-4242 4245 4250 4255 4260 4264",
    malignancy="4400-4405 4410 4420 4430",
    other="999 4265 4270-4272 4275 4280 4285 4290 4300-4308 4315 4450 4451 4455 4500 4510 4520 4597 4598",
)

# Gong & Schaubel (2013), section 5. The transplant model adds the score on which livers are allocated.
_TRAITS = ["albumin", "I(age / 10)", "female", *RACE_TERMS, "bmi", "diabetes", "hospitalised"]
_COURSE = ["clip(slope(meld), -1, 1)", "clip(30 * slope(albumin), -1, 1)", "I(1 - share(active))", "share(dialysis)"]
_DEFAULTS = {
    "models": ["urgency", "landmark", "post_transplant"],
    "cleaning": {"organs": ["LI"], "first_value_days": 30, "retransplants": "exclude"},
    "cohort": {"min_age": 18},
    "censoring": {
        "formula": [
            "match_meld",
            "exception",
            "meld",
            "status1",
            *_TRAITS,
            "hepatitis_c",
            "blood_type",
            "dialysis",
            "encephalopathy",
            "ascites",
            "creatinine",
        ],
        "strata": ["region"],
    },
    "urgency": {"formula": ["meld", "status1", *_TRAITS, "diagnosis", "malignancy"]},
    "landmark": {
        "formula": ["C(meld_band, Treatment('Status 1'))", *_TRAITS, "diagnosis", "malignancy", *_COURSE],
        "spacing": 7,
        "strata": ["region"],
    },
    "post_transplant": {"formula": ["meld", "status1", *_TRAITS]},
    "replay": {
        "access": [*REPLAY_ACCESS, "status1"],  # Status 1 draws organs from beyond its pool
        "priority": "match_meld + 100 * status1",
        "keep": "status1 | exception",
    },
}

# The laboratory values in place of MELD. Sodium has no direction, since a high one is dangerous too.
_MELD_INPUTS = ("bilirubin", "inr", "creatinine")
_LABORATORY_URGENCY = [
    *(f"smooth({column}, higher='worse')" for column in _MELD_INPUTS),
    "smooth(sodium)",
    "smooth(albumin, higher='better')",
    "dialysis",
    "status1",
    *(trait for trait in _TRAITS if trait != "albumin"),
    "diagnosis",
    "malignancy",
]
# The paper's lowest band holds every MELD up to 20, and so cannot rank most of a list. These terms have the bounds of
# MELD 3.0. They are not smooth, since weekly cross-sections have many times the rows of the urgency model.
_BOUNDED = {
    "log(maximum(bilirubin, 1))": Step("Bilirubin above 1 mg/dL, per doubling", math.log(2)),
    "log(maximum(inr, 1))": Step("INR above 1, per doubling", math.log(2)),
    "log(clip(creatinine, 1, 3))": Step("Creatinine from 1 to 3 mg/dL, per doubling", math.log(2)),
    "clip(sodium, 125, 137)": Step("Sodium from 125 to 137, per 5 mmol/L", 5),
}
_LABORATORY_LANDMARK = [*_BOUNDED, "dialysis", *_TRAITS, "diagnosis", "malignancy", *_COURSE]
# Acute liver failure kills within weeks or passes, so no one hazard ratio describes Status 1 for 90 days.
_LANDMARK_STRATA = ["region", "status1"]
_COMPARATORS = {
    "meld_na": "meld_na(bilirubin, inr, creatinine, sodium, dialysis)",
    "meld3": "meld_3(bilirubin, inr, creatinine, sodium, albumin, female, dialysis)",
}

_LABELS = {
    "ascites": "Ascites",
    "encephalopathy": "Encephalopathy",
    "exception": "MELD exception",
    "hepatitis_c": "Hepatitis C",
    "inr": "INR",
    "malignancy": "Malignancy",
    "match_meld": "MELD score for allocation",
    "meld": "MELD score",
    "meld3": "MELD 3.0",
    "meld_na": "MELD-Na",
    "meld_band": "Band",
    "status1": "Status 1",
    "log(maximum(bilirubin, 1))": "Log of bilirubin above 1 mg/dL",
    "log(maximum(inr, 1))": "Log of INR above 1",
    "log(clip(creatinine, 1, 3))": "Log of creatinine from 1 to 3 mg/dL",
    "clip(sodium, 125, 137)": "Sodium from 125 to 137 mmol/L",
    "clip(slope(meld), -1, 1)": "Trend in MELD, per day",
    "clip(30 * slope(albumin), -1, 1)": "Trend in albumin, per 30 days",
    "I(1 - share(active))": "Share of the wait spent inactive",
    "slope(meld)": "Change in MELD, per day",
    "slope(albumin)": "Change in albumin (g/dL), per day",
    "share(active)": "Share of the wait spent active",
    "share(dialysis)": "Share of the wait spent on dialysis",
}
_STEPS = {
    **_BOUNDED,
    "inr": Step("INR, per unit"),
    "match_meld": Step("MELD for allocation, per 5 points", 5),
    "meld": Step("MELD, per 5 points", 5),
    "clip(slope(meld), -1, 1)": Step("Trend in MELD, per point a week", 1 / 7),
    "clip(30 * slope(albumin), -1, 1)": Step("Trend in albumin, per 0.1 g/dL in 30 days", 0.1),
    "I(1 - share(active))": Step("Time inactive, per tenth of the wait", 0.1),
    "share(dialysis)": Step("Time on dialysis, per tenth of the wait", 0.1),
}

LIVER = Organ(
    name="liver",
    code="LI",
    transplants_with=("li",),
    registries={"srtr": _SRTR, "star": _STAR},
    suites={"meld": "statuses"},
    codes={"diagnosis": _DIAGNOSIS},
    answers=dict.fromkeys(("ascites", "encephalopathy"), classes(yes="2 3", no="1 4"))
    | dict.fromkeys(("malignancy", "dialysis", "exception"), YES_NO),
    limits={"inr": (0.1, 100)},
    carried_by={
        "meld": ("meld_band", "match_meld"),
        "meld_band": ("meld", "status1"),
        "status1": ("meld_band",),
        "diagnosis": ("hepatitis_c",),
    },
    defaults=_DEFAULTS,
    editions=(
        Default(2, "landmark.horizon", 90.0),
        Default(3, "urgency.formula", _LABORATORY_URGENCY),
        Default(3, "landmark.formula", _LABORATORY_LANDMARK),
        Default(3, "landmark.strata", _LANDMARK_STRATA),
        Default(3, "scoring.points", "meld"),
        Default(3, "validation.scores", _COMPARATORS),
    ),
    score="meld",
    score_inputs=_MELD_INPUTS,
    labels=_LABELS,
    steps=_STEPS,
    cautions={
        "status1": "This score can rate Status 1 as less urgent, since those who survive it recover. Do not use it to "
        "rank them."
    },
)
