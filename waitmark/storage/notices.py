"""Tells the user, on standard error, of something that happens beside the work that they asked for."""

import re
import sys


def printable(text: str) -> str:
    """Replace control characters, so that a name from a file cannot send commands to the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def notice(text: str) -> None:
    """Print one message on standard error."""
    print(printable(text), file=sys.stderr, flush=True)
