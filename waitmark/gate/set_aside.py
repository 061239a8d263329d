"""Reports the rows that a registry layout set aside. They make a warning, and are listed in the gate's private file."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from waitmark.gate.suites import Expectation
from waitmark.gate.verdict import Check
from waitmark.intake.tables import TableInfo
from waitmark.warehouse.database import Database, quote_name

_SET_ASIDE = "Each such row was set aside, and is listed in the gate's private file."
_TOO_MANY = "The file has more bad rows than extract.cleaning.max_set_aside allows, so they were not set aside."


def as_set_aside(database: Database, broken: Expectation) -> tuple[Expectation, bool]:
    """Return a broken expectation as it should be reported, and whether its rows were set aside.

    If the cleaning set aside every such row of the table `offending`, they do no harm and the failure is only a
    warning. An expectation that is not marked `sets_aside` is returned as it is.
    """
    if not broken.meta.get("sets_aside"):
        return broken, False
    query = f"SELECT bool_and(is_set_aside) FROM offending WHERE {quote_name(broken.flag)}"
    if database.execute(query)[0][0]:
        meta = broken.meta | {"remedy": f"{broken.meta['remedy']} {_SET_ASIDE}"}
        return replace(broken, meta=meta, severity="warning"), True
    return replace(broken, meta=broken.meta | {"remedy": f"{broken.meta['remedy']} {_TOO_MANY}"}), False


def unreadable_checks(database: Database, files: Mapping[str, TableInfo], rows: list[pd.DataFrame]) -> list[Check]:
    """Check each file for rows that were set aside as it was read, and append those to `rows`."""
    unreadable = database.select('SELECT * FROM unreadable_rows ORDER BY "row"')
    checks = []
    for table, info in files.items():
        own = unreadable[unreadable["source"] == table]
        check = Check(
            f"{table}.readable-cells", "Every cell can be read", info.file, "warning", "passed", can_waive=True
        )
        if len(own):
            message = " ".join([*own["problem"].unique(), _SET_ASIDE])
            check = replace(check, status="failed", rows=len(own), message=message)
            rows.append(own[["row"]].assign(check=check.name, file=info.file))
        checks.append(check)
    return checks
