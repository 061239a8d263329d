"""Remembers what each step was last given, to say why it has to run again. It keeps digests, and no values."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from waitmark.storage.digests import code_digest
from waitmark.storage.private_files import replacing
from waitmark.wording import listing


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
