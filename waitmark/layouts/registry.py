"""What the SRTR and STAR layouts share. Each maps its files onto the same tables, which one set of queries cleans."""

from collections.abc import Mapping

from waitmark.intake.tables import Kind, TableSpec
from waitmark.layouts.defaults import DEFAULTS
from waitmark.layouts.layout import Layout, Supplement, Values

RISK_FACTORS = (
    "fvc", "oxygen", "pa_systolic", "pco2", "pco2_rise", "creatinine", "walk", "ventilator", "cardiac_index", "cvp",
    "cvp_b",
)  # fmt: skip

_KINDS: dict[str, Kind] = {
    "ids": "id", "codes": "code", "dates": "date", "clocks": "clock", "numbers": "number", "levels": "any",
}  # fmt: skip

# Each organ's suites in `expectations/registry/`, and the role of the table that each checks.
_EVERY_ORGAN = dict.fromkeys(("records", "registrations", "diagnoses"), "registrations") | {"statuses": "statuses"}
_SUITES = {
    "lung": {**_EVERY_ORGAN, "lung_groups": "registrations", "scores": "scores", "risks": "risks"},
    "liver": {**_EVERY_ORGAN, "meld": "statuses"},
    "kidney": {**_EVERY_ORGAN, "cpra": "statuses"},
}


def table(
    name: str, required: str, *, pattern: str | None = None, is_optional: bool = False, **kinds: str
) -> TableSpec:
    """Describe one table of a registry, of which only the named columns are read.

    Each further keyword is a kind of column: `ids`, `codes`, `dates`, `clocks` (times of day), `numbers` or `levels`.
    Its value, like `required`, is a list of column names separated by spaces.
    """
    columns = {column: _KINDS[kind] for kind, names in kinds.items() for column in names.split()}
    return TableSpec(
        name,
        columns,
        tuple(required.split()),
        is_optional,
        keeps_others=False,
        pattern=pattern or name,
        is_strict=False,
    )


def registry_layout(
    source: str,
    organ: str,
    roles: Mapping[str, TableSpec],
    *others: TableSpec,
    column_names: Mapping[str, str],
    values: Mapping[str, Values],
    races: dict[str, str],
) -> Layout:
    """Build a layout whose queries in `sql/<source>/` map its files onto the tables that `sql/registry/` cleans.

    `roles` names the tables of `registrations`, `statuses` and `transplants`; for lung also `scores` and `risks`.
    `column_names` gives the files' own name for each column that a check's message may name, and `values` does
    so for each role's coded columns and measurements. `races` gives the class of each code for race.
    """
    is_lung = organ == "lung"
    steps = ["screened_registrations", "linked_registrations", "candidacies", "status_updates", "activity"]
    steps += ["score_updates", "risk_updates"] * is_lung + ["unmatched_rows", "transplant_records"]
    return Layout(
        tables=tuple({spec.name: spec for spec in (*roles.values(), *others)}.values()),
        views={role: f"{source}/{role}" for role in roles},
        queries={step: f"registry/{step}" for step in steps}
        | {
            "plain_candidates": "registry/candidates",
            "plain_history": "registry/history",
            "plain_recipients": "registry/recipients",
            "value_counts": "registry/value_counts",
            "cleaning_counts": "registry/cleaning_counts",
        },
        sources={role: spec.name for role, spec in roles.items()}
        | {
            "candidates": roles["registrations"].name,
            "history": roles["statuses"].name,
            "recipients": roles["transplants"].name,
        },
        organ=organ,
        zero_if_not_applicable={"lung": ("cvp_b",), "kidney": ("dialysis_years",)}.get(organ, ()),
        supplements=(
            Supplement(roles["scores"].name, "the lung score supplement", ("las",)),
            Supplement(roles["risks"].name, "the lung risk-factor supplement", RISK_FACTORS),
        )
        if is_lung
        else (),
        defaults=DEFAULTS[organ],
        suites={f"registry/{suite}": roles[role].name for suite, role in _SUITES[organ].items()},
        column_names=column_names,
        values=values,
        races=races,
    )
