"""A small synthetic waiting list, for the examples in the manual and the docstrings."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from waitmark.simulate import realistic


class ExampleList(NamedTuple):
    """The three tables of the plain layout, with times as dates."""

    candidates: pd.DataFrame
    history: pd.DataFrame
    recipients: pd.DataFrame


def example_list(candidates: int = 1000, seed: int = 1) -> ExampleList:
    """Make a synthetic list on which the sickest are transplanted first.

    Each candidate has `diabetes` and `small` (0 or 1) at listing, and `severity` and `wellbeing` every 30 days.
    Severity and diabetes raise the risk of death. Severity speeds a transplant, and being small delays it.

    Parameters
    ----------
    candidates : int, default 1000
        How many are listed, in 2020 and 2021.
    seed : int, default 1
        Fixes every random draw.

    Returns
    -------
    ExampleList
        The frames `candidates`, `history` and `recipients`.

    Examples
    --------
    >>> candidates, history, recipients = example_list()
    >>> list(candidates.columns)
    ['id', 'listed', 'end', 'outcome', 'diabetes', 'small']
    """
    rng = np.random.default_rng(seed)
    sample = realistic.generate(rng, realistic.design_s, candidates)
    assert sample.history is not None
    listed = rng.integers(0, 730, candidates)
    rows = sample.candidates.rename(columns={"g": "diabetes", "x": "small"}).assign(end=lambda own: own["end"] + listed)
    rows.insert(1, "listed", listed)
    history = sample.history.assign(
        time=lambda own: own["time"] + listed[own["id"]], wellbeing=lambda own: expit(1.5 - own["severity"]).round(2)
    )
    transplanted = rows[rows["outcome"] == "transplant"]
    lived = np.ceil(rng.exponential(2500 * np.exp(-0.4 * transplanted["diabetes"])))
    recipients = pd.DataFrame(
        {
            "id": transplanted["id"],
            "transplanted": transplanted["end"],
            "end": transplanted["end"] + np.minimum(lived, 1000),
            "outcome": np.where(lived <= 1000, "death", "alive"),
        }
    )
    return ExampleList(
        _dated(rows, "listed", "end"), _dated(history, "time"), _dated(recipients, "transplanted", "end")
    )


def _dated(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    dates = {name: pd.to_datetime(table[name], unit="D", origin="2020-01-01") for name in columns}
    return table.assign(**dates).reset_index(drop=True)
