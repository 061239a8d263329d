"""The applied views, against hand-worked cases and literal versions, and their section of the report."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from analysing import findings_of, fits_of
from numpy.testing import assert_allclose
from support import Shell, WeightedCohort, table

from waitmark.analyses.findings import Findings
from waitmark.analyses.futures import Known, results
from waitmark.analyses.report_groups import report_groups
from waitmark.analyses.views import findings as views
from waitmark.analyses.views.allocation import allocation_groups
from waitmark.analyses.views.curves import group_curves
from waitmark.analyses.views.ranking import fullest_month, score_tables, top_tables
from waitmark.analyses.views.summaries import band_numbers, banded, profile
from waitmark.analyses.waitlist import open_waitlist, with_weights
from waitmark.intake.dates import day_of
from waitmark.refresh.version import Version
from waitmark.report import labels
from waitmark.report.disclosure import Policy, disclose
from waitmark.report.pages import render_page
from waitmark.report.sections.views import figures
from waitmark.report.term_labels import TermLabels
from waitmark.settings.post_transplant import PostTransplantSettings
from waitmark.warehouse.clock import Clock
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.ingest import ingest_in_memory

STUDY = """
validation = { split = "none", score = "points" }
cohort = { missing = "impute", imputations = 2 }
report.by = "kind"
scoring.hold = { old = 0 }
censoring.formula = "points"
urgency = { formula = "frailty + old", methods = ["ipcw-po"], windows = 1, scale = "days" }
"""
TABLES = (
    *("group_sizes", "group_characteristics", "group_curves", "score_groups", "score_bands"),
    *("top_moves", "top_groups", "top_characteristics"),
)


def test_a_profile_by_hand():
    rows = table("""
        group age sex
        A     40  1
        A     60  0
        A     .   1
        B     0   0
        B     1   0
    """)
    found = profile(rows[["age", "sex"]], ["sex"], rows["group"]).set_index(["group", "column", "level"])
    assert_allclose(found.loc["A", "age", ""][["candidates", "mean", "sd"]], [2, 50, 200**0.5])
    assert found.loc["B", "age", ""]["mean"] == 0.5  # a number still, though this group has only 0 and 1
    assert found.loc["A", "sex", "yes"]["share"] == 2 / 3
    assert found.loc["B", "sex", "yes"]["candidates"] == 0


@pytest.mark.parametrize("seed", range(20))
def test_bands_are_ordered_keep_ties_together_and_are_never_small(seed):
    rng = np.random.default_rng(seed)
    values = pd.Series(rng.geometric(rng.uniform(0.02, 0.9), rng.integers(20, 400)))
    bands = values.groupby(band_numbers(values))
    assert bands.size().min() >= 20
    assert (bands.min().to_numpy()[1:] > bands.max().to_numpy()[:-1]).all()


def test_bands_by_hand():
    frame = pd.DataFrame({"days": np.arange(42.0)[::-1], "gain": 2 * np.arange(42.0)[::-1]})
    found = banded(frame, pd.Series(["A"] * 42), along="days", spread="gain")
    assert found.to_numpy().tolist() == [["A", 1, 21, 10, 20, 10, 30], ["A", 2, 21, 31, 62, 52, 72]]


def test_a_groups_curves_are_the_literal_ones_under_the_whole_cohorts_weights():
    made = WeightedCohort.generate(1, n=150, cap=5)
    groups, grid = pd.Series(np.random.default_rng(0).choice(["A", "B"], 150)), np.array([2.0, 4.0, 6.5, 12.0])
    groups[:3] = "too small"
    rows = pd.DataFrame({"follow_up_days": made.time, "outcome": np.where(made.died, "death", "transplant")})
    rows["entry_days"] = 0.0
    latent = np.where(made.died, made.time, made.time + 3)
    found = group_curves(Cohort(rows, {}, {}, Clock()), groups, [made.paths], latent, grid)
    assert set(found["group"]) == {"A", "B"} and set(found["time"]) == {2, 4, 6.5}
    for row in found.itertuples():
        who, before = np.flatnonzero(groups == row.group), {2: 0, 4: 2, 6.5: 4}[row.time]
        time, deaths = made.time[who], latent[who] if row.method == "truth" else made.time[who][made.died[who]]
        expected = {
            "km": np.prod([1 - (deaths == t).sum() / (time >= t).sum() for t in range(1, int(row.time) + 1)]),
            "ipcw": np.exp(-sum(jump for _, jump in made.hazards(who, 0, row.time))),
            "truth": (latent[who] > row.time).mean(),
        }
        assert row.survival == pytest.approx(expected[row.method])
        assert (row.candidates, row.at_risk) == (len(who), (time >= row.time).sum())
        assert row.deaths == ((deaths > before) & (deaths <= row.time)).sum()


def two_scores(in_use, new, waited=0.0):
    columns = {"in_use": in_use, "days": -new, "in_use_priority": in_use, "new_priority": new, "waited": waited}
    return pd.DataFrame(columns).astype(float)


def test_percentiles_are_of_the_whole_list_and_ties_share_one():
    scores = two_scores(np.array([1, 2, 3, 3]), np.array([4, 3, 1, 2]))
    found = score_tables(scores, pd.Series(list("AABB")))["score_groups"]
    assert found[["in_use_percentile", "new_percentile"]].to_numpy().tolist() == [[25, 75], [75, 25]]
    assert_allclose(found["rank_correlation"], [-1, np.nan])


def test_the_top_by_hand():
    """Of 50, the top is 10. The new score lifts rows 0 and 1, and rows 40 to 42 tie for its last place."""
    in_use, waited = np.arange(50), np.where(np.arange(50) == 41, 9, 0)
    new = np.select([in_use < 2, np.isin(in_use, [40, 41, 42])], [99, 42], in_use)
    frame, groups = pd.DataFrame({"same": in_use % 2 + 5, "age": in_use}), pd.Series(np.where(in_use < 41, "A", "B"))
    tables, facts = top_tables(two_scores(in_use, new, waited), groups, frame, ())
    assert facts == {"size": 10, "candidates": 50, "entering": 2, "has_ties": True}
    assert tables["top_moves"]["candidates"].tolist() == [8, 2, 2]
    assert tables["top_moves"]["in_use"].tolist() == [(41 + sum(range(43, 50))) / 8, 0.5, (40 + 42) / 2]
    assert tables["top_groups"]["candidates"].tolist() == [0, 2, 1, 8, 0, 1]
    assert tables["top_characteristics"]["column"].unique().tolist() == ["age", "same"]


def test_the_allocation_score_of_each_group_by_hand():
    groups, after = pd.Series(["a"] * 60 + ["b"] * 90), np.full(150, 300.0)
    corrected, unadjusted = np.repeat([150.0, 240], [60, 90]), np.repeat([270.0, 240], [60, 90])
    found, facts = allocation_groups({"dr-windows": corrected, "unadjusted": unadjusted}, after, 300, groups)
    scores = [100 * (300 - 2 * days + 600) / 900 for days in (150, 240, 270, 240)]  # as the policy writes it
    assert_allclose(found["allocation_score"], scores)
    assert found["benefit_days"].tolist() == [150, 60, 30, 60] and found["in_top_100"].tolist() == [60, 40, 10, 90]
    assert facts == {"median": pytest.approx(scores[1]), "top": 100, "entering": 50}


def test_small_groups_and_small_counts_at_the_top_are_hidden_with_what_would_give_them_back():
    rows = table("group candidates in_top_100\na 5 0\nb 40 0\nc 300 3\nd 400 17\ne 500 80").assign(method="po")
    findings = Findings(tables={"allocation_groups": rows.assign(allocation_score=35.0)})
    shown = disclose(findings, {"cleaning": [], "warnings": []}, Policy(11))[0].tables["allocation_groups"]
    assert "candidates" not in shown and shown["allocation_score"].isna().tolist() == [True, True, False, False, False]
    assert shown["in_top_100"].isna().tolist() == [True, True, True, True, False]


def test_the_line_on_the_figure_of_benefit_has_one_allocation_score(dated, monkeypatch):
    bands = table("group candidates urgency_days benefit_days lower_quartile upper_quartile\na 20 200 90 80 99")
    findings = Findings(tables={"benefit_bands": bands}, facts={"views": {"allocation": {"median": 55.0}}})
    study = dated[1].waitlist.study.model_copy(update={"post_transplant": PostTransplantSettings(formula="old")})
    monkeypatch.setattr("waitmark.report.sections.views.inline", lambda figure, _: figure)
    urgency, benefit = figures(study, findings)["benefit_bands"].axes[0].lines[-1].get_data()
    assert_allclose(100 * (benefit - urgency + 730) / 1095, [55, 55])


def test_the_date_is_the_latest_first_of_a_month_with_the_most_waiting():
    days = [[day_of(date(2020, *x)) for x in own] for own in (((1, 5), (6, 9)), ((2, 1), (4, 1)), ((4, 2), (4, 30)))]
    cohort = Cohort(pd.DataFrame(days, columns=["entered_day", "end_day"]), {}, {}, Clock())
    assert fullest_month(cohort).tolist() == [day_of(date(2020, 3, 1))]


def analysed(folder, study=STUDY, *, is_dated=True):
    """A list on which the frail die sooner and are transplanted sooner. Ten lack frailty, and five the score in use."""
    rng, size, shell = np.random.default_rng(5), 500, Shell(folder)
    rows = pd.DataFrame({"id": range(size), "frailty": rng.normal(size=size), "old": rng.integers(2, size=size)})
    rows["kind"], rows["points"] = rng.choice(["<b>", "plain"], size), rows["frailty"] + rng.normal(size=size)
    death, offer = (np.ceil(rng.exponential(900 / np.exp(x))) for x in (rows["frailty"] + rows["old"], rows["points"]))
    rows["outcome"] = np.where(death <= offer, "death", "transplant")
    start, days = rng.integers(300, size=size) * is_dated, np.minimum(death, offer).clip(1, 5000)
    for name, day in (("listed", start), ("end", start + days)):
        rows[name] = pd.Timestamp("2015-01-01") + pd.to_timedelta(day, "D") if is_dated else day
    rows["other"] = rows["points"].mask(rows.index >= size - 5)
    rows.loc[:9, "frailty"] = np.nan
    shell.extract.mkdir()
    rows.to_csv(shell.extract / "candidates.csv", index=False)
    shell.study.write_text(study)
    settings = Version.of(shell.study).study
    fits = fits_of(open_waitlist(Known(ingest_in_memory(settings.extract)), settings))
    return rows, fits, findings_of(fits)


@pytest.fixture(scope="module")
def dated(tmp_path_factory):
    return analysed(tmp_path_factory.mktemp("views"), STUDY.replace('score = "points"', 'score = "other"'))


def again(dated, latent=None, days=None, **changes):
    """The views alone, under other settings."""
    _, fits, findings = dated
    study, urgency = fits.waitlist.study.model_copy(update=changes), fits.models["urgency"]
    waitlist = with_weights(open_waitlist(Known(fits.waitlist.extract), study))
    groups, benefit = report_groups(waitlist, urgency), Known(findings) if study.post_transplant else None
    return views.view_findings(waitlist, urgency.score, groups, Known(findings), benefit, days or {}, latent).result()


def test_the_top_is_that_of_the_list_on_its_date_with_held_and_imputed_values(dated):
    rows, fits, findings = dated
    waitlist, top = fits.waitlist, findings.facts["views"]["top"]
    rows = rows.set_index(rows["id"].astype(str)).loc[waitlist.cohort.result().rows["id"]].reset_index(drop=True)
    model = fits.models["urgency"].models["ipcw-po"].result()
    frailty = rows["frailty"].fillna(sum(values["frailty"] for values in results(waitlist.completed)) / 2)
    coef = dict(zip(model.estimate.terms, model.estimate.coef, strict=True))
    rows["days"] = coef["Intercept"] + coef["frailty"] * frailty  # old is held at 0
    waiting = rows[(rows["listed"] <= top["date"]) & (rows["end"] > top["date"])]
    ranked = waiting.dropna(subset="other")
    assert (top["candidates"], top["unscored"]) == (len(ranked), len(waiting) - len(ranked))
    before, after = ranked.nlargest(top["size"], "other").index, ranked.nsmallest(top["size"], "days").index
    entering, found = rows.loc[after.difference(before)], findings.tables["top_moves"].set_index("move").loc["enter"]
    assert_allclose(found, [len(entering), entering["other"].mean(), entering["days"].clip(0, 365).mean()])
    by_kind = findings.tables["top_groups"].query("move == 'enter'").set_index("group")["candidates"]
    assert by_kind.to_dict() == entering["kind"].value_counts().to_dict()
    scored = rows.dropna(subset="other")
    assert findings.facts["views"]["scores"] == {"unscored": 5}
    assert_allclose(findings.tables["score_groups"]["days"], scored["days"].clip(0, 365).groupby(rows["kind"]).mean())
    described = findings.tables["group_characteristics"].query("column == 'frailty'")
    assert_allclose(described[["candidates", "mean"]], rows.groupby("kind")["frailty"].agg(["count", "mean"]))


def test_benefit_is_banded_within_each_candidates_own_group(dated):
    rows, fits, findings = dated
    ids = fits.waitlist.cohort.result().rows["id"]
    gain = ids.astype(int).map(rows["kind"]).map({"<b>": 30.0, "plain": -5.0}).mask(ids.index < 7)
    benefit = pd.DataFrame({"id": ids, "urgency_days": ids.index / 2, "benefit_days": gain})
    benefit["post_transplant_days"], days = benefit["urgency_days"] + gain, {"po": Known(np.arange(len(ids)) / 2)}
    with_benefit = (rows, fits, replace(findings, private={"benefit": benefit}))
    tables = again(with_benefit, days=days, post_transplant=PostTransplantSettings(formula="old")).tables
    found = tables["benefit_bands"]
    assert_allclose(tables["allocation_groups"]["benefit_days"], [30, -5])
    assert set(zip(found["group"], found["benefit_days"], strict=True)) == {("<b>", 30), ("plain", -5)}
    assert found["candidates"].sum() == len(ids) - 7


def test_with_no_calendar_the_top_is_at_listing_and_fifths_are_not_set_against_their_own_score(tmp_path):
    study = STUDY.replace('report.by = "kind"', "").replace("frailty + old", "frailty").replace("{ old = 0 }", "{}")
    findings = analysed(tmp_path, study.replace('"impute"', '"exclude"'), is_dated=False)[2]
    top = findings.facts["views"]["top"]
    assert (top["date"], top["candidates"], top["size"]) == (None, 490, 90)
    assert len(findings.tables["group_sizes"]) == 5
    assert findings.tables["score_groups"]["group"].tolist() == ["all"]


def test_a_landmark_score_is_the_new_score_where_there_is_no_urgency_model(tmp_path):
    landmark = 'landmark = { formula = "frailty", horizon = 90, spacing = 60, methods = ["unweighted"] }'
    study = STUDY.partition("scoring.hold")[0].replace('"impute"', '"exclude"') + landmark
    rows, _, findings = analysed(tmp_path, study)
    assert findings.facts["views"]["method"] == "landmark"
    expected = [own[["frailty", "points"]].corr("spearman").iloc[0, 1] for _, own in rows.groupby("kind")]
    assert_allclose(findings.tables["score_groups"]["rank_correlation"], expected, atol=1e-4)


def section(study, findings):
    tables = {name: rows.to_dict("records") for name, rows in findings.tables.items()}
    words = {
        "label": TermLabels(study, findings),
        "person": "candidate",
        "is_trial": labels.is_trial(study),
        "about": "",
    }
    drawn = figures(study, findings)
    return render_page("sections/views", study=study, facts=findings.facts, tables=tables, figures=drawn, **words)


def test_a_view_that_the_study_cannot_support_is_left_out_with_its_reason(dated):
    study = dated[1].waitlist.study
    found = again(dated, validation=study.validation.model_copy(update={"score": None}), censoring=None)
    assert set(found.facts["views"]["left_out"]) == {"benefit", "scores", "top"} and not found.warnings
    page = section(study, found)
    assert all(f"no {x}" in page for x in ("score in use", "post-transplant model", "censoring model"))


def test_a_view_that_fails_gives_a_warning_without_its_message(dated, monkeypatch):
    monkeypatch.setattr(views, "group_curves", lambda *_: float("ZQX7"))
    found = again(dated)
    assert [x.code for x in found.warnings] == ["no-view"] and "top_moves" in found.tables
    assert "ValueError" in found.warnings[0].message and "curves" in found.facts["views"]["left_out"]
    assert "ZQX7" not in repr((found.facts, found.warnings))


@pytest.mark.parametrize(("count", "said"), [(3, "fewer than 11 move</strong>"), (-3, "Who moves is hidden")])
def test_a_top_whose_moves_are_all_hidden_is_a_sentence(dated, count, said):
    _, fits, findings = dated
    top = findings.facts["views"]["top"]
    assert top["entering"] == findings.tables["top_moves"].set_index("move").loc["enter", "candidates"]
    count %= top["size"]
    moves = findings.tables["top_moves"].assign(candidates=[top["size"] - count, count, count])
    views = findings.facts["views"] | {"top": top | {"entering": count}}
    exact = Findings(tables={"top_moves": moves}, facts={"views": views})
    page = section(fits.waitlist.study, disclose(exact, {"cleaning": [], "warnings": []}, Policy(11))[0])
    assert said in page and "<table" not in page


@pytest.mark.parametrize("share", [0, 0.4, 1])
def test_the_section_tolerates_hidden_cells(dated, share):
    _, fits, findings = dated
    rng, tables = np.random.default_rng(0), {}
    for name in TABLES:
        rows = findings.tables[name]
        assert rows["candidates"].dtype.kind == "i"
        rows = rows.astype({"candidates": "Int64"})
        numbers = rows.select_dtypes("number")
        tables[name] = rows.assign(**numbers.mask(rng.random(numbers.shape) < share))
    page = section(fits.waitlist.study, replace(findings, tables=tables))
    assert not any(text in page for text in ("<b>", "nan", "None", "NA&gt;"))
    assert ("hidden" in page) == (share > 0)
    assert page.count("<svg") == (2 if share < 1 else 0)
