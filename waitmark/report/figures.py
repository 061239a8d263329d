"""Survival curves and weight diagnostics."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes

from waitmark.analyses.findings import Findings
from waitmark.report import numbers
from waitmark.report.drawing import GREY, canvas, colour, inline
from waitmark.report.labels import CURVES
from waitmark.stats.arrays import floats
from waitmark.stats.curves import Curve

_MAX_STEPS = 600  # more cannot be seen, and only makes the page heavier


def has_coarse_curves(findings: Findings) -> bool:
    """Whether the curves are known only at a few times, as in an export. Steps would hide the deaths between them."""
    return bool(findings.facts.get("export"))


def curve_of(rows: pd.DataFrame, end: float) -> Curve:
    """The curve in a published table's rows. Without a column `se`, it has no interval."""
    return Curve(floats(rows["time"]), floats(rows["survival"]), floats(rows.get("se", np.zeros(len(rows)))), end)


def draw_curve(
    axes: Axes, curve: Curve, label: str, tone: str, *, until: float, band: bool = True, is_coarse: bool = False
) -> None:
    """Draw a survival curve up to the time `until`, with its pointwise 95% interval if `band` is set.

    It is drawn as steps, or if it `is_coarse` as straight lines that stop at its last time.
    """
    if is_coarse:
        known = curve.at(np.union1d([0], curve.times))
        times = np.unique(np.minimum(known.times, until))
        survival, lower, upper = (np.interp(times, known.times, x) for x in (known.survival, *known.interval()))
        axes.plot(times, survival, label=label, color=tone, linewidth=1.6)
        if band:
            axes.fill_between(times, lower, upper, color=tone, alpha=0.13, linewidth=0)
        return
    end = min(curve.end, until)
    times = curve.times[curve.times <= end]
    shown = curve.at(
        np.concatenate([[0], times if len(times) < _MAX_STEPS else np.linspace(0, end, _MAX_STEPS), [end]])
    )
    axes.step(shown.times, shown.survival, where="post", label=label, color=tone, linewidth=1.6)
    if band:
        axes.fill_between(shown.times, *shown.interval(), step="post", color=tone, alpha=0.13, linewidth=0)


def survival_figure(
    curves: Mapping[str, Curve],
    *,
    until: float,
    description: str,
    clock: str = "Days since listing",
    is_half: bool = False,
    is_coarse: bool = False,
    tones: Mapping[str, str] | None = None,
) -> Markup | None:
    """Draw survival curves on one pair of axes, with their intervals if there are no more than four.

    The first is drawn in grey, which is meant for the uncorrected curve. A true curve is dotted and black.
    `tones` gives a curve another colour, by its label. With no curve there is no figure.
    """
    if not curves or not until > 0:
        return None
    figure = canvas(2.5 if is_half else 2.9, is_half=is_half)
    axes = figure.subplots()
    for position, (label, curve) in enumerate(curves.items()):
        if label == CURVES["truth"]:
            draw_curve(axes, curve, label, "black", until=until, band=False, is_coarse=is_coarse)
            axes.lines[-1].set(linestyle=":", zorder=3)
        else:
            tone = (tones or {}).get(label, colour(position - 1) if position else GREY)
            draw_curve(axes, curve, label, tone, until=until, band=len(curves) <= 4, is_coarse=is_coarse)
    axes.set(xlabel=clock, ylabel="Alive", xlim=(0, until), ylim=(max(axes.get_ylim()[0] - 0.05, 0), 1.005))
    axes.yaxis.set_major_formatter(numbers.share_tick)
    axes.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
    axes.legend(loc="best", fontsize=9)
    return inline(figure, description)


def effective_size_figure(sizes: pd.DataFrame) -> Markup:
    """Draw the number of candidates at risk over time, beside their effective number after weighting."""
    figure = canvas(2.2, is_half=True)
    axes = figure.subplots()
    axes.plot(sizes["time"], sizes["at_risk"].astype(float), color=GREY, label="Candidates at risk")
    axes.plot(sizes["time"], sizes["effective_size"], color=colour(0), label="Effective number, after weighting")
    axes.set(xlabel="Days since listing", ylabel="Candidates", xlim=(0, None), ylim=(0, None))
    axes.yaxis.set_major_formatter(lambda value, _: numbers.setting(value))
    axes.legend(fontsize=9)
    return inline(figure, "Candidates at risk and their effective number over time")
