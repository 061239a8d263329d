"""Reads a covariate as a factor, with the order of levels and the value labels that its source declares."""

from collections.abc import Mapping, Sequence

import polars as pl

from waitmark.formulas.levels import sorted_levels
from waitmark.intake.cells import as_text, read_levels, trimmed


def read_factor(cells: pl.Series, declared: Sequence[str] = ()) -> tuple[pl.Series, tuple[str, ...]]:
    """Return a column's levels as text, and those that occur in their `declared` order, if there is one."""
    text = as_text(cells)
    values = read_levels(text, keeps_apart=bool(declared))
    if not declared:
        return values, ()
    read = dict(pl.DataFrame({"cell": text, "level": values}).drop_nulls().unique().iter_rows())
    return values, tuple(dict.fromkeys(read[cell] for cell in declared if cell in read))


def unlabelled_codes(cells: pl.Series, labels: Mapping[str, str]) -> list[str]:
    """Return the codes in a column that have no label."""
    return [code for code in trimmed(as_text(cells.unique())).drop_nulls() if code not in labels]


def read_labelled(cells: pl.Series, labels: Mapping[str, str]) -> tuple[pl.Series, tuple[str, ...]]:
    """Read a column of codes as a factor of their labels, in the codes' order. A code without one stands for itself."""
    others = unlabelled_codes(cells, labels)
    codes = sorted_levels({*labels, *others}) if others else list(labels)
    named = {code: labels.get(code, "").strip() or code for code in codes}
    return read_factor(trimmed(as_text(cells)).replace(named), list(named.values()))
