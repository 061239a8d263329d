"""The figures of the report's section on groups, benefit and the score in use."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from waitmark.analyses.exits import ALL
from waitmark.analyses.findings import Findings
from waitmark.report import labels, numbers
from waitmark.report.drawing import GREY, canvas, colour, inline, marker, panel_grid
from waitmark.report.labels import short
from waitmark.report.term_labels import TermLabels
from waitmark.report.verdict import model_name
from waitmark.settings import Study

_MOST_PANELS = 10
_ALLOCATION = {
    "urgency_days": "Days without\na transplant",
    "benefit_days": "Days gained",
    "allocation_score": "Allocation score",
    "in_top_100": "Number in\nthe top 100",
}
_QUARTILES = ["lower_quartile", "upper_quartile"]


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    """Draw each group's curves, benefit against urgency, allocation score, and priority against the score in use."""
    name = partial(TermLabels(study, findings).level, findings.facts["views"].get("by"))
    curves = _shown(findings, name, "group_curves", ["time", "survival"], ["lower", "upper"])
    benefit = _shown(findings, name, "benefit_bands", ["urgency_days", "benefit_days"], _QUARTILES)
    scores = _shown(findings, name, "score_bands", ["in_use_percentile", "new_percentile"], _QUARTILES)
    median = findings.facts["views"].get("allocation", {}).get("median", np.nan)
    # The score is 100 (benefit - urgency + 2 horizons) / (3 horizons), so equal scores lie on a line of slope 1.
    line = study.post_transplant.horizon * (3 * median / 100 - 2) if study.post_transplant else np.nan
    model = model_name(findings.facts["views"]["method"]) if scores else ""
    return {
        "allocation_groups": _allocation(findings.tables.get("allocation_groups"), name),
        "group_curves": _curves(curves, "entry" if labels.is_trial(study) else "listing") if curves else None,
        "benefit_bands": _benefit(benefit, line) if benefit else None,
        "score_bands": _scores(scores, short(model, 24)) if scores else None,
    }


def _shown(
    findings: Findings, named: Callable[[str], str], name: str, needed: Sequence[str], limits: Sequence[str]
) -> dict[str, pd.DataFrame]:
    """The rows of a table that are not hidden, by group. Of many groups, the largest are kept."""
    if (table := findings.tables.get(name)) is None:
        return {}
    rows = table.astype(dict.fromkeys(["candidates", *needed, *limits], float)).dropna(subset=["group", *needed])
    largest = rows.groupby("group")["candidates"].max().nlargest(_MOST_PANELS).index
    return {named(str(group)): own for group, own in rows.groupby("group", sort=False) if group in largest}


def _panels(groups: Sequence[str], across: str, up: str) -> tuple[Figure, list[Axes]]:
    """A figure with a panel for each group, all on the same scales, in rows of up to five."""
    down = -(-len(groups) // 5)
    figure = canvas(0.8 + 1.5 * down)
    grid = panel_grid(figure, len(groups), down, sharex=True, sharey=True)
    for axes, group in zip(grid, groups, strict=True):
        axes.set_title("" if group == ALL else short(group, 20))
        axes.tick_params(labelsize=8.5, labelbottom=True)
        axes.xaxis.set_major_locator(MaxNLocator(4))
    figure.supxlabel(across, fontsize=10)
    figure.supylabel(up, fontsize=10)
    return figure, grid


def _curves(groups: dict[str, pd.DataFrame], start: str) -> Markup:
    figure, panels = _panels(list(groups), f"Days since {start}", "Alive")
    looks = {"km": (GREY, "-", "o"), "ipcw": (colour(0), "-", "o"), "truth": ("black", ":", "")}
    handles = {}
    for axes, rows in zip(panels, groups.values(), strict=True):
        banded = "ipcw" if (rows["method"] == "ipcw").any() else "km"
        for method, (tone, line, mark) in looks.items():
            if (own := rows[rows["method"] == method]).empty:
                continue
            times = [0, *own["time"]]
            (handles[labels.CURVES[method]],) = axes.plot(
                times, [1, *own["survival"]], color=tone, linestyle=line, marker=mark, markersize=2.5, linewidth=1.4
            )
            if method == banded:
                axes.fill_between(times, [1, *own["lower"]], [1, *own["upper"]], color=tone, alpha=0.15, linewidth=0)
    panels[0].set(xlim=(0, None), ylim=(max(panels[0].get_ylim()[0], 0), 1.01))
    panels[0].yaxis.set_major_formatter(numbers.share_tick)
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=3)
    return inline(figure, "Survival in each group")


def _draw_bands(axes: Axes, rows: pd.DataFrame, across: str, up: str) -> None:
    axes.vlines(rows[across], rows["lower_quartile"], rows["upper_quartile"], color=colour(0), alpha=0.35, linewidth=3)
    axes.plot(rows[across], rows[up], "o", color=colour(0), markersize=3.5)


def _benefit(groups: dict[str, pd.DataFrame], line: float) -> Markup:
    """`line` is benefit less urgency at the median allocation score, or NaN if that is not given."""
    figure, panels = _panels(list(groups), "Days without a transplant (further left is more urgent)", "Days gained")
    for axes, rows in zip(panels, groups.values(), strict=True):
        axes.axhline(0, color=colour(1), linestyle="--", linewidth=1)
        _draw_bands(axes, rows, "urgency_days", "benefit_days")
    across, up = np.array(panels[0].get_xlim()), panels[0].get_ylim()
    for axes in panels:
        axes.plot(across, across + line, color=GREY, linewidth=1)
        axes.set(xlim=across, ylim=up)
    return inline(figure, "Benefit against urgency, in bands of urgency")


def _allocation(table: pd.DataFrame | None, named: Callable[[str], str]) -> Markup | None:
    """A panel for each measure, a line for each group, and a mark for each method."""
    if table is None or table["allocation_score"].isna().all():
        return None
    rows = table.astype(dict.fromkeys(_ALLOCATION, float)).dropna(subset="allocation_score")
    groups, methods = list(rows["group"].unique()), rows["method"].unique()
    figure = canvas(1.1 + 0.2 * -(-len(methods) // 3) + len(groups) * max(0.32, 0.09 * len(methods)))
    panels = panel_grid(figure, len(_ALLOCATION), 1, sharey=True)
    for axes, (column, title) in zip(panels, _ALLOCATION.items(), strict=True):
        for position, method in enumerate(methods):
            values = rows[rows["method"] == method].set_index("group")[column].reindex(groups)
            heights = np.arange(len(groups)) + 0.6 * ((position + 0.5) / len(methods) - 0.5)
            label = short(labels.method_title(method))
            axes.plot(values, heights, marker(position), markersize=4.5, color=colour(position), label=label)
        axes.set(xlabel=title)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=column == "in_top_100"))
    names = ["All" if group == ALL else short(named(group), 20) for group in groups]
    panels[0].set(yticks=range(len(groups)), yticklabels=names, ylim=(len(groups) - 0.5, -0.5))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return inline(figure, "Urgency, benefit and the allocation score of each group, by method")


def _scores(groups: dict[str, pd.DataFrame], model: str) -> Markup:
    across = "Percentile by the score in use (100 is first in line)"
    figure, panels = _panels(list(groups), across, f"By the\n{model}")
    for axes, rows in zip(panels, groups.values(), strict=True):
        axes.plot([0, 100], [0, 100], color=colour(1), linestyle="--", linewidth=1)
        _draw_bands(axes, rows, "in_use_percentile", "new_percentile")
        axes.set(xlim=(0, 100), ylim=(0, 100), xticks=range(0, 101, 25), yticks=range(0, 101, 25))
    # The description names the figure's file, which earlier releases gave this name.
    return inline(figure, "Priority by the new score against priority by the score in use")
