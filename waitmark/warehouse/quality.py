"""Computes quality-adjusted time from intervals that each have a utility, or a health state that has one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from waitmark.stats.arrays import Floats, Ints, floats, ints, offsets_of
from waitmark.stats.quality import QualityPaths
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.intervals import Intervals


@dataclass(frozen=True)
class QualityTime:
    """Each candidate's utility over time, with the link from its rows back to the intervals."""

    paths: QualityPaths
    interval_row: Ints  # the interval that each row of `paths` comes from


def build_quality_time(
    extract: Extract, cohort: Cohort, intervals: Intervals, health: Floats, utilities: Sequence[float], horizon: float
) -> QualityTime:
    """Compute the quality-adjusted time that each candidate accrues, interval by interval, up to the horizon.

    `health` holds each interval's state, as a position in `utilities`. If `utilities` is empty, `health` holds the
    utility itself.
    """
    horizon = extract.clock.round(horizon)
    spells = {
        "candidate": intervals.candidate,
        "interval_row": np.arange(len(health)),
        "start_day": intervals.start,
        "stop_day": intervals.stop,
        "health": health,
    }
    with extract.open() as database:
        database.register("intervals", pd.DataFrame(spells, copy=False))
        database.register("utilities", pd.DataFrame({"state": np.arange(len(utilities)), "utility": floats(utilities)}))
        rows = database.frame("quality", horizon=float(horizon), by_state=bool(utilities))
    paths = QualityPaths(
        offsets_of(ints(rows["candidate"]), len(cohort)),
        floats(rows["start_day"]),
        floats(rows["utility"]),
        floats(np.minimum(rows["accrued_days"], horizon)),
        floats(np.minimum(cohort.follow_up, horizon)),
        ~cohort.died & (cohort.follow_up < horizon),
        float(horizon),
    )
    return QualityTime(paths, ints(rows["interval_row"]))
