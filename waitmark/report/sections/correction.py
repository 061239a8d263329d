"""The figures of the report's section on what the correction for transplant changes."""

import pandas as pd
from markupsafe import Markup
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, NullFormatter

from waitmark.analyses.findings import Findings
from waitmark.report.drawing import GREY, canvas, colour, inline, short
from waitmark.settings import Study

_SHADES = LinearSegmentedColormap.from_list("counts", ["#cfe5f3", "#0072b2", "#06283d"], N=32)


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    """Draw unadjusted beside adjusted urgency: by group, and as a binned scatter plot."""
    if not study.urgency or "correction" not in findings.facts:
        return {}
    return {
        "correction_groups": _groups(findings.tables["correction_groups"].dropna()),
        "correction_bins": _scatter(findings.tables["correction_bins"], study.urgency.horizon),
    }


def _groups(rows: pd.DataFrame) -> Markup:
    figure = canvas(1.2 + 0.3 * max(len(rows), 1))
    axes, places = figure.subplots(), range(len(rows))
    axes.hlines(places, rows["unadjusted"], rows["adjusted"], color=GREY, linewidth=1)
    axes.plot(rows["unadjusted"], places, "o", color=GREY, markerfacecolor="white", label="Unadjusted")
    axes.plot(rows["adjusted"], places, "o", color=colour(0), label="Adjusted")
    axes.set_yticks(places, [short(group, 30) for group in rows["group"]])
    axes.set(xlabel="Mean days without a transplant", ylim=(max(len(rows), 1) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=2)
    return inline(figure, "Mean unadjusted and adjusted urgency in each group")


def _scatter(cells: pd.DataFrame, horizon: float) -> Markup:
    figure = canvas(4.2)
    axes, low = figure.subplots(), 0.0
    if len(cells):
        counts = cells["candidates"].astype(float)
        low, scale = cells[["unadjusted_from", "adjusted_from"]].min().min(), LogNorm(counts.min(), counts.max() + 1)
        for x, y, width, count in cells.itertuples(index=False):
            axes.add_patch(Rectangle((x, y), width, width, facecolor=_SHADES(scale(count)), edgecolor="white"))
        bar = figure.colorbar(ScalarMappable(scale, _SHADES), ax=axes, label="Candidates", format="{x:,.0f}")
        bar.locator = LogLocator(subs=(1, 2, 5))
        bar.minorformatter = NullFormatter()
    else:
        axes.text(0.04, 0.92, "No cell holds enough candidates to be shown", transform=axes.transAxes)
    axes.plot([low, horizon], [low, horizon], color=colour(1), linestyle="--", linewidth=1)
    axes.set(xlabel="Unadjusted days", ylabel="Adjusted days", xlim=(low, horizon), ylim=(low, horizon))
    return inline(figure, "Candidates counted by their unadjusted and adjusted urgency")
