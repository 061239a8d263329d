"""Pseudo-observations in each window, and the regressions on the windows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from waitmark.analyses.urgency.models import HazardModel, MeanModel
from waitmark.errors import ModelError
from waitmark.formulas.design import Encoding, fit_design
from waitmark.stats.arrays import Floats
from waitmark.stats.cox import fit_cox
from waitmark.stats.estimate import Estimate
from waitmark.stats.gee import Correlation, Gee, GeeFit
from waitmark.stats.logit_mean import LogitMean
from waitmark.stats.pooling import Rule, pool
from waitmark.stats.pseudo import Scale, restricted_mean_pseudo
from waitmark.stats.risk_sets import FixedWeights, RiskSets, event_grid
from waitmark.stats.weights import ChangingWeights, HazardPaths
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.windows import Windows


@dataclass(frozen=True)
class Regressions:
    """One fit for each response, on one design."""

    encoding: Encoding
    fits: tuple[GeeFit, ...]
    horizon: float
    scale: Scale

    def model(self, pooled: Estimate | None = None) -> MeanModel:
        """Of the one fit, or of an estimate pooled over them all."""
        penalised = tuple(dict.fromkeys(term for fit in self.fits for term in fit.penalised))
        return MeanModel(self.encoding, pooled or self.fits[0], self.horizon, self.scale, penalised)


def require_deaths(cohort: Cohort, windows: Windows) -> None:
    if not windows.deaths(cohort).any():
        raise ModelError(f"there are no deaths within the horizon of {windows.horizon:g}. Use a longer horizon.")


def pseudo_observations(cohort: Cohort, windows: Windows, paths: HazardPaths | None, *, scale: Scale) -> Floats:
    """One for each row. The weights restart at each window: the target is those still waiting when it opens."""
    require_deaths(cohort, windows)
    follow_up, died, pseudo = cohort.follow_up, cohort.died, np.empty(len(windows))
    for rows in windows.by_window():
        who = windows.candidate[rows]
        pseudo[rows] = restricted_mean_pseudo(
            follow_up[who],
            died[who],
            start=windows.start[rows[0]],
            horizon=windows.horizon,
            scale=scale,
            weights=None if paths is None else (paths, who),
        )
    return pseudo


def regression_of(
    cohort: Cohort, windows: Windows, *, formula: str, scale: Scale, correlation: Correlation = "independence"
) -> tuple[Gee | LogitMean, Encoding]:
    """The working correlation joins a registration's windows, and the sandwich a person's registrations."""
    x, encoding = fit_design(formula, windows.covariates)
    cluster = cohort.person[windows.candidate]
    if scale == "logit":
        return LogitMean(x, encoding.terms, cluster=cluster, horizon=windows.horizon), encoding
    unit, window = windows.candidate, windows.number
    return Gee(x, encoding.terms, unit=unit, window=window, cluster=cluster, correlation=correlation), encoding


def regress(
    cohort: Cohort,
    windows: Windows,
    responses: Sequence[Floats],
    *,
    formula: str,
    scale: Scale,
    correlation: Correlation,
) -> Regressions:
    regression, encoding = regression_of(cohort, windows, formula=formula, scale=scale, correlation=correlation)
    return Regressions(encoding, tuple(regression.fit(response) for response in responses), windows.horizon, scale)


def pool_regressions(regressions: Regressions, *, rule: Rule) -> MeanModel:
    first = regressions.fits[0]
    return regressions.model(pool(regressions.fits, complete_df=first.clusters - len(first.terms), rule=rule))


def fit_first_window_cox(cohort: Cohort, first: Windows, paths: HazardPaths | None, *, formula: str) -> HazardModel:
    """Covariates at listing, follow-up cut at the horizon, and robust errors (Xiang 2012, section 3.4.1)."""
    require_deaths(cohort, first)
    x, encoding = fit_design(formula, first.covariates, intercept=False)
    grid = event_grid(first.start, np.minimum(cohort.follow_up, first.horizon), first.deaths(cohort))
    sets: RiskSets = (
        FixedWeights(grid, np.ones(len(first)))
        if paths is None
        else ChangingWeights.restarting(grid, paths, first.candidate, first.start)
    )
    return HazardModel(encoding, fit_cox(x, sets, encoding.terms, cluster=cohort.person), first.horizon)
