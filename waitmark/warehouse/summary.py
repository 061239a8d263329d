"""Summarises an extract, in figures that let a user notice a file that was misread."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from waitmark.intake.dates import month_of
from waitmark.warehouse.extract import Covariate, Extract

_RARE_SHARE = 0.02


@dataclass(frozen=True)
class TableSummary:
    """One plain table's number of rows, its count of each outcome and the span of time that it covers."""

    rows: int
    outcomes: dict[str, int]
    span: str


def summarise(extract: Extract) -> dict[str, TableSummary]:
    """Summarise each plain table that has rows. The result is empty if a file is empty or lacks a required column."""
    if not extract.has_structure:
        return {}
    with extract.open() as database:
        rows = database.frame("summary")
    return {
        str(table): TableSummary(
            int(part["rows"].sum()),
            {row.outcome: int(row.rows) for row in part.dropna(subset="outcome").itertuples()},
            _span(part["first_day"].min(), part["last_day"].max(), extract.is_dated),
        )
        for table, part in rows.groupby("table")
    }


def _span(first: float, last: float, is_dated: bool) -> str:
    """Describe a span of time in months, or to two digits. An exact first or last time would be one patient's value."""
    if not first <= last:
        return "no times"
    if is_dated:
        return f"{month_of(first)} to {month_of(last)}"
    return "about {:,g} to {:,g}".format(*(float(f"{day:.2g}") for day in (first, last)))


@dataclass(frozen=True)
class Profile:
    """The distribution of one covariate in one table, kept so that the next extract can be compared with it.

    `missing` and `levels` hold shares of the rows. Figures are rounded, and rare levels left out, so that none
    describes one patient.
    """

    missing: float
    mean: float | None
    sd: float | None
    levels: dict[str, float]


def profile_covariates(extract: Extract, covariates: Sequence[Covariate]) -> dict[str, Profile]:
    """Profile each covariate in each table that holds it, under a name such as `history.meld`."""
    columns = [("candidates", x) for x in covariates if x.in_candidates] + [
        ("history", x) for x in covariates if x.in_history
    ]
    if not columns:
        return {}
    with extract.open() as database:
        rows = database.frame("covariate_profile", columns=columns).sort_values(["name", "level"])
    profiles = {}
    for name, own in rows.groupby("name"):
        shares = dict(zip(own["level"], own["share"].astype(float).round(3), strict=True))
        mean, sd = (float(f"{value:.5g}") if pd.notna(value) else None for value in own[["mean", "sd"]].iloc[0])
        missing = float(shares.pop("", 0.0))
        profiles[str(name)] = Profile(
            missing, mean, sd, {level: float(s) for level, s in shares.items() if s >= _RARE_SHARE}
        )
    return profiles
