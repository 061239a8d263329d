"""A synthetic lung list that spans 9 March 2023, when the composite allocation score (CAS) replaced the LAS.

The synthetic CAS adds points for urgency, on the policy's curve, to points for survival after a transplant, height and
blood type. It is not the policy's formula. SRTR's files have no CAS, and STAR's have it at listing and at the exit.
"""

from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np
import polars as pl

from waitmark.simulate.registry.course import Course
from waitmark.simulate.registry.frames import FIRST_PX_ID
from waitmark.simulate.registry.organ import Columns, Organ, Tables
from waitmark.stats.arrays import Floats, floats

CAS_START = date(2023, 3, 9)
LISTED_FROM = date(2020, 3, 9)
SCORE_ERROR = np.array([1.3, 0.2, 1.2, 1.4])  # how far the CAS overstates each group's log rate of death
CAS_KNOTS = (18.0, 21.0, 24.0, 30.0, 45.0)
LOG_TRANSPLANT_RATE = (-0.6, 0.1, 0.8, 1.5, 2.0)  # at the knots


def _share_lived(hazard: Floats) -> Floats:
    """The mean share of a period that is lived, under a constant hazard that adds up to this over the period."""
    return floats(-np.expm1(-hazard) / hazard)


def _examine(lung: Organ, rng: np.random.Generator, now: Columns) -> Columns:
    """The lung list's examination, with bilirubin and the CAS."""
    seen, size = lung.examine(rng, now), len(now["day"])
    bilirubin = (0.5 * np.exp(0.2 * np.minimum(now["severity"], 4.0) + 0.5 * rng.normal(size=size))).round(1)
    seen["risk"] = seen["risk"] + 0.15 * np.maximum(bilirubin - 1, 0)
    scored = {"risk": seen["risk"] + SCORE_ERROR[now["group"]] + 0.08 * rng.normal(size=size)}
    urgency = 25 * (25 ** (1 - _share_lived(lung.death_rate(now | scored))) - 1) / 24
    outcome = 25 * _share_lived(5 * lung.recipient_death_rate(now | {"risk": np.ones(size)}))
    biology = np.clip((172 - now["CAN_HGT_CM"]) / 12, 0, 5) + 1.0 * (now["CAN_ABO"] == "O")
    cas = (urgency + outcome + biology).round(4)
    return seen | {"CANHX_CALC_BILI": bilirubin, "cas": cas, "has_new_rules": now["has_new_rules"]}


def _transplant_rate(lung: Organ, now: Columns) -> Floats:
    """The yearly rate of transplant, which follows the LAS before the change and the CAS of the day from then on."""
    by_cas = 1.385 * np.exp(now["access"] + np.interp(now["cas"], CAS_KNOTS, LOG_TRANSPLANT_RATE))
    return floats(np.where(now["has_new_rules"], by_cas, lung.transplant_rate(now)))


def _supplements(lung: Organ, course: Course) -> Tables:
    """The lung list's supplements on the later calendar. From the change on, the rows of scores have no score."""
    later, tables = pl.col(pl.Date) + (LISTED_FROM - lung.listed_from), lung.supplements(course)
    tables = {stem: rows.with_columns(later) for stem, rows in tables.items()}
    stem = lung.daily_supplement
    assert stem
    las = pl.when(pl.col(lung.supplement_dates[stem]) < CAS_START).then(pl.col("^CANHX_LAS_SCORE_(CALC|MATCH)$"))
    return tables | {stem: tables[stem].with_columns(las)}


def _star_scores(course: Course) -> pl.DataFrame:
    """The scores at listing in STAR's main table, and the CAS at the exit, which no model may use."""
    first, last = course.first_visits(), course.last_visits()
    las, cas = (
        np.where(first["has_new_rules"] == is_new, first[x], np.nan) for x, is_new in (("score", 0), ("cas", 1))
    )
    columns = {
        "PX_ID": FIRST_PX_ID + first["person"],
        "INIT_O2": first["CANHX_CALC_O2_AMT"],
        **dict.fromkeys(("INIT_CALC_LAS", "INIT_MATCH_LAS"), las),
        **dict.fromkeys(("INIT_CALC_CAS_SUBSCORE", "INIT_MATCH_CAS_SUBSCORE"), cas),
        "END_CALC_CAS_SUBSCORE": np.where(last["has_new_rules"], last["cas"], np.nan),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def across_eras(lung: Organ) -> Organ:
    """The lung list moved on in time, with three years of listings before the change and two and a half after."""
    assert lung.star
    shift = LISTED_FROM - lung.listed_from
    return replace(
        lung,
        listed_from=LISTED_FROM,
        listed_to=lung.listed_to + shift,
        cutoff=lung.cutoff + shift,
        new_rules_from=CAS_START,
        examine=partial(_examine, lung),
        transplant_rate=partial(_transplant_rate, lung),
        supplements=partial(_supplements, lung),
        star=replace(lung.star, own_columns=_star_scores),
    )
