"""Remembers what each step was last given, to say why it has to run again. It keeps digests, and no values."""

import inspect
import json
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from waitmark.storage.digests import code_digest, fingerprint
from waitmark.storage.private_files import replacing
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows
from waitmark.wording import listing

_TABLES = (Cohort, Intervals, Windows)  # nothing alters one once it is built


def named_arguments(step: Callable[..., Any], args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> dict[str, Any]:
    """A call's arguments, under the names of the step's parameters."""
    return dict(inspect.signature(step).bind(*args, **kwargs).arguments)


class Digests:
    """Digests the arguments of a run's steps. Many are given the same long tables, so each of those is read once."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[weakref.ref[Any], str]] = {}

    def of(self, arguments: Mapping[str, Any]) -> dict[str, str]:
        """The digest of each argument. A section of the study has one for each of its settings."""
        digests: dict[str, str] = {}
        for name, value in arguments.items():
            if isinstance(value, BaseModel):
                digests |= {f"{name}.{setting}": fingerprint(own) for setting, own in value.model_dump().items()}
            else:
                digests[name] = self._of_table(value) if isinstance(value, _TABLES) else fingerprint(value)
        return digests

    def _of_table(self, table: object) -> str:
        known = self._known.get(id(table))
        if known is None or known[0]() is not table:
            held = table.__getstate__() if isinstance(table, Intervals) else table  # with the covariates unexpanded
            known = self._known[id(table)] = (weakref.ref(table), fingerprint(held))
        return known[1]


@dataclass(frozen=True)
class LastUse:
    """The file that says with which code and inputs one step of one study last finished."""

    path: Path

    def why_not_cached(self, inputs: Mapping[str, str]) -> str:
        """Say why the cache has no entry for a step with these digests of its inputs."""
        last = self._read()
        if last is None:
            return "this is its first time"
        if last["code"] != code_digest():
            return "Waitmark's code or libraries changed"
        if changed := [x for x in {**inputs, **last["inputs"]} if inputs.get(x) != last["inputs"].get(x)]:
            return f"its {'inputs' if len(changed) > 1 else 'input'} {listing(changed)} changed"
        return "its cache entry was pruned or removed" if last["is_kept"] else "its checks could not be run last time"

    def note(self, inputs: Mapping[str, str], *, is_kept: bool) -> None:
        """Record that the step has finished with these inputs, and whether the cache kept its result."""
        now = {"code": code_digest(), "inputs": inputs, "is_kept": is_kept}
        if now != self._read():
            with replacing(self.path) as draft:
                draft.write_text(json.dumps(now))

    def _read(self) -> dict[str, Any] | None:
        try:
            last = json.loads(self.path.read_text())
            return {"code": last["code"], "inputs": dict(last["inputs"]), "is_kept": last["is_kept"]}
        except (OSError, ValueError, KeyError, TypeError):
            return None
