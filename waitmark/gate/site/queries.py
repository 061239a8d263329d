"""Runs the expectations that are written in SQL. Great Expectations can do that only in a database of its own."""

import traceback
from collections import Counter
from collections.abc import Mapping

import duckdb
import pandas as pd

from waitmark.errors import InputError
from waitmark.gate.site.rules import Rule
from waitmark.gate.validator import Outcome
from waitmark.gate.verdict import Raised
from waitmark.warehouse.cleaned import CleanedTable, sealed_database
from waitmark.warehouse.database import quote_name

QUERIES = {
    "unexpected_rows_expectation": ("unexpected_rows_query",),
    "expect_query_results_to_match_comparison": ("base_query", "comparison_query"),
}
_OWN_SOURCE = "waitmark"


def checked_queries(rule: Rule, tables: Mapping[str, CleanedTable]) -> list[str]:
    """A rule's queries, with its table in place of `{batch}`. Raises `InputError` unless each is one sound SELECT.

    They are checked against tables with no rows, so that DuckDB's message can quote no patient's value.
    """
    if (source := rule.kwargs.get("comparison_data_source_name", _OWN_SOURCE)) != _OWN_SOURCE:
        raise InputError(f"the data source '{source}' is unknown. Write {_OWN_SOURCE}, for the cleaned tables.")
    queries = [str(rule.kwargs[key]).replace("{batch}", quote_name(rule.table)) for key in QUERIES[rule.type]]
    with sealed_database({name: _readable(table).head(0) for name, table in tables.items()}) as empty:
        for query in queries:
            try:
                if [each.type for each in empty.extract_statements(query)] != [duckdb.StatementType.SELECT]:
                    raise InputError("a query must be one SELECT statement. Rewrite it so.")
                empty.sql(query)
            except duckdb.Error as error:
                unread = [why for x in tables.values() for name, why in x.unreadable.items() if name in query.lower()]
                cause = str(error).splitlines()[0].rstrip(".!")
                raise InputError(f"its query is refused: {cause}. {unread[0] if unread else 'Correct it.'}") from None
    return queries


def _readable(table: CleanedTable) -> pd.DataFrame:
    return table.rows.drop(columns=list(table.unreadable))


def run_queries(rule: Rule, queries: list[str], tables: Mapping[str, CleanedTable]) -> tuple[Outcome, pd.Series]:
    """Judge a rule by its `checked_queries`. Also returns the column `id` of any unexpected rows that have one."""
    no_ids = pd.Series([], dtype=str)
    try:
        with sealed_database({name: _readable(table) for name, table in tables.items()}) as database:
            if len(queries) == 1:
                found = database.sql(queries[0]).df().rename(columns=str.lower)
                return Outcome(len(found) == 0, len(found)), found.get("id", no_ids)
            base, other = (Counter(database.sql(query).fetchall()) for query in queries)
    except Exception as error:
        return Outcome(Raised(type(error).__name__, "".join(traceback.format_exception(error)), False)), no_ids
    most, matched = max(base.total(), other.total()), (base & other).total()
    return Outcome(most == 0 or matched / most >= rule.kwargs.get("mostly", 1), most - matched), no_ids
