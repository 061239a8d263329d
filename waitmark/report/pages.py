"""Renders the HTML pages. Everything is escaped, and a page requests nothing from the network."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from waitmark.report import labels, verdict
from waitmark.report.small_counts import UNDISCLOSED
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.wording import counted, listing


def significant(value: float, digits: int = 3) -> str:
    """Format a number for reading, to at least `digits` significant figures.

    A number near 1 gets more decimals, so that a ratio can be seen to differ from 1.
    """
    if not math.isfinite(value):
        return "\u2013" if math.isnan(value) else "\u221e" if value > 0 else "\u2212\u221e"
    if value and not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits - 1}e}".replace("-", "\u2212")
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0) if value else 0
    if 0 < abs(value - 1) < 0.1:
        decimals = min(max(1 - math.floor(math.log10(abs(value - 1))), 3), 6)
    return f"{value:,.{decimals}f}".replace("-", "\u2212")


def _whole(count: float | str | None) -> str:
    """Format a count. A hidden one arrives as None from a table, or as a phrase that is meant for a sentence."""
    return "hidden" if count is None else count if isinstance(count, str) else f"{count:,.0f}"


def _counted(count: int | str, noun: str, plural: str | None = None) -> str:
    if isinstance(count, str):
        return f"{count}{' of' if count == UNDISCLOSED else ''} {plural or noun + 's'}"
    return counted(count, noun, plural)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=significant,
        ratio=lambda value: significant(math.exp(value) if value < 700 else math.inf),
        whole=_whole,
        percent=lambda value: "\u2013" if math.isnan(value) else f"{value:.1%}",
        days=lambda value: f"{value:,g}",
        p=lambda value: "<0.001" if value < 0.001 else f"{value:.3f}",
        counted=_counted,
        listing=listing,
        signed=verdict.signed,
    )
    environment.tests["known"] = lambda value: not math.isnan(value)
    environment.globals["verdict"] = verdict
    environment.globals.update(labels=labels, urgency_methods=URGENCY_METHODS, hazard_methods=labels.HAZARD_METHODS)
    return environment


def render_page(template: str, **context: Any) -> str:
    """Render the template of this name, such as "report", as HTML."""
    return _templates().get_template(f"{template}.html.j2").render(**context)
