"""Runs a site's rules on the cleaned tables, and gives each result as one of the gate's checks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from waitmark.errors import InputError
from waitmark.gate.checks import MAX_ROWS_LISTED
from waitmark.gate.site.arguments import fitted
from waitmark.gate.site.files import SuiteFile
from waitmark.gate.site.queries import QUERIES, checked_queries, run_queries
from waitmark.gate.site.rules import Rule, named_columns, read_rules, refusals_at
from waitmark.gate.suites import Expectation
from waitmark.gate.validator import Outcome, examine
from waitmark.gate.verdict import Check, Raised, Verdict
from waitmark.messages import Headcount, Message, as_message
from waitmark.warehouse.cleaned import CleanedTable, cleaned_table, table_names
from waitmark.warehouse.extract import Extract
from waitmark.wording import listing, normal_name

_SAME_COUNT = "expect_table_row_count_to_equal_other_table"


def run_site_suites(extract: Extract, files: Sequence[SuiteFile]) -> Verdict:
    """Check an extract by a site's own suites, and return a verdict with one check for each expectation.

    The extract must have its structure. Raises `InputError` if any rule is refused, and then none is run.
    """
    names = table_names(extract)
    rules = read_rules(files, names)
    needs_all = any(rule.type in (*QUERIES, _SAME_COUNT) for rule in rules)
    tables = {x: cleaned_table(extract, x) for x in names if needs_all or any(rule.table == x for rule in rules)}
    queries, expectations = {}, {}
    for position, rule in enumerate(rules):
        with refusals_at(rule.file, rule.number):
            if rule.type in QUERIES:
                queries[position] = checked_queries(rule, tables)
            else:
                expectations[position] = _expectation(rule, tables)
    outcomes, offending = {}, {}
    for name, table in tables.items():
        own = {position: each for position, each in expectations.items() if rules[position].table == name}
        found = examine(table.rows, list(own.values()), MAX_ROWS_LISTED) if own else []
        for position, outcome in zip(own, found, strict=True):
            rows = pd.DataFrame({"row": table.row_numbers, "id": table.rows["id"]}).iloc[list(outcome.positions)]
            outcomes[position], offending[position] = outcome, rows
    for position, texts in queries.items():
        outcomes[position], ids = run_queries(rules[position], texts, tables)
        offending[position] = pd.DataFrame({"row": None, "id": ids.head(MAX_ROWS_LISTED).astype(str)})
    checks = [_check(x, tables[x.table], outcomes[at], offending[at]["row"].min()) for at, x in enumerate(rules)]
    listed = [offending[at].assign(check=x.name, file=x.file) for at, x in enumerate(checks) if x.status == "failed"]
    all_rows = pd.concat([pd.DataFrame(columns=["check", "file", "row", "id"]), *listed], ignore_index=True)
    errors = dict.fromkeys(x.answer for x in outcomes.values() if isinstance(x.answer, Raised))
    return Verdict(tuple(checks), {}, all_rows.astype(object), errors=tuple(errors))


def _expectation(rule: Rule, tables: Mapping[str, CleanedTable]) -> Expectation:
    """Great Expectations sees one table at a time, so it is told the number of rows in any other."""
    if rule.type == _SAME_COUNT:
        kwargs = dict(rule.kwargs)
        if (other := normal_name(str(kwargs.pop("other_table_name")))) not in tables:
            raise InputError(f"'{other}' is no table of this extract. It has {listing(tables)}.")
        rule = replace(rule, type="expect_table_row_count_to_equal", kwargs=kwargs | {"value": len(tables[other].rows)})
    return fitted(rule, tables[rule.table])


def _check(rule: Rule, table: CleanedTable, outcome: Outcome, first_row: int | None) -> Check:
    """Word a rule's outcome. Only a count and a row's number are given, and never a value that was found."""
    check = Check(rule.name, rule.wording, table.file, rule.severity, "passed", outcome.count, can_waive=True)
    columns = [] if rule.type.startswith("expect_table") else named_columns(rule.kwargs)
    place = table.file
    if columns:
        place += f", column{'s' * (len(columns) > 1)} {listing(table.own_names.get(x, x) for x in columns)}"
    what = Message(": the rule '", as_message(rule.wording), f"' ({rule.file}, expectation {rule.number})")
    if not isinstance(outcome.answer, bool):
        why = f"it raised {outcome.answer.kind}" if outcome.answer else "it gave no answer"
        return replace(check, status="not run", message=Message(place, what, f" could not be run, as {why}."))
    remedy = f" Correct the data or the rule, or waive {rule.name}."
    if not outcome.answer:
        count = Message(", ", Headcount(outcome.count, "row")) if outcome.count else ""
        first = "" if pd.isna(first_row) else f" (first at row {first_row})"
        return replace(check, status="failed", message=Message(place, count, first, what, " is broken.", remedy))
    if outcome.is_vacuous:
        message = Message(place, what, " found no value to check.", remedy)
        return replace(check, status="failed", severity="warning", message=message)
    return check
