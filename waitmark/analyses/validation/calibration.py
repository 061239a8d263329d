"""Compares the urgency methods at listing with and without the censoring weights, and by groups of like risk."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from waitmark.analyses.waitlist import Waitlist
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.accuracy import Observed
from waitmark.stats.arrays import Floats, Ints
from waitmark.stats.pseudo import Scale, on_scale


def measure(
    views: Mapping[str, Observed],
    days: Mapping[str, Floats],
    score: tuple[str, Floats] | None,
    folds: Ints,
    *,
    scale: Scale,
    groups: int,
) -> dict[str, pd.DataFrame]:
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
    return {"validation": pd.DataFrame(rows)} | ({"calibration": pd.DataFrame(calibration)} if calibration else {})


def views_of(waitlist: Waitlist, horizon: float, latent: Floats | None) -> dict[str, Observed]:
    """The follow-up against which predictions are judged: weighted, unweighted and, for synthetic data, the truth.

    The weights come from the censoring model of all who are judged, and not from a fold's.
    """
    cohort, censoring = waitlist.cohort, waitlist.study.censoring
    views = dict.fromkeys(("weighted", "unweighted"), Observed.unweighted(cohort.follow_up, cohort.died, horizon))
    if censoring:
        others = ~cohort.died & ~cohort.censored_by(censoring.modelled_exits)
        views["weighted"] = Observed(cohort.follow_up, cohort.died, waitlist.weights.paths, others, horizon)
    if latent is not None:
        views["truth"] = Observed.unweighted(np.minimum(latent, 2 * horizon), latent <= horizon, horizon)
    return views
