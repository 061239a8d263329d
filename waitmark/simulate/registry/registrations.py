"""The synthetic SRTR tables with one row for each registration, transplant or centre."""

import numpy as np
import polars as pl

from waitmark.simulate.registry.course import DIED, REMOVED, TRANSPLANTED, WAITING, Course
from waitmark.simulate.registry.frames import FIRST_PERS_ID, FIRST_PX_ID, FIRST_TRR_ID, dates, written
from waitmark.simulate.registry.histories import status_codes
from waitmark.simulate.registry.organ import YEAR, Columns, Organ, Tables
from waitmark.simulate.registry.people import CENTRES, HISPANIC, draw, region_of
from waitmark.simulate.sample import piecewise_exponential
from waitmark.stats.arrays import Floats, floats

RECOVERY_DAYS, RECOVERY_DEATH_RATIO = 90.0, 3.0
SSA_COVERAGE = 0.85


def _donors(rng: np.random.Generator, organ: Organ, size: int) -> Columns:
    """Draw an organ's donor for every candidate, to be used only if there is a transplant."""
    living = rng.random(size) < organ.living_donors
    age = np.clip(np.rint(rng.normal(organ.donor_age, 14, size)), 18, 78).astype(np.int64)
    donors: Columns = {"DON_TY": np.where(living, "L", "C"), "DON_AGE": age}
    return donors | organ.grade_donors(rng, donors)


def _death_days(rng: np.random.Generator, organ: Organ, course: Course, donors: Columns) -> Floats:
    """Days from listing to the death that happens, with or without a transplant. NaN if alive at the cut-off."""
    graft = 0.008 * (donors["DON_AGE"] - 40) - 0.3 * (donors["DON_TY"] == "L")
    graft = graft + donors.get("risk", 0)
    rate = organ.recipient_death_rate(course.people | course.last_visits()) * np.exp(graft) / YEAR
    survival = piecewise_exponential(rng, floats([0, RECOVERY_DAYS]), np.outer(rate, [RECOVERY_DEATH_RATIO, 1]))
    death = np.where(course.outcome == TRANSPLANTED, course.exit_day + np.floor(survival) + 1, course.latent_death)
    return floats(np.where(death <= course.followed, death, np.nan))


def _removal_codes(rng: np.random.Generator, course: Course, donors: Columns) -> pl.Series:
    size = len(course.outcome)
    sick = course.last_visits()["severity"] + 0.5 * rng.normal(size=size) > 0.7
    left = np.where(sick, 13, draw(rng, {12: 40, 9: 40, 6: 15, 24: 5}, size))
    reasons = [course.outcome == reason for reason in (TRANSPLANTED, DIED, REMOVED)]
    codes = np.select(reasons, [np.where(donors["DON_TY"] == "L", 15, 4), 8, left], np.nan)
    return pl.Series(codes, nan_to_null=True).cast(pl.Int64)


def _candidates(rng: np.random.Generator, organ: Organ, course: Course, donors: Columns) -> pl.DataFrame:
    size, outcome = len(course.outcome), course.outcome
    left, death = course.listed + course.exit_day, course.listed + _death_days(rng, organ, course, donors)
    table = pl.DataFrame(
        {
            "PX_ID": FIRST_PX_ID + np.arange(size),
            "PERS_ID": FIRST_PERS_ID + rng.permutation(size),
            "WL_ORG": np.full(size, organ.code),
            "CAN_SOURCE": np.where(outcome == WAITING, "A", "R"),
            "CAN_LISTING_DT": dates(organ, course.listed),
            "CAN_REM_DT": dates(organ, np.where(outcome == WAITING, np.nan, left)),
            "CAN_REM_CD": _removal_codes(rng, course, donors),
            "CAN_DEATH_DT": dates(organ, np.where(outcome == DIED, left, np.nan)),
            "PERS_OPTN_DEATH_DT": dates(organ, death),
            "PERS_SSA_DEATH_DT": dates(organ, np.where(rng.random(size) < SSA_COVERAGE, death, np.nan)),
            "REC_TX_DT": dates(organ, np.where(outcome == TRANSPLANTED, left, np.nan)),
            "CAN_ENDWLFU": dates(organ, course.listed + course.followed),
            "CAN_INIT_STAT": status_codes(organ, course.first_visits()),
            "CAN_LAST_STAT": status_codes(organ, course.last_visits()),
            **written(course.people),
        }
    )
    ethnicity = np.where(course.people["CAN_RACE"] == HISPANIC, "LATINO", "NLATIN")
    return table.with_columns(CAN_ETHNICITY_SRTR=pl.Series(ethnicity), **organ.at_listing(course))


def _transplants(candidates: pl.DataFrame, donors: Columns) -> pl.DataFrame:
    recipients = candidates.hstack(pl.DataFrame(donors)).filter(pl.col("REC_TX_DT").is_not_null())
    months_waited = (pl.col("REC_TX_DT") - pl.col("CAN_LISTING_DT")).dt.total_days() / (YEAR / 12)
    death = pl.col("PERS_OPTN_DEATH_DT")
    return recipients.select(
        "PX_ID",
        "PERS_ID",
        "REC_TX_DT",
        *donors,
        "PERS_OPTN_DEATH_DT",
        "PERS_SSA_DEATH_DT",
        TRR_ID=FIRST_TRR_ID + pl.int_range(pl.len()),
        REC_CTR_ID="CAN_LISTING_CTR_ID",
        REC_AGE_IN_MONTHS_AT_TX=pl.col("CAN_AGE_IN_MONTHS_AT_LISTING") + months_waited.floor().cast(pl.Int64),
        TFL_LASTATUS=pl.when(death.is_null()).then(pl.lit("A")).otherwise(pl.lit("D")),
        TFL_LAFUDATE=death.fill_null(pl.col("CAN_ENDWLFU")),
        TFL_ENDTXFU="CAN_ENDWLFU",
        TFL_DEATH_DT=death,
    )


def registration_tables(rng: np.random.Generator, organ: Organ, course: Course) -> Tables:
    """The tables of candidates, transplants and centres, by file stem."""
    donors, centres = _donors(rng, organ, len(course.outcome)), np.arange(1, CENTRES + 1)
    candidates = _candidates(rng, organ, course, donors)
    names = [f"Synthetic Centre {centre}" for centre in centres]
    return {
        f"cand_{organ.family}": candidates,
        f"tx_{organ.code.lower()}": _transplants(candidates, written(donors)),
        "institution": pl.DataFrame({"CTR_ID": centres, "REGION": region_of(centres), "ENTIRE_NAME": names}),
    }
