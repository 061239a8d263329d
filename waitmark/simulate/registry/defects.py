"""Plant the defects of real registry files in a synthetic release.

Cleaning can still recover every true candidate, with their dates and outcome. Only the impossible and missing values
lose information.
"""

from datetime import time

import numpy as np
import polars as pl

from waitmark.simulate.registry import extra_rows
from waitmark.simulate.registry.draft import DAYS_LISTED, Draft, among
from waitmark.simulate.registry.organ import Organ, Tables

BEGIN, END, STATUS = pl.col("CANHX_BEGIN_DT"), pl.col("CANHX_END_DT"), pl.col("CANHX_STAT_CD")
DAY = pl.duration(days=1)


def _conflicting_death_dates(draft: Draft) -> None:
    """Give some deaths a Social Security date that is wrong, and later than the true one."""
    death = pl.col("PERS_OPTN_DEATH_DT")
    chosen = draft.pick(death + pl.duration(days=30) <= pl.col("CAN_ENDWLFU"))
    for stem in (draft.candidates, draft.transplants):
        draft.update(stem, chosen, PERS_SSA_DEATH_DT=death + pl.duration(days=1 + pl.col("PX_ID") % 30))


def _add_inactive_day(draft: Draft, rows: pl.DataFrame, day: pl.Expr, entered: time) -> None:
    inactive = rows.with_columns(
        CANHX_BEGIN_DT=day,
        CANHX_END_DT=day,
        CANHX_BEGIN_DT_TM=day.dt.combine(entered),
        CANHX_STAT_CD=draft.organ.inactive_status,
    )
    draft.add(draft.statuses, inactive)


def _last_periods(draft: Draft, chosen: pl.DataFrame) -> pl.DataFrame:
    return draft.rows(draft.statuses, chosen).filter(pl.col("PX_ID").is_last_distinct())


def _same_day_updates(draft: Draft) -> None:
    """Add an inactive status that is corrected on the same day.

    The wrong row comes later in the file, so only the time of day shows which status holds.
    """
    chosen = draft.pick(pl.col("CAN_LAST_STAT") != draft.organ.inactive_status)
    _add_inactive_day(draft, _last_periods(draft, chosen), BEGIN, time(6, 30))


def _rows_written_at_transplant(draft: Draft) -> None:
    chosen = draft.pick(pl.col("REC_TX_DT").is_not_null())
    _add_inactive_day(draft, _last_periods(draft, chosen), END, time(22, 0))


def _undocumented_statuses(draft: Draft) -> None:
    """Put undocumented status codes into a release of an organ that has them.

    One stands for inactive, and 0 takes over an inactive period after its first day.
    """
    if (code := draft.organ.undocumented_inactive) is None:
        return
    spell = (draft.organ.inactive_status == STATUS) & (END > BEGIN + DAY)
    eligible = among(draft.tables[draft.statuses].filter(spell)["PX_ID"])
    draft.update(draft.statuses, draft.pick(eligible), CANHX_STAT_CD=pl.when(spell).then(code).otherwise(STATUS))
    chosen = draft.pick(eligible)
    rest = draft.rows(draft.statuses, chosen).filter(spell)
    draft.update(draft.statuses, chosen, CANHX_END_DT=pl.when(spell).then(BEGIN).otherwise(END))
    draft.add(draft.statuses, rest.with_columns(BEGIN + DAY, pl.col("CANHX_BEGIN_DT_TM") + DAY, CANHX_STAT_CD=0))


def _late_first_values(draft: Draft) -> None:
    """Date some candidates' first score, laboratory values or antibody level on the day after listing."""
    chosen = draft.pick(DAYS_LISTED >= 30)
    first = pl.col("PX_ID").is_first_distinct()
    for stem, begin in draft.histories.items():
        if stem == draft.organ.daily_supplement:
            draft.replace(stem, chosen, draft.rows(stem, chosen).filter(~first))
        elif stem != draft.statuses or not draft.organ.supplement_dates:
            late = {c: pl.when(first).then(pl.col(c) + DAY).otherwise(c) for c in (begin, "CANHX_BEGIN_DT_TM")}
            draft.update(stem, chosen, **late)


def _impossible_bmi(draft: Draft) -> None:
    """Multiply some body mass indices by ten, as a slipped decimal point would."""
    chosen = draft.pick(pl.col("CAN_BMI") > 10)
    for stem in (draft.candidates, *draft.histories):
        draft.update(stem, chosen, **{name: (10 * pl.col(name)).round() for name in ("CAN_BMI", "CANHX_CALC_BMI")})


def _missing_risk_factors(draft: Draft) -> None:
    chosen = draft.pick(DAYS_LISTED > 0)
    blanks = dict.fromkeys(("CAN_BMI", *draft.organ.sometimes_missing), pl.lit(None))
    for stem in (draft.candidates, *draft.histories):
        draft.update(stem, chosen, CAN_DIAB_TY=pl.lit(998), **blanks)


PLANTERS = (
    extra_rows.other_organs,
    extra_rows.never_listed,
    extra_rows.listed_in_error,
    extra_rows.removed_before_listing,
    extra_rows.children,
    extra_rows.concurrent_registrations,
    extra_rows.transfers,
    _conflicting_death_dates,
    _same_day_updates,
    _rows_written_at_transplant,
    _undocumented_statuses,
    _late_first_values,
    _impossible_bmi,
    _missing_risk_factors,
)


def plant_defects(rng: np.random.Generator, organ: Organ, tables: Tables) -> Tables:
    """A copy of the tables with each kind of defect planted in a few registrations."""
    draft = Draft(rng, organ, tables)
    for plant in PLANTERS:
        plant(draft)
    return draft.tables
