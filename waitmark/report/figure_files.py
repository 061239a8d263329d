"""Saves a page's figures as files, for a manuscript or a slide."""

import html
import re
from itertools import count
from pathlib import Path

_FIGURE = re.compile(r'<svg viewBox="0 0 ([\d.]+) ([\d.]+)" role="img" aria-label="([^"]*)">(.*?)</svg>', re.DOTALL)
_OPENING = (
    '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" width="{0}pt" height="{1}pt" '
    'viewBox="0 0 {0} {1}" stroke-linejoin="round"><title>{2}</title>'
)
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # HTML tolerates these in a user's label


def link_figures(page: str) -> str:
    """A rendered page with a link, after each figure, to the file that `write_figures` makes of it."""
    numbers = count(1)
    link = '{}<a class="source" href="figures/{}">This figure as a file</a>'
    return _FIGURE.sub(lambda figure: link.format(figure[0], _name(next(numbers), figure[3])), page)


def write_figures(page: str, folder: Path) -> None:
    """Write each figure of a rendered page to `folder` as a standalone SVG file, numbered in the page's order.

    The files are cut from the page, so they disclose nothing that it does not.
    """
    for number, (width, height, description, body) in enumerate(_FIGURE.findall(page), start=1):
        content = _NOT_XML.sub("", f"{_OPENING.format(width, height, description)}{body}</svg>\n")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _name(number, description)).write_text(content, encoding="utf-8")


def _name(number: int, description: str) -> str:
    """A figure's file is named by its description, as in `01-survival-without-a-transplant.svg`."""
    words = re.findall("[a-z0-9]+", html.unescape(description).partition(",")[0].lower().replace("'", ""))[:12]
    return f"{'-'.join([f'{number:02}', *words])}.svg"
