"""What an extract holds, in figures that let a user notice a misread."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from waitmark.intake.dates import month_of
from waitmark.warehouse.extract import Covariate, Extract

_RARE_SHARE = 0.02


@dataclass(frozen=True)
class TableSummary:
    rows: int
    outcomes: dict[str, int]
    span: str


def summarise(extract: Extract) -> dict[str, TableSummary]:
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
    """Rounded, since an extreme is one patient's value."""
    if not first <= last:
        return "no times"
    if is_dated:
        return f"{month_of(first)} to {month_of(last)}"
    return "about {:,g} to {:,g}".format(*(float(f"{day:.2g}") for day in (first, last)))


@dataclass(frozen=True)
class Profile:
    """One covariate in one table. Figures are rounded, and rare levels left out, so that none describes one patient."""

    missing: float
    mean: float | None
    sd: float | None
    levels: dict[str, float]


def profile_covariates(extract: Extract, covariates: Sequence[Covariate]) -> dict[str, Profile]:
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
