"""One section of the report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from waitmark.analyses.findings import Findings
from waitmark.settings import Study

Drawing = Callable[[Study, Findings], Mapping[str, Any]]  # draws a section's figures, by name


@dataclass(frozen=True)
class ReportSection:
    """One section of the report: its template, its title and the function that draws its figures.

    Its text is `templates/sections/<template>.html.j2`, whose heading has the id `anchor`.
    """

    template: str
    anchor: str
    title: str  # in the table of contents
    figures: Drawing = lambda *_: {}
    needs: str | None = None  # a key of the manifest, without which the section is left out
