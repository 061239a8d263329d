"""What correcting for transplant changes: the primary model beside the same model without weights, at listing."""

import numpy as np
import pandas as pd

from waitmark.analyses.effects import penalty_warning
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.missing.pooling import pool_models
from waitmark.analyses.report_groups import report_groups
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.models import DaysModel, MeanModel
from waitmark.analyses.urgency.regression import fit_first_window_cox, pseudo_observations
from waitmark.errors import ModelError
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.arrays import Bools, Floats, floats

_PERCENTILES = np.arange(5, 100, 5)
_MAX_BINS = 24


def correction_findings(urgency: Urgency) -> Findings:
    """Compare each candidate's urgency at listing under the primary model and under an unadjusted one.

    The unadjusted model has the same formula and windows, but makes no correction for transplant. It is fitted only to
    show what the correction changes, so if it fails the version is still published, with a warning. The percentiles of
    the primary model's urgency are given in either case.
    """
    frame = urgency.first_window.covariates.assign(**urgency.waitlist.study.scoring.hold)
    adjusted = urgency.model(urgency.settings.primary).days(frame)
    spread = pd.DataFrame({"percentile": _PERCENTILES, "urgency_days": np.percentile(adjusted, _PERCENTILES)})
    findings = Findings(tables={"urgency_percentiles": spread})
    try:
        model = _unadjusted_model(urgency)
    except ModelError as error:
        message = f"The report cannot show what the correction changes, since the unadjusted model failed: {error}"
        return findings | Findings(warnings=(Notice("no-unadjusted-model", message),))
    unadjusted, groups = model.days(frame), report_groups(urgency.waitlist, urgency)
    warnings = groups.warnings
    if not urgency.is_penalised(urgency.settings.primary):
        warnings += penalty_warning(model, "The unadjusted model, fitted for comparison,")
    return findings | Findings(
        tables={
            "correction_groups": by_group(groups.levels, unadjusted, adjusted),
            "correction_top": top_tenth(unadjusted, adjusted),
            "correction_bins": binned(unadjusted, adjusted, urgency.settings.horizon),
        },
        facts={
            "correction": {
                "by": groups.by,
                "unadjusted": float(unadjusted.mean()),
                "adjusted": float(adjusted.mean()),
                "penalised": model.penalised if isinstance(model, MeanModel) else (),
            }
        },
        warnings=warnings,
    )


def _unadjusted_model(urgency: Urgency) -> DaysModel:
    method, cohort = urgency.settings.primary, urgency.waitlist.cohort
    rows, formula, scale = urgency.rows(method), urgency.formula(method), urgency.settings.scale
    if not URGENCY_METHODS[method].corrects:
        return urgency.model(method)
    models: list[DaysModel]
    if URGENCY_METHODS[method].is_cox:
        fit = fit_first_window_cox
        models = [x.run("cox:unadjusted", fit, cohort, x.rows(method), None, formula=formula) for x in urgency.sets]
    else:
        pseudo = urgency.run("pseudo-observations:unadjusted", pseudo_observations, cohort, rows, None, scale=scale)
        models = [each.regress("gee:unadjusted", method, [pseudo]).model() for each in urgency.sets]
    return pool_models(models, rows.covariates)


def by_group(groups: pd.Series, unadjusted: Floats, adjusted: Floats) -> pd.DataFrame:
    """Each group's size, its mean unadjusted and adjusted urgency, and their difference."""
    days = pd.DataFrame({"group": groups, "unadjusted": unadjusted, "adjusted": adjusted})
    table = days.groupby("group", observed=True).agg(
        candidates=("adjusted", "size"), unadjusted=("unadjusted", "mean"), adjusted=("adjusted", "mean")
    )
    return table.assign(difference=table["adjusted"] - table["unadjusted"]).reset_index().astype({"group": str})


def is_most_urgent(days: Floats) -> Bools:
    """Mark the tenth with the fewest days. Ties are broken by the cohort's order, the same under every score."""
    top = np.zeros(len(days), bool)
    top[np.argsort(days.round(6), kind="stable")[: -(-len(days) // 10)]] = True
    return top


def top_tenth(unadjusted: Floats, adjusted: Floats) -> pd.DataFrame:
    """Count the candidates who stay in, move into, move out of and stay out of the most urgent tenth on adjustment."""
    before, after = is_most_urgent(unadjusted), is_most_urgent(adjusted)
    moves = {"stay in": before & after, "move in": ~before & after, "move out": before & ~after}
    moves["stay out"] = ~before & ~after
    return pd.DataFrame({"move": list(moves), "candidates": [int(who.sum()) for who in moves.values()]})


def binned(unadjusted: Floats, adjusted: Floats, horizon: float) -> pd.DataFrame:
    """Count the candidates on a square grid of unadjusted against adjusted days, for a binned scatter plot.

    The grid ends at the horizon. Its lowest cells also hold whatever lies below them.
    """
    step = horizon / 20
    low = min(np.floor(np.quantile([unadjusted, adjusted], 0.01) / step) * step, horizon - step)
    edges = floats(np.linspace(low, horizon, int(np.clip(np.sqrt(len(adjusted)) / 4, 4, _MAX_BINS)) + 1))
    counts, _, _ = np.histogram2d(unadjusted.clip(low, horizon), adjusted.clip(low, horizon), bins=[edges, edges])
    across, up = np.nonzero(counts)
    return pd.DataFrame(
        {
            "unadjusted_from": edges[across],
            "adjusted_from": edges[up],
            "width": edges[1] - edges[0],
            "candidates": counts[across, up].astype(int),
        }
    )
