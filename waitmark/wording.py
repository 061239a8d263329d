"""Phrases that messages share, and how names are compared."""

import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """Write a number with its noun, as in `1 row` and `1,200 rows`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listing(items: Iterable[str]) -> str:
    """Join one or more items as in a sentence: `a`, `a and b`, or `a, b and c`."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def suggestion(word: str, known: Iterable[str], *, cutoff: float = 0.5) -> str:
    """Return a sentence that offers the known word nearest to a mistaken one, or empty text if none is close."""
    nearest = get_close_matches(word.lower(), list(known), n=1, cutoff=cutoff)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


def normal_name(name: str) -> str:
    """Return the form in which names are compared: lower case, without surrounding spaces or a byte-order mark."""
    return unicodedata.normalize("NFC", name).replace("\ufeff", "").strip().lower()
