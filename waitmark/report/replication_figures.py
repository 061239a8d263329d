"""The figures of a simulation study."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes

from waitmark.report import numbers
from waitmark.report.drawing import GREY, canvas, colour, inline, style
from waitmark.report.labels import short

_POWER_AXES = {"pan-power-": "Sample size", "pan-error-": "Share with the biasing factor in error, %"}
_Z = 1.96


def performance_figure(table: pd.DataFrame, rate: str) -> Markup | None:
    """Draw each method's bias, and its coverage or rejection `rate`, beside the paper's figures.

    Bias is in standard deviations, so that terms on any scale can share an axis. Only the estimates that vary and have
    a true value are drawn. Returns None if there are none.
    """
    rows = table[(table["sd"] > 0) & table["truth"].notna()]
    if rows.empty:
        return None
    with style():
        figure = canvas(1.2 + 0.24 * len(rows))
        left, right = figure.subplots(1, 2, sharey=True)
        spread = rows["paper_sd"].where(rows["paper_sd"] > 0, rows["sd"])
        _compare(left, rows["bias"] / rows["sd"], rows["bias_mce"] / rows["sd"], rows["paper_bias"] / spread, 0)
        _compare(right, rows[rate], rows[f"{rate}_mce"], rows[f"paper_{rate}"], 0.95 if rate == "coverage" else 0.05)
        labels = [short(f"{method}: {term}", 56) for method, term in zip(rows["method"], rows["term"], strict=True)]
        left.set_yticks(range(len(rows)), labels)
        left.set(xlabel="Bias / SD", ylim=(len(rows) - 0.4, -0.6))
        right.set(xlabel=rate.capitalize(), xlim=(max(right.get_xlim()[0], -0.02), min(right.get_xlim()[1], 1.01)))
        right.xaxis.set_major_formatter(numbers.share_tick)
        figure.legend(*left.get_legend_handles_labels(), loc="outside upper right", ncols=2)
        return inline(figure, f"Bias and {rate} of each method")


def power_figures(tables: Mapping[str, pd.DataFrame]) -> list[Markup]:
    """Draw a power curve for each family of designs that differ in one number, such as the sample size.

    That number is read from the end of each design's name.
    """
    figures = []
    for family, label in _POWER_AXES.items():
        designs = {int(name.removeprefix(family)): rows[:1] for name, rows in tables.items() if name.startswith(family)}
        if len(designs) > 1:
            figures.append(_power_figure(pd.concat(designs).droplevel(1).sort_index(), label))
    return figures


def _power_figure(rows: pd.DataFrame, label: str) -> Markup:
    with style():
        figure = canvas(2.8)
        axes = figure.subplots()
        axes.errorbar(
            rows.index, rows["rejection"], _Z * rows["rejection_mce"], fmt="o-", c=colour(0), label="Waitmark"
        )
        axes.plot(rows.index, rows["paper_rejection"], "D", color=colour(1), fillstyle="none", label="Paper")
        axes.set(xlabel=label, ylabel="Power", ylim=(0, 1.04))
        axes.yaxis.set_major_formatter(numbers.share_tick)
        axes.legend()
        return inline(figure, f"Power by {label.lower()}")


def _compare(axes: Axes, ours: pd.Series, error: pd.Series, paper: pd.Series, nominal: float) -> None:
    places = np.arange(len(ours))
    axes.axvline(nominal, color=GREY, linewidth=1)
    axes.errorbar(ours, places, xerr=_Z * error, fmt="o", markersize=4, color=colour(0), label="Waitmark")
    if paper.notna().any():
        axes.plot(paper, places, "D", markersize=5, color=colour(1), fillstyle="none", label="Paper")
