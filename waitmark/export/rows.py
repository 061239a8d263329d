"""Chooses the rows of a table that an export keeps: those of common levels, of safe terms, and at round times."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from waitmark.export.steps import DEATH, Steps
from waitmark.export.terms import SafeTerms
from waitmark.export.withheld import Action
from waitmark.report.declared.kinds import Grid, Height, Level, Statistic, Table, Term, Time
from waitmark.report.disclosure import blank
from waitmark.stats.arrays import floats
from waitmark.stats.rounding import multiples, round_step

Note = Callable[[Action, str, str], None]  # adds what was changed in this table, and why, to the custodian's list
_COMMON_NAMES = ("", "no", "yes", "(missing)")  # these say nothing of anyone


def with_common_levels(
    rows: pd.DataFrame, declared: Table, exact: pd.DataFrame, threshold: int, note: Note
) -> pd.DataFrame:
    """A level is named if enough people have it in some row. Where rows have no size, one must have a result."""
    keep = np.ones(len(rows), bool)
    for name, kind in declared.of_kind(rows, Level).items():
        if declared.size:
            is_large = exact[declared.size].to_numpy(float) >= threshold
        else:
            is_large = rows[list(declared.of_kind(rows, Statistic, Height))].notna().any(axis=1).to_numpy()
        is_common = pd.Series(is_large).groupby([rows[x].to_numpy(str) for x in (kind.of, name) if x]).transform("any")
        keep &= is_common.to_numpy(bool) | rows[name].isin(_COMMON_NAMES).to_numpy()
    if not keep.all():
        note("withheld", "some rows", "Their level is rare, so it is not named.")
    return rows[keep].reset_index(drop=True)


def with_safe_terms(rows: pd.DataFrame, declared: Table, terms: SafeTerms, note: Note) -> pd.DataFrame:
    """The rows whose terms may be given."""
    keep = np.ones(len(rows), bool)
    for name, kind in declared.of_kind(rows, Term).items():
        records = rows.to_dict("records")
        keep &= np.array([terms.shows(x[name], x.get("model", kind.model), x.get("method")) for x in records], bool)
    if not keep.all():
        note("withheld", "some rows", "Too few people stand behind the term, or its knots were moved.")
    return rows[keep].reset_index(drop=True)


def at_round_times(rows: pd.DataFrame, declared: Table, steps: Steps, threshold: int, note: Note) -> pd.DataFrame:
    """A table of curves at the times that may be given. Any other table is returned as it is."""
    for name, kind in declared.of_kind(rows, Time, Grid).items() if len(rows) else ():
        if isinstance(kind, Time):
            rows = _coarse_curves(rows, declared, name, kind, steps)
            why = f"A curve is given only at round times, and each step holds at least {threshold} events."
        else:
            rows = _interpolated(rows, name)
            why = "The times ended at one patient's, so the table is interpolated at round ones."
        note("coarsened", name, why)
    return rows


def _coarse_curves(rows: pd.DataFrame, declared: Table, name: str, kind: Time, steps: Steps) -> pd.DataFrame:
    heights = list(declared.of_kind(rows, Height))
    keys = rows.reindex(columns=["group", "outcome", "method"]).astype(object)
    keys = keys.fillna({"group": kind.whole, "outcome": DEATH, "method": ""}).astype(str)
    if "by" in rows:  # a level may have the name that stands for everyone
        keys["group"] = keys["group"].mask((rows["by"] != kind.whole) & (keys["group"] == kind.whole), "")
    has_height, parts = rows[heights].notna().any(axis=1), []
    own_times = () if kind.has_every_step else tuple(rows[name].unique())
    for (group, outcome, _), own in rows.groupby([keys[x] for x in keys], sort=False):
        if is_whole := group == kind.whole:
            times = steps.of_curve(kind.clock, outcome)
        else:
            named = keys["group"][has_height & (keys["outcome"] == outcome) & (keys["group"] != kind.whole)]
            times = steps.of_groups(kind.clock, outcome, tuple(named.unique()), own_times).get(group, [])
        if kind.has_every_step:
            wanted = floats([x for x in times if own[name].iloc[0] <= x <= own[name].iloc[-1]])
            own = own.iloc[np.searchsorted(own[name], wanted, side="right") - 1]
            kept = steps.thinned(kind.clock, None if is_whole else group, floats(own[name]))
            parts.append(own.assign(**{name: wanted}).iloc[kept])
        elif declared.drops_hidden:
            parts.append(own[own[name].isin(times)])
        else:
            blank(own := own.copy(), ~own[name].isin(times), *heights)
            parts.append(own)
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def _interpolated(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    known = rows.dropna().astype(float)
    last = known[name].max() if len(known) > 1 else 0
    times = multiples(step := round_step(last / 20), np.arange(last // step)) if last else floats([])
    return pd.DataFrame({x: np.interp(times, known[name], known[x]) if last else times for x in known} | {name: times})
