"""Judges the defects that a registry's cleaning leaves out or repairs. A few are counted, and many block the run."""

from collections.abc import Sequence
from dataclasses import replace

from waitmark.gate.suites import Expectation
from waitmark.gate.verdict import Check
from waitmark.warehouse.database import Database, quote_name
from waitmark.warehouse.extract import Cleaning
from waitmark.wording import percentage

FEWEST_REGISTRATIONS = 5  # a defect in fewer never blocks, however short the list

# Repairs that are not counted as defects: a history, for one, may cover more people than the registrations do. Each key
# is the end of a reason in sql/registry/cleaning_counts.sql. Its value is the check that those rows would have broken.
_HARMLESS = {
    "rows of no registration in the file, not used": "history.known-candidate",
    "records of no registration in the file, not used": "recipients.known-candidate",
    "further transplant records of one candidate, not used": "recipients.unique-id",
}


def as_defect(database: Database, broken: Expectation, limit: float) -> Expectation:
    """Return a broken expectation as it should be reported. One that is marked `defect` is critical if it is common.

    It is common if it breaks more than the share `limit` of the SQL table `checked`, and `FEWEST_REGISTRATIONS` or
    more. The broken rows are in the table `offending`.
    """
    if not broken.meta.get("defect"):
        return broken
    ((share, people),) = database.execute(
        "SELECT count(*) / (SELECT count(*) FROM checked), count(DISTINCT id) "
        f"FROM offending WHERE {quote_name(broken.flag)}"
    )
    if share > limit and people >= FEWEST_REGISTRATIONS:
        why = f"That is more than the {percentage(limit)} of the rows that cleaning may leave out or repair."
        return replace(broken, severity="critical", meta=broken.meta | {"remedy": f"{why} {broken.meta['remedy']}"})
    if broken.severity == "info":
        return replace(broken, meta=broken.meta | {"remedy": "Cleaning left these out or repaired them."})
    return broken


def after_cleaning(checks: Sequence[Check], broken: Sequence[Expectation], cleaning: Sequence[Cleaning]) -> list[Check]:
    """Add "after cleaning" to each check's rule. One that holds only thanks to the cleaning gets the status `cleaned`.

    `broken` are the expectations that the registry's own tables broke.
    """
    mended = {name for each in broken for name in each.meta.get("precedes", "").split()}
    mended |= {name for end, name in _HARMLESS.items() if any(step.reason.endswith(end) for step in cleaning)}
    return [
        replace(
            check,
            rule=f"{check.rule}, after cleaning",
            status="cleaned" if check.name in mended and check.status == "passed" else check.status,
        )
        for check in checks
    ]
