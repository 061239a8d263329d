"""The report's section on smooth terms: each main fit's curves, with their bands."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullLocator

from waitmark.analyses.findings import Findings
from waitmark.analyses.shapes import score_name
from waitmark.analyses.weighting import EXIT_MODELS
from waitmark.report.drawing import GREY, canvas, colour, inline, panel_grid, wrapped
from waitmark.report.effect_rows import Measure, effects_of, smooth_terms
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study

_ACROSS = 3
_TITLES = {
    "urgency": "Urgency",
    "landmark": "Risk on a given day",
    "post-transplant": "After a transplant",
    "censoring": "Leaving the list, as modelled for the weights",
    "removal": "Removal from the list",
}


class Curves(NamedTuple):
    """One fit's figure, and the labels of its terms that came to nothing."""

    title: str
    measure: Measure
    figure: Markup | None
    flat: list[str]


def figures(study: Study, findings: Findings) -> dict[str, list[Curves]]:
    """Draw the curves of each model that has any, by its main method."""
    main = {
        "urgency": study.urgency and study.urgency.primary,
        "landmark": study.landmark and study.landmark.main_method,
        "post-transplant": "restricted-mean",
    }
    label, shapes, found = TermLabels(study, findings), findings.tables["shapes"].dropna(subset="effect"), []
    for (model, method), fit in sorted(effects_of(study, findings).items(), key=lambda x: x[0][0] in EXIT_MODELS):
        terms = smooth_terms(findings, model, method)
        if len(terms) and (main.get(model, method) == method or method in study.scores):
            own = shapes[(shapes["score"] == score_name(model, method)) & shapes["column"].isin(terms["column"])]
            title = f"The score \u201c{method}\u201d" if method in study.scores else _TITLES.get(model, model)
            title += f", {method} era" * (model == "censoring" and method != "cox")
            flat = terms["term"][terms["is_flat"].astype(bool)]
            found.append(Curves(title, fit.measure, _figure(own, fit.measure, label, title), list(map(label, flat))))
    return {"shapes": found}


def _figure(shapes: pd.DataFrame, measure: Measure, label: TermLabels, title: str) -> Markup | None:
    if not (count := shapes["column"].nunique()):
        return None
    down = -(-count // _ACROSS)
    figure = canvas(2.1 * down + 0.2)
    panels = panel_grid(figure, count, down, sharey=True)
    for axes, (column, curve) in zip(panels, shapes.groupby("column", sort=False), strict=True):
        _draw(axes, curve, measure)
        axes.set_xlabel(wrapped(label(str(column))))
    figure.supylabel(wrapped(measure.name), fontsize="medium")
    return inline(figure, f"{title}: the curve of each smooth term, with its 95% band")


def _draw(axes: Axes, curve: pd.DataFrame, measure: Measure) -> None:
    value, heights = curve["value"].to_numpy(float), measure.sign * curve[["effect", "lower", "upper"]].to_numpy(float)
    effect, lower, upper = (np.exp(heights.clip(-20, 20)) if measure.is_ratio else heights).T
    axes.fill_between(value, lower, upper, color=colour(0), alpha=0.2, linewidth=0)
    axes.plot(value, effect, color=colour(0))
    axes.axhline(float(measure.is_ratio), color=GREY, linestyle="--", linewidth=1)
    axes.set_xlim(value[0], value[-1])
    is_logged = not np.allclose(np.diff(value), value[1] - value[0]) and value[-1] > 10 * value[0]
    for axis, set_scale, applies in (
        (axes.xaxis, axes.set_xscale, is_logged),
        (axes.yaxis, axes.set_yscale, measure.is_ratio),
    ):
        if applies:
            set_scale("log")
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(FormatStrFormatter("%g"))
            axis.set_minor_locator(NullLocator())
