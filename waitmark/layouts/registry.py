"""What the SRTR and STAR layouts share. Each maps its files onto the same tables, which one set of queries cleans."""

from collections.abc import Mapping
from importlib import resources

from waitmark.intake.tables import Kind, TableSpec
from waitmark.layouts.layout import Layout
from waitmark.organs.organ import ColumnKinds, File, Organ, Values

_KINDS: dict[str, Kind] = {
    "ids": "id", "codes": "code", "dates": "date", "clocks": "clock", "numbers": "number", "levels": "any",
    "flags": "flag",
}  # fmt: skip

# The suites in `expectations/registry/`, and the role of the table that each checks.
_SUITES = dict.fromkeys(("records", "registrations", "diagnoses"), "registrations") | {"statuses": "statuses"}


def table(
    name: str,
    required: str,
    own: ColumnKinds | None = None,
    *,
    pattern: str | None = None,
    is_optional: bool = False,
    **kinds: str,
) -> TableSpec:
    """Describe one table of a registry, of which only the named columns are read.

    Each further keyword is a kind of column: `ids`, `codes`, `dates`, `clocks` (times of day), `numbers`, `flags` or
    `levels`. Its value, like `required`, is a list of names separated by spaces. `own` has an organ's further columns.
    """
    named = (*kinds.items(), *(own or {}).items())
    columns = {column: _KINDS[kind] for kind, names in named for column in names.split()}
    return TableSpec(
        name,
        columns,
        tuple(required.split()),
        is_optional,
        keeps_others=False,
        pattern=pattern or name,
        is_strict=False,
    )


def _optional(file: File) -> TableSpec:
    return table(file.name, file.required, file.columns, pattern=file.pattern, is_optional=True)


def _query(organ: Organ, name: str, shared: str) -> str:
    """The organ's own query of this name in `sql/organs/<organ>/`, or else the shared one, which it may extend."""
    own = f"organs/{organ.name}/{name}"
    return own if (resources.files("waitmark.sql") / f"{own}.sql").is_file() else shared


def _steps(organ: Organ) -> dict[str, str]:
    """The tables that the cleaning makes, in order, each with its query."""
    steps = ["screened_registrations", "linked_registrations", "candidacies", "status_updates", "activity"]
    steps += [f"{supplement.row}_updates" for supplement in organ.supplements.values()]
    steps += ["unmatched_rows", "transplant_records", "plain_candidates", "plain_history", "plain_recipients"]
    names = {step: step.removeprefix("plain_") for step in (*steps, "value_counts", "cleaning_counts")}
    return {step: _query(organ, name, f"registry/{name}") for step, name in names.items()}


def _with_own_values(shared: Mapping[str, Values], own: Mapping[str, Values], role: str) -> Values:
    first, second = (values.get(role, Values()) for values in (shared, own))
    return Values({**first.coded, **second.coded}, {**first.measured, **second.measured})


def registry_layout(
    source: str,
    organ: Organ,
    roles: Mapping[str, TableSpec],
    *others: TableSpec,
    column_names: Mapping[str, str],
    values: Mapping[str, Values],
    races: dict[str, str],
) -> Layout:
    """Build a layout whose queries in `sql/<source>/` map its files onto the tables that `sql/registry/` cleans.

    `roles` names the tables of `registrations`, `statuses` and `transplants`. `column_names` gives the files' own name
    for each column that a check's message may name, and `values` does so for each role's coded columns and
    measurements. The organ's record adds its supplements, names and values. `races` gives the class of each code for
    race.
    """
    own = organ.registries[source]
    roles = {**roles} | {role: _optional(file) for role, file in own.supplements.items()}
    others += tuple(map(_optional, own.lookups))
    suites = {f"registry/{name}": (name, role) for name, role in _SUITES.items()}
    suites |= {f"organs/{organ.name}/{name}": (name, role) for name, role in organ.suites.items()}
    checked = [role for role in ("registrations", *organ.histories, "transplants") if role in {*values, *own.values}]
    return Layout(
        tables=tuple({spec.name: spec for spec in (*roles.values(), *others)}.values()),
        views={role: _query(organ, f"{source}/{role}", f"{source}/{role}") for role in roles},
        queries=_steps(organ),
        sources={role: spec.name for role, spec in roles.items()}
        | {
            "candidates": roles["registrations"].name,
            "history": roles["statuses"].name,
            "recipients": roles["transplants"].name,
        },
        organ=organ,
        suites={
            suite: (_query(organ, f"checks/{name}", f"checks/{suite}"), roles[role].name)
            for suite, (name, role) in suites.items()
        },
        column_names={**column_names, **own.column_names},
        values={role: _with_own_values(values, own.values, role) for role in checked},
        races=races,
    )
