"""Makes large libraries cheaper to import."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any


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


def defer(name: str) -> None:
    """Put off the import of a module until something in it is used, whoever imports it.

    This changes `import` for the whole process, so it is only for a process of Waitmark's own that has one thread.
    """
    stand_in = ModuleType(name)

    def load(attribute: str) -> Any:
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]
        return getattr(import_module(name), attribute)

    vars(stand_in)["__getattr__"] = load
    sys.modules.setdefault(name, stand_in)
