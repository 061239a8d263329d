"""Turns settings and results into values that strict JSON can hold."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel


def plain_data(value: Any) -> Any:
    """Convert a value, and everything inside it, to dicts, lists, text and finite numbers.

    Strict JSON has no other numbers, so infinity becomes the text `inf` and NaN becomes None. A dataclass's field
    is left out if its metadata marks it `private`.
    """
    if isinstance(value, BaseModel):
        return plain_data(value.model_dump())
    if dataclasses.is_dataclass(value):
        names = (field.name for field in dataclasses.fields(value) if not field.metadata.get("private"))
        return {name: plain_data(getattr(value, name)) for name in names}
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain_data(value.tolist())
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return str(value) if isinstance(value, date | Path) else value


def flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value of nested dictionaries under a dotted name such as `urgency.horizon`, skipping any None."""
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{name}.")
        elif value is not None:
            yield prefix + name, value
