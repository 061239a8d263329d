"""Survival curves, coefficient plots and weight diagnostics."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from waitmark.report.drawing import GREY, MARKERS, canvas, colour, inline, wrapped
from waitmark.report.labels import CURVES
from waitmark.stats.curves import Curve
from waitmark.stats.estimate import Estimate

_MAX_STEPS = 600  # more cannot be seen, and only makes the page heavier
_FOREST_INCHES = 4.2


def draw_curve(axes: Axes, curve: Curve, label: str, tone: str, *, until: float, band: bool = True) -> None:
    """Draw a survival curve as steps up to the time `until`, with its pointwise 95% interval if `band` is set."""
    end = min(curve.end, until)
    times = curve.times[curve.times <= end]
    shown = curve.at(
        np.concatenate([[0], times if len(times) < _MAX_STEPS else np.linspace(0, end, _MAX_STEPS), [end]])
    )
    axes.step(shown.times, shown.survival, where="post", label=label, color=tone, linewidth=1.6)
    if band:
        axes.fill_between(shown.times, *shown.interval(), step="post", color=tone, alpha=0.13, linewidth=0)


def survival_figure(
    curves: Mapping[str, Curve], *, until: float, description: str, clock: str = "Days since listing"
) -> Markup:
    """Draw survival curves on one pair of axes, with their intervals if there are no more than four.

    The first is drawn in grey, which is meant for the uncorrected curve. A true curve is dotted and black.
    """
    figure = canvas(4.0)
    axes = figure.subplots()
    for position, (label, curve) in enumerate(curves.items()):
        if label == CURVES["truth"]:
            draw_curve(axes, curve, label, "black", until=until, band=False)
            axes.lines[-1].set(linestyle=":", zorder=3)
        else:
            draw_curve(
                axes, curve, label, colour(position - 1) if position else GREY, until=until, band=len(curves) <= 4
            )
    axes.set(xlabel=clock, ylabel="Alive", xlim=(0, until), ylim=(max(axes.get_ylim()[0] - 0.05, 0), 1.005))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="best")
    return inline(figure, description)


def forest_figure(
    estimates: Mapping[str, Estimate], *, as_ratio: bool, axis: str, label: Callable[[str], str] = str
) -> list[Markup]:
    """Draw forest plots of the coefficients, with a line for each method.

    Each term has a panel of its own, since their units differ. The panels are split over as many figures as it takes
    for each to fit half a page. With `as_ratio`, the axes are labelled with exp(coefficient).
    """
    terms = list(dict.fromkeys(term for each in estimates.values() for term in each.terms if term != "Intercept"))
    most = 3 * max(int(_FOREST_INCHES / _panel_height(len(estimates))), 1)
    size = 3 * math.ceil(len(terms) / math.ceil(len(terms) / most) / 3) if terms else most  # even parts, of whole rows
    return [
        _forest(estimates, {term: label(term) for term in terms[first : first + size]}, as_ratio, axis)
        for first in range(0, len(terms), size)
    ]


def _panel_height(methods: int) -> float:
    return 0.72 + 0.14 * methods


def _forest(estimates: Mapping[str, Estimate], terms: Mapping[str, str], as_ratio: bool, axis: str) -> Markup:
    across = min(len(terms), 3)
    down = -(-len(terms) // across)
    figure = canvas(down * _panel_height(len(estimates)) + 0.45 + 0.22 * -(-len(estimates) // 2))
    panels = figure.subplots(down, across, squeeze=False).ravel()
    handles = {}
    for axes, term in zip(panels, terms, strict=False):
        for row, (label, estimate) in enumerate(estimates.items()):
            if term in estimate.terms:
                j = estimate.terms.index(term)
                lower, upper = (limit[j] for limit in estimate.interval())
                axes.plot([lower, upper], [-row, -row], color=colour(row), linewidth=1.6)
                (handles[label],) = axes.plot(estimate.coef[j], -row, MARKERS[row % 8], color=colour(row), markersize=5)
        axes.axvline(0, color=GREY, linewidth=1, linestyle="--")
        axes.set(title=wrapped(terms[term]), yticks=[], ylim=(-len(estimates) + 0.3, 0.7))
        axes.spines["left"].set_visible(False)
        axes.tick_params(labelsize=8.5)
        _label_axis(axes, as_ratio)
    for axes in panels[len(terms) :]:
        axes.set_visible(False)
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=2)
    figure.supxlabel(axis, fontsize=10)
    return inline(figure, f"{axis}, with 95% intervals")


def _label_axis(axes: Axes, as_ratio: bool) -> None:
    """Choose a panel's ticks. Ratios sit on a log scale, with ticks at round ratios."""
    if not as_ratio:
        axes.xaxis.set_major_locator(MaxNLocator(4))
        return
    low, high = np.clip(axes.get_xlim(), -200, 200)
    if high - low < 1.5:
        ticks = np.asarray(MaxNLocator(4).tick_values(np.exp(low), np.exp(high)))
    else:
        ticks = np.array([float(f"{np.exp(tick):.1g}") for tick in MaxNLocator(4).tick_values(low, high)])
    axes.set_xticks(np.log(ticks[(ticks >= np.exp(low)) & (ticks <= np.exp(high))]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{np.exp(value):.6g}"))


def bar_figure(counts: pd.Series, *, axis: str, description: str) -> Markup:
    """Draw a horizontal bar for each count, labelled by the index. A hidden count has the word "hidden" and no bar."""
    figure = canvas(0.7 + 0.28 * len(counts))
    axes, values = figure.subplots(), counts.astype(float)
    bars = axes.barh(range(len(counts)), values.fillna(0), color=colour(0), height=0.65, tick_label=counts.index)
    axes.bar_label(bars, ["hidden" if np.isnan(value) else f"{value:,.0f}" for value in values], padding=4)
    axes.set(xlabel=axis, xlim=(0, 1.12 * max(values.fillna(0).max(), 1)), ylim=(len(counts) - 0.4, -0.6))
    axes.yaxis.grid(False)
    return inline(figure, description)


def effective_size_figure(sizes: pd.DataFrame) -> Markup:
    """Draw the number of candidates at risk over time, beside their effective number after weighting."""
    figure = canvas(2.8)
    axes = figure.subplots()
    axes.plot(sizes["time"], sizes["at_risk"].astype(float), color=GREY, label="Candidates at risk")
    axes.plot(sizes["time"], sizes["effective_size"], color=colour(0), label="Effective number, after weighting")
    axes.set(xlabel="Days since listing", ylabel="Candidates", xlim=(0, None), ylim=(0, None))
    axes.legend()
    return inline(figure, "Candidates at risk and their effective number over time")
