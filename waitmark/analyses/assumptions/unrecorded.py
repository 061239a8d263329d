"""How the results move if surgeons knew more than the files record, and the excess risk at which each would change."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import getitem
from typing import NamedTuple

import numpy as np
import pandas as pd

from waitmark.analyses.assumptions.benchmark import omitted_excess_risks
from waitmark.analyses.correction import is_most_urgent
from waitmark.analyses.findings import Check, Findings, Notice, Part, Spare, one_check
from waitmark.analyses.frames import estimate_table
from waitmark.analyses.futures import Future, Known, derive
from waitmark.analyses.shapes import with_whole_curves
from waitmark.analyses.steps import submit, submit_uncached
from waitmark.analyses.terms import decide_terms
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.excess_risk import Shifted, with_excess_risks
from waitmark.analyses.urgency.methods import working_model
from waitmark.analyses.urgency.working import WorkingModel
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import ModelError, WaitmarkError
from waitmark.messages import Message
from waitmark.settings import Study
from waitmark.settings.methods import excess_risk_method
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.curves import Curve
from waitmark.stats.estimate import Estimate
from waitmark.stats.pseudo import Origins, jackknife
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.windows import Windows
from waitmark.wording import listing

ASSUMPTION = "The records hold all that drives both transplant and death"
CHECK = "Refit as if recipients were sicker, or fitter, than recorded"
_not_checked = partial(one_check, ASSUMPTION, CHECK, "not checked")
MOST_REPLACED = 0.1  # the share of the most urgent tenth that may change before the top of the list counts as another

CORRECTION, TOP, TERM = "correction", "top of the list", "term"
_COLUMNS = ["excess_risk", "term", "estimate", "se", "lower", "upper"]


class Alive(NamedTuple):
    """The share alive at the end of the first window in the main analysis, without and with the correction."""

    uncorrected: float
    corrected: float


def unrecorded_findings(waitlist: Waitlist, urgency: Urgency, fitted: Sequence[Future[Findings]]) -> Part:
    """Submit the refits at each of the study's excess risks, and the step that gathers them.

    `fitted` holds the findings of the main analysis, which is the row for an excess risk of 1.
    """
    method = excess_risk_method(urgency.settings.primary, urgency.settings.methods)
    excess_risks = sorted({1.0, *waitlist.study.sensitivity.excess_risks})
    if method is None:
        return Known(
            _not_checked("None of the study's methods can take an excess risk.", 'Add "dr-windows" to methods.')
        )
    if len(excess_risks) == 1:
        return Known(
            _not_checked("The study names no excess risks.", "Set [sensitivity] excess_risks = [0.5, 1.5, 2, 3].")
        )
    if not waitlist.cohort.result().censored_by(["transplant"]).any():
        return Known(_not_checked("No follow-up ended in a transplant."))
    fits = dict(zip(excess_risks, with_excess_risks(urgency.fits[method], excess_risks), strict=True))
    tables = (waitlist.cohort, urgency.tables.intervals)
    omitted = submit("excess-risk:omitted", omitted_excess_risks, *tables, _working(urgency, method))
    published = derive(Findings.merged, fitted)
    alive = (
        derive(_alive_from_entry, waitlist.cohort, urgency.tables.first_window, [x.paths for x in waitlist.censoring])
        if waitlist.study.cohort.enters_late
        else derive(_alive_from_listing, published.part("curves"), urgency.tables.windows.part("horizon"))
    )
    main = derive(getitem, published.part("estimates"), ("urgency", urgency.name_of(method)))
    given = (fits, omitted, main, alive, urgency.at_listing, waitlist.study, method)
    return Spare(submit_uncached("findings:excess-risk", gather_excess_risks, *given), _no_refits)


def _no_refits(error: WaitmarkError) -> Findings:
    if not isinstance(error, ModelError):
        raise error
    warning = Notice("no-sensitivity", f"The refits at other excess risks gave no result. {error}")
    return _not_checked(str(error), "Try excess risks nearer to 1.") | Findings(warnings=(warning,))


def gather_excess_risks(
    fits: Mapping[float, Shifted],
    omitted: pd.DataFrame,
    published: Estimate,
    alive: Alive,
    at_listing: pd.DataFrame,
    study: Study,
    method: str,
) -> Findings:
    """Gather the tables of the refits at other excess risks, and the line for the table of assumptions."""
    estimates = {risk: fit.model.estimate for risk, fit in fits.items()} | {1.0: published}
    summary = _summary(at_listing.assign(**study.scoring.held), fits, alive.corrected)
    effects = {risk: with_whole_curves(each, fits[risk].model.encoding) for risk, each in estimates.items()}
    tipping = tipping_points(effects, summary, alive.uncorrected)
    rows = [estimate_table(each).assign(excess_risk=risk)[_COLUMNS] for risk, each in estimates.items()]
    tables = {
        "sensitivity": pd.concat(rows, ignore_index=True),
        "sensitivity_summary": summary.drop(columns="replaced"),
    }
    penalised = [f"{risk:g}" for risk, fit in fits.items() if fit.model.penalised and risk != 1]
    warning = Notice(
        "penalised-fit", Message(f"The refit at an excess risk of {listing(penalised or [''])} needed a weak penalty.")
    )
    return Findings(
        tables=tables | {"tipping_points": tipping, "omitted_excess_risks": omitted},
        facts={"sensitivity": {"method": method}},
        checks=(_check(list(fits), tipping, omitted),),
        warnings=(warning,) * bool(penalised and not fits[1].model.penalised),
    )


def _working(urgency: Urgency, method: str) -> Future[WorkingModel]:
    """A method that imputes from weighted donors has no working model, so it borrows that of `dr-windows`."""
    fit = urgency.fits[method][0]
    if own := fit.working or urgency.fits.get("dr-windows", [fit])[0].working:
        return own
    decided = (own.inputs.terms for own, *_ in urgency.fits.values() if own.inputs.kind.uses_all_windows)
    terms = next(decided, None) or decide_terms(urgency.tables.terms, urgency.tables.windows.part("covariates"))
    return working_model(replace(fit.inputs, method="dr-windows", terms=terms))


def _alive_from_listing(curves: Mapping[str, Curve], horizon: float) -> Alive:
    own = (curves["km"], curves.get("ipcw") or curves["mi"])
    return Alive(*(float(curve.at(floats([horizon])).survival[0]) for curve in own))


def _alive_from_entry(cohort: Cohort, first: Windows, weights: Sequence[HazardPaths]) -> Alive:
    """The published curves run from listing. A refit shifts survival over the first window, which starts at entry."""
    days, died = first.days_followed(cohort), first.deaths(cohort)
    alive = partial(jackknife, days, died, start=0, value_of_death=0 * days, value_of_survival=1.0)
    origins = Origins(first.start, cohort.clock.tolerance)
    weighted = [alive(weights=(paths, first.candidate), origins=origins) for paths in weights]
    return Alive(float(alive().mean()), float(np.mean(weighted)))


def _summary(rows: pd.DataFrame, fits: Mapping[float, Shifted], alive: float) -> pd.DataFrame:
    """For each excess risk: survival, the mean prediction at listing, and how far the ranking is from the main one."""
    main = fits[1].model
    x = main.encoding.matrix(rows)
    before, found = main.unclipped_days(x), []
    for excess_risk, (model, survival_shift) in fits.items():
        days = model.unclipped_days(x)
        top = is_most_urgent(days)
        found.append(
            {
                "excess_risk": excess_risk,
                "survival": float(np.clip(alive + survival_shift, 0, 1)),
                "mean_days": days.clip(0, main.horizon).mean(),
                "top_days": days[top].clip(0, main.horizon).mean(),
                "moved": int((top & ~is_most_urgent(before)).sum()),
                "rank_correlation": _rank_correlation(before, days),
                "replaced": (top & ~is_most_urgent(before)).sum() / top.sum(),
            }
        )
    return pd.DataFrame(found)


def _rank_correlation(one: Floats, other: Floats) -> float:
    """Spearman's. Scores that are the same for everyone agree."""
    return float(pd.DataFrame({"one": one, "other": other}).corr("spearman").fillna(1).to_numpy()[0, 1])


def tipping_points(estimates: Mapping[float, Estimate], summary: pd.DataFrame, uncorrected: float) -> pd.DataFrame:
    """The excess risks, above 1 and below it, at which a conclusion of the main analysis stops holding.

    The conclusions are that corrected survival lies on its side of the `uncorrected`, that nine in ten of the most
    urgent tenth stay in it, and that a term's interval excludes 0. One that holds at every excess risk has no row.
    """
    excess_risks, main = floats(summary["excess_risk"]), estimates[1]
    gap = floats(summary["survival"]) - uncorrected
    margins = {
        (CORRECTION, ""): gap * np.sign(gap[excess_risks == 1]),
        (TOP, ""): MOST_REPLACED - floats(summary["replaced"]),
    }
    lower, upper = np.array([estimates[risk].interval() for risk in excess_risks]).transpose(1, 2, 0)
    for j, term in enumerate(main.terms):
        if term != "Intercept":
            margins[TERM, term] = lower[j] if main.coef[j] > 0 else -upper[j]
    found = [(*key, risk) for key, margin in margins.items() for risk in _crossings(excess_risks, margin)]
    table = pd.DataFrame(found, columns=["conclusion", "term", "excess_risk"]).astype({"excess_risk": float})
    return table.sort_values("excess_risk", key=lambda ratio: np.abs(np.log(ratio)), kind="stable", ignore_index=True)


def _crossings(excess_risks: Floats, margin: Floats) -> list[float]:
    """Where a margin that is positive at 1 first falls below 0 on each side, by interpolation in the logarithm."""
    one, found = int(np.flatnonzero(excess_risks == 1)[0]), []
    for side in (slice(one, None), slice(one, None, -1)) if margin[one] > 0 else ():
        place, own = np.log(excess_risks[side]), margin[side]
        if (own < 0).any():
            k = int(np.argmax(own < 0))
            found.append(float(np.exp(np.interp(0, own[[k, k - 1]], place[[k, k - 1]]))))
    return found


def _check(excess_risks: Sequence[float], tipping: pd.DataFrame, omitted: pd.DataFrame) -> Check:
    span = f"from {excess_risks[0]:g} to {excess_risks[-1]:g}"
    top, terms = (tipping[tipping["conclusion"] == each] for each in (TOP, TERM))
    result = f"Nine in ten of the most urgent tenth stay in it at every excess risk {span}."
    if len(top):
        result = f"A tenth of the most urgent tenth is replaced at an excess risk of {top['excess_risk'].iloc[0]:.2g}."
    for term, excess_risk in terms[["term", "excess_risk"]].to_numpy()[:1]:
        result += f" The first term to lose its significance is `{term}`, at {excess_risk:.2f}."
    if len(omitted):
        result += f" Leaving out `{omitted['column'][0]}` would have given {omitted['excess_risk'][0]:.2f}."
    action = "Ask clinicians whether they know of anything as strong that the files lack." * bool(len(top) + len(terms))
    return Check(ASSUMPTION, CHECK, "untestable", result, action)
