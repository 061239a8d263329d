"""The figures of the report's section on what the correction for transplant changes."""

import pandas as pd
from markupsafe import Markup
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, NullFormatter

from waitmark.analyses.findings import Findings
from waitmark.report.drawing import canvas, colour, inline
from waitmark.settings import Study

_SHADES = LinearSegmentedColormap.from_list("counts", ["#cfe5f3", "#0072b2", "#06283d"], N=32)


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    """Draw unadjusted beside adjusted urgency, as a binned scatter plot."""
    if not study.urgency or "correction" not in findings.facts:
        return {}
    return {"correction_bins": _scatter(findings.tables["correction_bins"].dropna(), study.urgency.horizon)}


def _scatter(cells: pd.DataFrame, horizon: float) -> Markup:
    figure = canvas(3.0, is_half=True)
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
        axes.text(0.04, 0.85, "No cell holds enough\ncandidates to be shown", transform=axes.transAxes)
    axes.plot([low, horizon], [low, horizon], color=colour(1), linestyle="--", linewidth=1)
    axes.set(xlabel="Uncorrected days", ylabel="Corrected days", xlim=(low, horizon), ylim=(low, horizon))
    return inline(figure, "Candidates counted by their uncorrected and corrected urgency")
