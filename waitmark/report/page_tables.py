"""Puts a table on a page: with links to its CSVs, or as a sentence if all of it is hidden."""

import re

from markupsafe import Markup

from waitmark.report.numbers import DASH, HIDDEN

_CELL = re.compile(r"<td[^>]*>(.*?)</td>", re.DOTALL)


def csv_link(name: str) -> Markup:
    """A link from a page to the file of the published table of this name."""
    return Markup('<a href="tables/{0}.csv">{0}.csv</a>').format(name)


def table(rows: Markup, names: str, style: str = "", *, about: str = "This table") -> Markup:
    """The template filter that makes a table of its head and body.

    `names` are the published tables that it shows, separated by spaces, and `style` its CSS classes. `about` opens the
    sentence that takes its place if no cell has a value.
    """
    cells = {Markup(cell).striptags() for cell in _CELL.findall(rows)}
    links = Markup(", ").join(map(csv_link, names.split()))
    if HIDDEN in cells and cells <= {HIDDEN, DASH, ""}:
        return Markup("<p>{} is left out, since every figure in it is hidden ({}).</p>\n").format(about, links)
    opening = Markup('<table class="{}">\n<caption class="source">{}</caption>\n').format(style, links)
    return opening + rows + Markup("</table>\n")
