"""Completed data sets in the long form that R's mice and SAS's PROC MIANALYZE take."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from waitmark.analyses.missing.completion import as_observed
from waitmark.stats.arrays import Bools, Floats

COMPLETED = "completed_"  # the prefix of these private tables, which are also written as CSV


def long_form(
    ids: pd.Series,
    covariates: Sequence[pd.DataFrame],
    has_imputed_value: pd.DataFrame,
    outcomes: Mapping[str, Floats],
    is_imputed: Bools,
) -> pd.DataFrame:
    """Stack the completed data sets in one table, with a row for each data set and candidate.

    Each array in `outcomes` has a row for each data set and a column for each candidate. The table's `.imp` numbers the
    data sets from 1. `.imp` 0 is the incomplete data, in which the imputed outcomes and covariates are
    missing. `covariates` has a frame for each completed set of them, and each frame serves an equal
    share of the data sets, in order.
    """
    sets = len(next(iter(outcomes.values()))) + 1
    stacked = {
        name: np.vstack([np.where(is_imputed, np.nan, values[0]), values]).ravel() for name, values in outcomes.items()
    }
    observed = as_observed(covariates[0], has_imputed_value)
    keys = {".imp": np.repeat(np.arange(sets), len(ids)), ".id": np.tile(ids.to_numpy(), sets)}
    repeated = pd.concat(
        [observed, *(covariates[k * len(covariates) // (sets - 1)] for k in range(sets - 1))], ignore_index=True
    )
    own = pd.DataFrame(keys | stacked | {"is_imputed": np.tile(is_imputed, sets)})
    return pd.concat([own, repeated.rename(columns={name: f"{name}_covariate" for name in own})], axis=1)
