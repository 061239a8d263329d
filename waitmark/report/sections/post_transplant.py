"""The figures of the report's section on survival after a transplant."""

from typing import Literal

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes

from waitmark.analyses.findings import Findings
from waitmark.report.drawing import GREY, canvas, colour, inline
from waitmark.report.effect_rows import effects_of
from waitmark.report.figures import has_coarse_curves
from waitmark.report.forest import forest_figure
from waitmark.settings import Study

_HAZARD_METHODS = {"cox": "Cox, unweighted", "selection-cox": "Cox, weighted for selection"}
_MAX_STEPS = 600
# The band is drawn while at least this share of the recipients are at risk. It widens as 1 / the number at risk, so its
# far end would flatten the rest of the plot.
_SHOWN_AT_RISK = 0.1


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    """Draw the effects and, given a selection model, the baseline hazards with and without its weights."""
    if not study.post_transplant:
        return {}
    effects, titles = effects_of(study, findings), _HAZARD_METHODS | {"restricted-mean": "Days lived"}
    fits = {title: effects[key] for method, title in titles.items() if (key := ("post-transplant", method)) in effects}
    drawn = {"post_transplant": forest_figure(fits, "survival after a transplant")}
    if study.post_transplant.selection:
        drawn["selection_band"] = _band_figure(
            findings.tables["selection_baselines"],
            findings.tables["selection_band"],
            is_coarse=has_coarse_curves(findings),
        )
    return drawn


def _band_figure(baselines: pd.DataFrame, band: pd.DataFrame, *, is_coarse: bool) -> Markup | None:
    if band["difference"].isna().all():
        return None
    if (at_risk := band["at_risk"].astype(float)).notna().any():
        band = band[at_risk >= _SHOWN_AT_RISK * at_risk.max()]
    band = band.iloc[np.unique(np.linspace(0, len(band) - 1, _MAX_STEPS).round().astype(int))]
    until = band["time"].iloc[-1]
    figure = canvas(2.4)
    left, right = figure.subplots(1, 2)
    line = "default" if is_coarse else "steps-post"
    step: Literal["post"] | None = None if is_coarse else "post"
    _draw_baselines(left, baselines[baselines["time"] <= until], line)
    right.fill_between(band["time"], band["lower"], band["upper"], step=step, color=colour(2), alpha=0.2, linewidth=0)
    right.plot(band["time"], band["difference"], drawstyle=line, color=colour(2), linewidth=1.6)
    right.axhline(0, color=GREY, linewidth=1, linestyle="--")
    right.set(ylabel="Weighted minus\nunweighted")
    for axes in (left, right):
        axes.set(xlabel="Days since transplant", xlim=(0, until))
    return inline(figure, "Cumulative hazards with and without selection weights, and a 95% band for their difference")


def _draw_baselines(axes: Axes, baselines: pd.DataFrame, line: str) -> None:
    for position, (method, label) in enumerate(_HAZARD_METHODS.items()):
        own = baselines[baselines["method"] == method]
        times, hazard = (np.concatenate([[0], own[column]]) for column in ("time", "cumulative_hazard"))
        axes.plot(times, hazard, drawstyle=line, label=label, color=colour(position), linewidth=1.6)
    axes.set(ylabel="Cumulative hazard", ylim=(0, None))
    axes.legend(loc="lower right")
