"""Digests of values, files and Waitmark's own code. They key the cache and name the versions."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from datetime import date
from functools import cache
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

_PACKAGES = ("waitmark", "waitmark.cli", "waitmark.flows", "waitmark.tasks", "waitmark.sql", "waitmark.expectations")
_LIBRARIES = (
    "waitmark chardet clevercsv duckdb formulaic great-expectations matplotlib numba numpy pandas polars "
    "prefect pyarrow pyreadstat python-calamine rdata scipy statsmodels"
)

# Marks a dataclass's field that holds the path of a file named after its contents. Only that name is digested.
NAMED_BY_CONTENTS = {"is_named_by_contents": True}


@dataclasses.dataclass(frozen=True)
class Place:
    """A path that tells a step where to read or write.

    It cannot change the step's result, so `fingerprint` ignores it, and a moved folder keeps its cached steps.
    """

    path: Path


def fingerprint(*values: Any) -> str:
    """Return the SHA-256 digest of some values. Equal values of the same type give equal digests, in any process."""
    digest = hashlib.sha256()
    for part in _parts(values):
        digest.update(len(part).to_bytes(8))
        digest.update(part)
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[bytes | memoryview]:
    """Yield the bytes that stand for a value in a digest: the name of its type, then its contents."""
    if isinstance(value, np.generic):
        value = value.item()
    yield type(value).__name__.encode()
    if value is None or isinstance(value, str | int | float | date | Path | range):
        yield repr(value).encode()
    elif callable(value):
        if "<" in value.__qualname__:
            raise TypeError("cannot fingerprint a lambda or a nested function, which may hold values of its own")
        yield f"{value.__module__}.{value.__qualname__}".encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype}{value.shape}".encode()
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
    else:
        contents = _contents(value)
        yield str(len(contents)).encode()
        for item in contents:
            yield from _parts(item)


def _contents(value: Any) -> list[Any]:
    if isinstance(value, BaseModel):
        return [value.model_dump()]
    if isinstance(value, Place):
        return []
    if dataclasses.is_dataclass(value):
        held = [(getattr(value, field.name), field.metadata) for field in dataclasses.fields(value)]
        return [x.name if isinstance(x, Path) and marks == NAMED_BY_CONTENTS else x for x, marks in held]
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, pd.DataFrame):
        return [len(value), *value.items()]
    if isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype):
        return [value.cat.codes.to_numpy(), value.cat.categories.to_numpy()]
    if isinstance(value, pd.Series):
        return [value.to_numpy()]
    if isinstance(value, np.ndarray):
        return [repr(value.tolist())]
    raise TypeError(f"cannot fingerprint a {type(value).__name__}")


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def package_versions() -> dict[str, str]:
    """Return the installed versions of Waitmark and of the main libraries that it uses."""
    return {name: metadata.version(name) for name in _LIBRARIES.split()}


@cache
def code_digest() -> str:
    """Return one digest of every module, query, suite and template of Waitmark, and of its libraries' versions."""
    sources = {}
    for package in _PACKAGES:
        root = Path(str(resources.files(package)))
        for path in root.rglob("*"):
            if path.suffix in (".py", ".sql", ".yaml", ".j2", ".js"):
                sources[f"{package.replace('.', '/')}/{path.relative_to(root).as_posix()}"] = file_digest(path)
    return fingerprint(sources, package_versions())
