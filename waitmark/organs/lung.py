"""The lung list."""

from datetime import date
from typing import Any

from waitmark.organs.organ import RACE_TERMS, YES_NO, Default, Delivery, File, Organ, Step, Supplement, Values, classes

_SRTR = Delivery(
    stem="thor",
    columns={"registrations": {"numbers": "can_pulm_art_mean can_ventilator can_ecmo"}},
    supplements={
        "scores": File(
            "las_saf",
            "px_id canhx_las_score_begin_dt",
            {
                "ids": "px_id",
                "dates": "canhx_las_score_begin_dt",
                "numbers": "canhx_las_score_calc canhx_las_score_match",
            },
            pattern=r"las_saf_?\d*|lu_alloc_scores_?\d*",
        ),
        "risks": File(
            "lu_alloc",
            "px_id canhx_chg_dt",
            {
                "ids": "px_id",
                "dates": "canhx_chg_dt",
                "codes": "canhx_grouping canhx_calc_diab canhx_calc_ventilator_use canhx_functn_stat "
                "canhx_pco2_threshold_chg",
                "numbers": "canhx_calc_bmi canhx_calc_fvc_predicted canhx_calc_o2_amt canhx_calc_pap_mean "
                "canhx_calc_pap_syst canhx_calc_pco2 canhx_calc_serum_creat canhx_calc_six_min_walk canhx_ci "
                "canhx_cvp_int canhx_calc_bili",
            },
            pattern=r"lu_alloc_?\d*",
        ),
    },
    values={
        "registrations": Values(
            {"ventilator_at_listing": "CAN_VENTILATOR", "ecmo": "CAN_ECMO"}, {"pa_mean": "CAN_PULM_ART_MEAN"}
        ),
        "risks": Values(
            coded={
                "lung_diabetes": "CANHX_CALC_DIAB",
                "no_help": "CANHX_FUNCTN_STAT",
                "ventilator": "CANHX_CALC_VENTILATOR_USE",
                "pco2_rise": "CANHX_PCO2_THRESHOLD_CHG",
            },
            measured={
                "bmi": "CANHX_CALC_BMI",
                "fvc": "CANHX_CALC_FVC_PREDICTED",
                "oxygen": "CANHX_CALC_O2_AMT",
                "pa_mean": "CANHX_CALC_PAP_MEAN",
                "pa_systolic": "CANHX_CALC_PAP_SYST",
                "pco2": "CANHX_CALC_PCO2",
                "creatinine": "CANHX_CALC_SERUM_CREAT",
                "walk": "CANHX_CALC_SIX_MIN_WALK",
                "cardiac_index": "CANHX_CI",
                "cvp": "CANHX_CVP_INT",
                "bilirubin": "CANHX_CALC_BILI",
            },
        ),
    },
    column_names={
        "score_day": "CANHX_LAS_SCORE_BEGIN_DT",
        "score": "CANHX_LAS_SCORE_CALC or _MATCH",
        "risk_day": "CANHX_CHG_DT",
        "group_code": "CANHX_GROUPING",
    },
)
_STAR = Delivery(
    stem="thoracic",
    needs_statuses=False,
    columns={
        "registrations": {
            "codes": "tcr_dgn malig_tcr",
            "numbers": "hemo_pa_mn_tcr hemo_sys_tcr init_creat ventilator_tcr ecmo_tcr init_o2 init_calc_las "
            "init_match_las init_calc_cas_subscore init_match_cas_subscore",
            "levels": "grouping",
        }
    },
    supplements={
        "scores": File(
            "thoracic_las_audit_data",
            "wl_id_code begin_dt",
            {"ids": "wl_id_code", "dates": "begin_dt", "numbers": "calc_las match_las"},
        ),
        "risks": File(
            "thoracic_las_history_data",
            "wl_id_code chg_date",
            {
                "ids": "wl_id_code",
                "dates": "chg_date",
                "codes": "grouping calc_func_stat calc_vent_use diabetes",
                "numbers": "calc_bmi calc_fvc_pre calc_o2 calc_six_min_walk calc_bili",
            },
        ),
    },
    values={
        "registrations": Values(
            coded={"ventilator_at_listing": "VENTILATOR_TCR", "ecmo": "ECMO_TCR"},
            measured={
                "pa_mean": "HEMO_PA_MN_TCR",
                "pa_systolic": "HEMO_SYS_TCR",
                "creatinine": "INIT_CREAT",
                "oxygen": "INIT_O2",
                "las": "INIT_CALC_LAS or INIT_MATCH_LAS",
                "cas": "INIT_CALC_CAS_SUBSCORE or INIT_MATCH_CAS_SUBSCORE",
            },
        ),
        "risks": Values(
            coded={"lung_diabetes": "DIABETES", "no_help": "CALC_FUNC_STAT", "ventilator": "CALC_VENT_USE"},
            measured={
                "bmi": "CALC_BMI",
                "fvc": "CALC_FVC_PRE",
                "oxygen": "CALC_O2",
                "walk": "CALC_SIX_MIN_WALK",
                "bilirubin": "CALC_BILI",
            },
        ),
    },
    column_names={
        "diagnosis_code": "TCR_DGN",
        "score_day": "BEGIN_DT",
        "score": "CALC_LAS or MATCH_LAS",
        "risk_day": "CHG_DATE",
        "group_code": "GROUPING",
    },
)
_RISK_FACTORS = (
    "fvc", "oxygen", "pa_systolic", "pco2", "pco2_rise", "creatinine", "walk", "ventilator", "cardiac_index", "cvp",
    "cvp_b", "bilirubin",
)  # fmt: skip

# The lung diagnosis groups, as transcribed from the allocation policy of 2021. Sarcoidosis (1605) is listed under A,
# and `sql/organs/lung/candidates.sql` moves it to D if the mean pulmonary artery pressure is above 30.
_GROUP = classes(
    A="100 103 105 107 109 111 113 114 116 214 412 1603 1605-1608 1611",
    B="200 202 203 205 206 208-210 212 216 218 220 1500-1502 1517 1548 1549 1600 1601 1614 1615",
    C="300 302 303 305 1602",
    D="106 213 215 217 219 400-409 411 413-420 422-424 432 434 437 438 440 441 444 446-449 451 453 1518-1525 "
    "1550-1557 1599 1604 1609 1610 1612 1613 1616 1617 1620",
)
_DIAGNOSIS = classes(
    bronchiectasis="1608",
    eisenmenger="1500-1502 1548 1549",
    lam="1611",
    bronchiolitis="1612",
    other_fibrosis="1613",
    sarcoidosis="1605",
    other="999",
)
# The composite allocation score (CAS) puts these with the diagnoses above. Editions 1 and 2 do not.
_NEWER_DIAGNOSIS = classes(other_fibrosis="1519 1617", bronchiolitis="106")

# The values that lung allocation policy gives to an input that a centre did not report. Each is a penalty for not
# reporting, chosen so that a blank cannot raise a candidate's score. None is an estimate, so they stand for a missing
# value in scoring and never in a fit. For survival on the waiting list they are at the healthy end, and for survival
# after a transplant at the poor end.
POLICY_VALUES = {
    "bmi": 100, "creatinine": 0.1, "ventilator": 0, "no_help": 1, "oxygen": 0, "pco2": 40, "pco2_rise": 0,
    "pa_systolic": 20, "walk": 4000, "diabetes": 0, "cardiac_index": 3, "fvc": 150, "cvp": 5, "cvp_b": 5,
}  # fmt: skip
_POST_TRANSPLANT_POLICY_VALUES = {"walk": 200, "ventilator": 1, "creatinine": 1.6, "no_help": 0}

# Tayob & Murray (2017), Tables V and VI. The bands of height are theirs, in centimetres.
_TRAITS = [
    "female",
    *RACE_TERMS,
    "I(height < 160)",
    "I((height >= 160) & (height < 168))",
    "I((height >= 168) & (height <= 175))",
    "blood_type",
]
_ACCESS = [
    *_TRAITS,
    "I(las > 0)",
    "minimum(las, 30)",
    "clip(las - 30, 0, 5)",
    "clip(las - 35, 0, 5)",
    "clip(las - 40, 0, 20)",
    "maximum(las - 60, 0)",
]
_DEFAULTS: dict[str, Any] = {
    "models": ["urgency", "post_transplant"],
    "cleaning": {"organs": ["LU"], "first_value_days": 1, "listing_values": False},
    "codes": {"diagnosis": {}},
    "cohort": {"min_age": 12},
    "censoring": {"formula": [*_ACCESS, "active"], "eras": {}},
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
# Xiang (2012), Table 2.6, less the change in creatinine, for which no column is known.
_AFTER_TRANSPLANT = [
    "group", "bronchiectasis", "eisenmenger", "lam", "bronchiolitis", "other_fibrosis", "sarcoidosis_d",
    "sarcoidosis_a", "maximum(age - 45, 0)", "no_help", "I(walk / 1000)", "creatinine",
    "I(((group == 'B') | (group == 'D')) * fvc / 10)", "ventilator", "I(cardiac_index < 2)",
    "I((group == 'A') * oxygen)", "I((group != 'A') * oxygen)",
]  # fmt: skip

# No release is known to hold the CAS after listing, and some hold the LAS only then. So each era's transplant model
# also has the risk factors from which its score is calculated.
_RISK_TERMS = _DEFAULTS["urgency"]["formula"]
_ERAS = {
    "LAS": {"score": "las", "formula": [*_ACCESS, *_RISK_TERMS]},
    "CAS": {
        "start": date(2023, 3, 9),
        "score": "cas",
        "formula": [*_TRAITS, "cas", "maximum(cas - 30, 0)", *_RISK_TERMS, "maximum(bilirubin - 1, 0)"],
    },
}

_LABELS = {
    "bronchiectasis": "Bronchiectasis",
    "bronchiolitis": "Obliterative bronchiolitis",
    "cardiac_index": "Cardiac index",
    "cas": "Composite allocation score (CAS)",
    "cvp": "Central venous pressure (mmHg)",
    "cvp_b": "Central venous pressure (mmHg), taken as 0 outside group B",
    "eisenmenger": "Eisenmenger syndrome",
    "fvc": "FVC (% of predicted)",
    "group": "Diagnosis group",
    "lam": "Lymphangioleiomyomatosis",
    "las": "Lung allocation score (LAS)",
    "other_fibrosis": "Other pulmonary fibrosis",
    "oxygen": "Oxygen at rest (L/min)",
    "pa_systolic": "PA systolic pressure (mmHg)",
    "pco2": "PCO2 (mmHg)",
    "pco2_rise": "Rising PCO2",
    "sarcoidosis_a": "Sarcoidosis, group A",
    "sarcoidosis_d": "Sarcoidosis, group D",
    "ventilator": "On a ventilator",
    "walk": "Six-minute walk (feet)",
    "I(age / 20)": "Age, per 20 years",
    "I(height < 160)": "Height under 160 cm (vs over 175)",
    "I((height >= 160) & (height < 168))": "Height 160 to under 168 cm (vs over 175)",
    "I((height >= 168) & (height <= 175))": "Height 168 to 175 cm (vs over 175)",
    "I(las > 0)": "LAS above 0",
    "minimum(las, 30)": "LAS, per point up to 30",
    "clip(las - 30, 0, 5)": "LAS, per point from 30 to 35",
    "clip(las - 35, 0, 5)": "LAS, per point from 35 to 40",
    "clip(las - 40, 0, 20)": "LAS, per point from 40 to 60",
    "maximum(las - 60, 0)": "LAS, per point above 60",
    "maximum(cas - 30, 0)": "CAS at listing, further effect per point above 30",
    "maximum(bilirubin - 1, 0)": "Bilirubin, per mg/dL above 1",
    "maximum(20 - bmi, 0)": "Body mass index, per point below 20",
    "I(cardiac_index < 2)": "Cardiac index under 2",
    "I((group == 'B') * cvp / 10)": "Central venous pressure, per 10 mmHg, group B",
    "I(cvp_b / 10)": "Central venous pressure, per 10 mmHg, group B",
    "I((age >= 18) * creatinine)": "Creatinine, per mg/dL, adults",
    "I((group == 'D') * maximum(80 - fvc, 0) / 10)": "FVC, per 10 points below 80%, group D",
    "I((group == 'B') * oxygen)": "Oxygen, per L/min, group B",
    "I((group != 'B') * oxygen)": "Oxygen, per L/min, groups A, C and D",
    "I(pco2 / 10)": "PCO2, per 10 mmHg",
    "I((group == 'A') * maximum(pa_systolic - 40, 0) / 10)": "PA systolic, per 10 mmHg above 40, group A",
    "I((group != 'A') * pa_systolic / 10)": "PA systolic, per 10 mmHg, groups B, C and D",
    "I(walk / 1000)": "Six-minute walk, per 1,000 feet",
    "maximum(age - 45, 0)": "Age, per year above 45",
    "I(((group == 'B') | (group == 'D')) * fvc / 10)": "FVC, per 10 points of % predicted, groups B and D",
    "I((group == 'A') * oxygen)": "Oxygen, per L/min, group A",
    "I((group != 'A') * oxygen)": "Oxygen, per L/min, groups B, C and D",
}
_STEPS = {
    "I(age / 20)": Step("Age, per 10 years", 0.5),
    "cardiac_index": Step("Cardiac index, per L/min/m\u00b2"),
    "cas": Step("CAS at listing, per 5 points", 5),
    "maximum(cas - 30, 0)": Step("CAS at listing, further effect per 5 points above 30", 5),
    "cvp": Step("Central venous pressure, per 10 mmHg", 10),
    "cvp_b": Step("Central venous pressure, per 10 mmHg, group B", 10),
    "fvc": Step("FVC, per 10 points of % predicted", 10),
    "las": Step("LAS, per 5 points", 5),
    "oxygen": Step("Oxygen at rest, per L/min"),
    "pa_systolic": Step("PA systolic pressure, per 10 mmHg", 10),
    "pco2": Step("PCO2, per 10 mmHg", 10),
    "walk": Step("Six-minute walk, per 100 feet", 100),
    "I(walk / 1000)": Step("Six-minute walk, per 100 feet", 0.1),
    "minimum(las, 30)": Step("LAS, per 5 points up to 30", 5),
    "clip(las - 30, 0, 5)": Step("LAS, from 30 to 35", 5),
    "clip(las - 35, 0, 5)": Step("LAS, from 35 to 40", 5),
    "clip(las - 40, 0, 20)": Step("LAS, per 5 points from 40 to 60", 5),
    "maximum(las - 60, 0)": Step("LAS, per 5 points above 60", 5),
}

LUNG = Organ(
    name="lung",
    code="LU",
    transplants_with=("lu", "hl"),
    registries={"srtr": _SRTR, "star": _STAR},
    supplements={
        "scores": Supplement("score", "the lung score supplement", ("las",)),
        "risks": Supplement("risk", "the lung risk-factor supplement", _RISK_FACTORS),
    },
    suites={"lung_groups": "registrations", "scores": "scores", "risks": "risks"},
    codes={"lung_group": _GROUP, "diagnosis": _DIAGNOSIS},
    answers={
        "lung_diabetes": classes(yes="i n", no="x"),  # N does not stand for "no"
        "ventilator": classes(yes="2 6 7", no="0 1 3-5"),  # only continuous mechanical ventilation counts
        **dict.fromkeys(("ventilator_at_listing", "ecmo", "pco2_rise"), YES_NO),
    },
    limits={
        "fvc": (1, 200),
        "oxygen": (0, 100),
        "pa_mean": (1, 200),
        "pa_systolic": (1, 250),
        "pco2": (5, 250),
        "walk": (0, 4000),
        "cardiac_index": (0.1, 20),
        "cvp": (-10, 60),
        "las": (0, 100),
        "cas": (0, 100),
    },
    feeds={"cvp": ("cvp", "cvp_b"), "pa_mean": ("group",)},
    # The policy's other values, such as no oxygen or a PCO2 of 40, can be measurements, so they are believed.
    filled_in={name: POLICY_VALUES[name] for name in ("walk", "bmi", "fvc", "creatinine")},
    zero_if_not_applicable=("cvp_b",),
    carried_by={
        "group": ("sarcoidosis_a", "sarcoidosis_d", "cvp_b"),
        "cvp": ("cvp_b",),
        "cvp_b": ("cvp",),
        "pco2": ("pco2_rise",),
    },
    defaults=_DEFAULTS,
    editions=(
        Default(3, "censoring.formula", _ACCESS),  # with no term `active`, inactive time is not at risk
        Default(3, "post_transplant.formula", _AFTER_TRANSPLANT),
        Default(3, "censoring.eras", _ERAS),
        Default(3, "cleaning.listing_values", True),
        Default(3, "codes.diagnosis", _NEWER_DIAGNOSIS),
    ),
    policy={"defaults": POLICY_VALUES, "post_transplant_defaults": _POST_TRANSPLANT_POLICY_VALUES},
    same_default={"cvp": "cvp_b"},
    score="las",
    labels=_LABELS,
    steps=_STEPS,
    levels={"group": {"A": "obstructive", "B": "vascular", "C": "cystic fibrosis", "D": "restrictive"}},
)
