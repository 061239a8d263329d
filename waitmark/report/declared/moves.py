"""The rule that hides small counts in the tables of who moves between bands.

A score's counts in `reclassification` and `band_moves` are tied by many sums, so the two tables are treated as one.
Every group's size is taken to be known, and so is that of each of its bands under either score, since another score's
counts can give it. The unscored count with the first band there, so that the bands' sizes cannot give their number.
"""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from waitmark.analyses.validation.accuracy import ALL
from waitmark.analyses.validation.moves import STAY, UNSCORED
from waitmark.report.declared.accuracy import hidden_groups
from waitmark.report.declared.kinds import Exact, Hidden
from waitmark.report.small_counts import SmallCounts
from waitmark.stats.arrays import Bools, Floats, bools, floats

_GROUP = ["by", "group"]


def small_moves(table: pd.DataFrame, exact: Exact) -> Hidden:
    """Hide each small count, and then others until no sum gives one back.

    The deaths are estimates, but equal the counts where nobody is censored. So they are hidden as counts are, and also
    where few survive.
    """
    cells = len(exact.tables["reclassification"])
    people, deaths = (x[:cells] if "band" in table else x[cells:] for x in _hidden_rows(exact))
    yield people, ["candidates", "share"]
    yield deaths, ["deaths", "share_of_deaths"]


@lru_cache(maxsize=1)  # each of the two tables asks
def _hidden_rows(exact: Exact) -> tuple[Bools, Bools]:
    """Mark the candidates to hide, and the deaths, in the rows of `reclassification` and then of `band_moves`."""
    cells, moves = exact.tables["reclassification"], exact.tables["band_moves"]
    both = pd.concat([cells.assign(is_cell=True), moves.assign(is_cell=False)], ignore_index=True)
    groups = {(by, group) for at, by, group in hidden_groups(exact) if at != "cross-sections"}
    is_few = bools([x in groups for x in zip(both["by"], both["group"], strict=True)])
    people, deaths = np.zeros((2, len(both)), bool)
    for rows in map(np.asarray, both.groupby("score").indices.values()):
        own, rule = both.iloc[rows].reset_index(drop=True), exact.rule
        sums = _sums(own)
        people[rows] = _hidden(own, floats(own["candidates"]), is_few[rows], sums, rule)
        few_live = rule.small((own["candidates"] - own["deaths"]).abs().round(6))
        deaths[rows] = _hidden(own, floats(own["deaths"].abs()), people[rows] | few_live, sums, rule)
    return people, deaths


def _sums(own: pd.DataFrame) -> Floats:
    """A row for each known sum of one score's counts, with 1 for each part, and -1 for the total if it is listed."""
    is_cell, is_everyone = own["is_cell"].to_numpy(), (own["by"] == ALL).to_numpy()
    is_unscored, sums = bools(own["move"] == UNSCORED), list[Floats]()
    own = own.assign(**{x: own[x].mask(is_unscored, own[x].iloc[0]) for x in ("band_in_use", "band")})
    codes = {x: pd.factorize(own[x], use_na_sentinel=False)[0] for x in (*_GROUP, "move", "band_in_use", "band")}

    def add(chosen: Bools, keys: list[str], sign: Floats | float = 1.0) -> None:
        number = pd.factorize(np.ravel_multi_index([codes[x] for x in keys], [len(own)] * len(keys)))[0]
        sums.append(floats(sign * (chosen & (number == np.unique(number[chosen])[:, None]))))

    add(~is_cell, _GROUP)
    for bands in ([], ["band_in_use"], ["band"]):
        add(is_cell | is_unscored, [*_GROUP, *bands])
    add(~is_unscored, [*_GROUP, "move"], np.where(is_cell, 1.0, -1.0))
    for by in own["by"][~is_everyone].unique():
        add(is_everyone | bools(own["by"] == by), ["move", "band_in_use", "band"], np.where(is_everyone, -1.0, 1.0))
    return np.vstack(sums)


def _hidden(own: pd.DataFrame, counts: Floats, given: Bools, sums: Floats, rule: SmallCounts) -> Bools:
    """Mark what to hide besides `given`. A group's cells go before everyone's, and those before the moves."""
    hidden, is_part = given | rule.small(counts), sums != 0
    totals = pd.Series(counts)[~own["is_cell"]].groupby([own[x] for x in _GROUP]).sum()
    few = [x for _, column in totals.groupby("by") for x in column.index[rule.among(column)]]
    hidden |= bools(own.set_index(_GROUP).index.isin(few))
    is_wanted = ~own["is_cell"] & (own["move"] != STAY)
    turn = np.argsort(np.lexsort((counts, counts == 0, own["by"] == ALL, is_wanted, ~own["is_cell"])))
    parts, sizes = csr_array(floats(is_part)), is_part.sum(axis=1)
    is_small, inverse = rule.small(counts), _pseudo_inverse(sums, hidden)
    while True:
        total, number = parts @ (counts * hidden), parts @ hidden
        is_lone = (number == 1) & (total > 0)
        leaks = np.flatnonzero((is_lone | rule.small(total)) & (number < sizes))
        shown = is_part[leaks[0]] & ~hidden if len(leaks) else _behind_a_leak(sums, inverse, hidden, is_small)
        if not shown.any():
            return bools(hidden)
        place = int(np.flatnonzero(shown)[turn[shown].argmin()])
        hidden[place] = True
        _extend(inverse, sums, place)


def _pseudo_inverse(sums: Floats, hidden: Bools) -> Floats:
    """For each hidden count, a row with the combination of the sums that comes nearest to it. Other rows are 0."""
    unknown, inverse = sums[:, hidden], np.zeros(sums.shape[::-1])
    values, vectors = np.linalg.eigh(unknown.T @ unknown)
    values, vectors = values[values > 1e-8], vectors[:, values > 1e-8]
    inverse[hidden] = (vectors / values) @ (unknown @ vectors).T
    return inverse


def _extend(inverse: Floats, sums: Floats, place: int) -> None:
    """Update the pseudo-inverse in place for one more hidden count, by Greville's method. That is far cheaper."""
    as_others = inverse @ sums[:, place]
    rest = sums[:, place] - sums @ as_others
    row = rest / (rest @ rest) if rest @ rest > 1e-8 else as_others @ inverse / (1 + as_others @ as_others)
    inverse -= np.outer(as_others, row)
    inverse[place] = row


def _behind_a_leak(sums: Floats, inverse: Floats, hidden: Bools, is_small: Bools) -> Bools:
    """Mark the shown counts from which, by several sums together, some hidden small count follows.

    A count follows if its nearest combination of the sums holds the whole of it, and so no other hidden count.
    """
    for place in np.flatnonzero(is_small & (np.einsum("ij,ji->i", inverse, sums) > 1 - 1e-8)):
        if (shown := (np.abs(inverse[place] @ sums) > 1e-6) & ~hidden).any():
            return bools(shown)
    return np.zeros(len(hidden), bool)
