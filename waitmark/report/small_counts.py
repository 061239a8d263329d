"""What makes a count small, how it is hidden alone, among parts of a total or in a sentence, and how it is rounded."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from waitmark.messages import Headcount, Subgroup, as_message
from waitmark.stats.arrays import Bools, Floats, bools, floats

UNDISCLOSED = "an undisclosed number"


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

    @property
    def few(self) -> str:
        """The phrase that stands for a small count."""
        return f"fewer than {self.threshold}"

    def sentence(self, text: str, hidden_groups: Collection[tuple[str, str]] = ()) -> str:
        """A message with a phrase in place of each small count, and of each of the `hidden_groups` that it names."""

        def worded(part: str | Headcount | Subgroup) -> str:
            if isinstance(part, Headcount) and self.any_small([part.number]):
                return f"{self.few} {part.noun}s" if part.noun else self.few
            is_hidden = isinstance(part, Subgroup) and (part.by, part.group) in hidden_groups
            return "a trait that is hidden" if is_hidden else str(part)

        return "".join(map(worded, as_message(text).parts))
