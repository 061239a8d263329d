"""Warns when two ways of correcting for transplant disagree by more than chance.

Both use the same candidates, so their errors mostly cancel. A gap is therefore judged against the standard error of the
difference, which is far less than that of either estimate.
"""

from functools import partial

import numpy as np
from scipy.special import ndtri

from waitmark.analyses.findings import Notice
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.models import MeanModel
from waitmark.analyses.urgency.regression import regression_of
from waitmark.stats.arrays import Floats, floats, ints
from waitmark.stats.estimate import critical_value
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
    settings, waitlist, method = urgency.settings, urgency.waitlist, urgency.settings.primary
    primary = urgency.own_model(method)
    if "dr-windows" not in settings.methods or method == "dr-windows" or not isinstance(primary, MeanModel):
        return ()
    rows, robust = urgency.rows(method), urgency.response("dr-windows")
    robust = robust if rows is urgency.windows else robust[urgency.windows.number == 0]
    set_up = partial(regression_of, waitlist.cohort, rows, formula=urgency.formula(method), scale=settings.scale)
    regression, correlation = set_up()[0], urgency.correlation(method)
    own = regression if correlation == "independence" else set_up(correlation=correlation)[0]
    estimate, gap = primary.estimate, np.abs(regression.fit(robust).coef - primary.estimate.coef)
    paired = np.linalg.norm(regression.influence(robust) - own.influence(urgency.response(method)), axis=0)
    noise = np.hypot(paired, estimate.monte_carlo_error if isinstance(estimate, PooledEstimate) else 0)
    differs = (gap > ndtri(1 - LEVEL / 2 / len(gap)) * noise) & (gap > MATERIAL * estimate.se)
    if not differs.any():
        return ()
    terms = listing(term for term, flag in zip(estimate.terms, differs, strict=True) if flag)
    advice = (
        "Trust neither yet: a few candidates dominate the weights on which dr-windows rests."
        if _are_dominated(urgency)
        else "Trust dr-windows more, since the other methods drift when the sickest are nearly all transplanted. It is "
        "consistent if the censoring weights are right, and close to it if its working model of death is. Either needs "
        'the files to record all that drives both transplant and death. To score with it, set primary = "dr-windows".'
    )
    return (Notice("methods-disagree", f"{method} and dr-windows differ by more than chance on {terms}. {advice}"),)


def _are_dominated(urgency: Urgency) -> bool:
    waitlist = urgency.waitlist
    return waitlist.weights.diagnostics.largest_death_share > waitlist.censoring_settings.dominated_share


def weighted_alive(cohort: Cohort, paths: HazardPaths, *, horizon: float) -> Floats:
    """Each candidate's pseudo-observation of the weighted curve at the horizon."""
    time, everyone = cohort.follow_up, ints(np.arange(len(cohort)))
    died = cohort.died & (time <= horizon)
    return jackknife(time, died, start=0, value_of_death=0 * time, value_of_survival=1.0, weights=(paths, everyone))


def gap_error(urgency: Urgency, method: str, weighted: Floats) -> float:
    """The standard error of the gap between imputed and weighted survival at the horizon.

    It comes from the gap's spread over random parts of the cohort. A candidate moves the imputed curve as a donor too,
    which no formula here covers. So the imputation is drawn again with donors from the same part alone, which makes the
    parts independent. `weighted` is the output of `weighted_alive`.
    """
    person = urgency.waitlist.cohort.person
    part = ints(np.random.default_rng(urgency.waitlist.study.seed).permutation(person.max() + 1)[person] % PARTS)
    gap = (urgency.impute(method, apart=part).death > urgency.windows.horizon).mean(axis=0) - weighted
    return float(np.linalg.norm(np.bincount(part, gap - gap.mean())) / len(gap) * np.sqrt(PARTS / (PARTS - 1)))


def curve_disagreement(urgency: Urgency, method: str) -> tuple[Notice, ...]:
    """Warn if the survival that this method imputes differs from the weighted curve's, at the horizon.

    The two means here serve the test alone. A report adds its own table's figures to the warning.
    """
    waitlist, horizon = urgency.waitlist, urgency.windows.horizon
    if not waitlist.study.censoring:
        return ()
    by_set = [
        each.run("survival:pseudo", weighted_alive, each.cohort, each.weights.paths, horizon=horizon)
        for each in waitlist.weighted_sets
    ]
    alive = floats(np.mean(by_set, axis=0))
    imputed, weighted = np.mean([each.imputed(method).death > horizon for each in urgency.sets]), alive.mean()
    gap = abs(imputed - weighted)
    if gap <= MATERIAL * alive.std() / np.sqrt(len(alive)):
        return ()
    if gap <= critical_value(PARTS - 1, 1 - CURVE_LEVEL) * gap_error(urgency, method, alive):
        return ()
    advice = (
        "A few candidates dominate the weights, so trust neither curve yet."
        if _are_dominated(urgency)
        else "Imputation corrects too little where few like candidates are still waiting, so prefer the weighted curve."
    )
    message = f"Imputed and weighted survival at {horizon:,g} days are further apart than chance allows. {advice}"
    return (Notice("curves-disagree", message),)
