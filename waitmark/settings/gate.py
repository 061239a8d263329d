"""The `[gate]` section."""

from typing import Annotated

from pydantic import BeforeValidator, StringConstraints

from waitmark.settings.fields import Column, Columns, Listed, Positive, Share
from waitmark.settings.section import Section


def _flattened(value: object) -> object:
    """Join nested keys with dots, since TOML reads a check's name, as in `change.rows = "..."`, as a nested table."""
    if not isinstance(value, dict):
        return value
    nested = {key: _flattened(item) for key, item in value.items()}
    return {
        f"{key}.{inner}".rstrip("."): reason
        for key, item in nested.items()
        for inner, reason in (item if isinstance(item, dict) else {"": item}).items()
    }


class GateSettings(Section):
    """How many may be lost, how far the data may move, a site's own suites, and which checks block or are waived."""

    max_excluded: Share = 0.1
    max_loss: Share = 0.1
    max_missing_shift: Share = 0.1
    max_shift: Positive = 0.25
    max_jump: Positive = 3.0
    suites: Annotated[tuple[str, ...], Listed] = ()
    block: Columns = ()
    waive: Annotated[
        dict[Column, Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]],
        BeforeValidator(_flattened),
    ] = {}
