"""Keeps a library's warnings from the user, safely when steps run in several threads."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_turn = threading.RLock()


@contextmanager
def ignoring_warnings() -> Iterator[None]:
    """Ignore every warning in the block, and undo any filter that it adds.

    All threads share Python's filters, and one that restored them could undo another's. So the blocks take turns.
    """
    with _turn, warnings.catch_warnings(action="ignore"):
        yield
