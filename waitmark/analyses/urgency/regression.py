"""Pseudo-observations in each window, and the regressions on the windows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from waitmark.analyses.urgency.models import HazardModel, MeanModel
from waitmark.errors import ModelError
from waitmark.formulas.design import Encoding, fit_design
from waitmark.stats.arrays import Floats
from waitmark.stats.cox import fit_cox
from waitmark.stats.estimate import Estimate, Scale
from waitmark.stats.gee import Correlation, Gee, GeeFit
from waitmark.stats.logit_mean import LogitMean
from waitmark.stats.pooling import Rule, pool
from waitmark.stats.pseudo import Origins, restricted_mean_pseudo
from waitmark.stats.risk_sets import FixedWeights, RiskSets, event_grid
from waitmark.stats.smoothing import Smooth
from waitmark.stats.weights import ChangingWeights, HazardPaths
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.windows import Windows


@dataclass(frozen=True)
class Regressions:
    """The fits of one design matrix to one or more responses, such as the completed data sets of an imputation."""

    encoding: Encoding
    fits: tuple[GeeFit, ...]
    horizon: float
    scale: Scale
    correlation: Correlation = "independence"

    def model(self, pooled: Estimate | None = None) -> MeanModel:
        """The model that predicts days from the `pooled` estimate, or from the first fit if none is given."""
        penalised = tuple(dict.fromkeys(term for fit in self.fits for term in fit.penalised))
        return MeanModel(self.encoding, pooled or self.fits[0], self.horizon, self.scale, penalised)


def require_deaths(cohort: Cohort, windows: Windows) -> None:
    """Raise `ModelError` if nobody died within any of the windows."""
    if not windows.deaths(cohort).any():
        raise ModelError(f"there are no deaths within the horizon of {windows.horizon:g}. Use a longer horizon.")


def pseudo_observations(cohort: Cohort, windows: Windows, paths: HazardPaths | None, *, scale: Scale) -> Floats:
    """The jackknife pseudo-observation of the days lived in each row's window, weighted if `paths` is given.

    The weights restart at each window, since the target is those who are still waiting when it opens. Rows that
    start at different times, as under late entry, are set side by side on the days since their own start.
    """
    require_deaths(cohort, windows)
    follow_up, died, pseudo = cohort.follow_up, cohort.died, np.empty(len(windows))
    for rows in windows.by_window():
        who, start = windows.candidate[rows], windows.start[rows]
        origins = Origins(start, cohort.clock.tolerance) if np.ptp(start) else None
        pseudo[rows] = restricted_mean_pseudo(
            windows.days_followed(cohort)[rows] if origins else follow_up[who],
            died[who],
            start=0.0 if origins else start[0],
            horizon=windows.horizon,
            scale=scale,
            weights=None if paths is None else (paths, who),
            origins=origins,
        )
    return pseudo


def regression_of(
    cohort: Cohort,
    windows: Windows,
    *,
    formula: str,
    scale: Scale,
    correlation: Correlation = "independence",
    smooths: Sequence[Smooth] = (),
) -> tuple[Gee | LogitMean, Encoding]:
    """Set up the regression on the windows, ready to be fitted to any response, and return it with its encoding.

    The working correlation is between the windows of one candidate. The sandwich clusters by person, who may be several
    candidates. A refit that is compared with another fit gives that fit's `smooths`, and so takes the same penalties.
    """
    x, encoding = fit_design(formula, windows.covariates)
    cluster, smooths = cohort.person[windows.candidate], smooths or encoding.smooths
    if scale == "logit":
        return LogitMean(
            x, encoding.terms, cluster=cluster, horizon=windows.horizon, overwrite=True, smooths=smooths
        ), encoding
    keys = {"unit": windows.candidate, "window": windows.number, "cluster": cluster}
    return Gee(x, encoding.terms, **keys, correlation=correlation, overwrite=True, smooths=smooths), encoding


def regress(
    cohort: Cohort,
    windows: Windows,
    responses: Sequence[Floats],
    *,
    formula: str,
    scale: Scale,
    correlation: Correlation,
    smooths: Sequence[Smooth] = (),
) -> Regressions:
    """Fit the same regression on the windows to each of the responses. With one window, nothing can be correlated.

    The first response chooses the penalties of any smooth terms, unless `smooths` has them.
    """
    correlation = correlation if windows.number.any() else "independence"
    regression, encoding = regression_of(
        cohort, windows, formula=formula, scale=scale, correlation=correlation, smooths=smooths
    )
    fits = []
    for response in responses:
        fits.append(regression.fit(response))
        regression.smooths = fits[0].smooths
    return Regressions(encoding, tuple(fits), windows.horizon, scale, correlation)


def same_regression(regressions: Regressions, cohort: Cohort, windows: Windows) -> Gee | LogitMean:
    """The regression that gave these fits, with their penalties, ready for another response."""
    formula, smooths, correlation = regressions.encoding.formula, regressions.fits[0].smooths, regressions.correlation
    return regression_of(
        cohort, windows, formula=formula, scale=regressions.scale, correlation=correlation, smooths=smooths
    )[0]


def pool_regressions(regressions: Regressions, *, rule: Rule) -> MeanModel:
    """Pool the fits to the completed data sets into one model."""
    first = regressions.fits[0]
    return regressions.model(pool(regressions.fits, complete_df=first.clusters - len(first.terms), rule=rule))


def fit_first_window_cox(cohort: Cohort, first: Windows, paths: HazardPaths | None, *, formula: str) -> HazardModel:
    """Fit a Cox model for death on the covariates at entry, weighted if `paths` is given.

    Time counts from entry, since the model predicts the days lived from then. Follow-up is cut at the horizon, and the
    standard errors are robust (Xiang 2012, section 3.4.1).
    """
    require_deaths(cohort, first)
    x, encoding = fit_design(formula, first.covariates, intercept=False)
    grid = event_grid(0 * first.start, np.minimum(first.days_followed(cohort), first.horizon), first.deaths(cohort))
    tolerance = cohort.clock.tolerance * first.start.any()
    sets: RiskSets = (
        FixedWeights(grid, np.ones(len(first)))
        if paths is None
        else ChangingWeights.restarting(grid, paths, first.candidate, first.start, shifted=True, tolerance=tolerance)
    )
    return HazardModel(
        encoding, fit_cox(x, sets, encoding.terms, cluster=cohort.person, smooths=encoding.smooths), first.horizon
    )
