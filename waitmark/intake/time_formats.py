"""What the numbers under each date, time or period format of SAS, Stata and SPSS count, and from when."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from waitmark.errors import InputError
from waitmark.intake.dates import EPOCH, day_of
from waitmark.intake.tables import TableSpec
from waitmark.settings import ExtractSettings


@dataclass(frozen=True)
class Scale:
    """What a column's numbers count. Without an origin they are lengths of time, and without a unit plain numbers."""

    unit: str | None = None
    origin: date | None = None


_1960 = date(1960, 1, 1)
PLAIN = Scale()
DAYS, SECONDS, MILLISECONDS = Scale("days", _1960), Scale("seconds", _1960), Scale("milliseconds", _1960)
_ELAPSED = Scale("seconds")
_TIME_OF_DAY = Scale("seconds of the day")  # SAS shows a time and a datetime alike under such a format
_YEARS = Scale("years", _1960)

_SECONDS_IN = {
    "milliseconds": 0.001,
    "milliseconds with leap seconds": 0.001,
    "seconds": 1,
    "seconds of the day": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86_400,
    "weeks": 604_800,
}
_MONTHS_IN = {"months": 1, "quarters": 3, "half-years": 6, "years": 12}
_PERIODS = (*_MONTHS_IN, "Stata weeks")
_FIRST_SECOND, _LAST_SECOND = (86_400 * day_of(day) for day in (date.min, date.max))
# The days that began just after a leap second.
_LEAPS = sorted(
    [date(year, 7, 1) for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [date(year, 1, 1) for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
)

_ISO = "(B|E|IS|ND)8601"
_FORMATS = {
    "SAS": {
        "|BEST[DX]?|[DEFZ]|COMMAX?|DOLLARX?|EUROX?|NUMX|NLNUMI?|NLBEST|NEGPAREN|PERCENTN?|FRACT|ROMAN|WORD[FS]"
        "|BINARY|HEX|OCTAL|FLOAT|IEEE|P?IBR?|PD|PK|RB|ZD": PLAIN,
        f"{_ISO}DA|DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME"
        "|MONTH|MONYY|QTRR?|WEEKDAT[EX]|WEEKDAY|(YY)?WEEK[UVW]|WORDDAT[EX]|YEAR|YYMON|YYQZ|H(EB)?DATE|MINGUO|J?NENGO"
        "|NLDATE(L|M|S|MD[LMS]?|MN|W|WN|Y[MQ][LMS]?|YR|YW)?|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)": DAYS,
        f"{_ISO}(D[NTXZ]|LX)|DATEAMPM|DATETIME|DT(DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|MDYAMPM|[A-Z]{{3}}DFDT"
        "|NLDATM(AP|DT|L|M|S|MD[LMS]?|MN|TM|TZ|W|WN|WZ|Y[MQ][LMS]?|YR|YW|Z)?": SECONDS,
        f"{_ISO}(T[MXZ]|LZ)|HHMM|HOUR|MMSS|TIME|NLTIME|NLTIMAP": _ELAPSED,
        "TOD|TIMEAMPM": _TIME_OF_DAY,
    },
    "Stata": {
        r"|%-?0?\d*[.,]\d*[efg]c?|%-?\d+[xHL]|%-?tg": PLAIN,
        "%-?tc.*": MILLISECONDS,
        "%-?tC.*": Scale("milliseconds with leap seconds", _1960),
        "%-?t?d.*": DAYS,
        "%-?tw.*": Scale("Stata weeks", _1960),
        "%-?tm.*": Scale("months", _1960),
        "%-?tq.*": Scale("quarters", _1960),
        "%-?th.*": Scale("half-years", _1960),
        "%-?ty.*": _YEARS,
    },
    "SPSS": {
        "|[EFNPZ]|COMMA|DOT|DOLLAR|PCT|CC[A-E]|PK|P?IB|RB|(PIB|RB)HEX": PLAIN,
        "[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS": Scale("seconds", date(1582, 10, 14)),
        "[DM]?TIME": _ELAPSED,
    },
}


def scale_of(program: str, display: str | None) -> Scale | None:
    """Return what the numbers under a display format of SAS, Stata or SPSS count, or None if it is not known.

    Stata's `%tb` is not known, since its business calendar is in another file.
    """
    name = (display or "").strip()
    if program != "Stata":
        name = name.upper().rstrip("0123456789.")  # the width and the decimals
    return next((scale for names, scale in _FORMATS[program].items() if re.fullmatch(names, name)), None)


class TimeColumns:
    """Turns the numbers that one file stores into dates and durations. `notes` says what was done."""

    def __init__(self, file: str, spec: TableSpec, settings: ExtractSettings) -> None:
        self.file, self.spec, self.settings = file, spec, settings
        self.notes: list[str] = []

    def stays_number(self, column: str) -> bool:
        """Whether the study asks for a column's numbers as they are stored, whatever its format."""
        return self.spec.types.get(column) == "number"

    def read(self, numbers: pl.Series, scale: Scale | None, display: str | None) -> pl.Series:
        """Return a column as dates or durations if its format, `display`, makes it so, and otherwise unchanged.

        A format that is not known, or that does not fit the numbers, is refused in a column that is used as a time.
        """
        name, is_time = numbers.name, self.spec.holds_times(numbers.name)
        if scale == PLAIN or self.stays_number(name):
            return numbers
        if scale == _YEARS and self.spec.columns and not is_time:
            return numbers  # as a covariate, a year is a number
        if scale is None:
            if is_time and numbers.count() and not self.settings.day_numbers:
                raise self._refusal(name, f"its format, {display}, has no unit of time that Waitmark knows")
            return numbers
        if (times := _as_times(numbers.cast(pl.Float64).fill_nan(None), scale)) is None:
            if is_time:
                raise self._refusal(name, f"its format, {display}, gives times outside the years 1 to 9999")
            self.notes.append(f"{name} does not fit its format, {display}, and is read as numbers")
            return numbers
        if scale.unit in _PERIODS:
            self.notes.append(f"{name} counts {scale.unit} ({display}), each read as its first day")
        return times.rename(name)

    def _refusal(self, column: str, cause: str) -> InputError:
        theirs = self.spec.own_name(column)
        return InputError(
            f"{self.file}, column {theirs}: {cause}. Save it as ordinary dates, or set extract.types to "
            f'{{ "{theirs}" = "number" }} to read the stored numbers, with extract.unit or extract.day_numbers.'
        )


def _as_times(numbers: pl.Series, scale: Scale) -> pl.Series | None:
    """Turn numbers into dates, datetimes or durations, or return None if some are beyond the calendar."""
    if scale == _TIME_OF_DAY and (numbers.abs() > 86_400).any():
        scale = SECONDS
    if scale.unit in _PERIODS:
        return _first_days(numbers, scale.unit or "")
    seconds = numbers * _SECONDS_IN[scale.unit or ""] + (86_400 * day_of(scale.origin or EPOCH))
    if not seconds.is_between(_FIRST_SECOND, _LAST_SECOND + 86_399).all():
        return None
    if scale.unit == "milliseconds with leap seconds":
        starts = [86_400 * day_of(day) + earlier for earlier, day in enumerate(_LEAPS)]
        seconds = seconds - pl.Series(np.searchsorted(starts, seconds.fill_null(0).to_numpy(), side="right"))
    ticks = (seconds * 1e6).round().cast(pl.Int64)
    if scale.origin is None:
        return ticks.cast(pl.Duration("us"))
    times = ticks.cast(pl.Datetime("us"))
    return times.cast(pl.Date) if (ticks % 86_400_000_000 == 0).all() else times


def _first_days(numbers: pl.Series, unit: str) -> pl.Series | None:
    """Return the first day of each of Stata's periods. A year has 52 weeks, of which the last is longer."""
    in_year = 52 if unit == "Stata weeks" else 12 // _MONTHS_IN[unit]
    periods = numbers.floor()
    years = periods if unit == "years" else 1960 + periods // in_year
    if not years.is_between(1, 9999).all():
        return None
    year, within = pl.lit(years.cast(pl.Int32)), pl.lit((periods % in_year).cast(pl.Int32))
    if unit == "Stata weeks":
        return pl.select(pl.date(year, 1, 1) + pl.duration(days=7 * within)).to_series()
    return pl.select(pl.date(year, 1 + within * _MONTHS_IN[unit], 1)).to_series()
