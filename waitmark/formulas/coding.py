"""Turns the values of a formula's expressions into the columns of a design matrix."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix

from waitmark.errors import InputError
from waitmark.formulas.evaluation import Value
from waitmark.formulas.levels import level_positions
from waitmark.formulas.syntax import Term
from waitmark.formulas.transforms import Factor
from waitmark.stats.arrays import Floats

_BLOCK = 2056  # rows that are written at a time, through a buffer that fits in the processor's cache


@dataclass(frozen=True)
class Column:
    """One column of a design, which belongs to `term` and is the product of its `parts`.

    A part is an expression's name, with the position of a factor's level or of a basis's column, or else None.
    """

    name: str
    term: Term
    parts: tuple[tuple[str, int | None], ...]


def design_columns(terms: Sequence[Term], values: Mapping[str, Value]) -> list[Column]:
    """The columns that these terms give. A factor loses its reference level wherever other terms stand for it."""
    names = list(values)
    shapes = tuple(_shape(value) for value in values.values())
    columns = []
    for number, coded in _layout(tuple(tuple(map(names.index, term)) for term in terms), shapes):
        parts = [_part(names[j], values[names[j]], position, is_contrast) for j, is_contrast, position in coded]
        name = ":".join(label for label, _ in parts) or "Intercept"
        columns.append(Column(name, terms[number], tuple(part for _, part in parts)))
    return columns


def _shape(value: Value) -> tuple[str, int]:
    if isinstance(value, Factor):
        return "factor", len(value.values.categories)
    return ("basis", len(value)) if isinstance(value, list) else ("number", 1)


@lru_cache(maxsize=256)
def _layout(
    terms: tuple[tuple[int, ...], ...], shapes: tuple[tuple[str, int], ...]
) -> list[tuple[int, list[tuple[int, bool, int]]]]:
    """Have formulaic code one made-up row of these shapes, and read the columns from their names, as `x0[T.1]:x2`.

    Each column is given as its term's position and its parts: an expression, whether it is a contrast, and a position.
    """
    row, bases = pd.DataFrame({"row": [0]}), {}
    for j, (kind, size) in enumerate(shapes):
        if kind == "basis":
            bases[f"x{j}"] = np.zeros((1, size))
        else:
            row[f"x{j}"] = pd.Categorical([0], range(size)) if kind == "factor" else 0.0
    formula = " + ".join(["0", *(":".join(f"x{j}" for j in term) or "1" for term in terms)])
    spec = model_matrix(formula, row, context=bases, output="numpy").model_spec
    parts = [re.findall(r"x(\d+)(?:\[(T\.)?(\d+)\])?", name) for name in spec.column_names]
    return [
        (number, [(int(j), bool(contrast), int(position or 0)) for j, contrast, position in parts[column]])
        for number, columns in enumerate(spec.term_indices.values())
        for column in columns
    ]


def _part(name: str, value: Value, position: int, is_contrast: bool) -> tuple[str, tuple[str, int | None]]:
    if isinstance(value, list):
        return f"{name}[{position + 1}]", (name, position)
    if not isinstance(value, Factor):
        return name, (name, None)
    levels = list(value.values.categories)
    (reference,) = [0] if value.reference is None else level_positions([value.reference], levels)
    if reference < 0:
        raise InputError(f"The formula's {name} cannot be computed. Check that the reference level exists.")
    position -= is_contrast and position <= reference  # formulaic took the first level as the reference
    return f"{name}[{'T.' * is_contrast}{levels[position]}]", (name, position)


def design_matrix(columns: Sequence[Column], values: Mapping[str, Value], rows: int) -> tuple[Floats, bool]:
    """Multiply out these columns, and say whether every value is finite."""
    arrays = {name: value.values.codes if isinstance(value, Factor) else value for name, value in values.items()}

    def part(name: str, position: int | None, block: slice) -> Any:
        own: Any = arrays[name]
        if position is None:
            return own[block]
        return own[position][block] if isinstance(own, list) else own[block] == position

    x, buffer, is_finite = np.empty((rows, len(columns))), np.empty((len(columns), _BLOCK)), True
    with np.errstate(all="ignore"):
        for first in range(0, rows, _BLOCK):
            block, written = slice(first, first + _BLOCK), buffer[:, : rows - first]
            for target, column in zip(written, columns, strict=True):
                target[:] = reduce(np.multiply, [part(*each, block) for each in column.parts] or [1.0])
            x[block], is_finite = written.T, is_finite and bool(np.isfinite(written).all())
    return x, is_finite
