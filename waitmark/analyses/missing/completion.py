"""Draws the completed sets of a table with missing covariates, and fills other tables from them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from waitmark.analyses.steps import Run, batches
from waitmark.errors import DataError
from waitmark.stats.arrays import Floats, Ints, floats
from waitmark.stats.chained_equations import Variable, draw_donors
from waitmark.warehouse.incomplete import Incomplete

MIN_OBSERVED = 10
MAX_LEVELS = 20  # a factor's rarer levels share one code in the regressions, and are still drawn from donors


class CompletedTable(NamedTuple):
    """One table's covariates as they were observed, and its imputed ones in each completed set."""

    observed: pd.DataFrame
    sets: list[pd.DataFrame]


def completed_sets(run: Run, name: str, incomplete: Incomplete, *, count: int, seed: int) -> list[pd.DataFrame]:
    """Draw `count` completed copies of the incomplete covariates, each as a step of its own.

    `name` says whose covariates they are, such as `candidates`. Raises `DataError` if one has too few known values.
    """
    for column, missing in incomplete.missing.items():
        if len(incomplete.values) - missing < MIN_OBSERVED:
            raise DataError(
                f"Column {column} is known for fewer than {MIN_OBSERVED} {name}, which is too few to impute it from. "
                "Fill it in, or take it out of the formulas."
            )
    return run.map(f"missing-values:{name}", complete_set, batches(count, 1), incomplete, name, seed=seed)


def complete_set(numbers: range, incomplete: Incomplete, name: str, *, seed: int) -> pd.DataFrame:
    """Draw the completed set `numbers.start`: the incomplete covariates, with every missing value filled in."""
    values, later = incomplete.values, incomplete.later
    variables = [Variable(_coded(values[c]), _coded(later[c]) if c in later else None) for c in values]
    donors = draw_donors(variables, incomplete.outcomes, np.random.default_rng([seed, numbers.start, *name.encode()]))
    drawn = dict(zip(values, donors, strict=True))
    return pd.DataFrame({c: values[c].take(drawn[c]).reset_index(drop=True) for c in incomplete.missing})


def _coded(values: pd.Series) -> Floats:
    """A factor as indicators, or a number as the normal scores of its ranks, so that no outlier rules a regression."""
    if values.dtype.kind in "biuf":
        return floats(ndtri(floats(values.rank()) / (values.count() + 1)))[:, None]
    code = values.cat.codes.to_numpy()
    common = np.argsort(-np.bincount(code[code >= 0], minlength=1), kind="stable")[:MAX_LEVELS]
    return floats(np.where(code[:, None] < 0, np.nan, code[:, None] == common))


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
