"""Reads the files of a site's suites, as plain data."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError

from waitmark.errors import InputError
from waitmark.intake.encoding import encoding_of

_MAX_BYTES = 10_000_000


@dataclass(frozen=True)
class SuiteFile:
    """A suite's file as it was when the run began. It has no folder, so a study that is moved keeps its version."""

    name: str
    text: str
    digest: str  # the SHA-256 of its bytes

    def content(self) -> Any:
        """The file's lists, mappings, text and numbers. A date is given as text, which is how JSON holds one.

        YAML is read as version 1.2, in which `yes` and `no` are text. A tag that would make a Python object is refused.
        """
        try:
            if self.name.lower().endswith(".json"):
                return json.loads(self.text, object_pairs_hook=self._without_repeats)
            return json.loads(json.dumps(YAML(typ="safe", pure=True).load(self.text), default=_as_plain))
        except json.JSONDecodeError as error:
            raise InputError(f"{self.name} is not valid JSON: {error}. Correct that line.") from None
        except InputError:
            raise
        except (YAMLError, ValueError, TypeError, RecursionError) as error:
            mark = getattr(error, "problem_mark", None)  # the error's own text would quote the line
            where = f" at line {mark.line + 1}" if mark else ""
            raise InputError(
                f"{self.name} is not plain YAML{where}. Look for a wrong indent, a repeated key, an impossible date, "
                "a tag that starts with !, or text that needs quotes."
            ) from None

    def _without_repeats(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = [key for key, _ in pairs]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise InputError(f"{self.name} gives the key '{repeated[0]}' twice. Remove one.")
        return dict(pairs)


def _as_plain(value: Any) -> str:
    if not hasattr(value, "isoformat"):
        raise TypeError("not plain data")
    return str(value.isoformat())


def read_suites(paths: Iterable[str]) -> tuple[SuiteFile, ...]:
    """Read the files that `gate.suites` names. Raises `InputError` if one cannot be read."""
    files = []
    for path in map(Path, paths):
        try:
            with path.open("rb") as file:
                content = file.read(_MAX_BYTES + 1)
            if len(content) > _MAX_BYTES:
                raise InputError(f"{path} is too large to be a suite. Check gate.suites.")
            files.append(SuiteFile(path.name, content.decode(encoding_of(content)), sha256(content).hexdigest()))
        except OSError as error:
            raise InputError(f"Cannot read the suite {path}: {error.strerror}. Check gate.suites.") from None
        except UnicodeDecodeError:
            raise InputError(f"{path.name} is not text in an encoding that can be told. Save it as UTF-8.") from None
    names = [file.name for file in files]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"gate.suites names two files called {repeated[0]}. Rename one.")
    return tuple(files)
