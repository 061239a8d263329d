"""Renders the HTML pages. Everything is escaped, and a page requests nothing from the network."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from waitmark.analyses.findings import Findings
from waitmark.formulas.syntax import is_smooth_coefficient
from waitmark.report import choice, headline, labels, numbers, page_rows, page_tables, verdict
from waitmark.report.compiled_templates import compiled_templates
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.wording import listing


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        bytecode_cache=compiled_templates(),
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=numbers.number,
        fixed=numbers.fixed,
        whole=numbers.whole,
        percent=numbers.percent,
        correlation=numbers.correlation,
        days=numbers.setting,
        p=numbers.p_value,
        intervals=numbers.intervals,
        decimals=lambda rows, *keys: numbers.shared_decimals(row[key] for row in rows for key in keys),
        counted=numbers.counted,
        or_hidden=numbers.or_hidden,
        points=lambda share: 100 * share,
        where=page_rows.where,
        listing=listing,
        short=labels.short,
        table=page_tables.table,
        csv=page_tables.csv_link,
    )
    environment.tests.update(known=numbers.is_known, finite=math.isfinite, smooth_coefficient=is_smooth_coefficient)
    environment.globals.update(numbers=numbers, label=TermLabels(Study(), Findings()))  # a page may give its own labels
    environment.globals.update(verdict=verdict, choice=choice, headline=headline, page_rows=page_rows)
    environment.globals.update(labels=labels, urgency_methods=URGENCY_METHODS, hazard_methods=labels.HAZARD_METHODS)
    return environment


def render_page(template: str, **context: Any) -> str:
    """Render the template of this name, such as "report", as HTML."""
    return _templates().get_template(f"{template}.html.j2").render(**context)
