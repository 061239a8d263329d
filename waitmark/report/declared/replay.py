"""The rules that hide small counts in the table of a replay.

A replayed count lies near the real one, so it is hidden with it.
"""

import pandas as pd

from waitmark.analyses.replay.measures import CHANGE, MEASURES
from waitmark.report.declared.kinds import Exact, Hidden

VALUES = ("estimate", "lower", "upper")
# The measures that do not sum up any model's predictions.
UNMODELLED = tuple(
    x + end
    for x in MEASURES
    if x not in ("post_transplant_deaths", "all_deaths", "urgency_days")
    for end in ("", CHANGE)
)
_OF_DEATHS = ("deaths", "borrowed_deaths")


def _groups(table: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(table[["by", "group"]])


def few_in_a_group(table: pd.DataFrame, exact: Exact) -> Hidden:
    """A column's groups add up to everyone, and a group's deaths, transplants and other exits to the group."""
    sizes, hidden = table.drop_duplicates(["by", "group"]), {}
    sizes = sizes.assign(rest=sizes["candidates"] - sizes["died"] - sizes["transplanted"])
    for count in ("candidates", "died", "transplanted", "rest"):
        few = sizes.groupby("by")[count].transform(exact.rule.among).astype(bool)
        hidden[count] = _groups(table).isin(_groups(sizes[few]))
    measure, whole = table["measure"].str.removesuffix(CHANGE), hidden["candidates"]
    of_deaths, of_both = measure.isin(_OF_DEATHS), measure == "all_deaths"
    no_deaths, no_transplants = (
        _total_is_hidden(sizes, *x, exact) for x in (("died", "death"), ("transplanted", "transplant"))
    )
    yield (of_deaths | of_both) & (whole | hidden["died"] | hidden["rest"] | no_deaths), VALUES
    yield ~of_deaths & (whole | hidden["transplanted"] | no_transplants), VALUES


def _total_is_hidden(sizes: pd.DataFrame, count: str, outcome: str, exact: Exact) -> bool:
    """Whether the cohort's count is hidden, or less the replayed era's would give a small one for the other eras."""
    elsewhere = exact.fact("cohort.outcomes")[outcome] - sizes[count].max()
    return outcome in exact.hidden_outcomes or exact.rule.any_small([elsewhere])


def median_of_few(table: pd.DataFrame, exact: Exact) -> Hidden:
    """A median wait needs enough recipients on each side of it."""
    sizes = exact.tables["replay"]
    few = _groups(sizes[sizes["transplanted"] < 2 * exact.rule.threshold])
    yield _groups(table).isin(few) & table["measure"].str.startswith("median_wait_days"), VALUES
