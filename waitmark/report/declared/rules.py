"""What must be hidden along with a small count: the other parts of its total, and whatever is worked out from it.

A rule is given an exact table, and yields the rows to hide with their columns. Its docstring says why they must go.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.exits import ALL, EXITS
from waitmark.analyses.validation.accuracy import FEWEST_DEATHS
from waitmark.messages import Headcount, as_message
from waitmark.report.declared.kinds import Exact, Hidden, Rule
from waitmark.report.small_counts import UNDISCLOSED
from waitmark.stats.arrays import Bools, bools

Rows = Callable[[pd.DataFrame], Bools]


def _numbers(table: pd.DataFrame, hides: str | None) -> list[str]:
    return list(table.select_dtypes("number")) if hides is None else hides.split()


def _among(table: pd.DataFrame, count: str, within: Sequence[str], exact: Exact, is_part: Rows | None = None) -> Bools:
    counts, hidden = table[count].to_numpy(float), exact.rule.small(table[count])
    parts = np.flatnonzero(is_part(table)) if is_part else np.arange(len(table))
    totals = table.iloc[parts].groupby(list(within), sort=False).indices.values() if within else [slice(None)]
    for rows in totals:
        hidden[parts[rows]] = exact.rule.among(counts[parts[rows]])
    return hidden


def parts(count: str = "candidates", *, within: str = "", hides: str | None = None, rows: Rows | None = None) -> Rule:
    """The counts add up to a known total, or to one for each value of the columns `within`.

    A hidden part loses the columns `hides`, or else all its numbers. `rows` marks the parts, if some rows are totals.
    """

    def rule(table: pd.DataFrame, exact: Exact) -> Hidden:
        if count in table:
            yield _among(table, count, within.split(), exact, rows), _numbers(table, hides)

    return rule


def cells(across: str, down: str, *, hides: str) -> Rule:
    """The counts in `candidates` form a grid whose row and column totals are known.

    Further cells are hidden until no row or column has just one hidden cell, or hidden cells with a small sum.
    """

    def rule(table: pd.DataFrame, exact: Exact) -> Hidden:
        counts, hidden = table["candidates"].to_numpy(float), exact.rule.small(table["candidates"])
        lines = [np.asarray(x) for by in (across, down) for x in table.groupby(by.split(), sort=False).indices.values()]
        while lone := [x for x in lines if _gives_back(counts[x], hidden[x], exact)]:
            shown = lone[0][~hidden[lone[0]]]
            hidden[shown[np.lexsort((counts[shown], counts[shown] == 0))[0]]] = True
        yield hidden, hides.split()

    return rule


def _gives_back(counts: np.ndarray, hidden: Bools, exact: Exact) -> bool:
    return not hidden.all() and (hidden.sum() == 1 or exact.rule.any_small([counts[hidden].sum()]))


def ended(total: str, *ends: str) -> Rule:
    """In each row, the columns `ends` and those who are left over add up to `total`."""

    def rule(table: pd.DataFrame, exact: Exact) -> Hidden:
        own = table[list(ends)]
        yield exact.rule.small(own.assign(rest=table[total] - own.sum(axis=1))).any(axis=1), ends

    return rule


def together(count: str = "candidates", *, hides: str | None = None) -> Rule:
    """The counts can be worked out from one another, so all are hidden if any is small."""
    return lambda table, exact: [(exact.rule.together(table[count]), _numbers(table, hides))]


def rests_on(count: str, hides: str) -> Rule:
    """The columns `hides` describe the people in `count`."""
    return lambda table, exact: [(exact.rule.small(table[count]), hides.split())]


def adds_up_to(outcome: str, hides: str) -> Rule:
    """The columns `hides` would give back the cohort's count of this outcome."""
    return lambda table, exact: [(outcome in exact.hidden_outcomes, hides.split())]


def records_read(table: pd.DataFrame, exact: Exact) -> Hidden:
    """The number of records read is the total of those excluded and analysed, and would give a small one back."""
    is_few = exact.rule.any_small(table["count"][table["action"] != "repaired"])
    yield (table["action"] == "read") & is_few, ["count"]


def rows_of_files(table: pd.DataFrame, exact: Exact) -> Hidden:
    """A file's rows are the total of those analysed and those left out."""
    left_out = [x for own in exact.facts.values() if isinstance(own, dict) for x in own.get("excluded", {}).values()]
    yield exact.rule.any_small([*left_out, *exact.cleaning, *exact.fact("cohort.outcomes").values()]), ["rows"]


def few_missing_or_known(table: pd.DataFrame, exact: Exact) -> Hidden:
    """A column's count of missing values is hidden if it is small, or if few people do have the value."""
    known = (table["candidates"] / table["share"] - table["candidates"]).round()
    yield exact.rule.small(table["candidates"]) | exact.rule.small(known), ["candidates", "share"]


def _hidden_missing(exact: Exact) -> list[tuple[str, str]]:
    if (missing := exact.tables.get("missing_values")) is None:
        return []
    ((rows, _),) = few_missing_or_known(missing, exact)
    return list(zip(missing["among"][rows], missing["column"][rows], strict=True))


def observed_and_imputed(table: pd.DataFrame, exact: Exact) -> Hidden:
    """The counts of observed and of imputed values would give back a hidden number of missing values."""
    for among, column in _hidden_missing(exact):
        yield (table["among"] == among) & (table["column"] == column), _numbers(table, None)


def observed(table: pd.DataFrame, exact: Exact) -> Hidden:
    """The number who have a measurement would give back a hidden number who lack it."""
    for among, column in _hidden_missing(exact):
        yield (among == "candidates") & (table["column"] == column) & (table["level"] == ""), ["candidates"]


def few_lack_it(size_table: str, key: str) -> Rule:
    """The number who have a measurement, taken from their group's size in `size_table`, gives those who lack it."""

    def rule(table: pd.DataFrame, exact: Exact) -> Hidden:
        sizes = exact.tables[size_table].set_index(key)["candidates"]
        lacking = table[key].astype(object).map(sizes).astype(float) - table["candidates"]
        columns = table["column"][(table["level"] == "") & exact.rule.small(lacking)]
        yield (table["level"] == "") & table["column"].isin(columns), ["candidates"]

    return rule


def mean_of_few(table: pd.DataFrame, exact: Exact) -> Hidden:
    """The mean and SD of a column in which nearly everyone has one value describe the few who have another."""
    if "rests_on" in table:  # a version from an earlier release lacks it
        yield exact.rule.small(table["rests_on"]), ["mean", "sd"]


def few_differ(table: pd.DataFrame, exact: Exact) -> Hidden:
    """Hide a mean and SD wherever nearly everyone might have one value. This needs no `rests_on`.

    That value is the cohort's median if its quartiles meet, and otherwise 0. By the Cauchy-Schwarz inequality, at
    least n d^2 / (d^2 + SD^2) of n people differ from it, where d is the mean's distance from it.
    """
    described = exact.tables["characteristics"]
    usual = described[described["lower_quartile"] == described["upper_quartile"]].set_index("column")["median"]
    away = (table["mean"] - table["column"].astype(object).map(usual).astype(float).fillna(0)) ** 2
    fewest = table["candidates"].astype(float) * away / (away + table["sd"] ** 2)
    yield (table["sd"] > 0) & (fewest < exact.rule.threshold), ["mean", "sd"]


def groups_of(size_table: str, key: str, hiding: Rule, hides: str) -> Rule:
    """The rows describe the groups of `size_table`. A group that the rule `hiding` hides there is hidden here too."""

    def rule(table: pd.DataFrame, exact: Exact) -> Hidden:
        sizes = exact.tables[size_table]
        for rows, _ in hiding(sizes, exact):
            yield table[key].isin(sizes[key][np.broadcast_to(rows, len(sizes))]), hides.split()

    return rule


def in_and_below_the_top(table: pd.DataFrame, exact: Exact) -> Hidden:
    """Each method's counts `in_top_100` add up to a known total, and so do those of the rest of each group."""
    yield _among(table, "in_top_100", ["method"], exact), ["in_top_100"]
    rest = table.assign(rest=table["candidates"] - table["in_top_100"])
    yield _among(rest, "rest", ["method"], exact), ["in_top_100"]


def not_the_first_group(table: pd.DataFrame) -> Bools:
    """Mark the groups' rows, in a table that opens with everyone's."""
    return bools(table["group"] != table["group"].iloc[0])


def not_overall(table: pd.DataFrame) -> Bools:
    """Mark the groups' rows, in a table that has everyone's under `all`."""
    return bools((table["by"] != ALL) | (table["group"] != ALL))


def median_of_few(table: pd.DataFrame, exact: Exact) -> Hidden:
    """A median time to transplant rests on the transplants."""
    yield exact.rule.small(table["transplants"]) & table["is_reached"], ["is_reached", "median_days"]


def curves_of_few(table: pd.DataFrame, exact: Exact) -> Hidden:
    """An incidence curve is hidden with its group's size, or if its exits are a hidden part of that outcome's."""
    sizes, key = exact.tables["time_to_transplant"], ["by", "group", "outcome"]
    groups = sizes["group"][_among(sizes, "candidates", (), exact, not_overall)]
    curves = table.drop_duplicates(key)
    few = curves[_among(curves, "events", ["outcome"], exact, not_overall)].set_index(key).index
    yield (not_overall(table) & table["group"].isin(groups)) | table.set_index(key).index.isin(few), ["incidence", "se"]


def yearly_exits(outcome: str, *rates: str) -> Rule:
    """The years add up to the outcome's total. Deaths after removal are in no year, and count as one more part."""

    def rule(table: pd.DataFrame, exact: Exact) -> Hidden:
        counts = table[EXITS[outcome]]
        apart = abs(exact.fact("cohort.outcomes")[outcome] - counts.sum())
        hidden = exact.rule.among([*counts, *[apart] * exact.rule.any_small([apart])])[: len(table)]
        yield hidden | (outcome in exact.hidden_outcomes), [EXITS[outcome], *rates]

    return rule


def few_on_the_list(table: pd.DataFrame, exact: Exact) -> Hidden:
    """If few people were on the list in a year, its patient-years say how long they waited."""
    exits = table[list(EXITS.values())].sum(axis=1)
    on_list = table["listed"].cumsum() - exits.cumsum() + exits
    yield exact.rule.small(on_list), ["patient_years", "transplant_rate", "death_rate"]


def gives_back_a_transplant(exact: Exact) -> bool:
    """The recipients and those left out of them add up to the transplants."""
    if not (own := exact.fact("post_transplant")):
        return False
    gap = exact.fact("cohort.outcomes.transplant") - own["recipients"]
    return "transplant" in exact.hidden_outcomes or exact.rule.any_small([gap, *own["excluded"].values()])


def gives_back_a_recipient(exact: Exact) -> bool:
    """Those in the Cox models and those left out of them add up to the recipients."""
    left_out = list(exact.fact("selection.period.excluded", {}).values())
    if own := exact.fact("post_transplant"):
        left_out.append(own["recipients"] - own["in_cox"])
    return gives_back_a_transplant(exact) or exact.rule.any_small(left_out)


def in_cox_is_hidden(exact: Exact) -> bool:
    """Whether the number of recipients in the Cox models is hidden. It is also the first number at risk."""
    return gives_back_a_recipient(exact) or exact.rule.any_small([exact.fact("post_transplant.in_cox", 0)])


def without_hidden_outcomes(exact: Exact) -> dict[str, Any]:
    """The facts under `cohort`, whose outcomes are hidden as parts of one total."""
    cohort = dict(exact.facts["cohort"])
    return cohort | {"outcomes": cohort["outcomes"] | dict.fromkeys(exact.hidden_outcomes, UNDISCLOSED)}


# Whether an export may give a sentence. A version stores only its text, which does not say what its numbers count.


def has_no_digit(text: str, _: Mapping[str, Any]) -> bool:
    return not any(map(str.isdigit, text))


def has_no_count(text: str, _: Mapping[str, Any]) -> bool:
    """Whether a sentence has no number that might be a count, unless it is one of the fixed ones on too few deaths."""
    fixed = (f"fewer than {FEWEST_DEATHS} died", f"fewer than {FEWEST_DEATHS} died in the new follow-up")
    return text in fixed or not any(isinstance(part, Headcount) for part in as_message(text).parts)


def is_a_result(text: str, row: Mapping[str, Any]) -> bool:
    """A check's result holds no count of people. The reason why one was not made may quote an error, which can."""
    return row["status"] != "not checked" or has_no_count(text, row)
