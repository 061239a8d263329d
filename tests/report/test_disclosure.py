"""The rules that hide small counts."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest

from waitmark.analyses.exits import describe_exits
from waitmark.analyses.findings import Findings
from waitmark.analyses.views.summaries import profile
from waitmark.gate.verdict import Check
from waitmark.messages import Headcount, Message, as_message
from waitmark.report.declared import rules
from waitmark.report.declared.kinds import Exact
from waitmark.report.declared.rules import few_differ
from waitmark.report.disclosure import Policy, disclose
from waitmark.report.small_counts import UNDISCLOSED, SmallCounts
from waitmark.warehouse.clock import Clock
from waitmark.warehouse.cohort import Cohort

RULE = SmallCounts(11)


def disclosed(outcomes=None, facts=None, **tables):
    outcomes = outcomes or {"transplant": 500, "death": 300, "removed": 100, "waiting": 100}
    cohort = {"candidates": sum(outcomes.values()), "outcomes": outcomes}
    findings = Findings(
        tables={name: pd.DataFrame(columns) for name, columns in tables.items()},
        facts={"cohort": cohort} | (facts or {}),
    )
    return disclose(findings, {"cleaning": [], "warnings": []}, Policy(11))[0]


def test_a_total_never_gives_a_hidden_cell_back():
    for parts in product([0, 1, 2, 10, 11, 40], repeat=4):
        hidden = RULE.among(parts)
        assert hidden[RULE.small(parts)].all()
        assert hidden.any() == RULE.any_small(parts)
        if hidden.any():
            remainder = sum(part for part, hide in zip(parts, hidden, strict=True) if hide)
            assert hidden.sum() >= 2
            assert remainder >= 11 or hidden.all()


@pytest.mark.parametrize("threshold", [0, 1])
def test_hiding_can_be_turned_off(threshold):
    assert not SmallCounts(threshold).among([1, 0, 5]).any()


def test_a_message_hides_its_small_counts_of_people_and_no_other_number():
    counts = (Headcount(1, "candidate"), ", and ", Headcount(3), " had no donor; ", Headcount(1005, "row"), "; ")
    message = Message("Relaxed for ", Message(*counts), Headcount(0, "row"), "; 2 of 4 windows.")
    assert message == "Relaxed for 1 candidate, and 3 had no donor; 1,005 rows; 0 rows; 2 of 4 windows."
    assert RULE.sentence(pickle.loads(pickle.dumps(message))) == (
        "Relaxed for fewer than 11 candidates, and fewer than 11 had no donor; 1,005 rows; 0 rows; 2 of 4 windows."
    )


def test_in_plain_text_any_number_before_a_word_is_taken_for_a_count():
    text = "1 row (first at row 7), 3 Frauen, 1,005 rows, 0 rows, 2.5 days in 2010 or I(x > 2), 007 agents."
    assert as_message(text) == text
    assert RULE.sentence(text) == text.replace("1 row", "fewer than 11 rows").replace("3 F", "fewer than 11 F")
    assert RULE.sentence(f"It failed: {Message(Headcount(4, 'donor'))}.") == "It failed: fewer than 11 donors."


def test_the_reason_for_a_waiver_gives_no_small_count():
    check = Check("a", "b", "c", "warning", "failed", message=Message("It moved by 3 errors."), waiver="2 people left")
    assert RULE.sentence(check.warning) == "It moved by 3 errors. Waived: fewer than 11 people left"


def test_the_export_gives_no_stored_sentence_that_may_hold_a_count():
    unchecked, failed = {"status": "not checked"}, {"status": "fails"}
    assert rules.has_no_count("fewer than 10 died", {}) and not rules.has_no_count("it failed in 25 rows", {})
    assert rules.is_a_result("There is no fit at a cap above 10.", unchecked)
    assert rules.is_a_result("It is 2 times as high.", failed) and not rules.is_a_result("No x in 2 rows.", unchecked)


def test_a_count_among_the_facts_is_hidden_if_it_is_small_or_a_few_short_of_its_total():
    shown = [disclosed(facts={"benefit": {"scored": x}}).facts["benefit"]["scored"] for x in (0, 10, 11, 995)]
    assert shown == [0, "fewer than 11", 11, UNDISCLOSED]


def test_a_window_hides_what_its_survivors_would_give_back():
    columns = {"candidates": [500, 100, 50, 8], "deaths": [50, 4, 20, 0], "censored": [60, 40, 27, 8]}
    shown = disclosed(windows=columns).tables["windows"]
    assert shown.notna().to_numpy().tolist() == [[True] * 3, [True, False, False], [True, False, False], [False] * 3]


def test_what_follows_from_a_small_count_goes_with_it():
    tables = disclosed(
        effective_size={"at_risk": [40, 6], "effective_size": [30.0, 6.0]},
        cross_sections={"candidates": [3, 50, 90], "deaths": [0, 20, 30]},
        correction_top={"candidates": [96, 4, 4, 896]},
        correction_bins={"width": 1.0, "candidates": [2, 30, 968]},
        calibration={"method": "mi", "candidates": [9, 12, 40]},
    ).tables
    assert tables["effective_size"].iloc[1].isna().all()
    assert tables["cross_sections"].dropna(how="all")["candidates"].tolist() == [90]
    assert tables["correction_top"]["candidates"].isna().all()
    assert tables["correction_bins"]["candidates"].tolist() == [968]
    assert tables["calibration"]["candidates"].dropna().tolist() == [40]


def test_the_number_read_does_not_give_back_an_exclusion():
    flow = {"action": ["read", "excluded", "excluded", "analysed"], "count": [1033, 3, 30, 1000]}
    assert disclosed(cohort_flow=flow).tables["cohort_flow"]["count"].isna().tolist() == [True, True, False, False]


def test_a_sentence_does_not_give_back_a_hidden_outcome():
    outcomes = {"transplant": 50, "death": 300, "removed": 4, "waiting": 100}
    facts = disclosed(outcomes, {"weights": {"events": 50, "share_capped": 2 / 454}}).facts
    assert facts["cohort"]["outcomes"] == outcomes | dict.fromkeys(("transplant", "removed"), UNDISCLOSED)
    assert facts["weights"] == {"events": UNDISCLOSED, "share_capped": "fewer than 11"}


def test_a_table_with_no_rule_of_its_own_hides_a_small_groups_whole_row_and_its_complement():
    table = pd.DataFrame({"site": list("abc"), "candidates": [250, 249, 1], "median": [196.0, 176.0, 422.0]})
    cohort = {"candidates": 500, "outcomes": {"death": 100, "transplant": 400}}
    findings = Findings(tables={"new": table}, facts={"cohort": cohort})
    shown = disclose(findings, {"cleaning": [], "warnings": []}, Policy(11))[0].tables["new"]
    assert shown["site"].tolist() == list("abc")
    assert shown["median"].isna().tolist() == shown["candidates"].isna().tolist() == [False, True, True]


def test_a_reasons_total_does_not_give_back_a_years_exclusions():
    exclusions = {"year": [2010, 2011, 2012, 2012], "reason": list("aaab"), "candidates": [3, 20, 50, 12]}
    assert disclosed(exclusions=exclusions).tables["exclusions"]["candidates"].dropna().tolist() == [50, 12]


@pytest.mark.parametrize("seed", range(5))
def test_neither_a_groups_size_nor_a_levels_total_gives_back_a_cell(seed):
    counts = np.random.default_rng(seed).choice([0, 3, 15, 40, 90], (4, 3), p=[0.1, 0.15, 0.25, 0.25, 0.25])
    counts[0] = 3, 40, 90
    cells = {"group": np.repeat(list("abcd"), 3), "column": "site", "level": list("xyz") * 4}
    tables = disclosed(
        group_sizes={"group": list("abcd"), "candidates": counts.sum(axis=1)},
        group_characteristics=cells | {"candidates": counts.ravel(), "share": 0.5},
    ).tables
    hidden = tables["group_characteristics"]["candidates"].isna().to_numpy().reshape(4, 3)
    assert hidden[RULE.small(counts)].all() and not hidden.all()
    assert 1 not in [*hidden.sum(axis=0), *hidden.sum(axis=1)]
    assert tables["group_characteristics"]["share"].isna().tolist() == hidden.ravel().tolist()


def test_the_moves_at_the_top_do_not_give_back_a_few_of_a_group_or_a_level():
    tables = disclosed(
        top_moves={"move": ["enter"], "candidates": [24]},
        top_groups={"group": list("ABCD"), "move": "enter", "candidates": [1, 20, 0, 3]},
        top_characteristics={"move": "enter", "column": "x", "level": ["no", "yes"], "candidates": [2, 22]},
    ).tables
    assert tables["top_groups"]["candidates"].dropna().tolist() == [0]
    assert tables["top_characteristics"]["candidates"].isna().all()


def test_the_report_hides_a_mean_that_rests_on_a_few_people():
    values = {"two_differ": [0] * 73 + [20, 33], "eleven_differ": [40] * 64 + [*range(11)], "none": [5] * 75}
    frame = pd.DataFrame(values | {"all_differ": np.arange(75) - 37})
    exact = profile(frame, (), pd.Series(["stay"] * 75)).rename(columns={"group": "move"})
    found = disclosed(top_moves={"move": ["stay"], "candidates": [75]}, top_characteristics=exact)
    table = found.tables["top_characteristics"].set_index("column")
    assert table["mean"].isna().equals(table["sd"].isna()) and "rests_on" not in table
    assert table.index[table["mean"].isna()].tolist() == ["two_differ"]


def test_the_export_withholds_a_mean_that_rests_on_a_few_people():
    values = [np.r_[np.zeros(73), 20, 33], np.r_[np.full(73, 40), 20, 33], np.arange(75), np.zeros(75)]
    means = pd.DataFrame(
        {"column": list("abcd"), "candidates": 75, "mean": np.mean(values, 1), "sd": np.std(values, 1)}
    )
    cohort = pd.DataFrame({"column": ["b"], "lower_quartile": 40, "median": 40, "upper_quartile": 40})
    ((rows, _),) = few_differ(means, Exact(RULE, {"characteristics": cohort}, {}))
    assert rows.tolist() == [True, True, False, False]


def exits(seed, sizes):
    """The exact tables of a list in which nobody is censored early, so that each incidence is a count."""
    rng, n = np.random.default_rng(seed), sum(sizes)
    days = np.ceil(rng.exponential(400, n))
    left_by = np.where(days > 1200, "waiting", rng.choice(["transplant", "death", "removed"], n, p=[0.7, 0.2, 0.1]))
    rows = {"listed_day": rng.integers(0, 700, n), "days_on_list": days.clip(max=1200), "left_by": left_by}
    rows |= {"entered_day": rows["listed_day"], "entry_days": 0.0}
    groups = pd.Series(np.repeat(list("abcd"), sizes), dtype="category")
    found = describe_exits(Cohort(pd.DataFrame(rows), {}, {}, Clock()), "site", groups, is_dated=True)
    return vars(found), pd.Series(left_by).value_counts().to_dict()


@pytest.mark.parametrize("seed", range(4))
def test_a_small_group_has_no_incidence_and_a_small_year_no_rate(seed):
    sizes = {"a": 4, "b": 60, "c": 300, "d": 900}
    exact, outcomes = exits(seed, list(sizes.values()))
    tables = disclosed(outcomes, **exact).tables
    assert list(tables["incidence"]) == ["by", "group", "outcome", "time", "incidence", "se"]
    shown = tables["incidence"].dropna()
    assert set(shown["group"]) == set(tables["time_to_transplant"].dropna()["group"]) == {"all", "c", "d"}
    assert len(shown.query("group != 'c'")) == exact["incidence"]["group"].isin(["all", "d"]).sum()
    yearly = tables["yearly_rates"]
    assert not RULE.any_small(yearly[["listed", "transplants", "deaths", "removals"]].astype(float).to_numpy().ravel())
    assert yearly["deaths"].isna().sum() != 1
    assert yearly["death_rate"][yearly["deaths"].isna()].isna().all()


def test_a_curve_of_few_exits_is_hidden_with_another_groups():
    exact, outcomes = exits(0, [0, 60, 300, 900])
    table = disclosed(outcomes, **exact).tables["incidence"]
    hidden = table[table["incidence"].isna()]
    assert set(zip(hidden["group"], hidden["outcome"], strict=True)) >= {("b", "removed"), ("c", "removed")}
    assert set(hidden["group"]) == {"b", "c"}
    assert "transplant" not in set(hidden["outcome"])


def test_the_years_do_not_give_back_a_few_deaths_after_removal_or_a_hidden_outcome():
    exact, outcomes = exits(0, [0, 0, 0, 3000])
    exact["yearly_rates"] = exact["yearly_rates"][:3]
    on_list = exact["yearly_rates"]["deaths"].sum()

    def hidden(**counts):
        return disclosed(outcomes | counts, **exact).tables["yearly_rates"]["deaths"].isna().sum()

    assert [hidden(death=on_list), hidden(death=on_list + 3), hidden(death=on_list + 30)] == [0, 1, 0]
    assert hidden(death=on_list, removed=5000, waiting=2) == 3


def test_with_hiding_off_every_incidence_is_published():
    exact, outcomes = exits(0, [4, 6, 30, 90])
    findings = Findings(tables=exact, facts={"cohort": {"candidates": 130, "outcomes": outcomes}})
    shown = disclose(findings, {"cleaning": [], "warnings": []}, Policy(0))[0].tables["incidence"]
    assert shown["incidence"].tolist() == exact["incidence"]["incidence"].tolist()
