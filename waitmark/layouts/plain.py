"""The plain layout: tables of candidates, their history and recipients. Every other layout is mapped onto it."""

from waitmark.intake.tables import TableSpec
from waitmark.layouts.layout import PLAIN_TABLES, Layout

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
    sources={table: table for table in PLAIN_TABLES},
)
