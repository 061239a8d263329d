"""Whether the cap on the weights drives the estimates: the primary method again at other caps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from waitmark.analyses.censoring import CensoringModel, Weights
from waitmark.analyses.concurrency import turn
from waitmark.analyses.findings import Findings, one_check
from waitmark.analyses.frames import estimate_table
from waitmark.analyses.steps import batches
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.regression import regression_of
from waitmark.analyses.urgency.subsets import Inputs
from waitmark.errors import ModelError
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.estimate import Estimate
from waitmark.stats.pooling import PooledEstimate
from waitmark.stats.weight_diagnostics import can_reach
from waitmark.wording import listing

ASSUMPTION = "The cap on the weights does not drive the estimates"
CHECK = "Refit at other caps"
_line = partial(one_check, ASSUMPTION, CHECK)
LEVEL = 0.02  # for all the terms and higher caps together
MATERIAL = 0.5  # a shift of fewer standard errors than this does not matter
_COLUMNS = ["weight_cap", "term", "estimate", "se", "lower", "upper", "shift", "shift_se"]


class Capped(NamedTuple):
    """One completed set's fit at one cap. `influence` is each person's on a regression, and None for a Cox model."""

    estimate: Estimate
    influence: Floats | None


def cap_findings(urgency: Urgency, published: Estimate) -> Findings:
    """Tabulate the primary method's `published` estimate at the study's cap, and at each of its `weight_caps`.

    Only the first completed set is refitted. The others are taken to shift as it does.
    """
    waitlist, method = urgency.waitlist, urgency.settings.primary
    if not URGENCY_METHODS[method].is_weighted or not any(model.fit for model in waitlist.exit_models):
        return Findings()
    own = waitlist.censoring_settings.weight_cap
    caps = tuple(cap for cap in waitlist.study.sensitivity.weight_caps if cap != own)
    if not caps:
        return _line("not checked", "The study names no other cap.", "Set [sensitivity] weight_caps = [5, 10, 100].")
    with turn():
        main = _capped(urgency, method)
        binding = tuple(cap for cap in caps if _can_bind(urgency, min(cap, own)))
    refits = dict(zip(binding, _refits(urgency, binding), strict=True)) if binding else {}
    fits = {cap: fit for cap in caps if (fit := refits.get(cap, main))}
    parts = {own: _rows(own, published, 0 * published.coef, 0 * published.coef)}
    for cap, fit in fits.items():
        shift, ratio = fit.estimate.coef - main.estimate.coef, fit.estimate.se / main.estimate.se
        moved = Estimate(
            terms=published.terms,
            coef=published.coef + shift,
            cov=published.cov * np.outer(ratio, ratio),
            df=published.df,
        )
        parts[cap] = _rows(cap, moved, shift / published.se, _noise(fit, main) / published.se)
    table = pd.concat([parts[cap] for cap in sorted(parts)], ignore_index=True)
    return Findings(tables={"weight_caps": table}) | _verdict(table, own, [cap for cap in caps if cap not in fits])


def _can_bind(urgency: Urgency, cap: float) -> bool:
    """Whether the primary method might use a weight as large as this cap. If not, any higher cap gives the same fit."""
    waitlist, settings = urgency.waitlist, urgency.settings
    if URGENCY_METHODS[settings.primary].estimator == "doubly-robust":  # its weights cover the other exits too
        return True
    return can_reach(waitlist.weights.paths, waitlist.cohort.follow_up, cap, span=settings.horizon)


def _refits(urgency: Urgency, caps: tuple[float, ...]) -> list[Capped | None]:
    waitlist, method = urgency.waitlist, urgency.settings.primary
    inputs, shared = Inputs.of(urgency, (method,)), (waitlist.exit_models, waitlist.weights, waitlist.seed)
    draws = waitlist.draws_per_set(urgency.settings.imputations, urgency.columns)
    settings = inputs.settings.model_copy(update={"imputations": draws, "formula": urgency.formula(method)})
    inputs = replace(inputs, settings=settings, default_terms={})  # the rows are the same, so the terms stay decided
    tables = (replace(inputs, censoring_intervals=None), *shared)
    return urgency.run.map(f"weight-caps:{method}", refit_at_cap, batches(len(caps), 1), caps, *tables)


def refit_at_cap(
    numbers: range,
    caps: Sequence[float],
    inputs: Inputs,
    models: tuple[CensoringModel, ...],
    weights: Weights,
    seed: int,
) -> Capped | None:
    """Refit all that follows the censoring models at `caps[numbers.start]`, or return None if a fit fails."""
    chain = inputs.whole(seed)
    chain.waitlist.censoring, chain.waitlist.exit_models = models[0], models
    chain.waitlist.weights = replace(weights, paths=weights.paths._replace(cap=float(caps[numbers.start])))
    try:
        return _capped(chain, inputs.settings.primary)
    except ModelError:
        return None


def _capped(chain: Urgency, method: str) -> Capped:
    estimate = chain.own_model(method).estimate
    if URGENCY_METHODS[method].is_cox:
        return Capped(estimate, None)
    tables, formula, scale = (chain.waitlist.cohort, chain.rows(method)), chain.formula(method), chain.settings.scale
    regression, _ = regression_of(*tables, formula=formula, scale=scale, correlation=chain.correlation(method))
    return Capped(estimate, regression.influence(chain.response(method)))


def _noise(one: Capped, other: Capped) -> Floats:
    """The standard error of the difference between two fits to the same people.

    For Cox models it is Hausman's, from the difference in the variances.
    """
    if one.influence is None or other.influence is None:
        return floats(np.sqrt(np.abs(one.estimate.se**2 - other.estimate.se**2)))
    drawn = sum(x.estimate.monte_carlo_error**2 for x in (one, other) if isinstance(x.estimate, PooledEstimate))
    return floats(np.sqrt(np.sum((one.influence - other.influence) ** 2, axis=0) + drawn))


def _rows(cap: float, estimate: Estimate, shift: Floats, noise: Floats) -> pd.DataFrame:
    return estimate_table(estimate).assign(weight_cap=cap, shift=shift, shift_se=noise)[_COLUMNS]


def _named(cap: float) -> str:
    return "no cap" if np.isinf(cap) else f"a cap of {cap:g}"


def _verdict(table: pd.DataFrame, own: float, failed: Sequence[float]) -> Findings:
    """Only a higher cap can show that the study's own biases the estimates, so the lower ones are not judged."""
    note = f" The fit failed with {listing(map(_named, failed))}." if failed else ""
    higher = table[table["weight_cap"] > own]
    if np.isinf(own):
        return _line("passes", f"The study has no cap.{note}")
    if not len(higher):
        return _line(
            "not checked", f"There is no fit at a cap above {own:g}.{note}", "Add one to [sensitivity] weight_caps."
        )
    size = higher["shift"].abs()
    is_clear = (size > MATERIAL) & (size > ndtri(1 - LEVEL / 2 / len(higher)) * higher["shift_se"])
    worst = higher.to_dict("records")[int(np.argmax(size.where(is_clear | ~is_clear.any(), 0)))]
    result = f"With {_named(worst['weight_cap'])} in place of {own:g}, "
    if not is_clear.any():
        size_of = f"{max(abs(worst['shift']), 0.1):.1f} standard errors"
        by_chance = ", which is within chance" if abs(worst["shift"]) > MATERIAL else ""
        return _line("passes", f"{result}no estimate moves by more than {size_of}{by_chance}.{note}")
    result += f"`{worst['term']}` moves by {abs(worst['shift']):.1f} standard errors.{note}"
    action = 'Raise [censoring] weight_cap, or use "dr-windows" with a working model that fits the sickest.'
    return _line("fails", result, action)
