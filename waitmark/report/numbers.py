"""The one rule for the numbers on every page and in every figure.

- An estimate is rounded so that the width of its 95% interval has two digits. A ratio keeps two decimals at least.
- A number with no interval has three significant digits, a percentage one decimal, and a count none.
- The numbers of a column share their decimals, so that they align.
- A setting, such as a horizon, is given as it was set.

A missing value is a dash, and a missing count is "hidden". The CSVs are never rounded.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import median_high
from typing import Any, Literal

from waitmark import wording
from waitmark.report.small_counts import UNDISCLOSED

DASH, HIDDEN = "\u2013", "hidden"
_MOST_DECIMALS = 6
_LARGEST = 1e7  # anything beyond is written with an exponent
_Z = 1.96

Kind = Literal["plain", "signed", "ratio", "percent"]  # `signed` gives a difference its plus sign


def is_known(value: Any) -> bool:
    """Whether a value is a number, and not a blank or the phrase that stands for a hidden one."""
    return not (value is None or isinstance(value, str) or math.isnan(value))


def fixed(value: Any, decimals: int, *, sign: bool = False) -> str:
    """Write a number to so many decimals. One that rounds to zero has no sign.

    >>> fixed(1234.56, 1, sign=True), fixed(-0.004, 2, sign=True)
    ('+1,234.6', '0.00')
    """
    if not is_known(value):
        return DASH
    plus = "+" if sign and round(value, decimals) > 0 else ""
    text = "\u221e" if math.isinf(value) else f"{abs(value):.1e}" if abs(value) >= _LARGEST else None
    return plus + ("-" * int(value < 0) + text if text else f"{value:z,.{decimals}f}").replace("-", "\u2212")


def _decimals(size: float, digits: int) -> int:
    """The decimals at which a number of this size shows so many significant digits."""
    exponent = int(f"{size:.{digits - 1}e}".partition("e")[2])  # after rounding, so that 0.99974 counts as 1.00
    return min(max(digits - 1 - exponent, 0), _MOST_DECIMALS)


def shared_decimals(values: Iterable[Any], digits: int = 3) -> int:
    """The decimals for a column of numbers with no intervals: those that give the largest its significant digits."""
    sizes = [abs(value) for value in values if is_known(value) and math.isfinite(value) and value]
    return _decimals(max(sizes), digits) if sizes else 0


def number(value: Any, digits: int = 3) -> str:
    """Write a number that has no interval.

    >>> number(0.99974), number(1.0021), number(12345.6)
    ('1.00', '1.00', '12,346')
    """
    if is_known(value) and 0 < abs(value) < 1e-4:
        return f"{value:.{digits - 1}e}".replace("-", "\u2212")
    return fixed(value, shared_decimals([value], digits))


def whole(count: Any) -> str:
    """Write a count. A hidden one arrives as a blank from a table, or as a phrase that is meant for a sentence."""
    return count if isinstance(count, str) else fixed(count, 0) if is_known(count) else HIDDEN


def or_hidden(value: Any, decimals: int = 0) -> str:
    """Write a number that is missing only if it is hidden."""
    return fixed(value, decimals) if is_known(value) else HIDDEN


def mean_count(count: Any) -> str:
    """Write a mean number of people, or the phrase that hides it."""
    return count if isinstance(count, str) else number(count, 2)


def counted(count: Any, noun: str, plural: str | None = None) -> str:
    """Write a count with its noun. A hidden one is a phrase, such as "an undisclosed number of rows"."""
    if count is None or isinstance(count, str):
        return f"{UNDISCLOSED + ' of' if count in (None, UNDISCLOSED) else count} {plural or noun + 's'}"
    return wording.counted(count, noun, plural)


def percent(share: Any, decimals: int = 1) -> str:
    """Write a share as a percentage. It reads 0% or 100% only if it is exactly that.

    >>> percent(0.1234), percent(0.0002), percent(0.9999)
    ('12.3%', '<0.1%', '>99.9%')
    """
    if not is_known(share):
        return DASH
    least = 10.0**-decimals
    if 0 < 100 * share < least / 2:
        return f"<{fixed(least, decimals)}%"
    return (
        f">{fixed(100 - least, decimals)}%" if 0 < 100 - 100 * share < least / 2 else f"{fixed(100 * share, decimals)}%"
    )


def correlation(value: Any) -> str:
    """Write a correlation. It reads 1.000 only if the two agree wholly."""
    return ">0.999" if is_known(value) and 0.9995 <= value < 1 - 1e-12 else fixed(value, 3)


def p_value(p: Any) -> str:
    """Write a p-value."""
    return "<0.001" if is_known(p) and p < 0.001 else fixed(p, 3)


def setting(value: Any) -> str:
    """Write a value that was chosen, and not estimated, such as a horizon or an axis's tick."""
    return value if isinstance(value, str) else f"{value:z,g}".replace("-", "\u2212") if is_known(value) else DASH


@dataclass(frozen=True)
class Interval:
    """An estimate and its limits as text. `width` is the length of the longest upper limit in its column."""

    estimate: str
    lower: str
    upper: str
    decimals: int
    width: int

    @property
    def is_known(self) -> bool:
        return self.estimate != DASH

    @property
    def limits(self) -> str:
        return f"{self.lower} to {self.upper}" if self.lower != DASH else DASH

    @property
    def room(self) -> float:
        """The width, in digits, that the upper limit is given on the page."""
        return self.width + (0.4 if self.decimals == 0 else 0)

    def __str__(self) -> str:
        return f"{self.estimate} ({self.limits})" if self.lower != DASH else self.estimate


def column(rows: Iterable[tuple[Any, Any, Any]], kind: Kind = "plain") -> list[Interval]:
    """Write a column of estimates, each with its lower and upper limit, to the same decimals.

    Those are the decimals of its middle row, or more if the narrowest interval would span under three units
    of the last digit.

    >>> [str(each) for each in column([(12.345, 10.111, 14.579), (1.0021, 0.1, 1.9042)])]
    ['12.3 (10.1 to 14.6)', '1.0 (0.1 to 1.9)']
    """
    scale = 100 if kind == "percent" else 1
    values = [[scale * value if is_known(value) else math.nan for value in row] for row in rows]
    if widths := [upper - lower for _, lower, upper in values if 1e-9 < upper - lower < math.inf]:
        decimals = max(_decimals(median_high(widths), 2), _decimals(min(widths) / 3, 1))
    else:
        decimals = shared_decimals(row[0] for row in values)

    def written(value: float) -> str:
        if kind != "ratio":
            return fixed(value, decimals, sign=kind == "signed") + "%" * (kind == "percent" and is_known(value))
        own = 0 if value >= 100 else max(decimals, 2)
        return f"<{fixed(10.0**-own, own)}" if round(value, own) == 0 else fixed(value, own)

    texts = [[written(value) for value in row] for row in values]
    width = max((len(row[2]) for row in texts), default=0)
    return [Interval(estimate, lower, upper, decimals, width) for estimate, lower, upper in texts]


def intervals(
    rows: Iterable[Mapping[Any, Any]], kind: Kind = "plain", keys: str = "estimate lower upper", scale: float = 1
) -> list[Interval]:
    """Write a column of a table's rows. `keys` names the estimate and its two limits."""
    values = ([scale * row[key] if is_known(row[key]) else None for key in keys.split()] for row in rows)
    return column([(estimate, lower, upper) for estimate, lower, upper in values], kind)


def interval(estimate: Any, lower: Any, upper: Any, kind: Kind = "plain") -> Interval:
    """Write one estimate with its 95% interval.

    >>> str(interval(0.83012, 0.8121, 0.8463, "percent")), str(interval(1.0021, 0.766, 1.3109, "ratio"))
    ('83.0% (81.2% to 84.6%)', '1.00 (0.77 to 1.31)')
    """
    return column([(estimate, lower, upper)], kind)[0]


def decimals_for(errors: Iterable[Any]) -> int:
    """The decimals for a column of estimates that have these standard errors."""
    rows = [(0, -_Z * error, _Z * error) for error in errors if is_known(error) and error > 0]
    return column(rows)[0].decimals if rows else 2


def share_tick(share: float, _position: float | None = None) -> str:
    """Write a tick of an axis of shares. Matplotlib takes this as a formatter."""
    return f"{setting(100 * share)}%"
