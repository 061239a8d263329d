"""Warns when two ways of correcting for transplant disagree by more than chance.

Both use the same candidates, so their errors mostly cancel. A gap is therefore judged against the standard error of the
difference, which is far less than that of either estimate.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import ndtri

from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.futures import Future, derive
from waitmark.analyses.steps import submit_each, submit_uncached
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.methods import Fit, impute
from waitmark.analyses.urgency.regression import regression_of
from waitmark.analyses.weighting import Censoring
from waitmark.formulas.syntax import smoothed
from waitmark.messages import Message
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.estimate import critical_value
from waitmark.stats.imputation import Imputations
from waitmark.stats.pooling import PooledEstimate
from waitmark.stats.pseudo import jackknife
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.cohort import Cohort
from waitmark.wording import listing

LEVEL = 0.01  # the significance level for all the terms together, by Bonferroni's correction
CURVE_LEVEL = 0.05
PARTS = 10
MATERIAL = 0.5  # a gap of less than this many standard errors is not worth a warning


def disagreement(urgency: Urgency) -> tuple[Notice, ...]:
    """Warn if a coefficient of the primary method differs from that of the doubly robust method.

    The gap must be both significant and material. Nothing is compared unless the study fits `dr-windows`, and its
    primary method is another regression of the days lived.
    """
    settings, fit, method = urgency.settings, urgency.primary, urgency.settings.primary
    if "dr-windows" not in settings.methods or method == "dr-windows" or fit.regressions is None:
        return ()
    cohort, rows, other = urgency.tables.cohort.result(), fit.inputs.rows.result(), urgency.fits["dr-windows"][0]
    robust = other.response.result()
    robust = robust if fit.inputs.kind.uses_all_windows else robust[urgency.tables.windows.result().number == 0]
    estimate, formula = fit.model.result().estimate, fit.inputs.formula.result()
    set_up = partial(regression_of, cohort, rows, formula=formula, scale=settings.scale, smooths=estimate.smooths)
    regression, correlation = set_up()[0], fit.regressions.result().correlation
    own = regression if correlation == "independence" else set_up(correlation=correlation)[0]
    gap = np.abs(regression.fit(robust).coef - estimate.coef)
    paired = np.linalg.norm(regression.influence(robust) - own.influence(fit.response.result()), axis=0)
    noise = np.hypot(paired, estimate.monte_carlo_error if isinstance(estimate, PooledEstimate) else 0)
    differs = (gap > ndtri(1 - LEVEL / 2 / len(gap)) * noise) & (gap > MATERIAL * estimate.se)
    if not differs.any():
        return ()
    terms = listing(dict.fromkeys(smoothed(estimate.terms[j]) or estimate.terms[j] for j in np.flatnonzero(differs)))
    advice = (
        "Trust neither yet: a few candidates dominate the weights on which dr-windows rests."
        if other.inputs.censoring and _are_dominated(other.inputs.censoring)
        else "Trust dr-windows more, since the other methods drift when the sickest are nearly all transplanted. It is "
        "consistent if the censoring weights are right, and close to it if its working model of death is. Either needs "
        'the files to record all that drives both transplant and death. To score with it, set primary = "dr-windows".'
    )
    return (Notice("methods-disagree", f"{method} and dr-windows differ by more than chance on {terms}. {advice}"),)


def _are_dominated(censoring: Censoring) -> bool:
    return censoring.weights.result().diagnostics.largest_death_share > censoring.settings.dominated_share


def weighted_alive(cohort: Cohort, paths: HazardPaths, *, horizon: float) -> Floats:
    """Each candidate's pseudo-observation of the weighted curve at the horizon."""
    time, everyone = cohort.follow_up, ints(np.arange(len(cohort)))
    died = cohort.died & (time <= horizon)
    return jackknife(time, died, start=0, value_of_death=0 * time, value_of_survival=1.0, weights=(paths, everyone))


def random_parts(cohort: Cohort, seed: int) -> Ints:
    """Deal the people at random into `PARTS` parts, and give each candidate their person's part."""
    return ints(np.random.default_rng(seed).permutation(cohort.person.max() + 1)[cohort.person] % PARTS)


def gap_error(fit: Fit, weighted: Future[Floats]) -> Future[float]:
    """The standard error of the gap between imputed and weighted survival at the horizon.

    It comes from the gap's spread over random parts of the cohort. A candidate moves the imputed curve as a donor too,
    which no formula here covers. So the imputation is drawn again with donors from the same part alone, which makes the
    parts independent. `weighted` is the output of `weighted_alive`.
    """
    tables = fit.inputs.tables
    part = derive(random_parts, tables.cohort, tables.seed)
    drawn = impute(fit.inputs, fit.working, fit.guide, apart=part)
    return derive(_spread_of_gap, drawn, tables.windows.part("horizon"), weighted, part)


def _spread_of_gap(drawn: Imputations, horizon: float, weighted: Floats, part: Ints) -> float:
    gap = (drawn.death > horizon).mean(axis=0) - weighted
    return float(np.linalg.norm(np.bincount(part, gap - gap.mean())) / len(gap) * np.sqrt(PARTS / (PARTS - 1)))


def curve_disagreement(
    fits: Sequence[Fit], censoring: Sequence[Censoring], horizon: float, method: str
) -> Future[Findings]:
    """Warn of `method`, if the survival that these fits impute differs from the weighted curve's at the horizon.

    The gap's standard error needs a further imputation, so this waits to see whether the gap is material.
    """
    cohort = fits[0].inputs.tables.cohort
    by_set = submit_each("survival:pseudo", weighted_alive, [(cohort, x.paths) for x in censoring], horizon=horizon)
    alive = derive(_mean, by_set)
    gap = derive(_material_gap, [fit.imputations for fit in fits], alive, horizon)
    error = gap_error(fits[0], alive) if gap.result() else np.inf
    return submit_uncached("findings:curves", curve_findings, gap, error, censoring[0], horizon, method)


def _mean(by_set: Sequence[Floats]) -> Floats:
    return floats(np.mean(by_set, axis=0))


def _material_gap(imputations: Sequence[Imputations], alive: Floats, horizon: float) -> float:
    gap = abs(np.mean([each.death > horizon for each in imputations]) - alive.mean())
    return float(gap) if gap > MATERIAL * alive.std() / np.sqrt(len(alive)) else 0.0


def curve_findings(gap: float, error: float, censoring: Censoring, horizon: float, method: str) -> Findings:
    """Warn if the gap between imputed and weighted survival is beyond chance. A report adds its table's figures."""
    if gap <= critical_value(PARTS - 1, 1 - CURVE_LEVEL) * error:
        return Findings()
    advice = (
        "A few candidates dominate the weights, so trust neither curve yet."
        if _are_dominated(censoring)
        else "Imputation corrects too little where few like candidates are still waiting, so prefer the weighted curve."
    )
    message = f"Imputed and weighted survival at {horizon:,g} days are further apart than chance allows. {advice}"
    notice = Notice("curves-disagree", Message(message))
    return Findings(warnings=(notice if _are_dominated(censoring) else notice.about(method, "survival"),))
