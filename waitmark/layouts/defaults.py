"""The settings that a registry layout supplies: the published models, as far as a release can hold their terms.

A formula is a list of terms, so that those which an extract cannot support can be left out. `models` names the sections
that run when a study has none of its own. These are edition 1's, and `editions.py` says which are later replaced.
"""

from typing import Any

_RACE = ["black", "other_race"]

# Tayob & Murray (2017), Tables V and VI. The bands of height are theirs, in centimetres.
LUNG_ACCESS = [
    "female",
    *_RACE,
    "I(height < 160)",
    "I((height >= 160) & (height < 168))",
    "I((height >= 168) & (height <= 175))",
    "blood_type",
    "I(las > 0)",
    "minimum(las, 30)",
    "clip(las - 30, 0, 5)",
    "clip(las - 35, 0, 5)",
    "clip(las - 40, 0, 20)",
    "maximum(las - 60, 0)",
]
_LUNG = {
    "models": ["urgency", "post_transplant"],
    "cleaning": {"organs": ["LU"], "first_value_days": 1},
    "cohort": {"min_age": 12},
    "censoring": {"formula": [*LUNG_ACCESS, "active"]},
    "urgency": {
        "formula": [
            "I(age / 20)",
            "maximum(20 - bmi, 0)",
            "I(cardiac_index < 2)",
            "I(cvp_b / 10)",
            "ventilator",
            "I((age >= 18) * creatinine)",
            "diabetes",
            "group",
            "bronchiectasis",
            "eisenmenger",
            "lam",
            "bronchiolitis",
            "other_fibrosis",
            "sarcoidosis_d",
            "sarcoidosis_a",
            "I((group == 'D') * maximum(80 - fvc, 0) / 10)",
            "no_help",
            "I((group == 'B') * oxygen)",
            "I((group != 'B') * oxygen)",
            "I(pco2 / 10)",
            "pco2_rise",
            "I((group == 'A') * maximum(pa_systolic - 40, 0) / 10)",
            "I((group != 'A') * pa_systolic / 10)",
            "I(walk / 1000)",
        ],
        "match": ["group"],
    },
    "post_transplant": {
        "formula": ["I(age / 20)", "group", "ventilator", "creatinine", "oxygen", "no_help", "I(walk / 1000)"]
    },
}

# Gong & Schaubel (2013), section 5. The transplant model adds the score on which livers are allocated.
_LIVER_TRAITS = ["albumin", "I(age / 10)", "female", *_RACE, "bmi", "diabetes", "hospitalised"]
_LIVER = {
    "models": ["urgency", "landmark", "post_transplant"],
    "cleaning": {"organs": ["LI"], "first_value_days": 30, "retransplants": "exclude"},
    "cohort": {"min_age": 18},
    "censoring": {
        "formula": [
            "match_meld",
            "exception",
            "meld",
            "status1",
            *_LIVER_TRAITS,
            "hepatitis_c",
            "blood_type",
            "dialysis",
            "encephalopathy",
            "ascites",
            "creatinine",
        ],
        "strata": ["region"],
    },
    "urgency": {"formula": ["meld", "status1", *_LIVER_TRAITS, "diagnosis", "malignancy"]},
    "landmark": {
        "formula": [
            "C(meld_band, Treatment('Status 1'))",
            *_LIVER_TRAITS,
            "diagnosis",
            "malignancy",
            "clip(slope(meld), -1, 1)",
            "clip(30 * slope(albumin), -1, 1)",
            "I(1 - share(active))",
            "share(dialysis)",
        ],
        "spacing": 7,
        "strata": ["region"],
    },
    "post_transplant": {"formula": ["meld", "status1", *_LIVER_TRAITS]},
}

# The laboratory values in place of MELD. Sodium has no direction, since a high one is dangerous too.
MELD_INPUTS = ("bilirubin", "inr", "creatinine")
LIVER_LABORATORY_URGENCY = [
    *(f"smooth({column}, higher='worse')" for column in MELD_INPUTS),
    "smooth(sodium)",
    "smooth(albumin, higher='better')",
    "dialysis",
    "status1",
    *(trait for trait in _LIVER_TRAITS if trait != "albumin"),
    "diagnosis",
    "malignancy",
]
LIVER_COMPARATORS = {
    "meld_na": "meld_na(bilirubin, inr, creatinine, sodium, dialysis)",
    "meld3": "meld_3(bilirubin, inr, creatinine, sodium, albumin, female, dialysis)",
}

# Pan & Schaubel (2009). Their hospital stays come from Medicare claims, which no release holds.
_KIDNEY_TRAITS = ["I(age / 10)", "female", *_RACE, "dialysis_years", "diagnosis", "no_help"]
_KIDNEY = {
    "models": ["urgency", "post_transplant"],
    "cleaning": {"organs": ["KI"], "first_value_days": 30},
    "cohort": {"min_age": 18},
    "censoring": {"formula": [*_KIDNEY_TRAITS, "blood_type", "cpra"]},
    "urgency": {"formula": _KIDNEY_TRAITS},
    "post_transplant": {
        "formula": [*_KIDNEY_TRAITS, "expanded_donor"],
        "selection": {"formula": [*_KIDNEY_TRAITS, "blood_type"]},
    },
}

DEFAULTS: dict[str, dict[str, Any]] = {"lung": _LUNG, "liver": _LIVER, "kidney": _KIDNEY}
