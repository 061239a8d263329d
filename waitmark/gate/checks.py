"""Runs every suite on an extract, and explains each failure by file, column, count and row number."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from waitmark.gate.defects import FEWEST_REGISTRATIONS, after_cleaning, as_defect
from waitmark.gate.set_aside import as_set_aside, unreadable_checks
from waitmark.gate.suites import Expectation, load_suite
from waitmark.gate.verdict import Answer, Check, Raised, Status, Verdict
from waitmark.intake.tables import TableInfo
from waitmark.layouts import measurements
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.layouts.codes import WAITING_LISTS
from waitmark.layouts.layout import PLAIN_TABLES
from waitmark.messages import Headcount, Message, as_message, listed
from waitmark.settings import CohortSettings
from waitmark.warehouse.cohort import needed_covariates, screen, screened
from waitmark.warehouse.database import Database, quote_name
from waitmark.warehouse.extract import Covariate, Extract
from waitmark.warehouse.summary import profile_covariates, summarise
from waitmark.wording import listing, suggestion

Validator = Callable[[pd.DataFrame, Sequence[Expectation]], list[Answer]]

# The most offending rows that the private file lists for a check. Rows that cleaning removed or mended are all listed.
MAX_ROWS_LISTED = 10_000
_MAX_CODES_SHOWN = 10
_MAX_COLUMNS_SHOWN = 30


@dataclass(frozen=True)
class _Suite:
    """The expectations of one table, which `sql/<query>.sql` makes. Its checks are called `<name>.<check>`."""

    name: str
    query: str
    info: TableInfo
    expected: list[Expectation]
    context: dict[str, Any]


def run_gate(
    extract: Extract, columns: dict[str, tuple[str, ...]], settings: CohortSettings, validator: Validator | None
) -> Verdict:
    """Run every suite of checks on an extract, and return the verdict.

    `columns` holds the covariates that each section of the study uses. If a file is empty or lacks a required column,
    the checks of the tables' contents are marked as not run.

    A check fails if the validator says so, or if its SQL flag finds a row. The Python calls pass no validator, so they
    apply the same rules without importing Great Expectations. Their verdict has no summary or profiles.
    """
    errors: list[Raised] = []
    validator = validator and _noting_errors(validator, errors)
    checks = [
        check
        for name, info in extract.files.items()
        for check in _check_file(name, info, extract.required[name], validator)
    ]
    rows = [pd.DataFrame(columns=["check", "file", "row", "id"])]
    covariates = needed_covariates(extract, columns, settings) if extract.has_structure else ()
    own, (*plain, cohort) = list(_registry_suites(extract)), _plain_suites(extract, covariates, settings)
    if not extract.has_structure:
        checks += [_check(x.name, each, x.info.file, "not run") for x in (*own, *plain, cohort) for each in x.expected]
        return Verdict(tuple(checks), {}, rows[0], errors=tuple(errors))
    with extract.open() as database:

        def checked(suites: Sequence[_Suite]) -> list[Check]:
            return [check for x in suites for check in _check_table(database, x, extract.max_defects, validator, rows)]

        screen(database, covariates, settings)
        if own:
            checks += unreadable_checks(database, extract.files, rows)
            expected, found = (each for suite in own for each in suite.expected), checked(own)
            broken = [each for each, check in zip(expected, found, strict=True) if check.rows]
            checks += found + after_cleaning(checked(plain), broken, extract.cleaning) + checked([cohort])
        else:
            checks += checked([*plain, cohort])
    verdict = Verdict(tuple(checks), {}, pd.concat(rows, ignore_index=True), errors=tuple(errors))
    return (
        replace(verdict, summary=summarise(extract), profiles=profile_covariates(extract, covariates))
        if validator
        else verdict
    )


def _registry_suites(extract: Extract) -> Iterator[_Suite]:
    """The suites of a registry's own tables, as they were before the cleaning. The plain layout has none."""
    layout, files = LAYOUTS[extract.layout], extract.files
    if not (organ := layout.organ):
        return
    context = {"organs": WAITING_LISTS, "fewest": FEWEST_REGISTRATIONS, "histories": organ.histories}
    context |= measurements.rules(organ)
    for suite, (query, table) in layout.suites.items():
        if table in files:
            expected = load_suite(suite, {}, layout.column_names)
            has_transplants = {"has_transplants": layout.sources["transplants"] in files}
            yield _Suite(suite.rpartition("/")[2], query, files[table], expected, context | has_transplants)
    for role, values in layout.values.items():
        if layout.sources[role] in files:
            lists = {"coded": list(values.coded), "measured": list(values.measured)}
            expected = load_suite("registry/values", lists, {**values.coded, **values.measured})
            for each in expected:
                each.meta["check"] = each.meta["check"].replace("_", "-")
                if fed := organ.feeds.get(each.meta.get("feeds", "")):
                    each.meta["feeds"] = " ".join(fed)
            yield _Suite(
                role, "checks/registry/values", files[layout.sources[role]], expected, context | lists | {"role": role}
            )


def _plain_suites(extract: Extract, covariates: Sequence[Covariate], settings: CohortSettings) -> Iterator[_Suite]:
    """The suites of the plain tables, and last that of the cohort."""
    layout, names = LAYOUTS[extract.layout], [x.name for x in screened(covariates)]
    lists = {
        "history_columns": sorted({"active", *(x.name for x in covariates if x.in_history)}),
        "covariate_names": [] if settings.enters_late else names,
        "late_covariate_names": names if settings.enters_late else [],
    }
    context: dict[str, Any] = {"covariates": screened(covariates), **lists}
    for suite, table in (*zip(PLAIN_TABLES, PLAIN_TABLES, strict=True), ("cohort", "candidates")):
        if info := extract.files.get(layout.sources[table]):
            yield _Suite(suite, f"checks/{suite}", info, load_suite(suite, lists, layout.column_names), context)


def _noting_errors(validator: Validator, errors: list[Raised]) -> Validator:
    """The same validator, which also appends each new error among its answers to `errors`."""

    def noting(frame: pd.DataFrame, expectations: Sequence[Expectation]) -> list[Answer]:
        answers = validator(frame, expectations)
        errors.extend(dict.fromkeys(x for x in answers if isinstance(x, Raised) and x not in errors))
        return answers

    return noting


def _check(suite: str, expectation: Expectation, file: str, status: Status, rows: int = 0, message: str = "") -> Check:
    meta = expectation.meta
    is_strict = expectation.severity == "critical" or meta.get("defect")
    return Check(
        f"{suite}.{meta['check']}",
        meta["rule"],
        file,
        expectation.severity,
        status,
        rows,
        message,
        can_waive=not is_strict or bool(meta.get("waivable")),
        feeds=tuple(meta.get("feeds", "").split()),
    )


def _judged(suite: str, expectation: Expectation, file: str, held: Answer, problem: str, rows: int = 0) -> Check:
    """Decide one check from two sources: the validator's answer, `held`, and any `problem` that our own code found."""
    if not isinstance(held, bool):
        message = f"{problem}. " * bool(problem) + _why_not_run(expectation, file, held)
        return _check(suite, expectation, file, "not run", rows, message)
    if problem:
        status: Status = "cleaned" if expectation.severity == "info" else "failed"
        return _check(suite, expectation, file, status, rows, Message(problem, f". {expectation.meta['remedy']}"))
    if held:
        return _check(suite, expectation, file, "passed")
    return _check(suite, expectation, file, "failed", message=f"{file}: the check '{expectation.meta['rule']}' failed.")


def _why_not_run(expectation: Expectation, file: str, error: Raised | None) -> str:
    what = "The checks" if error and error.stopped_suite else f"{file}: the check '{expectation.meta['rule']}'"
    return f"{what} could not be run, as Great Expectations {f'raised {error.kind}' if error else 'gave no answer'}."


def _check_file(table: str, info: TableInfo, required: Sequence[str], validator: Validator | None) -> list[Check]:
    """Check that a file has its required columns and at least one row."""
    expectations = load_suite("file", {"columns": required})
    outline = pd.DataFrame(
        {name: np.zeros(info.rows, bool) for name in required if name in info.columns}, range(info.rows)
    )
    held: Sequence[Answer] = validator(outline, expectations) if validator else [True] * len(expectations)
    problems = {"has-rows": f"{info.file} is empty: it has no rows" if not info.rows else ""}
    if absent := info.lacks(required):
        problems["required-columns"] = _absent_columns(info, absent, required)
    checks = [
        _judged(table, each, info.file, verdict, problems.get(each.meta["check"], ""))
        for each, verdict in zip(expectations, held, strict=True)
    ]
    if info.doubts:
        doubts = [part for doubt in info.doubts for part in ("; ", as_message(doubt))][1:]
        rule, message = "Nothing had to be assumed in reading the file", Message(f"{info.file}: ", *doubts, ".")
        checks.append(Check(f"{table}.as-described", rule, info.file, "warning", "failed", 0, message, can_waive=True))
    return checks


def _absent_columns(info: TableInfo, absent: Sequence[str], required: Sequence[str]) -> str:
    """Say which columns a file lacks, and which it has."""
    names, others = list(map(info.own_name, absent)), [name for name in info.columns if name not in required]
    hint = suggestion(names[0], others, cutoff=0.6).replace("Did you mean", "Is it").strip()
    problem = f"{info.file} has no column {listing(names)}" + f" ({hint})" * bool(hint)
    if not others or len(others) > _MAX_COLUMNS_SHOWN:
        return problem
    return f"{problem}. Its other columns are {listing(others)}"


def _check_table(
    database: Database, suite: _Suite, max_defects: float, validator: Validator | None, rows: list[pd.DataFrame]
) -> list[Check]:
    """Run one suite on its table, `checked`, and append the offending rows of each failure to `rows`.

    The rows that break any expectation are copied to the table `offending`. So without a validator `checked` is read
    once, and need only be a view.
    """
    (database.create if validator else database.view)("checked", suite.query, **suite.context)
    expectations, info = suite.expected, suite.info
    held: Sequence[Answer] = [True] * len(expectations)
    if validator:
        columns = dict.fromkeys(quote_name(column) for each in expectations for column in each.columns)
        held = validator(database.select(f"SELECT {', '.join(columns)} FROM checked"), expectations)
    flags = [quote_name(each.flag) for each in expectations]
    database.execute(f"CREATE OR REPLACE TEMP TABLE offending AS FROM checked WHERE {' OR '.join(flags)}")
    (counts,) = database.execute(f"SELECT {', '.join(f'count_if({flag})' for flag in flags)} FROM offending")
    checks, file = [], info.file
    for each, verdict, count in zip(expectations, held, counts, strict=True):
        problem = ""
        if count:
            each, is_set_aside = as_set_aside(database, as_defect(database, each, max_defects))
            found = database.select(
                f'SELECT source_row AS "row", id FROM offending WHERE {quote_name(each.flag)} '
                f"ORDER BY source_row LIMIT {count if is_set_aside or each.meta.get('defect') else MAX_ROWS_LISTED}"
            )
            rows.append(found.assign(check=_check(suite.name, each, file, "failed").name, file=file))
            column = each.meta.get("column") or each.columns[0]
            column = info.own_names.get(column.lower(), column)
            what = f" (first at row {found['row'][0]}): {each.meta['problem']}"
            problem = Message(f"{file}, column {column}, ", Headcount(count, "row"), what, _codes(database, each))
        checks.append(_judged(suite.name, each, file, verdict, problem, int(count or 0)))
    return checks


def _codes(database: Database, expectation: Expectation) -> str:
    """List the unknown codes and their counts for a message, if the check has a `show` column and that is safe.

    Codes that are many or long, or look like dates or ids, suggest a shifted column. They could be patients' values, so
    none is shown.
    """
    if "show" not in expectation.meta:
        return ""
    column = f"{quote_name(expectation.meta['show'])}::VARCHAR"
    codes = database.execute(
        f"SELECT {column}, count(*), bool_or({column} = lower(id)) "
        f"OR regexp_matches({column}, '.{{21}}|\\d\\D\\d|\\d{{5}}') "
        f"FROM offending WHERE {quote_name(expectation.flag)} "
        f"GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT {_MAX_CODES_SHOWN + 1}"
    )
    if len(codes) > _MAX_CODES_SHOWN or any(is_private for *_, is_private in codes):
        return ""
    return Message(", ", listed(Message(f"'{code}' (", Headcount(count, "row"), ")") for code, count, _ in codes))
