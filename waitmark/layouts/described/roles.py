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
    "died": "time",
}
PLAIN_ROLES = ("id", "person", "listed", "end", "outcome")
_WHO = "p|pt|pat|patient|subj|subject|usubj|pers|person|px|record|case|cand|candidate|participant"
ID_NAME = rf"id|mrn|patient|subject|({_WHO})[ ._]?(id|no|nr|num|number)"

# The roles that another table has too, each with that table. In a study, `time` means the history's column, and
# `candidates.time` that of the candidates.
_SHARED = {"time": "history", "active": "history", "transplanted": "recipients"}
_ONSET = " (onset)"  # sets an onset's column apart from the role whose name it happens to have
_YES, _NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}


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


def roles_of_absent_tables(rows: pl.DataFrame, stated: Mapping[str, str], settings: ExtractSettings) -> dict[str, str]:
    """The stated roles that no column of the candidates has, and that another table could: each with that table."""
    return {
        role: table
        for role, table in _SHARED.items()
        if role in stated and role not in rows.columns and f"candidates.{role}" not in settings.columns
    }


def roles_by_name(
    rows: pl.DataFrame, stated: Collection[str], tables: Collection[str], *, is_one_file: bool
) -> dict[str, str]:
    """The further roles that columns take by their own names. `rows` is the table as read, under the layout's names."""
    rows = rows.rename({name + _ONSET: name for name in FURTHER_ROLES if name not in rows.columns}, strict=False)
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
    """Whether a column, typed or not, says yes or no and so cannot hold times. An empty cell may stand for no."""
    if cells.dtype.is_temporal():
        return False
    distinct = cells.unique()
    codes = read_codes(distinct if distinct.dtype.is_numeric() else distinct.cast(pl.String))
    known = set(codes.drop_nulls())
    if not known <= _YES | _NO:
        return False
    if len(known) == 1 and codes.has_nulls():  # a lone 1 is as likely to be a time, and so is a 0
        return known != {"0"} and read_codes(cells.cast(pl.String)).count() > (known == {"1"})
    return bool(known) or not codes.has_nulls()


def candidates_spec(spec: TableSpec, roles: Mapping[str, str], settings: ExtractSettings) -> TableSpec:
    """Extend what is expected of the candidates' table by these further roles, and by the columns of the onsets."""
    renames = dict(spec.renames)
    for role, name in roles.items():
        if renames.setdefault(name, role) != role:
            raise InputError(f"extract.columns gives {name} two roles, {renames[name]} and {role}. Keep one.")
    columns: dict[str, Kind] = {**spec.columns, **{role: FURTHER_ROLES[role] for role in roles}}
    required = {*renames.values(), "died" if "died" in roles else "outcome"}
    for onset in settings.onsets.values():
        wanted: tuple[tuple[str | None, Kind], ...] = ((onset.time, "time"), (onset.when, "flag"))
        for their_name, kind in wanted:
            if their_name:
                if their_name in {*FURTHER_ROLES, *renames.values()}:
                    renames.setdefault(their_name, their_name + _ONSET)
                required.add(name := renames.get(their_name, their_name))
                if columns.setdefault(name, kind) != kind or name in ("time", "start", "stop", "active"):
                    use = "the time of an onset" if kind == "time" else "an onset's `when`"
                    raise InputError(
                        f"extract.onsets: the column {their_name} has another use, and cannot also be {use}. "
                        "Give the onset a column of its own."
                    )
    if roles.keys() & {"start", "stop"}:
        required |= {"id", "start", "stop"}
    elif "duration" not in roles and not ("died" in roles and settings.cutoff is not None):
        required.add("end")
    if "time" in roles:
        required.add("id")
    types = {renames.get(name, name): held for name, held in settings.types.items()}
    return replace(
        spec, columns=columns, renames=renames, types=types, required=tuple(x for x in columns if x in required)
    )


def require_one_shape(spec: TableSpec, file: str) -> None:
    """Refuse a description that gives the end or the outcome twice, or makes the table two shapes at once."""
    rivals = (("duration", "end"), ("duration", "stop"), ("stop", "end"), ("time", "start"), ("died", "outcome"))
    for role, other in rivals:
        if role in spec.required and other in spec.required:
            raise InputError(f"{file}: extract.columns names both {role} and {other}. Keep one.")
    if "active" in spec.columns and not spec.columns.keys() & {"time", "start"}:
        raise InputError(
            f"{file}: extract.columns names active, which needs the time at which it held. Name time as well, or "
            "start and stop."
        )
