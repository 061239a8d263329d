"""One forest plot for a model: a row for each term, with the methods side by side."""

from collections.abc import Mapping

import numpy as np
from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.report import labels
from waitmark.report.drawing import colour, marker
from waitmark.report.effect_rows import Effects, effects_of
from waitmark.report.interval_rows import ROW_INCHES, Panel, Series, interval_rows
from waitmark.settings import Study

_METHOD_INCHES = 0.05


def forest_figure(fits: Mapping[str, Effects], name: str) -> Markup | None:
    """Draw the fits of the model called `name`, which are keyed by their methods' titles.

    Methods with the same measure share a panel. A model with no term has no plot.
    """
    terms = {row["term"]: str(row["label"]) for fit in fits.values() for row in fit.records}
    if not terms:
        return None
    panels, most = [], 1
    for measure in dict.fromkeys(fit.measure for fit in fits.values() if len(fit.rows)):
        own = [(place, title, fit) for place, (title, fit) in enumerate(fits.items()) if fit.measure == measure]
        shifts, most = (np.arange(len(own)) - (len(own) - 1) / 2) * 0.8 / len(own), max(most, len(own))
        series = [
            Series(title, fit.rows.assign(row=fit.rows["term"]), colour(place), marker(place), shift)
            for shift, (place, title, fit) in zip(shifts, own, strict=True)
        ]
        axis = f"{measure.name}\n" + ("shorter life \u2192" if measure.worse == "above" else "\u2190 shorter life")
        panels.append(Panel("", axis, series, reference=float(measure.is_ratio), is_ratio=measure.is_ratio))
    description = f"Forest plot of {name}, with 95% intervals"
    return interval_rows({"": terms}, panels, description, row_inches=max(ROW_INCHES, _METHOD_INCHES * most + 0.03))


def fits_of(study: Study, findings: Findings, model: str) -> dict[str, Effects]:
    """The effects of one model, by the titles of its methods."""
    fits = {method: fit for (own, method), fit in effects_of(study, findings).items() if own == model}
    return {labels.METHODS[method]: fit for method, fit in fits.items() if method not in study.scores}
