"""Makes large libraries cheaper to import."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading() -> Iterator[None]:
    """Wrap the import of large libraries, so that the garbage collector scans their objects neither now nor later.

    They live as long as the process does, and scanning them would take a quarter of a short command's time.
    """
    was_enabled, before = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > before:
            gc.freeze()
        if was_enabled:
            gc.enable()
