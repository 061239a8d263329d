"""The look that all figures share, and their conversion to inline SVG."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from waitmark.report.labels import short

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#882255")  # Okabe & Ito
GREY = "#6b7280"
_MARKERS = "osD^vP*X"
WIDTH_INCHES = 8.6

_STYLE: Any = {
    "font.size": 10,
    "font.family": "sans-serif",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # no panel has an axis on top, so Matplotlib need not measure one for each title
    "grid.color": "#e5e7eb",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "waitmark",
    "text.parse_math": False,  # a user's label is text, whatever dollar signs it holds
}


@contextmanager
def style() -> Iterator[None]:
    """Apply the report's Matplotlib style to the figures that are drawn in the block."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with its own fonts
        yield


def canvas(height: float, *, is_half: bool = False) -> Figure:
    """An empty figure as wide as the page, or half as wide, and `height` inches high."""
    return Figure(figsize=(WIDTH_INCHES / (2 if is_half else 1), height), layout="constrained")


def colour(position: int) -> str:
    """The colour of the series at this position. The colours repeat when they run out."""
    return COLOURS[position % len(COLOURS)]


def marker(position: int) -> str:
    """The marker of the series at this position. The markers repeat when they run out."""
    return _MARKERS[position % len(_MARKERS)]


def panel_grid(figure: Figure, count: int, down: int, **shared: Any) -> list[Axes]:
    """So many panels, in `down` rows. Any spare place in the last row is left blank."""
    grid = list(figure.subplots(down, -(-count // down), squeeze=False, **shared).ravel())
    for axes in grid[count:]:
        axes.set_visible(False)
    return grid[:count]


def wrapped(label: str) -> str:
    """Shorten and wrap a label, to make a panel's title of two lines or so."""
    return textwrap.fill(short(label, 60), 32)


def inline(figure: Figure, description: str) -> Markup:
    """Turn a figure into an `<svg>` element that scales with the page and names no outside address."""
    buffer = io.StringIO()
    _spare_measuring(figure)
    # `savefig` would draw the figure twice, the first time only to lay it out.
    svg: Any = FigureCanvasSVG(figure)
    svg.print_svg(buffer, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    opening, _, body = buffer.getvalue().partition("<svg")[2].partition(">")
    box = opening.partition('viewBox="')[2].partition('"')[0]
    body = re.sub(r'<g id="[^"]*"', "<g", re.sub(r"<style.*?</style>", "", body, flags=re.DOTALL))
    return Markup('<svg viewBox="{}" role="img" aria-label="{}">').format(box, description) + Markup(body)


def _spare_measuring(figure: Figure) -> None:
    """Leave empty labels and inner spines out of the layout. They cannot move it, and measuring them is slow."""
    for axes in figure.axes:
        for side, axis in (("bottom", axes.xaxis), ("left", axes.yaxis)):
            if not axis.label.get_text():
                axis.set_label_coords(0.5, 0.5)
            if axis.get_tick_params().get(f"label{side}") and side in axes.spines:  # the labels lie beyond the spine
                axes.spines[side].set_in_layout(False)
