"""Transplant waitlist urgency, corrected for the removal of the sickest by transplant.

The calls load on first use, so that importing the package for its command line stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from waitmark.errors import DataError, InputError, ModelError, WaitmarkError

if TYPE_CHECKING:
    from waitmark.api.auxiliary import auxiliary
    from waitmark.api.cox import cox
    from waitmark.api.gee import gee
    from waitmark.api.landmark import landmark
    from waitmark.api.post_transplant import post_transplant
    from waitmark.api.quality import quality
    from waitmark.api.replay import replay
    from waitmark.api.urgency import urgency
    from waitmark.scoring.loaded import load

_CALLS = ("auxiliary", "quality", "cox", "gee", "landmark", "post_transplant", "replay", "urgency")
_MODULES = {name: f"waitmark.api.{name}" for name in _CALLS} | {"load": "waitmark.scoring.loaded"}
__all__ = [
    "DataError",
    "InputError",
    "ModelError",
    "WaitmarkError",
    "auxiliary",
    "cox",
    "gee",
    "landmark",
    "load",
    "post_transplant",
    "quality",
    "replay",
    "urgency",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(_MODULES[name]), name)
    if name == "__version__":
        return import_module("importlib.metadata").version("waitmark")
    raise AttributeError(f"module 'waitmark' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
