"""Renders the HTML pages. Everything is escaped, and a page requests nothing from the network."""

from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from waitmark.analyses.findings import Findings
from waitmark.report import headline, labels, numbers, verdict
from waitmark.report.compiled_templates import compiled_templates
from waitmark.report.small_counts import UNDISCLOSED
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.wording import counted, listing


def _counted(count: int | str | None, noun: str, plural: str | None = None) -> str:
    if count is None or isinstance(count, str):
        return f"{UNDISCLOSED + ' of' if count in (None, UNDISCLOSED) else count} {plural or noun + 's'}"
    return counted(count, noun, plural)


def _intervals(
    rows: Iterable[Mapping[str, Any]],
    kind: numbers.Kind = "plain",
    keys: str = "estimate lower upper",
    scale: float = 1,
) -> list[numbers.Interval]:
    """Write a column of a table's rows. `keys` names the estimate and its two limits."""
    values = ([scale * row[key] if numbers.is_known(row[key]) else None for key in keys.split()] for row in rows)
    return numbers.column([(estimate, lower, upper) for estimate, lower, upper in values], kind)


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
        intervals=_intervals,
        decimals=lambda rows, *keys: numbers.shared_decimals(row[key] for row in rows for key in keys),
        counted=_counted,
        listing=listing,
        short=labels.short,
    )
    environment.tests["known"] = numbers.is_known
    environment.globals.update(numbers=numbers, label=TermLabels(Study(), Findings()))  # a page may give its own labels
    environment.globals.update(verdict=verdict, headline=headline)
    environment.globals.update(labels=labels, urgency_methods=URGENCY_METHODS, hazard_methods=labels.HAZARD_METHODS)
    return environment


def render_page(template: str, **context: Any) -> str:
    """Render the template of this name, such as "report", as HTML."""
    return _templates().get_template(f"{template}.html.j2").render(**context)
