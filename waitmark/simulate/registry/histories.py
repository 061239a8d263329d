"""The synthetic SRTR tables that change over time: the statuses, and an organ's supplements."""

import numpy as np
import polars as pl

from waitmark.simulate.registry.course import Course
from waitmark.simulate.registry.frames import FIRST_PX_ID, changes, dates, written
from waitmark.simulate.registry.organ import Columns, Organ, Tables
from waitmark.stats.arrays import Ints, ints


def status_codes(organ: Organ, visits: Columns) -> Ints:
    """The registry's status code at each visit, which is the organ's inactive code while a candidate is inactive."""
    return ints(np.where(visits["active"], visits["status"], organ.inactive_status))


def _status_history(rng: np.random.Generator, organ: Organ, course: Course, values: Columns) -> pl.DataFrame:
    """The status table, with a row for each period in which the status and `values` stay the same.

    A period ends the day before the next begins. The last ends on the day of the exit or the cut-off.
    """
    person = course.visits["person"]
    periods = pl.DataFrame(
        {
            "PX_ID": FIRST_PX_ID + person,
            "CANHX_BEGIN_DT": dates(organ, course.listed[person] + course.visits["day"]),
            "CANHX_END_DT": dates(organ, (course.listed + course.exit_day)[person]),
            "CANHX_STAT_CD": status_codes(organ, course.visits),
            **values,
        }
    )
    periods = changes(periods, ["CANHX_STAT_CD", *values])
    begin, continues = pl.col("CANHX_BEGIN_DT"), pl.col("PX_ID").shift(-1) == pl.col("PX_ID")
    office_hours = pl.Series(rng.integers(8 * 3600, 18 * 3600, periods.height))
    return periods.with_columns(
        CANHX_END_DT=pl.when(continues).then(begin.shift(-1) - pl.duration(days=1)).otherwise("CANHX_END_DT"),
        CANHX_BEGIN_DT_TM=begin.cast(pl.Datetime("us")) + pl.duration(seconds=pl.lit(office_hours)),
        WL_ORG=pl.lit(organ.code),
    )


def history_tables(rng: np.random.Generator, organ: Organ, course: Course) -> Tables:
    """The tables of what changes during the wait, by file stem.

    The examinations are in the organ's supplements, or in the status table if it has none.
    """
    supplements = organ.supplements(course)
    values = {} if supplements else written(course.visits)
    return {f"stathist_{organ.family}": _status_history(rng, organ, course, values), **supplements}
