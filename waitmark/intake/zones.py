"""Dates the times that have an offset from UTC, and keeps those of one day in the order in which they happened."""

import polars as pl

_DAY_MS = 86_400_000


def on_own_clock(times: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return typed datetimes as days since 1970 on their own clock, and that clock's lead over UTC in seconds."""
    shown = times.dt.replace_time_zone(None).dt.epoch("ms")
    return pl.Series(shown.to_numpy() / _DAY_MS, nan_to_null=True), (shown - times.dt.epoch("ms")) / 1000


def in_order(days: pl.Series, offsets: pl.Series, zone: str | None) -> tuple[pl.Series, bool]:
    """Return the times on the clock of `zone` if there is one, and whether a later time still has an earlier date.

    `days` are on each time's own clock, and `offsets` are in seconds. A time with no offset is not moved. A day with
    several offsets, as when the clocks go back, runs from its first midnight to its last, and a time's fraction is its
    share of those 25 hours.
    """
    if zone:
        instants = (days * _DAY_MS - offsets * 1000).round().cast(pl.Int64).cast(pl.Datetime("ms", "UTC"))
        moved, offsets = on_own_clock(instants.dt.convert_time_zone(zone))
        days = moved.fill_null(days)
    if offsets.drop_nulls().n_unique() < 2:
        return days, False
    rows = pl.DataFrame({"day": days.floor(), "time": days, "lead": offsets / 86400})
    day, time, lead = pl.col("day"), pl.col("time"), pl.col("lead")
    most, least = lead.max().over("day"), lead.min().over("day")
    share = (time - day + most - lead) / (1 + most - least)
    goes_back = rows.drop_nulls().sort(time - lead, day)["day"].diff().lt(0).any()
    return rows.select((day + share).fill_null(time)).to_series(), goes_back
