"""The layouts that an extract may have."""

from dataclasses import dataclass

from waitmark.intake.tables import TableSpec

PLAIN_TABLES = ("candidates", "history", "recipients")


@dataclass(frozen=True)
class Layout:
    """`queries` maps each stored table to the file in `sql/` that makes it from the `raw_` tables, in order."""

    tables: tuple[TableSpec, ...]
    queries: dict[str, str]

    @property
    def specs(self) -> dict[str, TableSpec]:
        return {spec.name: spec for spec in self.tables}


PLAIN = Layout(
    tables=(
        TableSpec(
            "candidates",
            {"id": "id", "person": "id", "listed": "time", "end": "time", "outcome": "code"},
            required=("id", "end", "outcome"),
        ),
        TableSpec("history", {"id": "id", "time": "time", "active": "flag"}, required=("id", "time"), is_optional=True),
        TableSpec(
            "recipients",
            {"id": "id", "transplanted": "time", "end": "time", "outcome": "code"},
            required=("id", "transplanted", "end", "outcome"),
            is_optional=True,
        ),
    ),
    queries={f"plain_{table}": f"plain/{table}" for table in PLAIN_TABLES},
)

LAYOUTS = {"plain": PLAIN}
