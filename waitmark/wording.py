"""Phrases that messages share, and how names are compared."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

# A pattern for each kind of invisible or look-alike character, and its plain replacement. Polars reads these too.
LOOKALIKES = {
    r"[\u00ad\u200b-\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]": "",
    r"[\u00a0\u2000-\u200a\u202f\u205f\u3000]": " ",
    r"[\u2010\u2011]": "-",
}


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """Write a number with its noun, as in `1 row` and `1,200 rows`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def percentage(share: float) -> str:
    """Write a share, such as a limit or a change, with enough digits that only 0 reads as 0%.

    >>> percentage(0.002), percentage(0.000412), percentage(0.257), percentage(0.1)
    ('0.2%', '0.0412%', '25.7%', '10%')
    """
    return f"{float(f'{100 * share:.3g}'):.10f}".rstrip("0").removesuffix(".") + "%"


def listing(items: Iterable[str]) -> str:
    """Join one or more items as in a sentence: `a`, `a and b`, or `a, b and c`."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def suggestion(word: str, known: Iterable[str], *, cutoff: float = 0.5) -> str:
    """Return a sentence that offers the known word nearest to a mistaken one, or empty text if none is close."""
    nearest = get_close_matches(word.lower(), list(known), n=1, cutoff=cutoff)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


def normal_text(text: str) -> str:
    """Give text that looks the same one spelling: plain spaces and hyphens, nothing invisible, and composed accents."""
    if text.isascii():
        return text
    for pattern, plain in LOOKALIKES.items():
        text = re.sub(pattern, plain, text)
    return unicodedata.normalize("NFC", text)


def normal_name(name: str) -> str:
    """Return the form in which names are compared: `normal_text` in lower case, without surrounding spaces."""
    return normal_text(name).strip().lower()
