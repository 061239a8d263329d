"""The figure of the report's section on how candidates leave the list."""

from typing import Any

import numpy as np
from markupsafe import Markup

from waitmark.analyses.exits import ALL
from waitmark.analyses.findings import Findings
from waitmark.report import numbers
from waitmark.report.drawing import canvas, colour, inline, marker
from waitmark.settings import Study
from waitmark.stats.estimate import critical_value

_NAMES = {"transplant": "Transplanted", "death": "Died on the list", "removed": "Removed"}


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    """Draw the whole cohort's incidence of each exit, at the times that the published table shows."""
    table = findings.tables["incidence"]
    shown = table[(table["by"] == ALL) & (table["group"] == ALL)].dropna()
    if not shown["incidence"].any():
        return {"incidence": None}
    figure = canvas(2.5)
    axes = figure.subplots()
    for position, (outcome, name) in enumerate(_NAMES.items()):
        own, tone = shown[shown["outcome"] == outcome], colour(position)
        if own["incidence"].any():
            margin = critical_value(np.inf, 0.95) * own["se"]
            axes.vlines(own["time"], (own["incidence"] - margin).clip(0), (own["incidence"] + margin).clip(0, 1), tone)
            style: dict[str, Any] = {"marker": marker(position), "markersize": 4, "markevery": slice(1, None)}
            axes.plot([0, *own["time"]], [0, *own["incidence"]], label=name, linewidth=1.6, color=tone, **style)
    axes.set(xlabel="Days since listing", ylabel="Share of candidates", xlim=(0, None), ylim=(0, None))
    axes.yaxis.set_major_formatter(numbers.share_tick)
    axes.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    figure.legend(loc="outside upper center", ncols=3)
    return {"incidence": inline(figure, "Cumulative incidence of transplant, death and removal")}
