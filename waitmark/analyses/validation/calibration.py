"""Compares the urgency methods at listing with and without the censoring weights, and by groups of like risk."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings
from waitmark.analyses.futures import Future, derive
from waitmark.analyses.scores.score import Score, averaged
from waitmark.analyses.steps import submit
from waitmark.analyses.validation.judge import Folded, Judge, completed_rows, predicted_days
from waitmark.analyses.waitlist import Waitlist, censoring_tables
from waitmark.analyses.weighting import fit_weights
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.arrays import Floats, Ints
from waitmark.stats.estimate import Scale
from waitmark.stats.older_accuracy import Observed
from waitmark.stats.pseudo import on_scale
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.cohort import Cohort


def measure(
    views: Mapping[str, Observed],
    days: Mapping[str, Floats],
    score: tuple[str, Floats] | None,
    folds: Ints,
    *,
    scale: Scale,
    groups: int,
) -> Findings:
    """Tabulate each method's concordance, prediction error and calibration on the held-out candidates.

    Each of `views` is one way of making up for censoring, and gets columns of its own. `score`, the score in use, is
    judged on concordance alone. Calibration is by risk groups, which are quantiles of the prediction, most urgent
    first.
    """
    horizon, tested, rows, calibration = views["weighted"].horizon, folds >= 0, [], []
    for method, predicted in days.items():
        clipped, own_scale = np.clip(predicted, 1e-9, horizon), "days" if URGENCY_METHODS[method].is_cox else scale
        row: dict[str, object] = {"method": method}
        for name, view in views.items():
            row |= {
                f"concordance_{name}": view.concordance(predicted, folds),
                f"error_{name}": view.prediction_error(clipped, tested),
            }
        rows.append(row)
        edges = np.quantile(predicted[tested], np.linspace(0, 1, groups + 1)[1:-1])
        group = np.where(tested, np.searchsorted(edges, predicted), -1)
        for number, label in enumerate(np.unique(group[tested]), start=1):
            mean = on_scale(clipped[group == label], own_scale).mean()
            seen = {name: view.mean_days(group == label, own_scale) for name, view in views.items()}
            calibration.append(
                {"method": method, "group": number, "predicted": np.exp(mean) if own_scale == "log" else mean, **seen}
            )
    if score:
        known = np.where(np.isnan(score[1]), -1, folds)
        rows.append(
            {"method": f"score:{score[0]}"}
            | {f"concordance_{n}": view.concordance(score[1], known) for n, view in views.items()}
        )
    tables = {"validation": rows, "calibration": calibration}
    return Findings(tables={name: pd.DataFrame(own) for name, own in tables.items() if own})


def views_of(
    cohort: Cohort, paths: HazardPaths | None, exits: Sequence[str], horizon: float, latent: Floats | None
) -> dict[str, Observed]:
    """The follow-up against which predictions are judged: weighted, unweighted and, for synthetic data, the truth.

    The weights in `paths` make up for the `exits`. They come from the censoring model of all who are judged.
    """
    views = dict.fromkeys(("weighted", "unweighted"), Observed.unweighted(cohort.follow_up, cohort.died, horizon))
    if paths is not None:
        others = ~cohort.died & ~cohort.censored_by(exits)
        views["weighted"] = Observed(cohort.follow_up, cohort.died, paths, others, horizon)
    if latent is not None:
        views["truth"] = Observed.unweighted(np.minimum(latent, 2 * horizon), latent <= horizon, horizon)
    return views


def at_listing(
    waitlist: Waitlist, judge: Judge, fitted: Future[Folded], latent: Future[Floats] | None
) -> Future[Findings]:
    """Submit the step that makes the tables `validation` and `calibration` for the urgency methods."""
    study, censoring = waitlist.study, waitlist.censoring_in(0)
    assert study.urgency
    if study.censoring and not censoring:
        censoring = fit_weights(censoring_tables(waitlist)[0])
    weights = (censoring.paths, censoring.settings.modelled_exits) if censoring else (None, ())
    views = derive(views_of, judge.cohort, *weights, waitlist.extract.clock.round(study.urgency.horizon), latent)
    rows = derive(completed_rows, judge.listings, judge.completed, judge.history_terms)
    scored = (derive(predicted_days, fitted, rows, judge.folds), derive(_as_days, judge.in_use, rows), judge.folds)
    return submit("validation", measure, views, *scored, scale=study.urgency.scale, groups=study.validation.groups)


def _as_days(score: Score | None, rows: pd.DataFrame) -> tuple[str, Floats] | None:
    return (score.name, -averaged(score.urgency(rows), rows)) if score else None
