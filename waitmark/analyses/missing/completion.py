"""Draws the completed sets of a table with missing covariates, and fills other tables from them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from waitmark.analyses.missing.coding import Shapes
from waitmark.analyses.steps import Run, batches
from waitmark.errors import DataError
from waitmark.stats.arrays import Ints, bools
from waitmark.stats.chained_equations import Variable, draw_donors
from waitmark.warehouse.incomplete import MIN_OBSERVED, Incomplete


class CompletedTable(NamedTuple):
    """One table's covariates as they were observed, and its imputed ones in each completed set."""

    observed: pd.DataFrame
    sets: list[pd.DataFrame]
    factors: tuple[str, ...]  # the columns that the models take as factors, even if they hold numbers


def completed_sets(
    run: Run, name: str, incomplete: Incomplete, shapes: Shapes, *, count: int, seed: int
) -> list[pd.DataFrame]:
    """Draw `count` completed copies of the incomplete covariates, each as a step of its own.

    `name` says whose covariates they are, such as `candidates`. Raises `DataError` if one has too few known values.
    """
    for column, missing in incomplete.missing.items():
        if len(incomplete.values) - missing < MIN_OBSERVED:
            raise DataError(
                f"Column {column} is known for fewer than {MIN_OBSERVED} {name}, which is too few to impute it from. "
                "Fill it in, or take it out of the formulas."
            )
    return run.map(f"missing-values:{name}", complete_set, batches(count, 1), incomplete, shapes, name, seed=seed)


def complete_set(numbers: range, incomplete: Incomplete, shapes: Shapes, name: str, *, seed: int) -> pd.DataFrame:
    """Draw the completed set `numbers.start`: the incomplete covariates, with every missing value filled in."""
    values = incomplete.values
    variables = [_variable(incomplete, shapes, column) for column in values]
    donors = draw_donors(variables, incomplete.outcomes, np.random.default_rng([seed, numbers.start, *name.encode()]))
    drawn = dict(zip(values, donors, strict=True))
    return pd.DataFrame({c: values[c].take(drawn[c]).reset_index(drop=True) for c in incomplete.missing})


def _variable(incomplete: Incomplete, shapes: Shapes, column: str) -> Variable:
    values, may_lend = incomplete.values[column], None
    if column in incomplete.zero_if_not_applicable and (values.dropna() != 0).any():
        may_lend = bools(values != 0)
    later = shapes.coded(incomplete.later[column], with_curves=False) if column in incomplete.later else None
    return Variable(shapes.coded(values), later, may_lend)


def filled(covariates: pd.DataFrame, completed: pd.DataFrame, owner: Ints | None = None) -> pd.DataFrame:
    """The covariates, with each missing value taken from a completed set.

    `owner` gives each row's position in that set, where a person has several rows. An imputed value at listing thus
    stands until the first measurement.
    """
    changes = {}
    for name in covariates.columns.intersection(completed.columns):
        drawn = completed[name] if owner is None else completed[name].take(owner)
        changes[name] = covariates[name].where(covariates[name].notna(), drawn.to_numpy())
    return covariates.assign(**changes)
