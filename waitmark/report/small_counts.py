"""The rules for hiding a small count: alone, among parts of a known total, and in a sentence."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from waitmark.stats.arrays import Bools, bools

UNDISCLOSED = "an undisclosed number"
_COUNT = re.compile(r"(?<![\d,.])(\d[\d,]*) (?:(candidate|patient|recipient|registration|row|death)s?\b|(?=had no))")


@dataclass(frozen=True)
class SmallCounts:
    threshold: int

    def small(self, counts: Any) -> Bools:
        counts = np.asarray(counts, float)
        return bools((counts > 0) & (counts < self.threshold))

    def any_small(self, counts: Iterable[float]) -> bool:
        return bool(self.small(list(counts)).any())

    def among(self, parts: Any) -> Bools:
        """The small parts of a total, and the next smallest until what is hidden is several parts and not small."""
        counts = np.asarray(parts, float)
        hidden = self.small(counts)
        if hidden.any():
            for position in np.lexsort((counts, counts == 0)):
                if hidden.sum() > 1 and counts[hidden].sum() > max(self.threshold - 1, hidden.sum()):
                    break
                hidden[position] = True
        return hidden

    def worded(self, count: float, *, out_of: float | None = None) -> float | str:
        """A count for a sentence. It is also hidden when it falls short of its total by a small count."""
        if self.any_small([count]):
            return f"fewer than {self.threshold}"
        return UNDISCLOSED if out_of is not None and self.any_small([out_of - count]) else count

    def sentence(self, message: str) -> str:
        def reworded(found: re.Match[str]) -> str:
            if not self.any_small([int(found[1].replace(",", ""))]):
                return found[0]
            return f"fewer than {self.threshold} " + (f"{found[2]}s" if found[2] else "")

        return _COUNT.sub(reworded, message)
