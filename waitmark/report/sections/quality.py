"""The figures of the report's section on quality-adjusted survival."""

from functools import partial

import pandas as pd
from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.analyses.quality.models import EVERYONE
from waitmark.report import labels, numbers
from waitmark.report.drawing import GREY, canvas, colour, inline, panel_grid
from waitmark.report.figures import curve_of, draw_curve, has_coarse_curves
from waitmark.report.forest import fits_of, forest_figure
from waitmark.report.labels import short
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study

_CURVES = {"zt": "Zhao-Tsiatis", "mi": labels.CURVES["mi"]}


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    """Draw the quality-adjusted survival curves, the effects, and the coefficients as one state's utility varies."""
    if not (settings := study.quality):
        return {}
    rows = findings.tables["quality_survival"].dropna(subset="survival")
    varied = findings.tables.get("quality_sensitivity")
    overall = {_CURVES[method]: own for method, own in rows[rows["group"] == EVERYONE].groupby("method", sort=False)}
    grouped = rows[(rows["group"] != EVERYONE) & (rows["method"] == ("mi" if "mi" in settings.methods else "zt"))]
    label, by = TermLabels(study, findings), settings.by or ""
    groups = {short(label.group(by, str(group))): own for group, own in grouped.groupby("group", sort=False)}
    curves = partial(_curves, horizon=settings.horizon, is_coarse=has_coarse_curves(findings))
    return {
        "quality": forest_figure(fits_of(study, findings, "quality"), "quality-adjusted survival"),
        "quality_survival": curves(overall, "Quality-adjusted survival") if overall else None,
        "quality_groups": curves(groups, "Quality-adjusted survival by group") if groups else None,
        "quality_sensitivity": None if varied is None or varied.empty else _sensitivity(varied, settings.utilities),
    }


def _curves(tables: dict[str, pd.DataFrame], description: str, *, horizon: float, is_coarse: bool) -> Markup:
    figure = canvas(2.8)
    axes = figure.subplots()
    for position, (label, rows) in enumerate(tables.items()):
        curve = curve_of(rows, horizon)
        draw_curve(axes, curve, label, colour(position), until=horizon, band=len(tables) <= 4, is_coarse=is_coarse)
    axes.set(xlabel="Quality-adjusted days", ylabel="Accruing more than this", xlim=(0, horizon), ylim=(0, None))
    axes.yaxis.set_major_formatter(numbers.share_tick)
    axes.legend(loc="best", ncols=1 + len(tables) // 9)
    return inline(figure, description)


def _sensitivity(rows: pd.DataFrame, utilities: dict[str, float]) -> Markup:
    state, terms = rows["state"].iloc[0], list(dict.fromkeys(rows["term"]))
    down = -(-len(terms) // 3)
    figure = canvas(1.9 * down + 0.8)
    panels = panel_grid(figure, len(terms), down)
    for axes, term in zip(panels, terms, strict=True):
        for position, (method, own) in enumerate(rows[rows["term"] == term].groupby("method", sort=False)):
            tone, line = colour(position), "--" if position else "-"
            axes.plot(own["utility"], own["estimate"], line, color=tone, label=labels.METHODS[method])
            axes.fill_between(own["utility"], own["lower"], own["upper"], color=tone, alpha=0.13, linewidth=0)
        if term != "Intercept":
            axes.axhline(0, color=GREY, linewidth=1)
        axes.axvline(utilities[state], color=GREY, linewidth=1.2, linestyle=":")
        axes.set(title=short(term, 36), xlim=(0, 1))
        axes.tick_params(labelsize=8.5)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    figure.supxlabel(f"Utility of {short(state)}", fontsize=10)
    return inline(figure, "Each coefficient and its 95% interval, as one state's utility runs from 0 to 1")
