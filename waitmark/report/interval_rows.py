"""Figures with a labelled row for each score or group, and panels side by side of estimates with their intervals."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from waitmark.report.drawing import GREY, canvas, inline, short

Rows = Mapping[str, Mapping[Hashable, str]]  # under each heading, the label of each row by its key


@dataclass(frozen=True)
class Series:
    """Points of one kind. They have the columns `row`, `estimate`, `lower` and `upper`, and may have `is_hollow`.

    `shift` moves them down within their row, so that two series do not cover each other.
    """

    label: str
    points: pd.DataFrame
    colour: str
    marker: str = "o"
    shift: float = 0


@dataclass(frozen=True)
class Panel:
    """One panel, with a dashed line at `reference`. Panels with the same `axis` share a scale."""

    title: str
    axis: str
    series: Sequence[Series]
    reference: float = 0


def interval_rows(rows: Rows, panels: Sequence[Panel], description: str) -> Markup:
    """Draw the panels beside one column of labels. An empty heading takes no line."""
    labels, place, headings = list[str](), dict[Hashable, int](), list[int]()
    for heading, own in rows.items():
        if heading and own:
            headings.append(len(labels))
            labels.append(heading)
        place |= {key: len(labels) + j for j, key in enumerate(own)}
        labels += own.values()
    figure = canvas(1.35 + 0.23 * len(labels))
    figure.set_layout_engine("constrained", wspace=0.06)
    every, first_with = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], dict[str, Axes]()
    for axes, panel in zip(every, panels, strict=True):
        if first_with.setdefault(panel.axis, axes) is not axes:
            axes.sharex(first_with[panel.axis])
        for position in headings:
            axes.axhspan(position - 0.4, position + 0.4, color="#f3f4f6", linewidth=0, zorder=0)
        _draw(axes, panel, place)
    every[0].set_yticks(range(len(labels)), [short(label, 42) for label in labels], fontsize=9)
    every[0].set_ylim(len(labels) - 0.4, -0.6)
    for position in headings:
        every[0].get_yticklabels()[position].set_fontweight("bold")
    drawn = {x.label: x for panel in panels for x in panel.series if len(x.points)}
    keys = [Line2D([], [], color=x.colour, marker=x.marker, markersize=5, linestyle="") for x in drawn.values()]
    if len(keys) > 1:
        figure.legend(keys, [short(x, 44) for x in drawn], loc="outside upper center", ncols=3, fontsize=9)
    return inline(figure, description)


def _draw(axes: Axes, panel: Panel, place: Mapping[Hashable, int]) -> None:
    axes.axvline(panel.reference, color=GREY, linewidth=1, linestyle="--")
    for series in panel.series:
        for point in series.points.to_dict("records"):
            y, face = place[point["row"]] + series.shift, "white" if point.get("is_hollow") else series.colour
            axes.plot([point["lower"], point["upper"]], [y, y], color=series.colour, linewidth=1.3)
            axes.plot(point["estimate"], y, series.marker, color=series.colour, markerfacecolor=face, markersize=4.5)
    axes.set_title(panel.title)
    axes.set_xlabel(panel.axis, fontsize=9)
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
    axes.tick_params(axis="x", labelsize=8.5)
    axes.tick_params(axis="y", length=0)
    axes.yaxis.grid(False)
    axes.spines["left"].set_visible(False)
