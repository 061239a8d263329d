"""Each group's survival without a transplant, uncorrected and corrected, on a coarse fixed grid."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from waitmark.analyses.exits import time_grid
from waitmark.analyses.frames import curve_table
from waitmark.analyses.missing.pooling import pool_survival
from waitmark.analyses.views.summaries import members
from waitmark.stats.arrays import Bools, Floats, floats, ints
from waitmark.stats.curves import ipcw_survival, kaplan_meier
from waitmark.stats.risk_sets import number_at_risk
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.cohort import Cohort

FEWEST_AT_RISK = 20
_COLUMNS = ["group", "method", "time", "candidates", "at_risk", "deaths", "survival", "se", "lower", "upper"]


def curve_grid(cohort: Cohort, horizon: float | None) -> Floats:
    """Each quarter of the horizon, up to two horizons. With no horizon, the times at which incidence is published."""
    if horizon is None:
        return time_grid(float(cohort.follow_up.max()))
    return floats((horizon * np.arange(1, 9) / 4).round(cohort.clock.decimals))


def paths_of(paths: HazardPaths, chosen: Bools) -> HazardPaths:
    """The censoring hazards of some of the candidates, as they were fitted on them all."""
    lengths = np.diff(paths.offsets)
    own = np.repeat(chosen, lengths)
    return paths._replace(
        offsets=ints(np.append(0, np.cumsum(lengths[chosen]))),
        stop=paths.stop[own],
        rate=paths.rate[own],
        before=paths.before[own],
        stratum=paths.stratum[own],
        first=paths.first[own],
    )


def group_curves(
    cohort: Cohort, groups: pd.Series, weights: Sequence[HazardPaths], latent: Floats | None, grid: Floats
) -> pd.DataFrame:
    """Tabulate each group's Kaplan-Meier, weighted and true curves, for as long as `FEWEST_AT_RISK` are at risk.

    `weights` has the censoring hazards of each completed set, over which the weighted curve is pooled, and is empty if
    there is no censoring model. `latent` holds a synthetic cohort's true death times. The curves are estimated from
    the exact times, and only read off at those of `grid`. `deaths` counts those since the time before.
    """
    parts = []
    for group, who in members(groups):
        entry, time, died = cohort.entry[who], cohort.follow_up[who], cohort.died[who]
        at_risk = number_at_risk(grid, time, entry)
        times = grid[np.logical_and.accumulate(at_risk >= FEWEST_AT_RISK)]
        if not len(times):
            continue
        curves = {"km": (kaplan_meier(time, died, entry), time[died])}
        if weights:
            each = [ipcw_survival(time, died, paths_of(paths, who), entry).at(times) for paths in weights]
            curves["ipcw"] = (pool_survival(each), time[died])
        if latent is not None:
            curves["truth"] = (kaplan_meier(latent[who], np.isfinite(latent[who]), entry), latent[who])
        for method, (curve, deaths) in curves.items():
            counts = {"candidates": len(time), "at_risk": at_risk[: len(times)]}
            counts["deaths"] = np.diff((deaths[:, None] <= times).sum(axis=0), prepend=0)
            parts.append(curve_table(curve.at(times)).assign(group=group, method=method, **counts))
    return pd.concat(parts, ignore_index=True)[_COLUMNS] if parts else pd.DataFrame(columns=_COLUMNS)
