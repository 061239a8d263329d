"""Draws the completed sets of a table with missing covariates, and fills other tables from them."""

from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from waitmark.analyses.futures import Future
from waitmark.analyses.missing.coding import Shapes
from waitmark.analyses.steps import batches, submit_parts
from waitmark.errors import DataError
from waitmark.settings import Study
from waitmark.stats.arrays import Ints, bools
from waitmark.stats.chained_equations import Variable, draw_donors
from waitmark.warehouse.incomplete import MIN_OBSERVED, Incomplete
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows

Table = TypeVar("Table", Intervals, Windows)


class CompletedTable(NamedTuple):
    """One table's covariates as they were observed, and its imputed ones in each completed set."""

    observed: pd.DataFrame
    sets: list[pd.DataFrame]
    factors: tuple[str, ...]  # the columns that the models take as factors, even if they hold numbers


def complete(name: str, incomplete: Future[Incomplete], shapes: Shapes, study: Study) -> list[Future[pd.DataFrame]]:
    """Submit a step for each of the study's completed sets. `name` says whose covariates they are."""
    sets = batches(study.cohort.imputations, 1)
    return submit_parts(f"missing-values:{name}", complete_set, sets, incomplete, shapes, name, seed=study.seed)


def complete_set(numbers: range, incomplete: Incomplete, shapes: Shapes, name: str, *, seed: int) -> pd.DataFrame:
    """Draw the completed set `numbers.start`: the incomplete covariates, with every missing value filled in.

    Raises `DataError` if one of them has too few known values.
    """
    for column, missing in incomplete.missing.items():
        if len(incomplete.values) - missing < MIN_OBSERVED:
            raise DataError(
                f"Column {column} is known for fewer than {MIN_OBSERVED} {name}, which is too few to impute it from. "
                "Fill it in, or take it out of the formulas."
            )
    values = incomplete.values
    variables = [_variable(incomplete, shapes, column) for column in values]
    donors = draw_donors(variables, incomplete.outcomes, np.random.default_rng([seed, numbers.start, *name.encode()]))
    drawn = dict(zip(values, donors, strict=True))
    return pd.DataFrame({c: values[c].take(drawn[c]).reset_index(drop=True) for c in incomplete.missing})


def _variable(incomplete: Incomplete, shapes: Shapes, column: str) -> Variable:
    values, may_lend = incomplete.values[column], None
    if column in shapes.zero_if_not_applicable and (values.dropna() != 0).any():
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
        if len(blank := np.flatnonzero(covariates[name].isna())):
            changes[name] = values = covariates[name].array.copy()
            values[blank] = completed[name].take(blank if owner is None else owner[blank]).to_numpy()
    return covariates.assign(**changes)


def filled_table(table: Table, completed: pd.DataFrame) -> Table:
    """The candidates' intervals or windows, with each missing value taken from a completed set."""
    return table.with_covariates(filled(table.covariates, completed, table.candidate))


def as_observed(at_listing: pd.DataFrame, is_imputed: pd.DataFrame) -> pd.DataFrame:
    """The candidates' covariates at listing, with each imputed value blank again."""
    return at_listing.assign(**{x: at_listing[x].mask(is_imputed[x]) for x in at_listing if x in is_imputed})
