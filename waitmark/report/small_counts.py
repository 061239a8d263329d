"""The rules for hiding a small count: alone, among parts of a known total, and in a sentence; and for rounding."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from waitmark.stats.arrays import Bools, Floats, bools, floats

UNDISCLOSED = "an undisclosed number"
_COUNT = re.compile(r"(?<![\d,.])(\d[\d,]*) (?:(candidate|patient|recipient|registration|row|death)s?\b|(?=had no))")


@dataclass(frozen=True)
class SmallCounts:
    """The rules for hiding counts that are above 0 and below `threshold`."""

    threshold: int

    def small(self, counts: Any) -> Bools:
        """Mark the counts that are small. A count of 0 is not."""
        counts = np.asarray(counts, float)
        return bools((counts > 0) & (counts < self.threshold))

    def any_small(self, counts: Iterable[float]) -> bool:
        return bool(self.small(list(counts)).any())

    def among(self, parts: Any) -> Bools:
        """Mark which parts of a known total to hide.

        The small parts are hidden. A single one could be worked out from the total, so the next smallest are hidden
        too, until several are hidden and their sum is not small.
        """
        counts = np.asarray(parts, float)
        hidden = self.small(counts)
        if hidden.any():
            for position in np.lexsort((counts, counts == 0)):
                if hidden.sum() > 1 and counts[hidden].sum() > max(self.threshold - 1, hidden.sum()):
                    break
                hidden[position] = True
        return hidden

    def together(self, counts: Iterable[object]) -> bool:
        """Whether to hide a set of counts that can be worked out from one another. What is not a number is ignored."""
        return self.any_small(float(count) for count in counts if isinstance(count, int | float | np.number))

    @property
    def unit(self) -> int:
        """The multiple to which an export rounds its counts: the first multiple of 5 that is not small."""
        return 1 if self.threshold <= 1 else 5 * -(-self.threshold // 5)

    def rounded(self, counts: Any) -> Floats:
        """Round counts to the nearest multiple of `unit`. One that is small, or missing, becomes NaN.

        Any sum or difference of the results is a multiple of `unit` too, so it is 0 or it is not small.

        >>> SmallCounts(11).rounded([0, 10, 11, 22, 23, 312]).tolist()
        [0.0, nan, 15.0, 15.0, 30.0, 315.0]
        """
        counts = np.asarray(counts, float)
        return floats(np.where(self.small(counts), np.nan, np.floor(counts / self.unit + 0.5) * self.unit))

    def worded(self, count: float, *, out_of: float | None = None) -> float | str:
        """A count as a sentence may give it: the number itself, or a phrase if it must be hidden.

        It is hidden if it is small, or if it falls short of its total `out_of` by a small count.
        """
        if self.any_small([count]):
            return f"fewer than {self.threshold}"
        return UNDISCLOSED if out_of is not None and self.any_small([out_of - count]) else count

    def sentence(self, message: str) -> str:
        """Reword a message so that each small count of people, rows or deaths reads "fewer than" the threshold."""

        def reworded(found: re.Match[str]) -> str:
            if not self.any_small([int(found[1].replace(",", ""))]):
                return found[0]
            return f"fewer than {self.threshold} " + (f"{found[2]}s" if found[2] else "")

        return _COUNT.sub(reworded, message)


def states_a_count(sentence: str) -> bool:
    """Whether a sentence gives a number of people, rows or deaths."""
    return bool(_COUNT.search(sentence))
