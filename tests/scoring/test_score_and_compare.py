"""`waitmark score` and `waitmark compare`, on versions published without Prefect."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from analysing import analysed, gated_version
from support import Shell, put, table

from waitmark.refresh import gating, publishing
from waitmark.report.changes import changes, changes_since, read_snapshot
from waitmark.report.pages import render_page
from waitmark.scoring.waiting import extract_on_day, waiting_list
from waitmark.settings import CleaningSettings, ExtractSettings
from waitmark.storage.workspace import Workspace

STUDY = """
name = "scored"
validation.split = "none"
post_transplant.formula = "old"
[urgency]
formula = "bs(marker, df=4) + C(old) + site + cut(size, [3, 6]) + poly(size, 2)"
methods = ["po", "cox"]
primary = "{primary}"
"""


def publish(shell, primary):
    shell.study.write_text(STUDY.format(primary=primary))
    workspace, version, gated = gated_version(shell.study, shell.workspace)
    _, findings = analysed(gated, version.truth)
    publishing.publish(workspace, version, gated, findings, {})
    return workspace.report("scored", version.id)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """Everyone is listed at time 0, so the list on that day is the first window."""
    shell = Shell(tmp_path_factory.mktemp("fitted")).invented()
    listed = pd.read_csv(shell.extract / "candidates.csv", dtype=str).set_index("id")["listed"]

    def days(*columns):
        origin = pd.to_datetime
        return lambda rows: rows.assign(**{c: (origin(rows[c]) - origin(rows.id.map(listed))).dt.days for c in columns})

    shell.edit("candidates", days("listed", "end"))
    shell.edit("history", days("time"))
    shell.edit("recipients", days("transplanted", "end"))
    shell.edit("candidates", lambda r: r.assign(site=np.resize(list("abc"), len(r)), size=np.arange(len(r)) % 10))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gating, "validate", None)
        patch.setattr(publishing, "report_page", lambda *_, **__: "")
        return shell, {primary: publish(shell, primary) for primary in ("po", "cox")}


def score(shell, report, *options, on=0, name="scores.csv"):
    return shell("score", report, shell.extract, "--on", on, "--output", shell.folder / name, "--json", *options)


def scores(reply):
    assert reply.code == 0, reply.err
    path = reply.json["output"]
    return (pd.read_parquet(path) if path.endswith("parquet") else pd.read_csv(path, dtype={"id": str})).set_index("id")


@pytest.mark.parametrize("method", ["po", "cox"])
def test_scores_equal_the_fits_own_predictions(fitted, method):
    shell, reports = fitted
    rows = scores(score(shell, reports[method], name="scores.parquet"))
    private = shell.workspace / "private" / "scored" / reports[method].name
    own = pd.read_parquet(private / "scores.parquet").query("window_start == 0").set_index("id")
    benefit = pd.read_parquet(private / "benefit.parquet").set_index("id")
    assert len(rows) == (pd.read_csv(shell.extract / "candidates.csv")["end"] > 0).sum() > 490
    np.testing.assert_allclose(rows.urgency_days, own.urgency_days[rows.index], rtol=1e-10)
    np.testing.assert_allclose(rows.benefit_days, benefit.benefit_days[rows.index], atol=1e-8)
    assert ((rows.urgency_lower <= rows.urgency_days) & (rows.urgency_days <= rows.urgency_upper)).all()
    assert (shell.folder / "scores.parquet").stat().st_mode & 0o777 == 0o600


def test_a_list_with_few_of_the_levels_is_scored_alike(fitted, shell):
    whole = scores(score(fitted[0], fitted[1]["po"]))
    shutil.copytree(fitted[0].extract, shell.extract, ignore=shutil.ignore_patterns("recipients*"))
    for name in ("candidates", "history"):
        shell.edit(name, lambda rows: rows[rows.id == "8"])
    assert scores(score(shell, fitted[1]["po"])).urgency_days["8"] == pytest.approx(whole.urgency_days["8"])


def mean_model(formula, coef, horizon, levels=()):
    encoding = {"formula": formula, "intercept": True, "terms": list(coef), "groups": {}, "transforms": {}}
    cov = np.diag([100.0] + [0] * (len(coef) - 1)).tolist()
    own = {"kind": "mean", "horizon": horizon, "scale": "days", "coef": list(coef.values()), "cov": cov, "df": "inf"}
    return own | {"encoding": encoding | {"levels": dict(levels)}}


def write_model(shell, horizon=365, **changed):
    coef = {"Intercept": 400, "marker": -50, "site[T.b]": -20, "waited": -1}
    urgency = mean_model("marker + site + waited", coef, 365, {"site": ["a", "b"]})
    after = mean_model("marker + donor", {"Intercept": horizon, "marker": -10, "donor": -1}, horizon)
    settings = {"extract": {}, "cohort": {"defaults": {}, "min_age": 99}, "urgency": {}}
    model = {"format": 1, "name": "hand", "version": "v", "synthetic": True, "settings": settings}
    model["urgency"] = {"primary": "po", "methods": {"po": urgency}}
    model["post_transplant"] = {"methods": {"restricted-mean": after}, "held": {"donor": 25.0}}
    (shell.folder / "report").mkdir(exist_ok=True)
    (shell.folder / "report" / "model.json").write_text(json.dumps(model | changed))


CANDIDATES = """
id     listed end outcome    site
=1+1   0      11  waiting    b
secret 0      20  death      a
twin   0      11  transplant a
well   10     30  waiting    a
weller 10     30  waiting    a
gone   0      10  death      a
later  11     30  waiting    a
"""
HISTORY = """
id     time active marker
=1+1   0    1      1
=1+1   10   .      4
secret 0    1      2
secret 5    0      .
secret 11   1      9
twin   0    1      2
well   10   1      0.5
weller 10   1      0
"""


@pytest.fixture
def small(shell):
    shell.extract.mkdir()
    for name, text in (("candidates", CANDIDATES), ("history", HISTORY)):
        table(text).to_csv(shell.extract / f"{name}.csv", index=False)
    write_model(shell)
    return shell


def score_small(shell, *options, on=10, **named):
    return score(shell, shell.folder / "report", *options, on=on, **named)


def test_las_by_hand(small):
    reply = score_small(small)
    rows = scores(reply)
    assert list(rows.index) == ["'=1+1", "secret", "twin", "well", "weller"]
    assert list(rows.urgency_days) == [400 - 50 * 4 - 20 - 10, 290, 290, 365, 365]
    assert list(rows["rank"]) == [1, 2, 2, 4, 5]
    assert list(rows.active) == [1, 0, 1, 1, 1]
    first = rows.iloc[0]
    assert (first.urgency_lower, first.urgency_upper) == pytest.approx((170 - 19.59964, 170 + 19.59964))
    assert (first.post_transplant_days, first.benefit_days, first.synthetic) == (365 - 40 - 25, 130, 1)
    assert first.allocation_score == pytest.approx(100 * (300 - 2 * 170 + 730) / 1095)
    assert list(rows.allocation_rank) == [1, 2, 2, 5, 4]
    assert reply.json["clipped"] == {"urgency_days": 2, "post_transplant_days": 0}
    assert "cut-off" not in reply.err
    assert scores(score_small(small, "--urgency-weight", 1)).allocation_score.iloc[0] == pytest.approx(100 * 495 / 730)


@pytest.mark.parametrize(
    ("fitted_with", "scoring", "for_urgency", "after_transplant"),
    [
        ({"marker": 3}, {}, 3, 3),
        ({"marker": 3}, {"defaults": {"marker": 1}}, 1, 1),
        ({}, {"defaults": {"marker": 1}, "post_transplant_defaults": {"marker": 6}}, 1, 6),
    ],
)
def test_each_model_takes_its_own_value_for_a_blank(small, fitted_with, scoring, for_urgency, after_transplant):
    write_model(small, settings={"extract": {}, "cohort": {"defaults": fitted_with}, "scoring": scoring, "urgency": {}})
    small.edit("history", lambda rows: rows[rows["id"] != "twin"])
    reply = score_small(small)
    days = scores(reply)[["urgency_days", "post_transplant_days"]]
    assert days.loc["twin"].tolist() == [400 - 50 * for_urgency - 10, 365 - 10 * after_transplant - 25]
    assert days.loc["secret"].tolist() == [400 - 50 * 2 - 10, 365 - 10 * 2 - 25]
    assert reply.json["defaulted"] == {"marker": 1}


def test_urgency_never_takes_a_post_transplant_default(small):
    scoring = {"post_transplant_defaults": {"marker": 6}}
    write_model(small, settings={"extract": {}, "cohort": {"defaults": {}}, "scoring": scoring, "urgency": {}})
    small.edit("history", lambda rows: rows[rows["id"] != "twin"])
    assert "column marker is missing for 1 waiting candidate" in score_small(small).err


def test_cas_by_hand(small):
    write_model(small, horizon=1826)
    urgency, outcome = (25 ** (1 - 170 / 365) - 1) / 24, (1826 - 65) / 1826
    assert scores(score_small(small)).allocation_score.iloc[0] == pytest.approx(25 * urgency + 25 * outcome)
    rows = scores(score_small(small, "--formula", "cas", "--urgency-weight", 30, "--post-transplant-weight", 10))
    assert rows.allocation_score.iloc[0] == pytest.approx(30 * urgency + 10 * outcome)
    assert rows.benefit_days.isna().all()


def edited(name, change):
    return lambda shell: shell.edit(name, change)


@pytest.mark.parametrize(
    ("spoil", "options", "code", "words"),
    [
        (edited("candidates", lambda rows: rows.drop(columns="site")), (), 2, ["'site'", "5 waiting candidates"]),
        (edited("candidates", put("site", "secret", [1, 2])), (), 2, ["site", "2 rows", "level"]),
        (edited("candidates", put("site", None, 1)), (), 2, ["site", "1 waiting candidate", "row 3"]),
        (edited("history", lambda rows: rows.assign(marker="secret")), (), 2, ["marker", "5 rows"]),
        (edited("candidates", put("id", "secret", 0)), (), 3, ["repeated id"]),
        (edited("candidates", lambda rows: rows.drop(columns="end")), (), 3, ["no column end"]),
        (lambda shell: write_model(shell, format=2), (), 2, ["format 2", "newer"]),
        (lambda shell: write_model(shell, urgency={"primary": "po", "methods": {"po": {}}}), (), 2, ["damaged"]),
        (lambda shell: (shell.folder / "report" / "model.json").write_text('{"form'), (), 2, ["damaged"]),
        (lambda shell: (shell.folder / "report" / "model.json").unlink(), (), 2, ["Cannot read"]),
        (write_model, ("--formula", "cas"), 2, ["five-year"]),
        (write_model, ("--method", "cox"), 2, ["It has po"]),
        (write_model, ("--urgency-weight", "nan"), 2, ["weights"]),
    ],
)
def test_bad_input(small, spoil, options, code, words):
    spoil(small)
    reply = score_small(small, *options)
    assert reply.code == code, reply.err
    assert all(word in reply.err for word in words), reply.err
    assert "secret" not in reply.err + reply.out
    assert not (small.folder / "scores.csv").exists()


def test_bad_dates_and_outputs(small):
    for named in ({"on": "soon"}, {"on": "2020-01-01"}, {"on": -5}, {"name": "report/x.csv"}, {"name": "extract"}):
        assert score_small(small, **named).code == 2
    assert "would replace" in score_small(small, name="extract/history.csv").err
    Workspace.open(small.workspace)
    for folder in ("checks", "status"):
        reply = score_small(small, name=f"workspace/{folder}/quick/scores.csv")
        assert reply.code == 2 and f"lies in {small.workspace / folder}," in reply.err
    assert not list(small.workspace.rglob("*.csv"))


def test_the_unscored_can_stay_on_the_list(small):
    small.edit("candidates", put("site", None, 1))
    rows = scores(score_small(small, "--keep-unscored"))
    assert list(rows["rank"].fillna(0)) == [1, 2, 3, 4, 0]


def test_scoring_imports_neither_prefect_nor_great_expectations(small):
    call = ["score", "report", "extract", "--on", "10", "--output", "scores.csv"]
    code = f"import sys, waitmark.cli.main as m; assert not m.main({call}); "
    code += "assert not {'prefect', 'great_expectations'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=small.folder, check=True, capture_output=True)


REGISTRATIONS = """
PX_ID PERS_ID WL_ORG CAN_LISTING_DT CAN_REM_DT CAN_REM_CD CAN_ENDWLFU CAN_DGN
1     1       LU     2015-01-01     .          .          2015-12-31  1604
2     2       LU     2015-03-01     .          .          2015-12-31  1604
3     3       LU     2015-01-01     2015-02-25 7          2015-12-31  1604
4     3       LU     2015-03-02     .          .          2015-12-31  1604
5     5       LU     2015-01-01     2015-03-02 12         2015-12-31  1604
6     6       LU     2015-01-01     2015-03-01 12         2015-12-31  1604
"""
LAS = """
PX_ID CANHX_LAS_SCORE_BEGIN_DT CANHX_LAS_SCORE_CALC
1     2015-01-01               30
1     2015-03-01               40
1     2015-03-02               50
1     2015-12-31               55
2     2015-03-02               60
5     2015-03-01               70
"""


def test_a_registrys_future_does_not_reach_back(shell):
    """2's first score comes a day late, and 3's transfer is completed a day late."""
    table(REGISTRATIONS).convert_dtypes().to_csv(shell.folder / "cand_thor.csv", index=False)
    table(LAS).to_csv(shell.folder / "las_saf1203.csv", index=False)
    (shell.folder / "stathist_thor.csv").write_text("PX_ID,CANHX_BEGIN_DT,CANHX_STAT_CD\n1,2015-03-01,7999\n")
    cleaning = CleaningSettings(organs=("lu",), first_value_days=7, cutoff=date(2015, 1, 15))

    def listed(on):
        extract = extract_on_day(shell.folder, ExtractSettings(layout="srtr-lung", cleaning=cleaning), on)
        found = waiting_list(extract, on, ["las"], {"las": 0.0})
        return dict(zip(found.rows["id"], found.covariates["las"], strict=True)), found.rows

    values, rows = listed(date(2015, 3, 1))
    assert values == {"1": 40, "2": 0, "5": 70}
    assert list(rows["is_active"]) == [False, True, True]
    for on, is_beyond in ((date(2015, 12, 31), False), (date(2016, 1, 1), True)):
        values, rows = listed(on)
        assert values == {"1": 55, "2": 60, "3": 0}
        assert rows["is_beyond_cutoff"].all() == is_beyond


def test_compare_agrees_with_the_manifest(fitted):
    shell, reports = fitted
    first, second = (json.loads((reports[method] / "manifest.json").read_text()) for method in ("po", "cox"))
    found = shell("compare", reports["po"], reports["cox"].parent, "--json").json
    assert first["changes"] is None
    assert second["changes"] == found
    assert found["settings"] == [{"setting": "urgency.primary", "before": "po", "after": "cox"}]
    assert {row["shift"] for row in found["coefficients"]} == {0}
    assert 0.5 < found["ranking"]["correlation"] < 1
    assert found["ranking"]["shared"] == 500
    assert "rank correlation" in shell("compare", *reports.values()).out
    assert "Since the last version" in render_page("sections/changes", manifest=second)


def test_compare_without_private_files_or_a_readable_version(fitted, shell):
    report = fitted[1]["po"]
    copy = shutil.copytree(report, shell.workspace / "reports" / "scored" / "old")
    assert "could not be found" in shell("compare", copy, report).out
    (copy.parent / "latest").write_text("old")
    (copy / "manifest.json").write_text("[]")
    assert shell("compare", copy, report).code == 2
    assert changes_since(copy, read_snapshot(report)) is None


def test_changes_hide_small_counts_and_escape_labels(fitted):
    before = read_snapshot(fitted[1]["po"])
    after = replace(
        before,
        counts=before.counts | {"candidates": 497, "outcomes.removed": 4, "excluded.young": "<11"},
        urgency=before.urgency.iloc[3:],
        estimates=before.estimates.assign(estimate=before.estimates.estimate + 2 * before.estimates.se),
        settings=before.settings | {"report.notice": "<script>"},
    )
    found = changes(before, after)
    assert found["cohort"] == [{"count": "candidates", "before": 500, "after": 497}]
    assert [found["ranking"][key] for key in ("shared", "added", "dropped")] == [None] * 3
    assert [row["shift"] for row in found["coefficients"]] == pytest.approx([2] * len(before.estimates))
    page = render_page("sections/changes", manifest={"changes": found})
    assert "&lt;script&gt;" in page
    assert "hidden" in page


def rescaled_model(shell, scale):
    path = shell.folder / "report" / "model.json"
    model = json.loads(path.read_text())
    for part, coef in (
        (model["urgency"]["methods"]["po"], [3, -1, 0, 0]),
        (model["post_transplant"]["methods"]["restricted-mean"], [2, 0, 0]),
    ):
        part |= {"scale": scale, "coef": coef, "cov": np.diag([0.01] + [0] * (len(coef) - 1)).tolist()}
    path.write_text(json.dumps(model))
    return score_small(shell)


def test_the_logit_scale_by_hand(small):
    reply = rescaled_model(small, "logit")
    first, (waiting, after) = scores(reply).iloc[0], 365 / (1 + np.exp([1, -2]))
    assert (first.urgency_days, first.benefit_days) == pytest.approx((waiting, after - waiting))
    assert (first.urgency_lower, first.urgency_upper) == pytest.approx(365 / (1 + np.exp([1.1959964, 0.8040036])))
    assert first.allocation_score == pytest.approx(100 * (after - 2 * waiting + 730) / 1095)
    assert reply.json["clipped"] == {"urgency_days": 0, "post_transplant_days": 0}
    assert "geometric" not in reply.err


def test_the_log_scale_says_that_it_compares_geometric_means(small):
    assert "compare geometric means" in rescaled_model(small, "log").err


def test_waiting_means_what_it_does_in_a_report_and_the_active_have_their_own_rank(small):
    assert list(scores(score_small(small))["active_rank"].fillna(0)) == [1, 0, 2, 3, 4]
    small.edit("history", lambda rows: pd.concat([rows, table("id time marker\nlater 11 3")]))
    for day in (11, 12):  # a report counts those with listed <= day < end
        reply = score_small(small, on=day)
        assert sorted(scores(reply).index) == ["later", "secret", "well", "weller"]
        assert "follow-up had ended by the date: 1 candidate" in reply.err and "cut-off" not in reply.err


@pytest.mark.parametrize("day", [30, 45])
def test_from_the_extracts_end_everyone_still_waiting_is_ranked(small, day):
    small.edit("history", lambda rows: pd.concat([rows, table("id time marker\nlater 11 3")]))
    reply = score_small(small, on=day)
    assert sorted(scores(reply).index) == ["'=1+1", "later", "well", "weller"] and "cut-off" in reply.err
