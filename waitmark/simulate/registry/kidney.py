"""Synthetic adult kidney candidates, with covariates after Pan & Schaubel (2009). The effects are invented.

Age, diabetes and time on dialysis each change both the chance of a transplant and survival after it. COPD,
angina and hepatitis C are recorded, and change neither. They are drawn from streams of their own, which leaves every
other column as it would be without them.
"""

from datetime import date

import numpy as np
import polars as pl

from waitmark.simulate.registry.course import Course
from waitmark.simulate.registry.frames import dates
from waitmark.simulate.registry.organ import YEAR, Columns, Organ, Star, StarColumns
from waitmark.simulate.registry.people import ASIAN, BLACK, HISPANIC, WHITE, demographics, draw
from waitmark.simulate.registry.star import TRANSPLANTED_ORGAN
from waitmark.stats.arrays import Floats, floats

DIABETIC, POLYCYSTIC, HYPERTENSIVE = (3069, 3070), 3008, 3040
DIAGNOSES = {3070: 25, 3069: 6, HYPERTENSIVE: 23, POLYCYSTIC: 10, 3004: 8, 3006: 9, 3041: 6, 3007: 5, 999: 8}


def enrol(rng: np.random.Generator, size: int) -> Columns:
    """Draw the characteristics of `size` kidney candidates at listing."""
    diagnosis = draw(rng, DIAGNOSES, size)
    diabetic = np.isin(diagnosis, DIABETIC) | (rng.random(size) < 0.12)
    people = demographics(
        rng,
        age=np.clip(rng.normal(48 + 6 * diabetic, 12.5), 18, 80),
        bmi=rng.normal(27.3 + 1.8 * diabetic, 5.3),
        diabetic=diabetic,
        female=0.4,
        races={WHITE: 47, BLACK: 29, HISPANIC: 16, ASIAN: 8},
    )
    regraft = rng.random(size) < 0.08
    sensitised = rng.random(size) < 0.18 + 0.17 * people["female"] + 0.45 * regraft
    blood = people["CAN_ABO"]
    access = 0.65 * (blood == "AB") + 0.35 * (blood == "A") - 0.08 * (blood == "B")
    copd, angina = rng.spawn(1)[0].random((2, size)) * np.exp(-0.03 * (people["age"] - 50))
    return people | {
        "CAN_DRUG_TREAT_COPD": np.where(copd < 0.05, "Y", "N"),
        "CAN_ANGINA": np.where(angina < 0.08 + 0.08 * diabetic, 7, 1),
        "CAN_DGN": diagnosis,
        "CAN_PREV_KI": regraft.astype(np.int64),
        "dialysis_days": np.where(rng.random(size) < 0.82, np.ceil(YEAR * rng.gamma(1.2, 1.8, size)), np.nan),
        "antibodies": np.where(sensitised, rng.beta(0.9, 0.9, size), 0.0),
        "first_severity": people["severity"],
        "drift": 0.1 * rng.gamma(2.0, 0.5, size),
        "access": access - 0.25 * (people["CAN_RACE"] != WHITE) - 0.015 * (people["CAN_BMI"] - 28),
    }


def examine(rng: np.random.Generator, now: Columns) -> Columns:
    """What an examination records of each candidate: their antibody level and their status.

    Antibodies rise in steps as the disease advances, as they do after transfusions.
    """
    steps = np.floor(np.maximum(now["severity"] - now["first_severity"], 0))
    return {
        "CANHX_CPRA": (1 - (1 - now["antibodies"]) * 0.85**steps).round(2),
        "status": np.full(len(steps), 4010),
    }


def _dialysis_years(now: Columns) -> Floats:
    """The years on dialysis at listing, which are 0 for someone who is not on it."""
    return floats(np.nan_to_num(now["dialysis_days"]) / YEAR)


def _risk(now: Columns) -> Floats:
    diagnosis = 0.1 * (now["CAN_DGN"] == HYPERTENSIVE) - 0.3 * (now["CAN_DGN"] == POLYCYSTIC)
    return floats(0.038 * (now["age"] - 50) + 0.6 * now["diabetic"] + 0.09 * _dialysis_years(now) + diagnosis)


def death_rate(now: Columns) -> Floats:
    """Each candidate's yearly rate of death without a transplant."""
    return floats(0.034 * np.exp(_risk(now) + 0.3 * now["CANHX_CPRA"] + 0.06 * now["day"] / YEAR))


def transplant_rate(now: Columns) -> Floats:
    """Each candidate's yearly rate of transplant while active."""
    selection = -0.016 * (now["age"] - 50) - 0.4 * now["diabetic"] + 0.07 * _dialysis_years(now)
    waited = 0.12 * np.minimum(now["day"] / YEAR, 4)
    return floats(0.17 * np.exp(selection + waited - 0.9 * now["CANHX_CPRA"] + now["access"]))


def recipient_death_rate(now: Columns) -> Floats:
    """Each candidate's yearly rate of death after a transplant."""
    return floats(0.016 * np.exp(_risk(now) + 0.06 * now["day"] / YEAR))


def grade_donors(rng: np.random.Generator, donors: Columns) -> Columns:
    """Which donors meet the expanded criteria, what that adds to the log rate of death, and who has hepatitis C."""
    age = donors["DON_AGE"]
    expanded = (donors["DON_TY"] != "L") & ((age >= 60) | ((age >= 50) & (rng.random(len(age)) < 0.45)))
    hepatitis_c = np.where(rng.spawn(1)[0].random(len(age)) < 0.06, "P", "N")
    return {"DON_EXPAND_DON_KI": expanded.astype(np.int64), "REC_HCV_STAT": hepatitis_c, "risk": 0.25 * expanded}


def dialysis(course: Course) -> dict[str, pl.Series]:
    """The columns for dialysis at listing."""
    days = course.people["dialysis_days"]
    on_dialysis = pl.Series(np.where(np.isnan(days), "N", "Y"))
    return {"CAN_DIAL_DT": dates(KIDNEY, course.listed - days), "CAN_ON_DIAL": on_dialysis}


CPRA_PERCENT = (100 * pl.col("CANHX_CPRA")).round(2)
STAR_REGISTRATION: StarColumns = {
    "WL_ORG": "WL_ORG",
    "ORGAN": TRANSPLANTED_ORGAN,
    "SSDMF_DEATH_DATE": "PERS_SSA_DEATH_DT",
    "INIT_HGT_CM": "CAN_HGT_CM",
    "NUM_PREV_TX": "CAN_PREV_KI",
    "DGN_TCR": "CAN_DGN",
    "DIALYSIS_DATE": "CAN_DIAL_DT",
    "ON_DIALYSIS": "CAN_ON_DIAL",
    "INIT_CPRA": CPRA_PERCENT,
    "ECD_DONOR": "DON_EXPAND_DON_KI",
    "MED_COND_TCR": "CAN_MED_COND",
    "DRUGTRT_COPD": "CAN_DRUG_TREAT_COPD",
    "ANGINA": "CAN_ANGINA",
    "HCV_SEROSTATUS": "REC_HCV_STAT",
}


KIDNEY = Organ(
    code="KI",
    family="kipa",
    listed_from=date(2000, 1, 1),
    listed_to=date(2009, 12, 31),
    cutoff=date(2011, 12, 31),
    visit_days=(60, 120),
    volatility=0.3,
    inactive_status=4999,
    inactivation_rate=0.35,
    removal_rate=0.025,
    living_donors=0.15,
    enrol=enrol,
    examine=examine,
    death_rate=death_rate,
    transplant_rate=transplant_rate,
    recipient_death_rate=recipient_death_rate,
    other_list=("PA", 5010),
    sometimes_missing=("CANHX_CPRA",),
    grade_donors=grade_donors,
    at_listing=dialysis,
    star=Star("KIDPAN", STAR_REGISTRATION, "stathist_kipa", {"CPRA": CPRA_PERCENT}),
)
