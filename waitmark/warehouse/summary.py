"""What an extract holds, in figures that let a user notice a misread."""

from dataclasses import dataclass

from waitmark.intake.dates import month_of
from waitmark.warehouse.extract import Extract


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
