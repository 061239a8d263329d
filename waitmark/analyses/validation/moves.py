"""Who moves: bands of each new score against bands of the score in use."""

from itertools import pairwise, product

import numpy as np
import pandas as pd

from waitmark.analyses.validation.accuracy import ALL, Rows, Scored
from waitmark.settings.scores import POINTS
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.at_horizon import percentiles
from waitmark.stats.rounding import multiples, round_step

MOVES = UP, STAY, DOWN, UNSCORED = ("up", "stay", "down", "unscored")
RECLASSIFICATION = ["score", "by", "group", "band_in_use", "band", "candidates", "deaths"]
BAND_MOVES = ["score", "by", "group", "move", "candidates", "share", "deaths", "share_of_deaths"]
_CUTS = (0.4, 0.7, 0.9)  # the bands are narrower among the sickest, to whom the organs go


def move_tables(
    rows: Rows, died: Floats, scored: Scored, *, higher_is_sicker: bool, shares_scale: bool = True
) -> dict[str, pd.DataFrame]:
    """The tables `reclassification` and `band_moves`, from rows that hold each candidate once.

    `died` is each row's stand-in for dying within the horizon. `higher_is_sicker` is the direction of the score in use,
    in whose own values the bands are named. `shares_scale` says that any whole points are on that score's scale. If it
    forms just one band, there are no tables.
    """
    in_use = scored.urgency[scored.in_use] if scored.in_use else floats([])
    if not len(cuts := _cuts(in_use[~np.isnan(in_use)])):
        return {}
    names, size = _band_names(cuts, higher_is_sicker=higher_is_sicker), len(cuts) + 1
    pairs = list(product(range(size), repeat=2))
    move_of = np.array([*(UP if new > old else DOWN if new < old else STAY for old, new in pairs), UNSCORED])
    columns = [(ALL, [ALL], np.zeros(len(died), np.int64))]
    columns += [
        (str(by), list(x.cat.categories), ints(x.cat.codes)) for by, x in rows.groups.items() if x.nunique() > 1
    ]
    cells, moves = [], []
    for name in (x for x in scored.urgency if x not in (scored.in_use, *scored.of_eras) and scored.in_subgroups(x)):
        cell = _cells(in_use, scored.urgency[name], cuts, is_points=shares_scale and name.endswith(POINTS))
        for by, groups, code in columns:
            place, length = code * len(move_of) + cell, len(groups) * len(move_of)
            counts = (np.bincount(place, x, length).reshape(len(groups), -1) for x in (None, died))
            for group, people, deaths in (x for x in zip(groups, *counts, strict=True) if x[1].any()):
                cells += [(name, by, group, names[a], names[b], people[j], deaths[j]) for j, (a, b) in enumerate(pairs)]
                moves += [
                    (name, by, group, x, *_part(people, move_of == x), *_part(deaths, move_of == x)) for x in MOVES
                ]
    reclassification = pd.DataFrame(cells, columns=RECLASSIFICATION).assign(move=list(move_of[:-1]) * (len(moves) // 4))
    return {"reclassification": reclassification, "band_moves": pd.DataFrame(moves, columns=BAND_MOVES)}


def _part(counts: np.ndarray, chosen: np.ndarray) -> tuple[float, float]:
    """The sum of the chosen counts, and its share of them all."""
    return counts[chosen].sum(), counts[chosen].sum() / counts.sum() if counts.sum() > 0 else np.nan


def _cuts(in_use: Floats) -> Floats:
    """The least urgency in each band but the first. They are round numbers, so that none is one patient's value."""
    if not len(in_use) or in_use.min() == in_use.max():
        return floats([])
    step = round_step(float(in_use.std()) / 4)
    cuts = np.unique(multiples(step, np.rint(np.quantile(in_use, _CUTS) / step)))
    below = np.array([(in_use < cut).sum() for cut in cuts])
    return floats(cuts[(np.diff(below, prepend=0) > 0) & (below < len(in_use))])


def _band_names(cuts: Floats, *, higher_is_sicker: bool) -> list[str]:
    """The bands from the least urgent to the most.

    >>> _band_names(floats([15, 25]), higher_is_sicker=True), _band_names(floats([-25, -15]), higher_is_sicker=False)
    (['under 15', '15 to under 25', '25 and over'], ['over 25', 'over 15 to 25', '15 and under'])
    """
    values = [f"{cut if higher_is_sicker else -cut:z.15g}" for cut in cuts]
    if higher_is_sicker:
        return [f"under {values[0]}", *(f"{a} to under {b}" for a, b in pairwise(values)), f"{values[-1]} and over"]
    return [f"over {values[0]}", *(f"over {b} to {a}" for a, b in pairwise(values)), f"{values[-1]} and under"]


def _cells(in_use: Floats, new: Floats, cuts: Floats, *, is_points: bool) -> Ints:
    """Number each row's pair of bands. Those who lack either score have the number after the last pair's.

    Points have the same cuts as the score in use. Any other score is cut so that each band holds as many as before.
    """
    known, size = ~np.isnan(in_use) & ~np.isnan(new), len(cuts) + 1
    old = np.searchsorted(cuts, in_use, side="right")
    if not is_points:
        cuts = floats(np.cumsum(np.bincount(old[known], minlength=size))[:-1] / max(known.sum(), 1))
        new = percentiles(new, ints(np.where(known, 0, -1)))
    return ints(np.where(known, old * size + np.searchsorted(cuts, new, side="right"), size**2))
