"""Looks up a layout by name, adjusts it to a study's settings, and recognises one from a folder's files."""

from dataclasses import replace
from pathlib import Path

from waitmark.errors import InputError
from waitmark.intake.folder import recognised_tables
from waitmark.layouts.described.roles import FURTHER_ROLES
from waitmark.layouts.layout import Layout
from waitmark.layouts.plain import PLAIN
from waitmark.layouts.srtr import SRTR
from waitmark.layouts.star import STAR
from waitmark.settings import ExtractSettings
from waitmark.wording import suggestion

LAYOUTS = {"plain": PLAIN, **SRTR, **STAR}


def layout_named(name: str, setting: str = "extract.layout") -> Layout:
    """Return the layout of this name. If there is none, the error names `setting` as the source of the name."""
    if name not in LAYOUTS:
        raise InputError(f"{setting}: should be one of {', '.join(LAYOUTS)}.{suggestion(name, LAYOUTS)}")
    return LAYOUTS[name]


def layout_of(settings: ExtractSettings) -> Layout:
    """Return the study's layout, adjusted for the columns that the study renames and the further ones it keeps."""
    layout = layout_named(settings.layout)
    known = {name for spec in layout.tables for column in spec.columns for name in (column, f"{spec.name}.{column}")}
    if not layout.organ:
        known |= {name for role in FURTHER_ROLES for name in (role, f"candidates.{role}")}
    for name in settings.columns:
        if name not in known:
            raise InputError(
                f"extract.columns: the {settings.layout} layout reads no column {name}.{suggestion(name, known)} "
                "Put the layout's name on the left, and your file's on the right."
            )
    tables = []
    for spec in layout.tables:
        theirs = {c: settings.columns.get(f"{spec.name}.{c}", settings.columns.get(c)) for c in spec.columns}
        spec = replace(spec, renames={name: column for column, name in theirs.items() if name})
        for column, own in theirs.items():
            if own and spec.renames[own] != column and not layout.organ:
                raise InputError(f"extract.columns gives {own} two roles, {column} and {spec.renames[own]}. Keep one.")
        types = {spec.renames.get(name, name): held for name, held in settings.types.items()}
        spec = replace(spec, types=types)
        if layout.organ and spec.name == layout.sources["candidates"]:
            spec = replace(spec, columns={**dict.fromkeys(settings.keep, "any"), **spec.columns})
            spec = replace(spec, required=(*spec.required, *settings.keep))
        tables.append(spec)
    return replace(layout, tables=tuple(tables))


def recognise(folder: Path) -> list[str]:
    """Return the names of the layouts whose table of candidates has a file in this folder."""
    return [
        name
        for name, layout in LAYOUTS.items()
        if recognised_tables(folder, [layout.specs[layout.sources["candidates"]]])
    ]


def likeliest(folder: Path, names: list[str]) -> list[str]:
    """Narrow down the layouts that `recognise` found, if they all read one file of candidates that mixes their organs.

    The first that has a file of its own in the folder is chosen, or failing that the first of all.
    """
    if len({LAYOUTS[name].sources["candidates"] for name in names}) != 1:
        return names
    shared = set.intersection(*(set(LAYOUTS[name].specs) for name in names))
    return [next((name for name in names if recognised_tables(folder, LAYOUTS[name].tables) - shared), names[0])]
