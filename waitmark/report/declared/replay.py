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
    yield (of_deaths | of_both) & (whole | hidden["died"] | hidden["rest"] | ("death" in exact.hidden_outcomes)), VALUES
    yield ~of_deaths & (whole | hidden["transplanted"] | ("transplant" in exact.hidden_outcomes)), VALUES


def median_of_few(table: pd.DataFrame, exact: Exact) -> Hidden:
    """A median wait needs enough recipients on each side of it."""
    sizes = exact.tables["replay"]
    few = _groups(sizes[sizes["transplanted"] < 2 * exact.rule.threshold])
    yield _groups(table).isin(few) & table["measure"].str.startswith("median_wait_days"), VALUES
