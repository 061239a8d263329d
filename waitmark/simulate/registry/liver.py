"""Synthetic adult liver candidates, with the covariates of Gong & Schaubel (2013). The effects are invented.

The risk of death has the kinds of floor, cap and interaction that MELD 3.0 has, with other weights. So neither a
published score nor a sum of one curve for each laboratory value is the truth.
"""

from datetime import date

import numpy as np
import polars as pl

from waitmark.simulate.registry.organ import Columns, Organ, Star, StarColumns
from waitmark.simulate.registry.people import (
    ASIAN,
    BLACK,
    HISPANIC,
    WHITE,
    demographics,
    draw,
    reflection,
    region_of,
)
from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints

MELD_OFFSET = 6200
STATUS_1, STATUS_1_SHARE, STATUS_1_DAYS = 6010, 0.036, 28
ACUTE = {4100: 45, 4110: 35, 4101: 20}
CHRONIC = {4204: 29, 4216: 6, 4215: 19, 4214: 11, 4213: 8, 4220: 5, 4240: 6, 4401: 8, 4400: 3, 4300: 5}
HEPATITIS_C, MALIGNANT = (4204, 4216), (4400, 4401)
# Liver cancer earns an exception: a score that starts at 22, and rises by a step every three months.
EXCEPTION_SCORES, EXCEPTION_STEP_DAYS = np.array([22, 25, 28, 29, 31, 33]), 91
REGION_EFFECTS = np.array([-0.3, -0.1, 0.45, -0.1, -0.35, 0.15, 0.0, 0.05, -0.3, 0.3, 0.3])
# A woman has less muscle, and so this share of the creatinine of a man whose kidneys work as well as hers.
WOMENS_CREATININE = 0.78
LOADINGS = {
    "bilirubin": 0.85, "inr": 0.85, "creatinine": 0.65, "sodium": 0.45, "albumin": 0.5, "dialysis": 0.7,
    "ascites": 0.5, "encephalopathy": 0.5,
}  # fmt: skip


def meld(bilirubin: Floats, inr: Floats, creatinine: Floats, dialysis: Bools) -> Ints:
    """The Model for End-Stage Liver Disease (MELD) score, as it was before sodium was added in 2016."""
    kidney = np.log(np.where(dialysis, 4.0, np.clip(creatinine, 1, 4)))
    score = 0.957 * kidney + 0.378 * np.log(np.maximum(bilirubin, 1)) + 1.120 * np.log(np.maximum(inr, 1)) + 0.643
    return ints(np.clip(np.rint(10 * score), 6, 40))


def _exception_score(now: Columns) -> Ints:
    """The score that each candidate's exception gives, or 0 for a candidate who has none."""
    steps = np.minimum(now["day"] // EXCEPTION_STEP_DAYS, len(EXCEPTION_SCORES) - 1)
    return ints(np.where(np.isin(now["CAN_DGN"], MALIGNANT), EXCEPTION_SCORES[steps], 0))


def _muscle(now: Columns) -> Floats:
    return floats(np.where(now["female"], WOMENS_CREATININE, 1.0))


def enrol(rng: np.random.Generator, size: int) -> Columns:
    """Draw the characteristics of `size` liver candidates at listing."""
    acute = rng.random(size) < STATUS_1_SHARE
    diagnosis = np.where(acute | (rng.random(size) < 0.025), draw(rng, ACUTE, size), draw(rng, CHRONIC, size))
    people = demographics(
        rng,
        age=np.clip(rng.normal(np.where(acute, 42, 53), np.where(acute, 13, 9.5)), 18, 78),
        bmi=rng.normal(28.4, 5.4, size),
        diabetic=rng.random(size) < 0.24,
        female=0.36,
        races={WHITE: 71, BLACK: 9, HISPANIC: 14, ASIAN: 6},
    )
    blood, other_cancer = people["CAN_ABO"], draw(rng, {"Y": 4, "N": 96}, size)
    access = REGION_EFFECTS[region_of(people["CAN_LISTING_CTR_ID"]) - 1] - 0.15 * people["female"]
    return people | {
        **{f"usual_{name}": rng.normal(size=size) for name in LOADINGS},
        "CAN_DGN": diagnosis,
        "CAN_MED_COND": np.where(acute & (rng.random(size) < 0.8), 1, people["CAN_MED_COND"]),
        "CAN_MALIG": np.where(np.isin(diagnosis, MALIGNANT) & (rng.random(size) < 0.6), "Y", other_cancer),
        "CAN_PREV_LI": (rng.random(size) < 0.03).astype(np.int64),
        "acute": acute,
        "hepatitis_c": np.isin(diagnosis, HEPATITIS_C),
        "drift": np.where(acute, 0.0, 0.3 * rng.gamma(2.0, 0.5, size)),
        "access": access + 0.5 * (blood == "AB") + 0.2 * (blood == "B") - 0.08 * (blood == "O"),
    }


def examine(rng: np.random.Generator, now: Columns) -> Columns:
    """What an examination records of each candidate: laboratory values, signs, MELD score and status.

    Acute liver failure makes the values far worse at listing, and passes in those who live.
    """
    severity = np.minimum(now["severity"] + 1.8 * now["acute"] * np.exp(-now["day"] / 45), 4.5)
    z = {name: reflection(rng, severity, now[f"usual_{name}"], loading) for name, loading in LOADINGS.items()}
    bilirubin = np.clip(np.exp(1.1 + 0.95 * z["bilirubin"]), 0.2, 60).round(1)
    inr = np.clip(0.85 + np.exp(-0.45 + 0.6 * z["inr"]), 0.9, 10).round(2)
    creatinine = np.minimum((0.45 + np.exp(-0.25 + 0.6 * z["creatinine"])) * _muscle(now), 12).round(2)
    dialysis = z["dialysis"] > 1.9
    score = meld(bilirubin, inr, creatinine, dialysis)
    urgent = now["acute"] & (now["day"] < STATUS_1_DAYS)
    match = np.maximum(score, _exception_score(now))
    return {
        "CANHX_SRTR_LAB_MELD": MELD_OFFSET + score,
        "CANHX_OPTN_LAB_MELD": MELD_OFFSET + score,
        "CANHX_EXC_FLG": (match > score).astype(np.int64),
        "CANHX_BILI": bilirubin,
        "CANHX_INR": inr,
        "CANHX_SERUM_CREAT": creatinine,
        "CANHX_SERUM_SODIUM": np.rint(136.5 - 4.2 * z["sodium"]),
        "CANHX_ALBUMIN": np.clip(3.05 - 0.6 * z["albumin"], 1, 5.5).round(1),
        "CANHX_DIAL_PRIOR_WEEK": np.where(dialysis, "Y", "N"),
        "CANHX_ASCITES": 1 + np.digitize(z["ascites"], [-0.6, 0.9]),
        "CANHX_ENCEPH": 1 + np.digitize(z["encephalopathy"], [-0.2, 1.4]),
        "meld": score,
        "match_meld": match,
        "urgent": urgent,
        "status": np.where(urgent, STATUS_1, MELD_OFFSET + match),
    }


def _laboratory_risk(now: Columns) -> Floats:
    """The log relative rate of death that the laboratory values give, which is 0 if all are normal.

    Sex counts only through the kidneys, whose function is the creatinine that a man would have.
    """
    bilirubin, inr = np.log(np.clip(now["CANHX_BILI"], 1, 30)), np.log(np.clip(now["CANHX_INR"], 1, 3))
    as_a_man = np.clip(now["CANHX_SERUM_CREAT"] / _muscle(now), 1, 3)
    kidney = np.log(np.where(now["CANHX_DIAL_PRIOR_WEEK"] == "Y", 3, as_a_man))
    sodium = now["CANHX_SERUM_SODIUM"]
    low_sodium, high_sodium = 137 - np.clip(sodium, 125, 137), np.clip(sodium, 143, 150) - 143
    low_albumin = 3.5 - np.clip(now["CANHX_ALBUMIN"], 1.5, 3.5)
    alone = 0.7 * bilirubin + 1.5 * inr + 1.7 * kidney + 0.13 * low_sodium + 0.1 * high_sodium + 0.4 * low_albumin
    return floats(alone - 0.03 * low_sodium * bilirubin - 0.25 * low_albumin * kidney)


def death_rate(now: Columns) -> Floats:
    """Each candidate's yearly rate of death without a transplant."""
    by_liver = np.where(now["urgent"], np.where(now["day"] == 0, 6.1, 5.2), _laboratory_risk(now))
    risk = 0.025 * (now["age"] - 53) + 0.15 * now["diabetic"]
    history = 0.15 * now["hepatitis_c"] + 0.2 * (now["CAN_MALIG"] == "Y") + 0.15 * (now["CAN_MED_COND"] < 3)
    return floats(0.008 * np.exp(by_liver + risk + history))


def transplant_rate(now: Columns) -> Floats:
    """Each candidate's yearly rate of transplant while active, which follows the score with any exception."""
    by_score = 0.095 * (now["match_meld"] - 15) + 1.9 * now["urgent"]
    signs = 0.08 * (now["CANHX_ASCITES"] > 1) - 0.08 * (now["CANHX_ALBUMIN"] - 3) + 0.1 * (now["CAN_MED_COND"] < 3)
    return floats(0.27 * np.exp(by_score + signs + now["access"]))


def recipient_death_rate(now: Columns) -> Floats:
    """Each candidate's yearly rate of death after a transplant."""
    risk = 0.02 * (now["age"] - 53) + 0.02 * (now["meld"] - 20) + 0.3 * now["hepatitis_c"] + 0.2 * now["diabetic"]
    return floats(0.045 * np.exp(risk))


STAR_REGISTRATION: StarColumns = {
    "SSDMF_DEATH_DATE": "PERS_SSA_DEATH_DT",
    "INIT_HGT_CM": "CAN_HGT_CM",
    "NUM_PREV_TX": "CAN_PREV_LI",
    "DGN_TCR": "CAN_DGN",
    "MED_COND_TCR": "CAN_MED_COND",
    "MALIG_TCR": "CAN_MALIG",
}
STAR_CHANGE_LOG: StarColumns = {
    "MELD_PELD_LAB_SCORE": pl.col("CANHX_OPTN_LAB_MELD") - MELD_OFFSET,
    "BILIRUBIN": "CANHX_BILI",
    "INR": "CANHX_INR",
    "SERUM_CREAT": "CANHX_SERUM_CREAT",
    "SERUM_SODIUM": "CANHX_SERUM_SODIUM",
    "ALBUMIN": "CANHX_ALBUMIN",
    "DIALYSIS_PRIOR_WEEK": "CANHX_DIAL_PRIOR_WEEK",
    "ASCITES": "CANHX_ASCITES",
    "ENCEPH": "CANHX_ENCEPH",
}


LIVER = Organ(
    code="LI",
    family="liin",
    listed_from=date(2002, 3, 1),
    listed_to=date(2009, 12, 31),
    cutoff=date(2010, 1, 31),
    visit_days=(10, 32),
    volatility=0.6,
    inactive_status=6999,
    inactivation_rate=0.4,
    removal_rate=0.05,
    living_donors=0.0,
    enrol=enrol,
    examine=examine,
    death_rate=death_rate,
    transplant_rate=transplant_rate,
    recipient_death_rate=recipient_death_rate,
    other_list=("IN", 3010),
    sometimes_missing=("CANHX_ALBUMIN", "CANHX_SERUM_SODIUM"),
    star=Star("LIVER", STAR_REGISTRATION, "stathist_liin", STAR_CHANGE_LOG),
)
