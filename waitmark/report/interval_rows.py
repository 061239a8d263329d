"""Figures with a labelled row for each score or group, and panels side by side of estimates with their intervals."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from waitmark.report import numbers
from waitmark.report.drawing import GREY, canvas, inline
from waitmark.report.labels import short

Rows = Mapping[str, Mapping[Hashable, str]]  # under each heading, the label of each row by its key

ROW_INCHES = 0.165
_MOST_INCHES = 10  # a taller figure would not fit a page
_WIDEST_RATIO = 30  # an axis of ratios stops here, or at the furthest estimate, lest one interval squeeze the rest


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
    is_ratio: bool = False  # drawn on a log scale
    is_narrow: bool = False  # with room for few ticks


def interval_rows(
    rows: Rows, panels: Sequence[Panel], description: str, *, row_inches: float = ROW_INCHES, is_half: bool = False
) -> Markup:
    """Draw the panels beside one column of labels, on one page. An empty heading takes no line."""
    labels, place, headings = list[str](), dict[Hashable, int](), list[int]()
    for heading, own in rows.items():
        if heading and own:
            headings.append(len(labels))
            labels.append(heading)
        place |= {key: len(labels) + j for j, key in enumerate(own)}
        labels += own.values()
    row_inches = min(row_inches, (_MOST_INCHES - 1.2) / len(labels))
    figure = canvas((0.6 if is_half else 1.2) + row_inches * len(labels), is_half=is_half)
    figure.set_layout_engine("constrained", wspace=0.06)
    every, first_with = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], dict[str, Axes]()
    for axes, panel in zip(every, panels, strict=True):
        if first_with.setdefault(panel.axis, axes) is not axes:
            axes.sharex(first_with[panel.axis])
        for position in headings or range(0, len(labels), 2):
            axes.axhspan(position - 0.5, position + 0.5, color="#f3f4f6", linewidth=0, zorder=0)
        _draw(axes, panel, place)
    every[0].set_yticks(range(len(labels)), [short(label, 52) for label in labels], fontsize=min(9, 64 * row_inches))
    every[0].set_ylim(len(labels) - 0.4, -0.6)
    for position in headings:
        every[0].get_yticklabels()[position].set_fontweight("bold")
    drawn = {x.label: x for panel in panels for x in panel.series if len(x.points)}
    keys = [Line2D([], [], color=x.colour, marker=x.marker, markersize=5, linestyle="") for x in drawn.values()]
    if len(keys) > 1:
        figure.legend(
            keys,
            [short(x, 44) for x in drawn],
            loc="outside upper center",
            ncols=2 if len(keys) == 4 else 3,
            fontsize=9,
        )
    return inline(figure, description)


def _draw(axes: Axes, panel: Panel, place: Mapping[Hashable, int]) -> None:
    axes.axvline(panel.reference, color=GREY, linewidth=1, linestyle="--")
    size = 4 if len(panel.series) < 4 else 3.2
    for series in panel.series:
        points, tone = series.points, series.colour
        y = np.array([place[row] for row in points["row"]]) + series.shift
        limits = points[["lower", "upper"]].clip(1e-9, 1e9) if panel.is_ratio else points
        axes.hlines(y, limits["lower"], limits["upper"], color=tone, linewidth=1.1)
        is_hollow = points["is_hollow"].to_numpy(bool) if "is_hollow" in points else np.zeros(len(points), bool)
        for chosen, face in ((is_hollow, "white"), (~is_hollow, tone)):
            axes.plot(points["estimate"][chosen], y[chosen], series.marker, color=tone, mfc=face, markersize=size)
    axes.set_title(panel.title)
    axes.set_xlabel(panel.axis, fontsize=9)
    if panel.is_ratio:
        _ratio_axis(axes, panel, place)
    else:
        has_long_ticks = max(map(abs, axes.get_xlim())) < 0.01
        bins: int | Literal["auto"] = (2 if has_long_ticks else 3) if panel.is_narrow else "auto"
        axes.xaxis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10], min_n_ticks=2 if panel.is_narrow else 3))
    axes.xaxis.set_major_formatter(lambda value, _: numbers.setting(value))
    axes.tick_params(axis="x", labelsize=8.5)
    axes.tick_params(axis="y", length=0, pad=6)  # clear of an arrowhead at the edge
    axes.yaxis.grid(False)
    axes.spines["left"].set_visible(False)


def _ratio_axis(axes: Axes, panel: Panel, place: Mapping[Hashable, int]) -> None:
    """Use a log scale with ticks at round ratios. An arrowhead marks an interval that runs off it."""
    points = pd.concat(series.points for series in panel.series)
    low = max(min(points["lower"].min(), 1), min(points["estimate"].min(), 1 / _WIDEST_RATIO), 1e-3)
    high = min(max(points["upper"].max(), 1), max(points["estimate"].max(), _WIDEST_RATIO), 1e3)
    margin = max(high / low, 1.01) ** 0.04
    low, high = low / margin, high * margin
    if high / low < 4:
        ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
    else:
        leads = [1, 1.5, 2, 3, 5, 7] if high / low < 8 else [1, 2, 5] if high / low < 300 else [1]
        ticks = np.outer(10.0 ** np.arange(-3, 4), leads).ravel()
    axes.set_xlim(low, high)
    axes.set_xscale("log")
    axes.set_xticks(ticks[(ticks >= low) & (ticks <= high)])
    axes.xaxis.set_minor_locator(NullLocator())
    for series in panel.series:
        own = series.points
        for is_beyond, edge, arrow in ((own["lower"] < low, low, "<"), (own["upper"] > high, high, ">")):
            if y := [place[row] + series.shift for row in own["row"][is_beyond]]:
                axes.plot([edge] * len(y), y, arrow, color=series.colour, markersize=4, clip_on=False)
