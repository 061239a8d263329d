"""The model of who is selected, and the Cox model that is weighted by it (Pan & Schaubel 2009)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from waitmark.analyses.missing.pooling import on_terms, pool_like, pool_models
from waitmark.analyses.post_transplant.regression import cox_outcomes
from waitmark.analyses.urgency.models import HazardModel
from waitmark.errors import ModelError
from waitmark.formulas.design import Encoding, fit_design
from waitmark.stats.arrays import Bools, Floats, Ints, bools, ints
from waitmark.stats.estimate import Estimate
from waitmark.stats.logistic import LogisticFit
from waitmark.stats.selection_band import Band, difference_band, hazard_errors
from waitmark.stats.selection_cox import Difference, WeightedCox, cap_errors, selection_bias
from waitmark.stats.selection_weights import SelectionWeights, fit_chances, selection_weights
from waitmark.warehouse.recipients import Population, Recipients

MAX_BASELINE_ROWS = 200  # a standard error costs a pass over all candidates


@dataclass(frozen=True)
class SelectionModel:
    """The fitted logistic model of which candidates are selected for a transplant."""

    encoding: Encoding
    fit: LogisticFit

    @property
    def fitted_encoding(self) -> Encoding:
        """The encoding, cut down to the coefficients that were fitted.

        There are fewer of them than the formula gives if a group is always selected. So this serves to name and test
        the coefficients, and cannot be used to score rows.
        """
        position = {int(column): j for j, column in enumerate(self.fit.columns)}
        groups = {term: [position[j] for j in own if j in position] for term, own in self.encoding.groups.items()}
        return replace(self.encoding, terms=self.fit.terms, groups={term: own for term, own in groups.items() if own})


@dataclass(frozen=True)
class SelectionCorrection:
    """The Cox model weighted for selection, and how it differs from the unweighted one.

    `bias` is the difference in coefficients, and `band` the difference in cumulative hazards with its confidence band.
    `cap_errors` holds the estimated mean squared error of each cap tried, if the cap was chosen that way. `rows` are
    the fitted recipients' positions in the population, and `weight` and `died` have an entry for each of them.
    """

    model: HazardModel
    bias: Difference
    band: Band
    baselines: pd.DataFrame
    cap: float
    cap_errors: dict[float, float]
    rows: Ints
    weight: Floats
    died: Bools


def fit_selection(population: Population, *, formula: str) -> SelectionModel:
    """Fit the logistic model of being selected, on the covariates at listing."""
    x, encoding = fit_design(formula, population.covariates)
    fit = fit_chances(x, population.is_selected, encoding.terms, population.person, population.follow_up)
    return SelectionModel(encoding, fit)


def selected_recipients(recipients: Recipients, population: Population) -> Bools:
    """Mark the recipients who are in the selection model's population and count as selected there."""
    return bools(np.isin(recipients.candidate, population.candidate[population.is_selected]))


def _weighting(
    candidate: Ints, population: Population, selection: SelectionModel
) -> tuple[Ints, Callable[[float], SelectionWeights]]:
    """These candidates' positions in the population, and a function that gives their weights under a cap."""
    rows = ints(np.searchsorted(population.candidate, candidate))
    x, follow_up = selection.encoding.matrix(population.covariates), population.follow_up

    def weights(cap: float) -> SelectionWeights:
        return selection_weights(
            selection.fit, x, population.is_selected, rows=rows, cluster=population.person, cap=cap, follow_up=follow_up
        )

    return rows, weights


def why_unfitted(
    sets: Sequence[tuple[Recipients, Population]], *, selection_formula: str, formula: str, cap: float | Literal["mse"]
) -> str:
    """Try the selection model and both Cox models on each completed set. Returns the first failure, or empty text."""
    try:
        terms = set()
        for recipients, population in sets:
            selection = fit_selection(population, formula=selection_formula)
            used = selected_recipients(recipients, population)
            outcomes = cox_outcomes(recipients, used, formula)[0]
            weights = _weighting(recipients.candidate[used], population, selection)[1](np.inf if cap == "mse" else cap)
            WeightedCox(outcomes, weights.as_ones())
            terms.add((selection.fit.terms, WeightedCox(outcomes, weights).fit.terms))
    except ModelError as error:
        return str(error)
    return "" if len(terms) == 1 else "a term can be estimated in some completed sets and not in others."


def correct_for_selection(
    recipients: Recipients,
    population: Population,
    selection: SelectionModel,
    *,
    formula: str,
    horizon: float,
    cap: float | Literal["mse"],
    draws: int,
    seed: int,
    may_penalise: bool = False,
) -> SelectionCorrection:
    """Fit the Cox model with each recipient weighted by 1 / P(selected), and compare it with the unweighted fit.

    A `cap` of "mse" chooses the cap with the smallest estimated mean squared error. The baseline hazards, and the band
    for their difference, are those of a recipient with the mean of each term.
    """
    used = selected_recipients(recipients, population)
    outcomes, encoding = cox_outcomes(recipients, used, formula, may_penalise=may_penalise)
    rows, weights = _weighting(recipients.candidate[used], population, selection)
    errors = cap_errors(outcomes, weights) if cap == "mse" else {}
    chosen = min(errors, key=errors.__getitem__) if cap == "mse" else cap
    weighted = WeightedCox(outcomes, weights(chosen))
    unweighted = WeightedCox(outcomes, weighted.weights.as_ones())
    profile = outcomes.x.mean(axis=0)
    return SelectionCorrection(
        model=HazardModel(encoding, weighted.fit, horizon),
        bias=selection_bias(weighted, unweighted),
        band=difference_band(weighted, unweighted, profile, draws=draws, rng=np.random.default_rng(seed)),
        baselines=_baselines({"cox": unweighted, "selection-cox": weighted}, profile),
        cap=chosen,
        cap_errors=errors,
        rows=rows,
        weight=weighted.weights.weight,
        died=outcomes.died,
    )


def pool_selections(models: Sequence[SelectionModel], rows: pd.DataFrame) -> SelectionModel:
    """Pool the selection model's coefficients over the completed sets. The probabilities stay the first set's."""
    first = models[0]
    if first.fit.terms != first.encoding.terms:  # some were dropped for a group that is always selected
        return replace(first, fit=pool_like([model.fit for model in models]))
    return replace(first, fit=pool_like([on_terms(x.fit, x.encoding, first.encoding, rows) for x in models]))


def pool_corrections(corrections: Sequence[SelectionCorrection], rows: pd.DataFrame) -> SelectionCorrection:
    """Pool the weighted model and the bias over the completed sets. The weights and the band stay the first set's."""
    first = corrections[0]
    bias = pool_like([on_terms(x.bias, x.model.encoding, first.model.encoding, rows) for x in corrections])
    return replace(first, model=pool_models([each.model for each in corrections], rows), bias=bias)


def _baselines(models: dict[str, WeightedCox], profile: Floats) -> pd.DataFrame:
    parts = []
    for method, model in models.items():
        slots = ints(np.unique(np.linspace(0, len(model.grid.times) - 1, MAX_BASELINE_ROWS).round()))
        columns = {"cumulative_hazard": model.hazard(profile)[slots], "se": hazard_errors(model, profile, slots)}
        parts.append(pd.DataFrame({"method": method, "time": model.grid.times[slots], **columns}))
    return pd.concat(parts, ignore_index=True)


def band_table(band: Band) -> pd.DataFrame:
    """The difference in cumulative hazards as a table, with its band and the number at risk at each time."""
    limits = {"lower": band.difference - band.half_width, "upper": band.difference + band.half_width}
    return pd.DataFrame({"time": band.times, "at_risk": ints(band.at_risk), "difference": band.difference, **limits})


def one_sided_table(bias: Estimate) -> pd.DataFrame:
    """Each coefficient's one-sided tests of selection bias (Pan & Schaubel 2009, in their discussion).

    `p_higher` tests for a higher hazard ratio among all candidates than among the selected, and `p_lower` for a lower.

    >>> one_sided_table(Estimate(terms=("copd",), coef=np.array([1.645]), cov=np.eye(1))).round(2).to_dict("records")
    [{'term': 'copd', 'p_higher': 0.05, 'p_lower': 0.95}]
    """
    near, far, is_higher = bias.p / 2, 1 - bias.p / 2, bias.coef > 0
    tests = {"p_higher": np.where(is_higher, near, far), "p_lower": np.where(is_higher, far, near)}
    return pd.DataFrame({"term": bias.terms, **tests})
