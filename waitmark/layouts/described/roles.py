"""Decides which columns of the candidates' table play which role, and so which shape the table has.

A column takes a role when `extract.columns` names it. It takes one by its own name only where that cannot turn a
covariate of the plain layout into something else.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.cells import read_codes
from waitmark.intake.tables import Kind, TableSpec
from waitmark.settings import ExtractSettings

FURTHER_ROLES: Mapping[str, Kind] = {
    "duration": "number",
    "time": "time",
    "start": "time",
    "stop": "time",
    "active": "flag",
    "removed": "time",
    "transplanted": "time",
}
_WHO = "p|pt|pat|patient|subj|subject|usubj|pers|person|px|record|case|cand|candidate|participant"
ID_NAME = rf"id|patient|subject|({_WHO})[ ._]?(id|no|nr|num|number)"

# A role that a table of this name has too. Unless the study writes `candidates.time`, it means that table's column.
_SHARED = {"time": "history", "active": "history", "transplanted": "recipients"}


def stated_roles(settings: ExtractSettings, tables: Collection[str]) -> dict[str, str]:
    """The further roles that the study gives to columns of the candidates' table, with the file's name for each."""
    stated = settings.columns
    roles = {role: stated[role] for role in FURTHER_ROLES if role in stated and _SHARED.get(role) not in tables}
    roles |= {role: stated[key] for role in FURTHER_ROLES if (key := f"candidates.{role}") in stated}
    for role, table in (_SHARED | {"start": "history", "stop": "history"}).items():
        if role in roles and table in tables:
            raise InputError(
                f"extract.columns names {role} among the candidates, and the extract also has the table {table}. "
                "Keep one of the two."
            )
    return roles


def roles_by_name(
    rows: pl.DataFrame, stated: Collection[str], tables: Collection[str], *, is_one_file: bool
) -> dict[str, str]:
    """The further roles that columns take by their own names. `rows` is the table as read, under the layout's names."""
    names, found = set(rows.columns), set()
    if "history" not in tables:
        if {"start", "stop"} <= names and ("end" not in names or {"start", "stop"} & set(stated)):
            found |= {"start", "stop"}
        elif {"id", "time"} <= names and rows["id"].drop_nulls().is_duplicated().any():
            found.add("time")
        if "active" in names and {"start", "time"} & {*found, *stated}:
            found.add("active")
    if "duration" in names and "end" not in names and "stop" not in {*found, *stated}:
        found.add("duration")
    if is_one_file and "removed" in names and not holds_flags(rows["removed"]):
        found.add("removed")
    return {role: role for role in found.difference(stated)}


def holds_flags(cells: pl.Series) -> bool:
    """Whether a column, typed or not, says yes or no and so cannot hold times."""
    if cells.dtype.is_temporal():
        return False
    distinct = cells.unique()
    codes = read_codes(distinct if distinct.dtype.is_numeric() else distinct.cast(pl.String))
    known = set(codes.drop_nulls())
    return known <= {"0", "1", "true", "false", "yes", "no", "y", "n"} and (len(known) > 1 or not codes.has_nulls())


def candidates_spec(spec: TableSpec, roles: Mapping[str, str], settings: ExtractSettings) -> TableSpec:
    """Extend what is expected of the candidates' table by these further roles, and by the columns of the onsets."""
    renames = dict(spec.renames)
    for role, name in roles.items():
        if renames.setdefault(name, role) != role:
            raise InputError(f"extract.columns gives {name} two roles, {renames[name]} and {role}. Keep one.")
    columns: dict[str, Kind] = {**spec.columns, **{role: FURTHER_ROLES[role] for role in roles}}
    required = {*renames.values(), "outcome"}
    for onset in settings.onsets.values():
        wanted: dict[str | None, Kind] = {onset.time: "time", onset.when: "flag"}
        for their_name, kind in wanted.items():
            if their_name:
                required.add(name := renames.get(their_name, their_name))
                columns.setdefault(name, kind)
    if roles.keys() & {"start", "stop"}:
        required |= {"id", "start", "stop"}
    elif "duration" not in roles:
        required.add("end")
    if "time" in roles:
        required.add("id")
    types = {renames.get(name, name): held for name, held in settings.types.items()}
    return replace(
        spec, columns=columns, renames=renames, types=types, required=tuple(x for x in columns if x in required)
    )


def require_one_shape(spec: TableSpec, file: str) -> None:
    """Refuse a description that gives the end of follow-up twice, or makes the table two shapes at once."""
    for role, other in (("duration", "end"), ("duration", "stop"), ("stop", "end"), ("time", "start")):
        if role in spec.required and other in spec.required:
            raise InputError(f"{file}: extract.columns names both {role} and {other}. Keep one.")
