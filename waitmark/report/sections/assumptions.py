"""The figures of the report's section on assumptions."""

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.ticker import NullLocator

from waitmark.analyses.findings import Findings
from waitmark.report import numbers
from waitmark.report.drawing import GREY, canvas, colour, inline
from waitmark.report.labels import short
from waitmark.report.sections import model_checks
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study

NAMED_TERMS = 4  # those that move furthest
_MARGIN = 0.015  # around the survivals, so that a trifling change does not fill the panel


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    """Draw the residuals, the fit of the transplant model, and how the results move with the excess risk."""
    tables, label = findings.tables, TermLabels(study, findings)
    sensitivity = _sensitivity(tables, label) if "sensitivity" in tables else None
    return {"sensitivity": sensitivity} | model_checks.figures(study, findings)


def _sensitivity(tables: dict[str, pd.DataFrame], label: TermLabels) -> Markup | None:
    summary, rows = tables["sensitivity_summary"], tables["sensitivity"]
    if summary["survival"].isna().all():
        return None
    figure = canvas(2.7)
    survival, terms = figure.subplots(1, 2)
    survival.plot(summary["excess_risk"], summary["survival"], "o-", color="black")
    survival.set(ylabel="Alive at the horizon", title="Survival without a transplant")
    survival.yaxis.set_major_formatter(numbers.share_tick)
    low, high = summary["survival"].min(), summary["survival"].max()
    survival.set_ylim(max(low - _MARGIN, 0), min(high + _MARGIN, 1))
    survival.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    rows = rows[rows["term"] != "Intercept"]
    main = rows[rows["excess_risk"] == 1].set_index("term")
    shifts = (rows.pivot(index="excess_risk", columns="term", values="estimate") - main["estimate"]) / main["se"]
    for rank, term in enumerate(shifts.abs().max().sort_values(ascending=False, kind="stable").index):
        if rank < NAMED_TERMS:
            terms.plot(shifts[term], color=colour(rank), label=short(label.step(term).label))
        else:
            terms.plot(shifts[term], color=GREY, alpha=0.35, linewidth=0.8, zorder=1)
    terms.set(ylabel="Shift, in\nstandard errors", title="Coefficients")
    omitted = tables["omitted_excess_risks"]["excess_risk"][:1].dropna()
    for axes in (survival, terms):
        axes.set(xscale="log", xlabel="Excess risk in recipients")
        axes.set_xticks(summary["excess_risk"], [numbers.setting(each) for each in summary["excess_risk"]])
        axes.xaxis.set_minor_locator(NullLocator())
        for each in omitted:
            axes.axvspan(*np.sort([1, each]), color=GREY, alpha=0.15, linewidth=0)
    if len(shifts.columns):
        figure.legend(loc="outside lower center", ncols=2)
    return inline(figure, "Survival and the coefficients at each excess risk")
