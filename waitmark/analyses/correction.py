"""What correcting for transplant changes: the primary model beside the same model without weights, at listing."""

from dataclasses import replace

import numpy as np
import pandas as pd

from waitmark.analyses.effects import penalty_warning
from waitmark.analyses.findings import Findings, Notice, Part, Spare
from waitmark.analyses.futures import Future, derive
from waitmark.analyses.missing.pooling import pool_models
from waitmark.analyses.report_groups import ReportGroups
from waitmark.analyses.steps import each_set, pooled, submit_uncached
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.methods import fit_cox_model, fit_gee, fit_pseudo
from waitmark.analyses.urgency.models import DaysModel, MeanModel
from waitmark.analyses.urgency.regression import Regressions
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import ModelError, WaitmarkError
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.arrays import Bools, Floats, floats

UNADJUSTED = "unadjusted"  # the name of the primary model when it is fitted without the correction
_PERCENTILES = np.arange(5, 100, 5)
_MAX_BINS = 24


def correction_findings(
    waitlist: Waitlist, urgency: Urgency, groups: Future[ReportGroups]
) -> tuple[list[Part], dict[str, Future[Floats]]]:
    """Submit the steps that compare each candidate's urgency at listing under the primary model and an unadjusted one.

    The unadjusted model has the same formula and windows, but makes no correction for transplant. It is fitted only to
    show what the correction changes, so if it fails the version is still published, with a warning. The percentiles of
    the primary model's urgency are given in either case.

    Also returns each candidate's days by each method, with the primary one first and any `UNADJUSTED` model last.
    """
    frame = derive(_holding, urgency.at_listing, waitlist.study.scoring.held)
    method = urgency.settings.primary
    models = {urgency.name_of(name): urgency.models[name] for name in (method, *urgency.models)}
    if URGENCY_METHODS[method].corrects:
        models[UNADJUSTED] = _unadjusted_model(urgency)
    primary, is_penalised = urgency.models[method], urgency.is_penalised(method)
    given = (frame, primary, models.get(UNADJUSTED, primary), groups, urgency.settings.horizon)
    compared = submit_uncached("findings:correction", gather_correction, *given, is_penalised=is_penalised)
    spread = submit_uncached("findings:percentiles", gather_percentiles, frame, primary)
    return [spread, Spare(compared, _not_compared)], {name: derive(_days, x, frame) for name, x in models.items()}


def _days(model: DaysModel, frame: pd.DataFrame) -> Floats:
    return model.days(frame)


def _holding(frame: pd.DataFrame, held: dict[str, float | str]) -> pd.DataFrame:
    return frame.assign(**held)


def _not_compared(error: WaitmarkError) -> Findings:
    if not isinstance(error, ModelError):
        raise error
    message = f"The report cannot show what the correction changes, since the unadjusted model failed: {error}"
    return Findings(warnings=(Notice("no-unadjusted-model", message),))


def gather_percentiles(frame: pd.DataFrame, primary: DaysModel) -> Findings:
    """Tabulate the percentiles of the days that the primary model predicts at listing."""
    spread = {"percentile": _PERCENTILES, "urgency_days": np.percentile(primary.days(frame), _PERCENTILES)}
    return Findings(tables={"urgency_percentiles": pd.DataFrame(spread)})


def gather_correction(
    frame: pd.DataFrame,
    primary: DaysModel,
    model: DaysModel,
    groups: ReportGroups,
    horizon: float,
    *,
    is_penalised: bool,
) -> Findings:
    """Compare the days that the unadjusted `model` predicts at listing with those of the primary one."""
    unadjusted, adjusted, warnings = model.days(frame), primary.days(frame), groups.warnings
    if not is_penalised:
        warnings += penalty_warning(model, "The unadjusted model, fitted for comparison,")
    return Findings(
        tables={
            "correction_groups": by_group(groups.levels, unadjusted, adjusted),
            "correction_top": top_tenth(unadjusted, adjusted),
            "correction_bins": binned(unadjusted, adjusted, horizon),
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


def _unadjusted_model(urgency: Urgency) -> Future[DaysModel]:
    method = urgency.settings.primary
    sets = [replace(fit.inputs, censoring=None) for fit in urgency.fits[method]]
    if URGENCY_METHODS[method].is_cox:
        models = each_set(fit_cox_model, sets, "cox:unadjusted")
    else:
        pseudo = fit_pseudo(sets[0], "pseudo-observations:unadjusted")
        models = [derive(Regressions.model, fits) for fits in each_set(fit_gee, sets, "gee:unadjusted", [pseudo])]
    return pooled("unadjusted", pool_models, models, sets[0].rows.part("covariates"))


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
