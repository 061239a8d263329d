"""Finds the coefficients that describe only a few people.

That is plain for a rare level. It is as true of a rare reference level, of an empty corner of an interaction, and of
the few whom two overlapping 0/1 columns tell apart, though none of those has a column of its own.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from waitmark.formulas.design import Encoding
from waitmark.formulas.syntax import parse_formula
from waitmark.stats.arrays import Bools, Floats, Ints, bools, count_distinct, ints
from waitmark.stats.smoothing import as_one_column

_INTERCEPT = -1  # stands for the intercept among the columns, whether or not the model has one


def marks(column: Floats) -> Bools | None:
    """Mark the rows with a column's higher value, or return None if it has more than two."""
    is_high = column == column.max(initial=-np.inf)
    return bools(is_high) if (is_high | (column == column.min(initial=np.inf))).all() else None


def small_columns(x: Floats, person: Ints, encoding: Encoding, threshold: int) -> set[int]:
    """The columns of a design matrix whose coefficients say something of fewer than `threshold` people.

    `person` says whose each row is. A column is small if few people differ from its usual value, as with a rare level,
    a measurement that only a rare group has, or a slope beyond a far knot. A smooth term is judged as its straight
    line, since its penalty keeps a few people from having a coefficient to themselves.
    """
    if count_distinct(person) < max(threshold, 1):
        return set(range(x.shape[1]))
    found, flags = set[int](), dict[int, Bools]()
    smooths = {smooth.columns[0]: list(smooth.columns) for smooth in encoding.smooths}
    for j in sorted([*smooths, *(j for own in encoding.plain_groups.values() for j in own)]):
        column = as_one_column(x[:, smooths[j]]) if j in smooths else np.ascontiguousarray(x[:, j])
        if (is_high := marks(column)) is not None:
            flags[j] = is_high
        for usual in {0.0, np.median(column)} if is_high is None else {column.min(), column.max()}:
            if count_distinct(person[column != usual]) < threshold:
                found |= {j} if usual == 0 else _with_interactions({j, _INTERCEPT}, encoding)
    if flags:
        patterns = _Patterns(flags, person, threshold)
        for columns in (*patterns.remainders(), *patterns.near_copies(), *patterns.corners(encoding)):
            found |= _with_interactions(columns, encoding)
    found |= {j for first in found & smooths.keys() for j in smooths[first]}
    return {max(j, 0) for j in found if j != _INTERCEPT or encoding.intercept}


def _variables(encoding: Encoding) -> dict[str, set[str]]:
    names = parse_formula(encoding.formula).variables
    return {term: {name for name in names if _names(term, name)} for term in encoding.groups}


def _names(term: str, variable: str) -> bool:
    before, found, after = term.partition(variable)
    if not found:
        return False
    is_part = any(letter.isalnum() or letter == "_" for letter in before[-1:] + after[:1])
    return not is_part or _names("_" + after, variable)


def _with_interactions(columns: set[int], encoding: Encoding) -> set[int]:
    """Add the main effects that describe a small reference group, because they interact with its factor."""
    variables, found = _variables(encoding), set(columns)
    own = {name for term, js in encoding.groups.items() if columns & set(js) for name in variables[term]}
    for crossed in (names for term, names in variables.items() if ":" in term and names & own):
        found |= {j for term, js in encoding.groups.items() if variables[term] <= crossed for j in js}
    return found


class _Patterns:
    """The distinct rows of the two-valued columns, with the people who have each."""

    def __init__(self, flags: dict[int, Bools], person: Ints, threshold: int) -> None:
        self.columns, self.threshold = ints(list(flags)), threshold
        code = np.zeros(len(person), np.int64)
        for position, own in enumerate(flags.values()):
            code = 2 * (pd.factorize(code)[0] if position % 30 == 29 else code) + own
        pattern, distinct = pd.factorize(code, sort=True)
        any_row, pairs = np.empty(len(distinct), np.int64), np.sort(pattern * (person.max() + 1) + person)
        any_row[pattern] = np.arange(len(pattern))
        self.table = np.column_stack([own[any_row] for own in flags.values()])
        self.pattern, self.person = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], person.max() + 1)
        self.both = self.table.T @ (self.table * np.bincount(self.pattern)[:, None].astype(float))
        self.limit = threshold * np.bincount(self.person).max()  # more pairs than this cannot be a few people's

    def are_few(self, patterns: Bools) -> bool:
        return 0 < count_distinct(self.person[patterns[self.pattern]]) < self.threshold

    def remainders(self) -> Iterator[set[int]]:
        """Columns that split everyone, or one column's people, but for a few: a rare reference level."""
        sizes, seen = np.diag(self.both), set()
        for parent in (None, *range(len(sizes))):
            whole = np.ones(len(self.table), bool) if parent is None else self.table[:, parent]
            inside = sizes > 0 if parent is None else (self.both[parent] == sizes) & (sizes < sizes[parent])
            for first in np.flatnonzero(inside):
                chosen, free = [first], inside & (self.both[first] == 0) & (sizes > 0)
                while free.any():  # a factor's own levels are neighbours, so they are taken first
                    chosen.append(min(np.flatnonzero(free), key=lambda j: abs(j - first)))
                    free &= self.both[chosen[-1]] == 0
                if (key := (parent, frozenset(chosen))) not in seen:
                    seen.add(key)
                    if self.are_few(whole & ~self.table[:, chosen].any(axis=1)):
                        above = _INTERCEPT if parent is None else int(self.columns[parent])
                        yield {above, *self.columns[chosen].tolist()}

    def near_copies(self) -> Iterator[set[int]]:
        """Two columns that differ for only a few people, or agree for only a few."""
        sizes = np.diag(self.both)
        apart = sizes[:, None] + sizes - 2 * self.both
        for a, b in np.argwhere(np.triu(((apart < self.limit) | (len(self.person) - apart < self.limit)), 1)):
            differ = self.table[:, a] != self.table[:, b]
            if self.both[a, b] and self.are_few(differ):
                yield set(self.columns[[a, b]].tolist())
            if self.are_few(~differ):
                yield {_INTERCEPT, *self.columns[[a, b]].tolist()}

    def corners(self, encoding: Encoding) -> Iterator[set[int]]:
        """An interaction of factors with a small cell that has no column of its own."""
        variables = _variables(encoding)
        for term, own in encoding.groups.items():
            if ":" in term and np.isin(own, self.columns).all():
                within = [j for other, js in encoding.groups.items() if variables[other] <= variables[term] for j in js]
                cell = np.unique(self.table[:, np.isin(self.columns, within)], axis=0, return_inverse=True)[1].ravel()
                has_column = self.table[:, np.isin(self.columns, own)].any(axis=1)
                if any(self.are_few(cell == each) for each in np.unique(cell[~has_column])):
                    yield {_INTERCEPT, *own}
