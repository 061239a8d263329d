"""Synthetic lung candidates, calibrated to Tables IV and V of Tayob & Murray (2017).

The score rises with the risk of death, as the lung allocation score does, but is not the policy formula.
"""

from datetime import date

import numpy as np
import polars as pl

from waitmark.simulate.registry.course import Course
from waitmark.simulate.registry.frames import FIRST_PX_ID, changes, dates, written
from waitmark.simulate.registry.lung_eras import across_eras
from waitmark.simulate.registry.organ import Columns, Organ, Star, StarColumns, Tables
from waitmark.simulate.registry.people import ASIAN, BLACK, HISPANIC, WHITE, demographics, draw, reflection, skewed
from waitmark.simulate.registry.star import TRANSPLANTED_ORGAN
from waitmark.stats.arrays import Floats, floats

A, B, C, D = range(4)
SARCOIDOSIS, BRONCHIOLITIS = 1605, 1612
GROUP_SHARES = {A: 33.7, B: 4.4, C: 12.1, D: 49.9}
DIAGNOSES = (
    {1607: 81, 1608: 6, 1611: 5, SARCOIDOSIS: 5, 1606: 3},
    {1601: 56, 1500: 34, 1600: 10},
    {1602: 99, 302: 1},
    {1604: 68, 1613: 14, SARCOIDOSIS: 7, BRONCHIOLITIS: 6, 1609: 5},
)
# Table IV, for groups A to D: means and standard deviations, then proportions.
AGE = np.array([(58.1, 45.7, 28.4, 57.1), (8.3, 14.7, 10.3, 11.0)])
BMI = np.array([(24.6, 25.1, 19.3, 27.0), (4.3, 4.7, 2.9, 4.4)])
CVP = np.array([(7.7, 10.8, 5.2, 5.5), (4.2, 6.5, 3.8, 4.3)])
CREATININE = np.array([(0.8, 1.0, 0.7, 0.9), (0.2, 0.6, 0.3, 0.3)])
FVC = np.array([(54.0, 66.4, 40.0, 47.6), (17.5, 22.7, 11.8, 17.0)])
OXYGEN = np.array([(3.0, 4.0, 2.9, 4.9), (2.5, 4.4, 3.5, 5.2)])
PCO2 = np.array([(49.9, 42.4, 53.4, 44.7), (10.8, 6.4, 17.4, 8.2)])
PA_SYSTOLIC = np.array([(38.3, 76.7, 39.0, 43.2), (10.8, 25.7, 10.6, 16.2)])
WALK = np.array([(783.4, 776.7, 970.6, 797.2), (347.9, 438.4, 465.8, 464.2)])
DIABETES = np.array([0.119, 0.137, 0.484, 0.233])
# Further proportions of Table IV, each as the standard normal value that this share of a group exceeds.
LOW_CARDIAC_INDEX = np.array([1.739, 0.935, 2.257, 1.635])
VENTILATED = np.array([2.457, 2.034, 1.530, 1.787])
NO_HELP = np.array([1.270, 1.491, 0.871, 1.317])

LOADINGS = {
    "bmi": 0.0, "cvp": 0.3, "creatinine": 0.15, "fvc": 0.55, "oxygen": 0.75, "pco2": 0.4, "pressure": 0.35,
    "walk": 0.65, "cardiac": 0.3, "ventilation": 0.7, "help": 0.5,
}  # fmt: skip
# How far the score overstates each group's log rate of death. It badly understates group B's, so fewer of them are
# transplanted, as in the paper's cohort. The rate of transplant depends on the group only through the score.
SCORE_ERROR = np.array([0.2, -1.8, -0.12, 0.3])
SCORE_KNOTS = (25.0, 30.0, 35.0, 40.0, 60.0, 95.0)
LOG_TRANSPLANT_RATE = (-0.70, -0.60, 0.15, 0.85, 1.15, 1.25)  # at the knots
UNSCORED_SHARE, UNSCORED_TRANSPLANT_RATE = 0.02, 0.35
ECMO_SEVERITY = 2.3  # the ventilated who are sicker than this are on ECMO too
SCORES, RISK_FACTORS = "las_saf1203", "lu_alloc1203"


def enrol(rng: np.random.Generator, size: int) -> Columns:
    """Draw the characteristics of `size` lung candidates at listing."""
    group = draw(rng, GROUP_SHARES, size)
    diagnosis = np.choose(group, [draw(rng, shares, size) for shares in DIAGNOSES])
    age = np.where(group == C, skewed(AGE[0, C], AGE[1, C], rng.normal(size=size)), rng.normal(*AGE[:, group]))
    people = demographics(
        rng,
        age=np.clip(age + 0.5, 12, 80),
        bmi=rng.normal(*BMI[:, group]),
        diabetic=rng.random(size) < DIABETES[group],
        female=0.44,
        races={WHITE: 81, BLACK: 9, HISPANIC: 7, ASIAN: 3},
    )
    people |= {f"usual_{name}": rng.normal(size=size) for name in LOADINGS}
    people |= {"group": group, "CAN_DGN": diagnosis}
    usual = 0.35 * people["severity"] + 0.94 * people["usual_pressure"]
    pressure = np.rint(0.63 * skewed(PA_SYSTOLIC[0, group], PA_SYSTOLIC[1, group], usual))
    sarcoid_pressure = np.where(group == D, np.maximum(pressure + 8, 31), np.minimum(pressure, 30))
    height = np.array([-0.35, -0.2, -0.1, 0.0])[np.digitize(people["CAN_HGT_CM"], [160.02, 167.64, 175.26])]
    blood = 0.08 * (people["CAN_ABO"] == "AB") - 0.05 * (people["CAN_ABO"] == "O")
    return people | {
        "CAN_PULM_ART_MEAN": np.where(diagnosis == SARCOIDOSIS, sarcoid_pressure, pressure),
        "CAN_PREV_LU": ((diagnosis == BRONCHIOLITIS) & (rng.random(size) < 0.4)).astype(np.int64),
        "first_severity": people["severity"],
        "drift": np.array([0.2, 0.25, 0.35, 0.45])[group] * rng.gamma(2.0, 0.5, size),
        "access": height + blood - 0.2 * people["female"] - 0.24 * (people["CAN_RACE"] != WHITE),
    }


def _measure(rng: np.random.Generator, now: Columns) -> Columns:
    group, severity = now["group"], np.minimum(now["severity"], 4.0)
    z = {name: reflection(rng, severity, now[f"usual_{name}"], loading) for name, loading in LOADINGS.items()}

    def lab(table: Floats, normal: Floats, most: float, digits: int) -> Floats:
        return floats(np.minimum(skewed(table[0, group], table[1, group], normal), most).round(digits))

    pco2, systolic = lab(PCO2, z["pco2"], 150, 0), lab(PA_SYSTOLIC, z["pressure"], 160, 0)
    usual_pco2 = LOADINGS["pco2"] * now["first_severity"] + 0.88 * now["usual_pco2"]
    risen = np.where(now["day"] > 0, pco2 >= 1.15 * lab(PCO2, usual_pco2, 150, 0), now["usual_pco2"] > 2)
    wasting = 0.4 * (severity - now["first_severity"]) + 0.2 * (now["day"] > 0) * z["bmi"]
    return {
        "CANHX_GROUPING": np.array(list("ABCD"))[group],
        "CANHX_CALC_BMI": np.maximum(now["CAN_BMI"] - wasting, 12).round(1),
        "CANHX_CALC_DIAB": np.where(now["diabetic"], np.where(now["CAN_DIAB_TY"] == 2, "I", "N"), "X"),
        "CANHX_CALC_FVC_PREDICTED": lab(FVC, -z["fvc"], 140, 0),
        "CANHX_CALC_O2_AMT": lab(OXYGEN, z["oxygen"], 26, 1),
        "CANHX_CALC_PAP_MEAN": np.where(
            now["CAN_DGN"] == SARCOIDOSIS, now["CAN_PULM_ART_MEAN"], np.rint(0.63 * systolic)
        ),
        "CANHX_CALC_PAP_SYST": systolic,
        "CANHX_CALC_PCO2": pco2,
        "CANHX_CALC_SERUM_CREAT": lab(CREATININE, z["creatinine"], 8, 2),
        "CANHX_CALC_SIX_MIN_WALK": np.maximum(WALK[0, group] - WALK[1, group] * z["walk"], 0).round(),
        "CANHX_CALC_VENTILATOR_USE": np.where(z["ventilation"] > VENTILATED[group], 2, 1),
        "CANHX_CI": (1.995 * np.exp(0.22 * (LOW_CARDIAC_INDEX[group] - z["cardiac"]))).round(2),
        "CANHX_CVP_INT": lab(CVP, z["cvp"], 40, 0),
        "CANHX_FUNCTN_STAT": np.where(-z["help"] > NO_HELP[group], 1, np.where(z["help"] > 1.6, 3, 2)),
        "CANHX_PCO2_THRESHOLD_CHG": risen.astype(np.int64),
    }


def _risk(now: Columns) -> Floats:
    """The log relative rate of death, built from the terms in Table VI of Tayob & Murray (2017)."""
    group, systolic = now["group"], now["CANHX_CALC_PAP_SYST"]
    return floats(
        np.array([0.0, 1.3, 1.0, 0.45])[group]
        + 0.9 * np.isin(now["CAN_DGN"], [1608, 1611])
        + 0.4 * np.isin(now["CAN_DGN"], [1500, SARCOIDOSIS])
        + 0.012 * (now["age"] - 55)
        + 0.1 * np.maximum(20 - now["CANHX_CALC_BMI"], 0)
        + 0.45 * (now["CANHX_CI"] < 2)
        + 0.02 * (group == B) * now["CANHX_CVP_INT"]
        + 1.3 * (now["CANHX_CALC_VENTILATOR_USE"] == 2)
        + 0.3 * (now["age"] > 18) * now["CANHX_CALC_SERUM_CREAT"]
        + 0.25 * now["diabetic"]
        + 0.016 * (group == D) * np.maximum(80 - now["CANHX_CALC_FVC_PREDICTED"], 0)
        - 0.2 * (now["CANHX_FUNCTN_STAT"] == 1)
        + np.where(group == B, 0.06, 0.11) * now["CANHX_CALC_O2_AMT"]
        + 0.012 * (now["CANHX_CALC_PCO2"] - 40)
        + 0.15 * now["CANHX_PCO2_THRESHOLD_CHG"]
        + np.where(group == A, 0.02 * np.maximum(systolic - 40, 0), 0.005 * systolic)
        - 0.0009 * now["CANHX_CALC_SIX_MIN_WALK"]
    )


def examine(rng: np.random.Generator, now: Columns) -> Columns:
    """What an examination finds for each candidate: the risk factors, the risk and score they give, and the status."""
    seen, size = _measure(rng, now), len(now["day"])
    risk = _risk(now | seen)
    scored_risk = risk + SCORE_ERROR[now["group"]] + 0.08 * rng.normal(size=size)
    score = np.interp(scored_risk, (-2, -0.5, 0.7, 1.6, 4, 7), (25, 30, 35, 40, 60, 92))
    score = np.where(rng.random(size) < UNSCORED_SHARE, 0.0, score.round(4))
    return seen | {"risk": risk, "score": score, "status": np.full(size, 7010)}


def death_rate(now: Columns) -> Floats:
    """Each candidate's yearly rate of death without a transplant."""
    return floats(0.035 * np.exp(np.minimum(now["risk"], 6.5)))


def transplant_rate(now: Columns) -> Floats:
    """Each candidate's yearly rate of transplant while active, which rises with their score."""
    scored = np.exp(np.interp(now["score"], SCORE_KNOTS, LOG_TRANSPLANT_RATE))
    return floats(1.385 * np.exp(now["access"]) * np.where(now["score"] > 0, scored, UNSCORED_TRANSPLANT_RATE))


def recipient_death_rate(now: Columns) -> Floats:
    """Each candidate's yearly rate of death after a transplant."""
    return floats(0.09 * np.exp(0.015 * (now["age"] - 55) + 0.12 * now["risk"] + 0.15 * now["diabetic"]))


def life_support(course: Course) -> dict[str, pl.Series]:
    """The columns for ventilation and ECMO at listing."""
    first = course.first_visits()
    ventilated = first["CANHX_CALC_VENTILATOR_USE"] == 2
    on_ecmo = ventilated & (first["severity"] > ECMO_SEVERITY)
    return {"CAN_VENTILATOR": pl.Series(ventilated, dtype=pl.Int64), "CAN_ECMO": pl.Series(on_ecmo, dtype=pl.Int64)}


def _daily_scores(course: Course) -> pl.DataFrame:
    """The table of lung scores, with a row for each day from listing to the exit, both included."""
    person, day = course.visits["person"], course.visits["day"]
    last = np.diff(person, append=-1) != 0
    length = np.where(last, course.exit_day[person] + 1, np.roll(day, -1)) - day
    offset = course.listed[person] + day - (np.cumsum(length) - length)
    days = np.repeat(offset.astype(np.int32), length) + np.arange(length.sum(), dtype=np.int32)
    score = pl.Series(np.repeat(course.visits["score"], length))
    return pl.DataFrame(
        {
            "PX_ID": np.repeat(FIRST_PX_ID + person, length),
            "CANHX_LAS_SCORE_BEGIN_DT": dates(LUNG, days),
            "CANHX_LAS_SCORE_CALC": score,
            "CANHX_LAS_SCORE_MATCH": score,
        }
    )


def supplements(course: Course) -> Tables:
    """The tables of scores and of risk factors."""
    person = course.visits["person"]
    changed = dates(LUNG, course.listed[person] + course.visits["day"])
    risks = pl.DataFrame({"PX_ID": FIRST_PX_ID + person, "CANHX_CHG_DT": changed, **written(course.visits)})
    return {SCORES: _daily_scores(course), RISK_FACTORS: risks}


STAR_REGISTRATION: StarColumns = {
    "WL_ORG": "WL_ORG",
    "ORGAN": TRANSPLANTED_ORGAN,
    "NUM_PREV_TX": "CAN_PREV_LU",
    "TCR_DGN": "CAN_DGN",
    "GROUPING": "CANHX_GROUPING",
    "HGT_CM_TCR": "CAN_HGT_CM",
    "INIT_HGT_CM_CALC": "CAN_HGT_CM",
    "HEMO_PA_MN_TCR": "CAN_PULM_ART_MEAN",
    "HEMO_SYS_TCR": "CANHX_CALC_PAP_SYST",
    "INIT_CREAT": "CANHX_CALC_SERUM_CREAT",
    "VENTILATOR_TCR": "CAN_VENTILATOR",
    "ECMO_TCR": "CAN_ECMO",
}
STAR_SCORES: StarColumns = {
    "WL_ID_CODE": "PX_ID",
    "BEGIN_DT": "CANHX_LAS_SCORE_BEGIN_DT",
    "CALC_LAS": "CANHX_LAS_SCORE_CALC",
    "MATCH_LAS": "CANHX_LAS_SCORE_MATCH",
}
STAR_RISK_FACTORS: StarColumns = {
    "WL_ID_CODE": "PX_ID",
    "CHG_DATE": "CANHX_CHG_DT",
    "GROUPING": "CANHX_GROUPING",
    "CALC_BMI": "CANHX_CALC_BMI",
    "CALC_FUNC_STAT": "CANHX_FUNCTN_STAT",
    "CALC_FVC_PRE": "CANHX_CALC_FVC_PREDICTED",
    "CALC_O2": "CANHX_CALC_O2_AMT",
    "CALC_SIX_MIN_WALK": "CANHX_CALC_SIX_MIN_WALK",
    "CALC_VENT_USE": "CANHX_CALC_VENTILATOR_USE",
    "DIABETES": "CANHX_CALC_DIAB",
}


def star_supplements(srtr: Tables) -> Tables:
    """The supplements as STAR has them. The score has a row only where it changes, and not for every day."""
    scores = changes(srtr[SCORES], ["CANHX_LAS_SCORE_CALC", "CANHX_LAS_SCORE_MATCH"])
    later = {"CALC_BILI": "CANHX_CALC_BILI"} if "CANHX_CALC_BILI" in srtr[RISK_FACTORS].columns else {}
    return {
        "THORACIC_LAS_AUDIT_DATA": scores.select(**STAR_SCORES),
        "THORACIC_LAS_HISTORY_DATA": srtr[RISK_FACTORS].select(**STAR_RISK_FACTORS, **later),
    }


LUNG = Organ(
    code="LU",
    family="thor",
    listed_from=date(2006, 9, 1),
    listed_to=date(2012, 3, 2),
    cutoff=date(2012, 3, 9),
    visit_days=(20, 40),
    volatility=0.45,
    inactive_status=7999,
    inactivation_rate=0.45,
    removal_rate=0.132,
    living_donors=0.0,
    enrol=enrol,
    examine=examine,
    death_rate=death_rate,
    transplant_rate=transplant_rate,
    recipient_death_rate=recipient_death_rate,
    other_list=("HR", 2030),
    sometimes_missing=("CANHX_CI", "CANHX_CVP_INT", "CANHX_CALC_PCO2", "CANHX_CALC_SIX_MIN_WALK"),
    donor_age=34,
    at_listing=life_support,
    supplements=supplements,
    supplement_dates={SCORES: "CANHX_LAS_SCORE_BEGIN_DT", RISK_FACTORS: "CANHX_CHG_DT"},
    daily_supplement=SCORES,
    undocumented_inactive=7099,
    star=Star("THORACIC", STAR_REGISTRATION, RISK_FACTORS, supplements=star_supplements),
    across_eras=across_eras,
)
