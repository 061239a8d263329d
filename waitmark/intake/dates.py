"""Reads dates from text and from day numbers.

A date is held as its number of days since 1 January 1970, with the time of day as the fraction.
"""

import calendar
import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from waitmark.intake.cells import MISSING_NUMBER, as_text, trimmed
from waitmark.intake.tables import CellError
from waitmark.intake.zones import on_own_clock

EPOCH = date(1970, 1, 1)
DAY_NUMBER_ORIGINS = {"sas": (date(1960, 1, 1) - EPOCH).days, "excel": (date(1899, 12, 30) - EPOCH).days}
CENTURY_PIVOT = 50  # two-digit years run from 1950 to 2049
PLACEHOLDER_REMEDY = "Give the real date, or leave the cell empty."
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, None)}
_YEAR_FIRST = re.compile("([0-9]{4})-([0-9]{2})-([0-9]{2})")
_CLOCK = (
    r"(?i)(?:,?\s+|[T:])([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:[.,][0-9]+)?))?"  # \d would match other scripts' digits
    r"\s*([ap]m)?\s*(Z|UTC|[+-][0-9]{2}(?::?[0-9]{2})?)?$"
)
# 1 January 1900, which SRTR writes for a date that is not known: as text, and as SAS's days and seconds.
_PLACEHOLDER = (
    r"(?i)^(?:1900\D0?1\D0?1|0?1\D0?1\D1900|0?1\W?jan[a-z]*\W?1900|jan[a-z]*\W+0?1\W+1900|19000101|-21914|-1893369600)"
    r"(?:$|[\sT:,]|\.0+$)"
)


def day_of(when: date) -> float:
    """Return a date as its number of days since 1970."""
    return float((when - EPOCH).days)


def month_of(day: float) -> str:
    """Return the month in which a day falls, as in `2015-03`.

    Summaries give months and not days, since the first or last day of a column is one patient's date.
    """
    return f"{date.fromordinal(EPOCH.toordinal() + int(day)):%Y-%m}"


def _day(year: str, month: int, day: int) -> int | None:
    full = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < CENTURY_PIVOT else 1900)
    if len(year) not in (2, 4) or not (full and 1 <= month <= 12):
        return None
    return (date(full, month, day) - EPOCH).days if 1 <= day <= calendar.monthrange(full, month)[1] else None


def _readings(text: str, stated: str | None) -> dict[str, int | None]:
    """Return the day that the text means under each order of day, month and year, or None where it is no date."""
    if iso := _YEAR_FIRST.fullmatch(text):  # the usual form, which needs none of the search below
        return dict.fromkeys(_ORDER_NAMES, _day(iso[1], int(iso[2]), int(iso[3])))
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    if re.fullmatch(r"\d{8}", text):
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3 or re.search(r"[^\w\s.,/-]", text) or not text.isascii() or max(map(len, parts)) > 9:
        return dict.fromkeys(_ORDER_NAMES)
    names = [part for part in parts if part.isalpha()]
    if len(names) == 1 and names[0] in _MONTHS:
        first, second = (part for part in parts if part.isdigit())
        year, day = (first, second) if len(first) == 4 or (stated == "ymd" and len(second) < 4) else (second, first)
        return dict.fromkeys(_ORDER_NAMES, _day(year, _MONTHS[names[0]], int(day)))
    if names:
        return dict.fromkeys(_ORDER_NAMES)
    a, b, c = parts
    if len(a) == 4:
        return dict.fromkeys(_ORDER_NAMES, _day(a, int(b), int(c)))
    year_first = _day(a, int(b), int(c)) if "-" in text or stated == "ymd" else None
    return {"dmy": _day(c, int(b), int(a)), "mdy": _day(c, int(a), int(b)), "ymd": year_first}


@dataclass(frozen=True)
class DateColumn:
    """The distinct cells of a column of dates, and the days that they mean under each possible order.

    An order of day, month and year is possible only if it makes a valid date of every cell.
    """

    cells: pl.Series
    by_order: dict[str, pl.Series]
    offsets: pl.Series  # from UTC, in seconds, of the cells that give one

    @property
    def proven_order(self) -> str | None:
        """The only order that reads every cell, or None if several do."""
        return next(iter(self.by_order)) if len(self.by_order) == 1 else None

    def resolve(self, neighbours: set[str], usual: str | None = None) -> tuple[pl.Series, str]:
        """Choose an order, and return the days with a note on how they were read.

        If the possible orders give different days, the order that the file's other columns prove (`neighbours`)
        decides, and failing that the `usual` one of the file's format. If neither does, this raises `CellError`.
        """
        (order, days), *others = self.by_order.items()
        differing = [self.cells.filter(days != other) for _, other in others if not days.equals(other)]
        if not differing:
            return days, "dates" if len(others) == 2 else f"dates, {_ORDER_NAMES[order]}"
        if len(neighbours) == 1 and (order := next(iter(neighbours))) in self.by_order:
            return self.by_order[order], f"dates, {_ORDER_NAMES[order]} like the file's other columns"
        if usual and usual in self.by_order:
            return self.by_order[usual], f"dates, {_ORDER_NAMES[usual]} as is usual in this format"
        choices = " or ".join(f'"{order}"' for order in self.by_order)
        raise CellError(differing[0], f"the order of day and month is ambiguous. Set extract.date_order to {choices}.")


def _seconds(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return the time of day at the end of each cell and its offset from UTC, in seconds. Either may be null."""
    hour, minute, second, half, zone = text.str.extract_groups(_CLOCK).struct.unnest()
    hours = hour.cast(pl.Float64)
    hours = (hours % 12 + 12 * (half.str.to_lowercase() == "pm").cast(pl.Float64)).fill_null(hours)
    seconds = hours * 3600 + minute.cast(pl.Float64) * 60 + second.str.replace(",", ".").cast(pl.Float64).fill_null(0)
    hhmm = zone.str.replace("(?i)Z|UTC", "+").str.replace(":", "").str.pad_end(5, "0").cast(pl.Float64)
    return seconds, hhmm.sign() * (hhmm.abs() // 100 * 3600 + hhmm.abs() % 100 * 60)


def _split_clock(text: pl.Series) -> tuple[pl.Series, pl.Series, pl.Series]:
    """Return each cell without its time of day, and then that time and its offset as in `_seconds`.

    Timestamps are nearly all distinct, so those of the form 2015-03-01 14:30:00 are cut by position, which is quicker.
    """
    if not text.str.contains("^[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T][0-9]{2}:[0-9]{2}:[0-9]{2})?$").all():
        return text.str.replace(_CLOCK, ""), *_seconds(text)
    hour, minute, second = (text.str.slice(at, 2).cast(pl.Float64, strict=False) for at in (11, 14, 17))
    return text.str.slice(0, 10), hour * 3600 + minute * 60 + second, hour.clear(len(text))


def read_clock(cells: pl.Series) -> pl.Series:
    """Read times of day, typed or written, as seconds since midnight.

    A plain number is kept as it is. A time of day serves only to order the rows of one day, which any unit does.
    """
    if isinstance(cells.dtype, pl.Duration):
        return cells.dt.total_milliseconds() / 1000
    text = trimmed(as_text(cells), MISSING_NUMBER)
    seconds, offsets = _seconds(" " + text)
    seconds = (seconds - offsets.fill_null(0)).fill_null(text.str.replace(",", ".").cast(pl.Float64, strict=False))
    if len(bad := cells.filter(text.is_not_null() & seconds.is_null())):
        raise CellError(bad, "not a time of day. Write times as 14:30:00.", is_stray=True)
    return seconds


def is_placeholder(cells: pl.Series) -> pl.Series:
    """Whether each cell of a column of dates holds 1 January 1900, however it is written or typed."""
    if cells.dtype in (pl.Date, pl.Datetime):
        return (from_typed(cells)[0].floor() == day_of(date(1900, 1, 1))).fill_null(False)
    if not (cells.dtype.is_numeric() or cells.dtype == pl.String):
        return pl.repeat(False, len(cells), eager=True)
    if cells.dtype == pl.String:  # a quick look for what every spelling holds, in cells with nothing to clean first
        distinct = cells.filter(cells.str.contains("1900|-21914|-1893369600|[^ -~]")).unique()
    else:
        distinct = cells.drop_nulls().unique()
    found = distinct.filter(trimmed(as_text(distinct)).str.contains(_PLACEHOLDER))
    return cells.is_in(found.implode()).fill_null(False)


def examine_dates(cells: pl.Series, stated: str | None) -> DateColumn:
    """Read distinct cells as dates under every order of day, month and year, or under the `stated` order alone.

    Raises `CellError` if no one order reads them all.
    """
    text = trimmed(cells, MISSING_NUMBER)
    days, seconds, offsets = _split_clock(text)
    fraction = (seconds.fill_null(0) / 86400).clip(0, 1 - 1e-9)
    distinct = days.drop_nulls().unique()
    readings = [_readings(value, stated) for value in distinct]
    position = days.replace_strict(distinct, np.arange(len(distinct)), default=None, return_dtype=pl.Int64)
    by_order = {
        order: pl.Series(cells.name, [r[order] for r in readings], pl.Float64).gather(position) + fraction
        for order in ([stated] if stated else _ORDER_NAMES)
    }
    whole = {order: read for order, read in by_order.items() if read.null_count() == text.null_count()}
    if not whole:
        order = min(by_order, key=lambda order: by_order[order].null_count())
        setting = "check extract.date_order" if stated else "set extract.types if the column holds no dates"
        is_bad = text.is_not_null() & by_order[order].is_null()
        cause = f"not a date, or not in the same order as the others. Write dates as 2015-03-01, or {setting}."
        if days.filter(is_bad).str.contains(r"^[0\W]{8,10}$|^[9\W]{8,10}$").all():
            cause = f"a placeholder, and no real date. {PLACEHOLDER_REMEDY}"
        elif days.filter(is_bad).str.contains(f"^{_YEAR_FIRST.pattern}$").all():
            cause = "not a date that the calendar has. Correct the day or the month."
        is_stray = all(_outweighs(by_order[order], other) for other in by_order.values())
        raise CellError(cells.filter(is_bad), cause, is_stray=is_stray)
    return DateColumn(cells, whole, offsets)


def _outweighs(days: pl.Series, other: pl.Series) -> bool:
    """Whether an order of day and month is beyond doubt: it alone reads ten cells for each that another alone does."""
    return bool((days.is_not_null() & other.is_null()).sum() >= 10 * (other.is_not_null() & days.is_null()).sum())


def looks_like_compact_dates(numbers: pl.Series) -> bool:
    """Whether every number is a date written like 20150301. No count of days would be so large."""
    known = numbers.drop_nulls()
    is_date = known.is_between(19000101, 21991231) | known.is_between(99990101, 99991231)
    return len(known) > 0 and bool((is_date & (known % 1 == 0)).all())


def from_typed(values: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Turn typed dates or datetimes into days since 1970 on their own clock, with offsets as in `DateColumn`."""
    if values.dtype == pl.Date:
        return values.to_physical().cast(pl.Float64), pl.Series(dtype=pl.Float64).clear(len(values))
    days, offsets = on_own_clock(values)
    return days, offsets if getattr(values.dtype, "time_zone", None) else offsets.clear(len(days))


def from_day_numbers(numbers: pl.Series, origin: str) -> pl.Series:
    """Turn day numbers that count from the `sas` or `excel` origin into days since 1970.

    SAS counts a datetime in seconds. A SAS column with a value beyond a million is read as seconds, since no count of
    days is so large.
    """
    is_seconds = origin == "sas" and bool((numbers.abs() > 1e6).any())
    return numbers / (86400 if is_seconds else 1) + DAY_NUMBER_ORIGINS[origin]
