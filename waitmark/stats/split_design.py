"""A design matrix over follow-up, in which the columns that never change are held once for each candidate."""

from dataclasses import dataclass

import numpy as np

from waitmark.stats.arrays import Floats, Ints, floats, group_sums, weighted_gram
from waitmark.stats.risk_sets import FixedWeights, RiskSets


@dataclass(frozen=True)
class SplitDesign:
    """A design whose row i is `fixed[candidate[i]]`, with `changing[i]` in the places `columns`.

    With daily measurements a candidate has hundreds of rows. A Cox fit then needs far less time and memory in this
    form than with the whole matrix. Like that matrix, it has a length, gives rows by `[]`, and multiplies with `@`.

    >>> design = SplitDesign(floats([[0, 50], [0, 60]]), floats([[1], [2], [3]]), [0], np.array([0, 0, 1]))
    >>> design[:].tolist(), (design @ floats([1, 2])).tolist()
    ([[1.0, 50.0], [2.0, 50.0], [3.0, 60.0]], [101.0, 102.0, 123.0])
    """

    fixed: Floats  # a row for each candidate and a column for every term, with 0 in `columns`
    changing: Floats
    columns: list[int]
    candidate: Ints

    def __len__(self) -> int:
        return len(self.candidate)

    def __getitem__(self, rows: Ints | slice) -> Floats:
        x = self.fixed.take(self.candidate[rows], axis=0)
        x[:, self.columns] = self.changing[rows]
        return x

    def __matmul__(self, coef: Floats) -> Floats:
        return floats((self.fixed @ coef)[self.candidate] + self.changing.dot(coef[self.columns]))

    def centred(self, center: Floats, *, overwrite: bool) -> "SplitDesign":
        """The design less `center` in each row. With `overwrite`, this one is changed too."""
        own = np.where(np.isin(np.arange(len(center)), self.columns), 0, center)
        fixed = np.subtract(self.fixed, own, out=self.fixed if overwrite else None)
        changing = np.subtract(self.changing, center[self.columns], out=self.changing if overwrite else None)
        return SplitDesign(fixed, changing, self.columns, self.candidate)

    def gram(self, weight: Floats) -> Floats:
        """X' diag(weight) X, for weights that are not negative."""
        gram = weighted_gram(self.fixed, floats(np.bincount(self.candidate, weight, len(self.fixed))))
        weighted = self.changing * weight[:, None]
        crossed = self.fixed.T @ group_sums(weighted, self.candidate, len(self.fixed))
        gram[:, self.columns], gram[self.columns] = crossed, crossed.T
        gram[np.ix_(self.columns, self.columns)] = weighted.T @ self.changing
        return gram

    def by_time(self, sets: RiskSets, risk: Floats) -> Floats:
        """The result of `sets.by_time` for the whole matrix."""
        assert isinstance(sets, FixedWeights)
        sums = sets.by_time(risk, self.fixed, self.candidate)
        sums[:, 1:][:, self.columns] = sets.by_time(risk, self.changing)[:, 1:]
        return sums
