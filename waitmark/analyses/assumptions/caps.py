"""Whether the cap on the weights drives the estimates: the primary method again at other caps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import or_
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from waitmark.analyses.findings import Findings, one_check
from waitmark.analyses.frames import estimate_table
from waitmark.analyses.futures import Future, Known, derive, results
from waitmark.analyses.steps import batches, submit, submit_parts, submit_uncached
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.methods import Fit, Inputs, fit_methods, starts_from
from waitmark.analyses.urgency.refits import only
from waitmark.analyses.urgency.regression import same_regression
from waitmark.analyses.urgency.sandwich import with_changed_slopes
from waitmark.analyses.urgency.working import followed, working_likelihood
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import ModelError
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.cox_fit import CoxFit
from waitmark.stats.doubly_robust import doubly_robust_response, last_weights, working_model_slopes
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


def cap_findings(waitlist: Waitlist, urgency: Urgency) -> Future[Findings]:
    """Submit the primary method's refits at each of the study's `weight_caps`, and the step that compares them.

    Only the first completed set is refitted. The others are taken to shift as it does.
    """
    fit, censoring = urgency.primary, urgency.primary.inputs.censoring
    if censoring is None or not any(model.result().fit for model in censoring.models):
        return Known(Findings())
    own, method = censoring.settings.weight_cap, urgency.settings.primary
    if not (caps := tuple(cap for cap in waitlist.study.sensitivity.weight_caps if cap != own)):
        return Known(
            _line("not checked", "The study names no other cap.", "Set [sensitivity] weight_caps = [5, 10, 100].")
        )
    paths, follow_up, span = censoring.paths.result(), waitlist.cohort.result().follow_up, urgency.settings.horizon
    binding = tuple(cap for cap in caps if can_reach(paths, follow_up, min(cap, own), span=span))
    inputs = replace(fit.inputs, tables=only(fit.inputs.tables, method), smooths=fit.smooths)
    parts = submit_parts(
        f"weight-caps:{method}", refit_at_cap, batches(len(binding), 1), binding, inputs, starts_from({method: fit})
    )
    published = urgency.published[method].part("model") if urgency.published else urgency.models[method]
    refits: Future[dict[float, Capped | None]] = derive(dict, list(zip(binding, parts, strict=True)))
    if fit.inputs.kind.estimator == "doubly-robust" and (others := tuple(x for x in caps if x not in binding)):
        recapped = submit(f"weight-caps:{method}-response", recap_response, others, replace(fit, inputs=inputs))
        refits = derive(or_, refits, recapped)
    return submit_uncached("findings:weight-caps", gather_caps, fit, published.part("estimate"), refits, caps, own)


def gather_caps(
    primary: Fit, published: Estimate, refits: dict[float, Capped | None], caps: Sequence[float], own: float
) -> Findings:
    """Tabulate the `published` estimate at the study's `own` cap and the others. One that cannot bind has no refit."""
    main = _capped(primary)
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


def refit_at_cap(
    numbers: range, caps: Sequence[float], inputs: Inputs, starts: dict[str, CoxFit | None]
) -> Capped | None:
    """Refit all that follows the censoring models at `caps[numbers.start]`, or return None if a fit fails."""
    assert inputs.censoring
    weights = inputs.censoring.weights.result()
    capped = replace(weights, paths=weights.paths._replace(cap=float(caps[numbers.start])))
    censoring, known = replace(inputs.censoring, weights=Known(capped)), {x: Known(fit) for x, fit in starts.items()}
    try:
        return _capped(
            fit_methods(inputs.tables, censoring, {inputs.method: inputs.terms}, known, smooths=inputs.smooths)[
                inputs.method
            ]
        )
    except ModelError:
        return None


def recap_response(caps: Sequence[float], fit: Fit) -> dict[float, Capped | None]:
    """Refit the doubly robust method at caps that no censoring weight reaches, and so with the same working model.

    Its response's weights cover the other exits too, and can reach a cap where follow-up runs out. Only those rows are
    summed again. A cap that changes no row is left out.
    """
    inputs, tables, scale = fit.inputs, fit.inputs.tables, fit.inputs.tables.settings.scale
    cohort, windows, working, paths = results((tables.cohort, inputs.rows, fit.working, inputs.paths))
    rows, expected = followed(cohort, windows, working, paths, inputs.exits, scale)
    weight = last_weights(rows, paths) * (1 + 1e-9)  # for rounding
    if not (caps := [cap for cap in caps if weight.max() >= min(cap, paths.cap)]):
        return {}
    chosen, capped = weight >= min(*caps, paths.cap), [paths._replace(cap=float(cap)) for cap in caps]
    rows, responses = rows.only(chosen), [fit.response.result().copy() for _ in caps]
    for response, own in zip(responses, capped, strict=True):
        response[chosen] = doubly_robust_response(rows, expected, own)
    regression = same_regression(first := results(fit.regressions), cohort, windows)
    try:
        models = [replace(first, fits=(regression.fit(y),)).model() for y in responses]
    except ModelError:
        return dict.fromkeys(caps)
    if fit.sandwich:
        model = (working.fit.baseline, working.centred(tables.intervals.result()), regression.x[chosen])
        main, *now = (np.vstack(working_model_slopes(rows, expected, x, *model, scale=scale)) for x in (paths, *capped))
        likelihood, changes = working_likelihood(cohort, windows, working, paths), [own - main for own in now]
        models = with_changed_slopes(models, regression, responses, changes, fit.sandwich.result(), likelihood)
    return {cap: Capped(x.estimate, regression.influence(y)) for cap, x, y in zip(caps, models, responses, strict=True)}


def _capped(fit: Fit) -> Capped:
    estimate, inputs = fit.model.result().estimate, fit.inputs
    if fit.regressions is None:
        return Capped(estimate, None)
    return Capped(
        estimate,
        same_regression(*results((fit.regressions, inputs.tables.cohort, inputs.rows))).influence(
            fit.response.result()
        ),
    )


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
