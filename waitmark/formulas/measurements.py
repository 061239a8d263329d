"""Tells measurements that are written as text, such as `1.4 H` or `62 kg`, from the levels of a factor.

As levels they would lose their order, and each patient's value would be published in the name of a term.
"""

import re
from collections import Counter
from collections.abc import Iterable

from waitmark.formulas.levels import level_number

MEASUREMENTS = (
    "measurements written as text, with a unit, a flag, a limit or a remark. Keep only the numbers, in one unit."
)

_MANY = 4  # so many different numbers with one unit are measurements, while fewer may be the doses of a trial
_NUMBER = r"[+\u2212-]?(?:\d[\d.,]*\d|[.,]?\d+)"
_DECIMAL = r"[+\u2212-]?\d*[.,]\d+"
_FLAG = r"[(\[]?(?:h|l|hh|ll|hi|lo|high|low|[*!\u2191\u2193]+)[)\]]?"
_FLAGGED = re.compile(rf"(?:{_DECIMAL}|\d\d+)\s*{_FLAG}|{_FLAG}\s+{_DECIMAL}")
_WITH_UNIT = re.compile(rf"([$\u20ac\u00a3]?){_NUMBER}\s*((?:[^\W\d_]|[%\u00b0\u00d7*(\[']).*|/\d\d+.*|)")
_GRADE = re.compile(r"\d+(?:[a-e]|st|nd|rd|th|s| ?[a-z]\d)")  # such as 1A, 4th, 1990s and 2019 Q1
_COUNT = re.compile(r"\d ?[a-z ]+")  # such as 6 MM. A column of these alone is a factor
_LIMIT = re.compile(rf"[<>\u2264\u2265]=?\s*{_NUMBER}.*")


def holds_measurements(levels: Iterable[object]) -> bool:
    """Whether the distinct values of a column of text are measurements, which cannot all be read as numbers.

    One sign is enough: a laboratory's flag, many numbers with the same unit, many decimals, or a limit of detection
    beside exact values. So if a column is a factor, so is any part of it.

    >>> [holds_measurements(x) for x in (["0.9", "1.4 H"], ["<0.5", "0.7"], ["62 kg", "70 kg", "75 kg", "81 kg"])]
    [True, True, True]
    >>> [holds_measurements(x) for x in (["1A", "1B", "2"], ["<40", "40-59", ">=60"], ["10 mg", "20 mg"])]
    [False, False, False]
    >>> holds_measurements([f"{count} mismatches" for count in range(7)])
    False
    """
    texts = [level.lower() for level in levels if isinstance(level, str)]
    if all(level_number(text) is not None or _COUNT.fullmatch(text) for text in texts):
        return False
    matches = (_WITH_UNIT.fullmatch(text) for text in texts if not _GRADE.fullmatch(text))
    units = Counter(match[1] + match[2] for match in matches if match)
    bare, decimals = units.pop("", 0), sum(bool(re.fullmatch(_DECIMAL, text)) for text in texts)
    return (
        any(map(_FLAGGED.fullmatch, texts))
        or max([decimals, *units.values()]) >= _MANY
        or (any(map(_LIMIT.fullmatch, texts)) and (decimals > 0 or bare > _MANY))
    )
