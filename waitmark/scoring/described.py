"""Patients who are described by a score's own inputs: their defaults, and why each has their score."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from waitmark.analyses.scores.reference import Reference
from waitmark.analyses.scores.score import Score
from waitmark.errors import InputError
from waitmark.formulas.levels import as_factor

REFERENCE = "(reference)"  # stands among the terms for the reference patient's own score


def with_defaults(given: pd.DataFrame, defaults: Mapping[str, float | str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The values with a default in each blank that has one, and a frame that marks where one stood in.

    Empty text is a blank, and stays missing if its column has no default.
    """
    values, is_default = given.copy(), pd.DataFrame(False, given.index, given.columns)
    for name, column in given.items():
        is_numeric = column.dtype.kind in "biuf"
        if (is_blank := (column if is_numeric else as_factor(column)).isna()).any():
            default = defaults.get(name, np.nan)
            values[name] = column.astype(float if is_numeric and not isinstance(default, str) else object)
            values[name] = values[name].where(~is_blank, default)
            is_default[name] = is_blank & (name in defaults)
    return values, is_default


def reference_of(score: Score) -> Reference:
    """The patient against whom a score is explained, with its inputs alone. Raises `InputError` if it has no terms."""
    if (reference := score.reference) is None:
        raise InputError(f"The score {score.name} is not a sum of terms, so it cannot be explained.")
    ranges = {name: own for name, own in reference.ranges.items() if name in score.inputs}
    return Reference({name: reference.values[name] for name in score.inputs}, ranges, reference.is_typical)


def explanation(score: Score, values: pd.DataFrame) -> pd.DataFrame:
    """The reference patient's linear predictor, and then each term's part. A row's sum is its linear predictor."""
    patient = pd.DataFrame([reference_of(score).values])
    try:
        score.require_scorable(patient)
    except InputError as error:
        raise InputError(f"The score cannot be explained, since its reference patient has no score. {error}") from None
    parts = pd.DataFrame(score.parts(values)) + 0.0  # so that no part is written as -0.0
    parts.insert(0, REFERENCE, score.risk(patient)[0])
    return parts
