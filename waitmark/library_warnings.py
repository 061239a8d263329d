"""Keeps a library's warnings from the user, safely when steps run in several threads."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_filters_lock = threading.RLock()


@contextmanager
def ignoring_warnings() -> Iterator[None]:
    """Ignore every warning in the block, and undo any filter that it adds.

    All threads share Python's warning filters, so a thread that restored them could undo another thread's. A lock
    therefore lets only one thread at a time into such a block.
    """
    with _filters_lock, warnings.catch_warnings(action="ignore"):
        yield
