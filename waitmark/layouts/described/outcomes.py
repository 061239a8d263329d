"""Translates a table's own codes or labels of the outcome into the plain layout's words."""

from collections.abc import Mapping, Sequence

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.cells import read_codes
from waitmark.intake.tables import Table
from waitmark.layouts.described.edits import with_column
from waitmark.settings import ExtractSettings

WAITLIST_OUTCOMES = ("death", "transplant", "removed", "waiting")
_TRUTH = {"true": "1", "false": "0"}


def with_outcomes(table: Table, name: str, labels: Mapping[str, str], settings: ExtractSettings) -> Table:
    """Replace the codes of the table `name` by outcomes. `labels` are the file's labels for its codes.

    The study may list a code or its label. A label that is itself an outcome needs no listing. Any other code is left
    as it is, for the gate to refuse.
    """
    meanings = _meanings(_lists(name, settings))
    words = WAITLIST_OUTCOMES if name == "candidates" else ("death", "alive")
    labelled = dict(zip(_normal(list(labels)), _normal(list(labels.values())), strict=True))
    cells, found = table.frame["outcome"].fill_null(""), {}
    for code in cells.unique().sort():
        label = labelled.get(key := _TRUTH.get(code, code), key)
        if outcome := meanings.get(key) or meanings.get(label) or (label if label in words else None):
            found[code] = outcome
    changed = [
        f"{code or 'empty'}{f' ({labelled[code]})' if labelled.get(code, outcome) != outcome else ''} is {outcome}"
        for code, outcome in found.items()
        if code != outcome
    ]
    return with_column(table, cells.replace(found).replace("", None), ", ".join(changed)) if changed else table


def _lists(table: str, settings: ExtractSettings) -> dict[str, Sequence[object]]:
    """The codes of each outcome in one table. The recipients' are translated only if the study lists one of theirs."""
    stated: dict[str, Sequence[object]] = {str(outcome): codes for outcome, codes in settings.outcomes.items()}
    if table == "candidates":
        lists = {outcome: stated.get(outcome, ()) for outcome in WAITLIST_OUTCOMES}
        return (
            lists if any(stated.get(x) for x in WAITLIST_OUTCOMES[1:]) else lists | {"waiting": stated.get("alive", ())}
        )
    if not stated.keys() & {"alive", "recipients.death"}:
        return {}
    return {"death": stated.get("recipients.death", stated.get("death", ())), "alive": stated.get("alive", ())}


def _meanings(lists: Mapping[str, Sequence[object]]) -> dict[str, str]:
    meanings: dict[str, str] = {}
    for outcome, codes in lists.items():
        for code in _normal(codes):
            if meanings.setdefault(code, outcome) != outcome:
                raise InputError(
                    f"extract.outcomes lists '{code}' under both {meanings[code]} and {outcome}. Keep one."
                )
    return meanings


def _normal(codes: Sequence[object]) -> list[str]:
    """Write codes as a column of them is read, so that 1, 1.0, "1" and true are one code. An empty cell is ""."""
    if not codes:
        return []
    read = read_codes(pl.Series([str(code) for code in codes], dtype=pl.String))
    return read.fill_null("").replace(_TRUTH).to_list()
