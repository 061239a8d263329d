"""Checks that the hazards are proportional in each of a study's Cox models, on the first completed set."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from waitmark.analyses.assumptions.hazard_drift import COLUMNS, FEWEST_EVENTS, LARGE, FittedRows, drift_table
from waitmark.analyses.censoring import CensoringModel
from waitmark.analyses.findings import Check, Findings
from waitmark.analyses.futures import Future
from waitmark.analyses.landmark.chain import STABILISER, Landmark
from waitmark.analyses.landmark.models import LandmarkDesign, death_sets
from waitmark.analyses.left_out import cause_of
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.post_transplant.regression import cox_outcomes
from waitmark.analyses.steps import submit, submit_uncached
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.working import WorkingModel, window_sets
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import ModelError, WaitmarkError
from waitmark.settings.methods import LANDMARK_METHODS
from waitmark.stats.arrays import Bools, Floats
from waitmark.stats.cox import fit_cox
from waitmark.stats.cox_fit import CoxFit
from waitmark.stats.risk_sets import FixedWeights, event_grid
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.recipients import Recipients
from waitmark.warehouse.windows import Windows
from waitmark.wording import counted

Drift: TypeAlias = pd.DataFrame | str  # a model's table of terms, or the reason why it has none

_WEIGHTS_ACTION = (
    "The weights rest on this model. Move the column from the formula to censoring.strata, in bands if it is a number. "
    "Or add a history column that marks a long wait, and its interaction with the term."
)
_ACTIONS = {
    "censoring": _WEIGHTS_ACTION,
    "removal": _WEIGHTS_ACTION,
    "working": (
        "A measurement often says less as it ages, and a shorter urgency.horizon then helps. If the effect changes "
        "with the wait, add its interaction with waited to urgency.working. dr-windows stays valid if the censoring "
        "model is right, so compare it with ipcw-po-windows."
    ),
    "landmark": (
        "Read the hazard ratio as an average over follow-up. Set a shorter landmark.horizon, or move the column from "
        "the formula to landmark.strata, in bands if it is a number."
    ),
    "post-transplant": (
        "Read the hazard ratio as an average over follow-up. Rely on the restricted-mean model, which does not assume "
        "proportional hazards."
    ),
}
_CLOCKS = {
    "censoring": "listing",
    "removal": "listing",
    "working": "a window's start",
    "landmark": "a cross-section",
    "post-transplant": "transplant",
}


def hazards_findings(
    waitlist: Waitlist,
    urgency: Urgency | None = None,
    landmark: Landmark | None = None,
    post_transplant: PostTransplant | None = None,
) -> Future[Findings]:
    """Submit a check of each Cox model, and of the main landmark method, for hazard ratios that change with time."""
    fewest = max(FEWEST_EVENTS, waitlist.study.report.small_counts)
    drifts = list(_drifts(waitlist, urgency, landmark, post_transplant, fewest))
    return submit_uncached("findings:hazards", gather_hazards, drifts)


def gather_hazards(drifts: Sequence[tuple[str, str, Drift]]) -> Findings:
    """Gather a `Check` for each model and method, and the table `hazard_drift`, with a row for each term checked."""
    found = [(model, method, drift) for model, method, drift in drifts if not isinstance(drift, str)]
    tables = [drift.assign(model=model, method=method)[["model", "method", *COLUMNS]] for model, method, drift in found]
    published = {"hazard_drift": pd.concat(tables, ignore_index=True)} if tables else {}
    return Findings(tables=published, checks=tuple(_check(*each) for each in drifts))


def _drifts(
    waitlist: Waitlist, urgency: Urgency | None, landmark: Landmark | None, after: PostTransplant | None, fewest: int
) -> Iterator[tuple[str, str, Future[Drift]]]:
    """Submit a step for each model, and yield it with the names of the model and the method."""
    cohort = waitlist.cohort
    for censoring in waitlist.censoring[:1]:
        for (name, method), model in zip(censoring.keys, censoring.models, strict=True):
            step = f"hazards:{name}-{method}".removesuffix("-cox")
            yield name, method, submit(step, exit_drift, cohort, censoring.tables.intervals, model, fewest)
    for method, (fit, *_) in urgency.fits.items() if urgency else ():
        if fit.working:
            fitted = (fit.inputs.tables.windows, fit.working, fit.inputs.paths)
            yield "working", method, submit(f"hazards:working-{method}", working_drift, cohort, *fitted, fewest)
    if landmark:
        first, method, cap = landmark.first, landmark.settings.main_method, landmark.settings.weight_cap
        kind, coef = LANDMARK_METHODS[method].weight, first.fits[method].part("coef")
        models = first.censoring.models if first.censoring and kind else ()
        weights = (models, first.fits[STABILISER] if kind == "b" else None, kind, cap)
        drift = submit("hazards:landmark", landmark_drift, cohort, first.design, coef, *weights, fewest)
        yield "landmark", method, drift
    if after and after.cox:
        selection = {"selection-cox": after.selection.correction.part("weight")} if after.selection else {}
        for method, weight in {"cox": None, **selection}.items():
            rows = (after.recipients.sets[0], after.in_cox, after.recipients.formula, weight)
            yield "post-transplant", method, submit(f"hazards:post-transplant-{method}", recipient_drift, *rows, fewest)


# The steps


def exit_drift(cohort: Cohort, intervals: Intervals, model: CensoringModel, fewest: int) -> Drift:
    """The drift in a censoring or removal model. Its test is that of `cox.zph`."""

    def rows() -> FittedRows:
        if not (model.fit and model.encoding):
            raise ModelError("nobody left the list in this way, so no model was fitted.")
        x, person = model.design(intervals), cohort.person[intervals.candidate]
        sets = model.sets(cohort, intervals)
        pooled = model.sets(cohort, intervals, 0 * model.stratum) if model.stratum.any() else sets
        return FittedRows(x, model.encoding, model.fit.coef, sets, person, needs_sandwich=False, pooled=pooled.grid)

    return _drift(rows, fewest)


def working_drift(
    cohort: Cohort, windows: Windows, working: WorkingModel, paths: HazardPaths | None, fewest: int
) -> Drift:
    """The drift in a working model, over the time since a window's start."""

    def rows() -> FittedRows:
        x, sets = working.encoding.matrix(windows.covariates), window_sets(cohort, windows, paths)
        person = cohort.person[windows.candidate]
        return FittedRows(x, working.encoding, working.fit.coef, sets, person, needs_sandwich=True)

    return _drift(rows, fewest)


def landmark_drift(
    cohort: Cohort,
    design: LandmarkDesign,
    coef: Floats,
    censoring: Sequence[CensoringModel],
    stabiliser: CoxFit | None,
    kind: Literal["a", "b", "c"] | None,
    cap: float,
    fewest: int,
) -> Drift:
    """The drift in a landmark model, over the time since a cross-section."""

    def rows() -> FittedRows:
        sets, time = death_sets(cohort, design, censoring, stabiliser, kind=kind, cap=cap), design.rows.time
        person, pooled = cohort.person[design.rows.patient], event_grid(0 * time, time, design.ends_in(cohort.died))
        return FittedRows(design.x.copy(), design.encoding, coef, sets, person, needs_sandwich=True, pooled=pooled)

    return _drift(rows, fewest)


def recipient_drift(recipients: Recipients, used: Bools, formula: str, weight: Floats | None, fewest: int) -> Drift:
    """The drift in a Cox model for death after a transplant, with any selection weights of the recipients in `used`.

    The chain keeps only the pooled coefficients, so this fits the model to these recipients again.
    """

    def rows() -> FittedRows:
        outcomes, encoding = cox_outcomes(recipients, used, formula)
        grid = event_grid(0 * outcomes.time, outcomes.time, outcomes.died)
        sets = FixedWeights(grid, np.ones(len(outcomes.time)) if weight is None else weight)
        coef = fit_cox(outcomes.x, sets, outcomes.terms, smooths=outcomes.smooths).coef
        return FittedRows(outcomes.x, encoding, coef, sets, recipients.person[used], needs_sandwich=True)

    return _drift(rows, fewest)


def _drift(rows: Callable[[], FittedRows], fewest: int) -> Drift:
    """The table of a model's rows. A failure is returned as its reason, since a check must never stop a run."""
    try:
        with np.errstate(divide="raise", over="raise", invalid="raise"):
            return drift_table(rows(), fewest)
    except WaitmarkError as error:
        return cause_of(error)
    except (np.linalg.LinAlgError, FloatingPointError):
        return "the fit holds too little information about some term."


# The sentences


def _check(model: str, method: str, drift: Drift) -> Check:
    name = f"{model} model" if method == "cox" else f"{model} model ({method})"
    heading = (f"Proportional hazards in the {name}", "Hazard ratios, early against late")
    if isinstance(drift, str):
        return Check(*heading, "not checked", drift[:1].upper() + drift[1:])
    ranked = drift.iloc[np.argsort(-np.abs(np.log(drift["change"].to_numpy())), kind="stable")]
    drifting, unchecked = ranked[ranked["verdict"] == "drifts"], int((drift["verdict"] == "not checked").sum())
    note = f" {counted(unchecked, 'term')} had too few events to check." if unchecked else ""
    if drifting.empty:
        return Check(*heading, "passes", f"None clearly changes by a factor of {LARGE} or more.{note}")
    worst, others = drifting.iloc[0], [f"`{name}`" for name in drifting["coefficient"].iloc[1:]]
    per = "" if worst["per"] == "level" else f", per {worst['per']},"
    result = (
        f"The hazard ratio for `{worst['coefficient']}`{per} goes from {worst['early_hazard_ratio']:.2f} on day "
        f"{worst['early_day']:,g} after {_CLOCKS[model]} to {worst['late_hazard_ratio']:.2f} on day "
        f"{worst['late_day']:,g}."
    )
    also = f" Also drifting: {'; '.join(others)}." if others else ""
    return Check(*heading, "fails", result + also + note, _ACTIONS[model])
