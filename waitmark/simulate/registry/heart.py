"""Synthetic adult heart candidates, with the age, sex and deaths of the list in Zhang et al. (2024).

The rate of death is built from the terms of US-CRS, with invented weights. The status follows the devices and a
clinician's rough view of severity. The shares of the statuses and their rates of transplant are invented too.
"""

from datetime import date

import numpy as np
import polars as pl

from waitmark.simulate.registry.course import Course
from waitmark.simulate.registry.frames import FIRST_PX_ID, dates
from waitmark.simulate.registry.organ import YEAR, Columns, Organ, Tables
from waitmark.simulate.registry.people import ASIAN, BLACK, HISPANIC, WHITE, demographics, draw, reflection
from waitmark.stats.arrays import Floats, floats

LABS, FIRST_AUDIT_ID, FIRST_FORM_ID = "RiskStratDataHR", 60_000_001, 100_001
DIAGNOSES = {1000: 52, 1007: 27, 1050: 5, 1101: 3, 1201: 4, 1202: 2, 1203: 4, 999: 3}
RETRANSPLANT, DURABLE_BRAND = 1101, 236
LOADINGS = {"albumin": 0.55, "bilirubin": 0.55, "creatinine": 0.4, "sodium": 0.5, "bnp": 0.65, "view": 0.6}
ECMO_DAYS = 21  # after this, short-term support continues on a surgical device
TRANSPLANT_RATES = np.array([18.0, 12.0, 3.2, 0.9, 0.9, 0.55])  # in statuses 1 to 6


def _first_day(rng: np.random.Generator, at_listing: Floats, rate: Floats) -> Floats:
    """The day from which a candidate has a device: 0 with the chance `at_listing`, and otherwise at a yearly rate."""
    return floats(np.where(rng.random(len(rate)) < at_listing, 0, YEAR * rng.exponential(size=len(rate)) / rate))


def enrol(rng: np.random.Generator, size: int) -> Columns:
    """Draw the characteristics of `size` heart candidates at listing, and the days on which they get devices."""
    people = demographics(
        rng,
        age=np.clip(77 - rng.gamma(3.5, 6.75, size), 18, 77),
        bmi=rng.normal(28, 5, size),
        diabetic=rng.random(size) < 0.3,
        female=0.27,
        races={WHITE: 60, BLACK: 26, HISPANIC: 10, ASIAN: 4},
    )
    severity, blood, diagnosis = people["severity"], people["CAN_ABO"], draw(rng, DIAGNOSES, size)
    support_day = _first_day(rng, 0.03 * np.exp(severity), 0.03 * np.exp(severity))
    lvad_day = _first_day(rng, 0.25 * np.exp(-0.2 * severity), np.full(size, 0.12))
    return people | {
        **{f"usual_{name}": rng.normal(size=size) for name in LOADINGS},
        "CAN_DGN": diagnosis,
        "CAN_PREV_HR": (diagnosis == RETRANSPLANT).astype(np.int64),
        "CAN_DIAL": np.where(rng.random(size) < 0.03 * np.exp(0.4 * severity), 2, 1),
        "CAN_VAD_TY": np.where(lvad_day == 0, 2, 1),
        "CAN_ECMO": (support_day == 0).astype(np.int64),
        "has_nt_pro_bnp": rng.random(size) < 0.35,
        "support_day": support_day,
        "lvad_day": lvad_day,
        "acute": support_day == 0,
        "drift": 0.2 * rng.gamma(2.0, 0.5, size),
        "access": 0.7 * (blood == "AB")
        + 0.2 * np.isin(blood, ["A", "B"])
        - 0.2 * (blood == "O")
        - 0.02 * (people["CAN_BMI"] - 28),
    }


def _egfr(now: Columns, creatinine: Floats) -> Floats:
    """CKD-EPI 2021, and 0 on dialysis."""
    ratio, power = creatinine / np.where(now["female"], 0.7, 0.9), np.where(now["female"], -0.241, -0.302)
    egfr = 142 * np.minimum(ratio, 1) ** power * np.maximum(ratio, 1) ** -1.2 * 0.9938 ** now["age"]
    return floats(np.where(now["CAN_DIAL"] == 1, egfr * np.where(now["female"], 1.012, 1), 0))


def examine(rng: np.random.Generator, now: Columns) -> Columns:
    """What an examination records of each candidate: laboratory values, devices and status."""
    severity = np.minimum(now["severity"], 4.0)
    z = {name: reflection(rng, severity, now[f"usual_{name}"], loading) for name, loading in LOADINGS.items()}
    supported = now["day"] >= now["support_day"]
    lvad = (now["day"] >= now["lvad_day"]) & ((now["lvad_day"] == 0) | (now["lvad_day"] < now["support_day"]))
    by_view = np.array([6, 4, 3, 2])[np.digitize(z["view"], [-0.6, 0.15, 0.5])]
    status = np.select(
        [supported, lvad, (by_view >= 4) & (now["CAN_DIAL"] != 1)],
        [np.where(now["day"] < now["support_day"] + ECMO_DAYS, 1, 2), np.where(z["view"] > 0.9, 3, 4), 5],
        by_view,
    )
    creatinine = np.clip(np.exp(0.2 - 0.2 * now["female"] + 0.3 * z["creatinine"]), 0.3, 12).round(2)
    return {
        "albumin": np.clip(3.85 - 0.52 * z["albumin"], 1, 5.8).round(1),
        "bilirubin": np.clip(np.exp(-0.25 + 0.6 * z["bilirubin"]), 0.1, 40).round(1),
        "creatinine": creatinine,
        "egfr": _egfr(now, creatinine),
        "sodium": np.rint(137 - 3.6 * z["sodium"]),
        "bnp": np.rint(np.minimum(np.exp(6 + 1.1 * z["bnp"]), 20_000) ** np.where(now["has_nt_pro_bnp"], 1.25, 1)),
        "short_support": supported,
        "lvad": lvad,
        "adult_status": status,
        "status": 2100 + 10 * status,
    }


def death_rate(now: Columns) -> Floats:
    """Each candidate's yearly rate of death without a transplant."""
    organs = -0.45 * (now["albumin"] - 3.85) + 0.7 * np.log((now["bilirubin"] + 1) / 1.8) - 0.011 * (now["egfr"] - 65)
    failure = -0.06 * (now["sodium"] - 137) + np.where(now["has_nt_pro_bnp"], 0.28, 0.35) * np.log(now["bnp"] + 1) - 2.1
    return floats(0.095 * np.exp(np.minimum(organs + failure - 0.6 * now["lvad"] + 1.1 * now["short_support"], 5.5)))


def transplant_rate(now: Columns) -> Floats:
    """Each candidate's yearly rate of transplant while active, which follows their status."""
    return floats(TRANSPLANT_RATES[now["adult_status"] - 1] * np.exp(now["access"]))


def recipient_death_rate(now: Columns) -> Floats:
    """Each candidate's yearly rate of death after a transplant."""
    organs = 0.3 * np.log(now["bilirubin"] + 1) - 0.006 * (now["egfr"] - 65)
    devices = 0.2 * now["lvad"] + 0.4 * now["short_support"]
    return floats(0.045 * np.exp(0.015 * (now["age"] - 53) + 0.15 * now["diabetic"] + organs + devices))


def support_at_listing(course: Course) -> dict[str, pl.Series]:
    """The columns for the brand of a device, and for the support that statuses 1 to 3 suggest."""
    first = course.first_visits()
    status, on_ecmo = first["adult_status"], first["short_support"]
    flags = {
        "CAN_IABP": (status == 2) & ~on_ecmo,
        "CAN_IV_INOTROP": (status <= 3) & ~first["lvad"],
        "CAN_VENTILATOR": on_ecmo & (first["severity"] > 1.5),
    }
    brand = pl.Series(np.where(first["lvad"], DURABLE_BRAND, np.nan), nan_to_null=True).cast(pl.Int64)
    return {"CAN_VAD1": brand} | {name: pl.Series(flag, dtype=pl.Int64) for name, flag in flags.items()}


def supplements(course: Course) -> Tables:
    """The laboratory values of every examination, and a form for each at which the status is 1 to 4."""
    visits, person = course.visits, course.visits["person"]
    rows = pl.DataFrame({name: visits[name] for name in ("adult_status", "short_support", "lvad")}).with_columns(
        WlregAuditId=FIRST_AUDIT_ID + pl.int_range(pl.len()), JustId=FIRST_FORM_ID + pl.int_range(pl.len())
    )
    labs = {
        "PX_ID": FIRST_PX_ID + person,
        "WlregAuditId": rows["WlregAuditId"],
        "ChangeDate": dates(HEART, course.listed[person] + visits["day"]),
        **{
            f"HrSevFail{name.title()}": visits[name] for name in ("creatinine", "bilirubin", "albumin", "sodium", "bnp")
        },
        "HrSevFailNtBnpType": np.where(course.people["has_nt_pro_bnp"][person], "NT Pro BNP", "BNP"),
    }
    supported, lvad, no = pl.col("short_support").cast(pl.Int64), pl.col("lvad").cast(pl.Int64), pl.lit(0)
    criteria = {
        1: {"CriteriaEcmoSupport": supported, "CriteriaBivadSupport": no},
        2: {"CriteriaLvadSupport": supported},
        3: {"CriteriaVaEcmoSupport": no, "CriteriaLvadSupport": no, "CriteriaLvadDiscSupport": lvad},
        4: {"CriteriaLvadSupport": lvad},
    }
    return {
        LABS: pl.DataFrame(labs),
        "JustFormHRDataLink": rows.filter(pl.col("adult_status") <= 4).select("WlregAuditId", "JustId"),
        **{f"JustFormHRStat{n}": rows.filter(adult_status=n).select("JustId", **own) for n, own in criteria.items()},
    }


HEART = Organ(
    code="HR",
    family="thor",
    listed_from=date(2019, 1, 1),
    listed_to=date(2022, 12, 31),
    cutoff=date(2023, 3, 1),
    visit_days=(10, 24),
    volatility=0.6,
    inactive_status=2999,
    inactivation_rate=0.45,
    removal_rate=0.12,
    living_donors=0.0,
    enrol=enrol,
    examine=examine,
    death_rate=death_rate,
    transplant_rate=transplant_rate,
    recipient_death_rate=recipient_death_rate,
    other_list=("LU", 7010),
    sometimes_missing=("HrSevFailAlbumin", "HrSevFailBnp"),
    donor_age=33,
    at_listing=support_at_listing,
    supplements=supplements,
    supplement_dates={LABS: "ChangeDate"},
)
