"""Phrases that messages share, and how names are compared."""

import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listing(items: Iterable[str]) -> str:
    """`a`, `a and b`, `a, b and c`."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def suggestion(word: str, known: Iterable[str], *, cutoff: float = 0.5) -> str:
    """A sentence that offers the known word nearest to a mistaken one, or nothing."""
    nearest = get_close_matches(word.lower(), list(known), n=1, cutoff=cutoff)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


def normal_name(name: str) -> str:
    """Names match without regard to case or surrounding spaces."""
    return unicodedata.normalize("NFC", name).replace("\ufeff", "").strip().lower()
