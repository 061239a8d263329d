"""The figures of the checks of the urgency model's shape, the transplant model and overlap."""

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from waitmark.analyses.assumptions import overlap, shape, transplants
from waitmark.analyses.findings import Findings
from waitmark.report import numbers
from waitmark.report.drawing import GREY, canvas, colour, inline, panel_grid, wrapped
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study

_ACROSS, _MOST_PANELS = 4, 16
_TITLES = {shape.PREDICTION: "Predicted days", shape.TIME_WAITED: "Days waited"}


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    """Draw `residuals`, and `transplant_fit` with overlap beside it. A figure with no point to show is None."""
    if not study.urgency:
        return {}
    return {
        "residuals": _residuals(findings.tables.get("residuals"), study.urgency.horizon, TermLabels(study, findings)),
        "transplant_fit": _transplants(findings.tables.get("transplant_fit"), findings.tables.get("overlap")),
    }


def _shown(table: pd.DataFrame | None, column: str) -> pd.DataFrame:
    """The rows that are not hidden."""
    return pd.DataFrame() if table is None else table.dropna(subset=column)


def _points(axes: Axes, places: pd.Series, rows: pd.DataFrame, column: str, faults: pd.DataFrame) -> None:
    """Draw estimates with their intervals. Those for which the check fails are orange diamonds."""
    is_fault = rows.index.isin(faults.index)
    for chosen, tone, marker in ((~is_fault, colour(0), "o"), (is_fault, colour(1), "D")):
        at, own = places[chosen].astype(float), rows[chosen]
        axes.vlines(at, own["lower"], own["upper"], color=tone, linewidth=1.1)
        axes.plot(at, own[column], marker, color=tone, markersize=3.5)
    axes.tick_params(labelsize=8.5)
    axes.xaxis.set_major_locator(MaxNLocator(4))


def _guides(axes: Axes, reference: float, low: float, high: float) -> None:
    """Draw a line where a correct model's points would lie, and shade the gaps that are too small to matter."""
    axes.axhspan(low, high, color=GREY, alpha=0.13, linewidth=0)
    axes.axhline(reference, color=GREY, linewidth=1, linestyle="--")


def _residuals(table: pd.DataFrame | None, horizon: float, label: TermLabels) -> Markup | None:
    """A panel for the prediction, the wait and each numeric covariate. If there are too many, the worst fits."""
    if table is None or (rows := _shown(table, "residual")).empty:
        return None
    unit, names = rows["unit"].iloc[0], list(dict.fromkeys(rows["against"]))
    limit, faults = shape.size_that_matters(unit, horizon), shape.shape_faults(table, horizon)
    least_p = rows.groupby("against")["p"].min()
    kept = sorted(names, key=lambda name: (name not in _TITLES, least_p[name]))[:_MOST_PANELS]
    names = sorted((name for name in names if name in kept), key=lambda name: name not in _TITLES)
    down = -(-len(names) // _ACROSS)
    figure = canvas(0.6 + 1.2 * down)
    for axes, name in zip(panel_grid(figure, len(names), down, sharey=True), names, strict=True):
        own = rows[rows["against"] == name]
        _guides(axes, 0, -limit, limit)
        _points(axes, own["mean"], own, "residual", faults)
        axes.set_title(wrapped(_TITLES.get(name) or label(name) or name), fontsize=8.5)
    figure.supylabel(f"Lived minus predicted,\nin {unit}", fontsize=10, multialignment="center")
    return inline(figure, "The urgency model's mean residuals, with 95% intervals")


def _transplants(fit: pd.DataFrame | None, accounted: pd.DataFrame | None) -> Markup | None:
    ratios, shares = _shown(fit, "ratio"), _shown(accounted, "accounted")
    looks = list(dict.fromkeys(ratios.get("against", ())))
    if not (count := len(looks) + (not shares.empty)):
        return None
    figure = canvas(2.1)
    panels = figure.subplots(1, count, squeeze=False).ravel()
    for axes, against in zip(panels, looks, strict=False):
        assert fit is not None
        own = ratios[ratios["against"] == against]
        _guides(axes, 1, 1 / transplants.MATTERS, transplants.MATTERS)
        is_period = against == transplants.PERIOD
        _points(axes, own["mean" if is_period else "percentile"], own, "ratio", transplants.transplant_faults(fit))
        axes.set(title=f"Transplants, by {against}", ylabel="Observed / expected")
        axes.set_ylim(min(ratios["lower"].min(), 0.75) - 0.05, max(ratios["upper"].max(), 1.3) + 0.05)
        if is_period:
            axes.set_xlabel("Calendar time")
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
            axes.xaxis.set_major_formatter(ScalarFormatter(useOffset=False))
        else:
            _by_urgency(axes)
    if accounted is not None and not shares.empty:
        axes = panels[-1]
        _guides(axes, 1, overlap.MATTERS, 1)
        _points(axes, shares["percentile"], shares, "accounted", overlap.overlap_faults(accounted))
        axes.set(title="Overlap", ylabel="Accounted for", ylim=(0, np.clip(shares["upper"].max(), 1, 1.5) + 0.05))
        axes.yaxis.set_major_formatter(numbers.share_tick)
        _by_urgency(axes)
    return inline(figure, "Observed against expected transplants, and overlap, with 95% intervals")


def _by_urgency(axes: Axes) -> None:
    axes.set(xlabel="Percentile of urgency", xlim=(0, 103), xticks=[0, 25, 50, 75, 100])
