"""The section on how well the scores predict, on a small synthetic liver list, and its small counts."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from analysing import analysed, gated_version

from waitmark.analyses.findings import Findings
from waitmark.analyses.futures import Known
from waitmark.analyses.validation.accuracy import ACCURACY, CALIBRATION, GAPS, PAIRS
from waitmark.analyses.validation.judge import Judgement
from waitmark.analyses.validation.verdicts import accuracy_findings
from waitmark.plain_data import plain_data
from waitmark.refresh import gating
from waitmark.report.disclosure import Policy, disclose
from waitmark.report.drawing import style
from waitmark.report.finding import finding
from waitmark.report.pages import render_page
from waitmark.report.scores import Scores
from waitmark.report.sections import validation
from waitmark.report.small_counts import UNDISCLOSED
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study
from waitmark.simulate.synthetic_study import write_synthetic_study

NO_SURVIVAL = pd.DataFrame(columns=["method", "time", "survival", "lower", "upper"])
HOSTILE = "<script>$1$</script>"
STUDY = """
[censoring]
formula = "match_meld + status1"
strata = []
[urgency]
formula = "{}"
methods = ["ipcw-cox"]
windows = 1
[validation]
score = "{}"
by = []
"""


def test_a_good_model_wins_and_a_poor_one_loses(tmp_path, monkeypatch):
    monkeypatch.setattr(gating, "validate", None)
    write_synthetic_study(tmp_path, "liver", 1000, 1, defects=False, name="liver")
    path, findings = tmp_path / "study.toml", []
    opening = path.read_text()
    for formula, in_use in (("meld + status1 + age", "age"), ("age", "meld")):
        path.write_text(opening + STUDY.format(formula, in_use))
        *_, gated = gated_version(path, tmp_path / "workspace")
        fits, found = analysed(gated)
        findings.append(shown_of(found))
    assert [x.facts["accuracy"]["verdicts"][0]["finding"] for x in findings] == ["better", "worse"]
    died = fits.models["urgency"].tables.first_window.result().deaths(fits.waitlist.cohort.result()).sum()
    assert findings[0].facts["accuracy"]["occasions"][0]["few_deaths"] == (died < 100)
    assert "ranks candidates better" in section(gated.study, findings[0], drawn=False)
    assert "ranks candidates worse" in section(gated.study, findings[1], drawn=False)


def judgement(sizes, method="po", *, total=None, in_use="las", thirds=(), **facts):
    """One occasion, on which the group "a" is wronged. Each size is that of a group of `site`."""
    total, at = total or sum(sizes.values()), "cross-sections"
    groups = [("all", "all", total), *(("site", group, size) for group, size in sizes.items())]
    scores, measures = [method, *filter(None, [in_use])], ["concordance", "bias_days", "concordance_gain"]
    accuracy = [
        (score, at, by, group, measure, *((0.72, 0.69, 0.75) if measure == "concordance" else (0.02, -0.01, 0.05)))
        for score in scores
        for by, group, _ in groups
        for measure in measures[: 2 + bool(in_use)]
    ]
    gaps = [
        (x, at, *group, -9.0, -12.0, -6.0, 1e-9 if group[1] == "a" else 0.9) for x in scores for group in groups[1:]
    ]
    calibration = [(method, at, by, group, "all", size, 300.0, 290.0, 280.0, 299.0) for by, group, size in groups]
    calibration += [(method, at, "all", "all", str(size), size, 300.0, 290.0, 280.0, 299.0) for size in thirds]
    tables = {
        "accuracy": pd.DataFrame(accuracy, columns=ACCURACY),
        "group_gaps": pd.DataFrame(gaps, columns=GAPS),
        "group_calibration": pd.DataFrame(calibration, columns=CALIBRATION),
    }
    usual = {"at": at, "horizon": 365.0, "sections": 4, "small_groups": [], "unscored_share": {}, "candidates": total}
    return Judgement(tables, usual | facts)


def disclosed(*judgements, threshold=11, main=("po",), in_use="las"):
    in_use = in_use and SimpleNamespace(name=in_use, higher_is_sicker=True)
    correction = Known(SimpleNamespace(lacks_groups=False))
    judge = SimpleNamespace(in_use=in_use, further=(), by=("site",), correction=correction)
    return shown_of(accuracy_findings(judge, judgements, main), threshold)


def shown_of(findings, threshold=11):
    findings = Findings(facts={"cohort": {"candidates": 5000, "outcomes": {"death": 5000}}}) | findings
    shown, manifest = disclose(findings, {"cleaning": [], "warnings": plain_data(findings.warnings)}, Policy(threshold))
    return replace(shown, warnings=tuple(warning["message"] for warning in manifest["warnings"]))


def section(study, findings, *, drawn=True):
    with style():
        figures = validation.figures(study, findings) if drawn else {"gains": None, "groups": {}}
    tables = {name: table.to_dict("records") for name, table in findings.tables.items()}
    context = {"study": study, "facts": findings.facts, "tables": tables, "figures": figures}
    context["label"] = TermLabels(study, findings)
    context["scores"] = Scores(study, findings, context["label"])
    return " ".join(render_page("sections/validation", manifest={"extract": {"is_dated": True}}, **context).split())


def shown_groups(table):
    return set(table.dropna()["group"]) - {"all"}


PO = Study.model_validate({"urgency": {"formula": "x", "methods": ["po"], "scale": "log"}})


@pytest.mark.parametrize(("threshold", "left"), [(0, "abc"), (11, "abc"), (31, "c"), (1000, "")])
def test_a_small_group_is_hidden_everywhere_with_the_next_smallest(threshold, left):
    shown = disclosed(judgement({"a": 30, "b": 200, "c": 400}), threshold=threshold)
    assert [shown_groups(table) for table in shown.tables.values()] == [set(left)] * 3
    facts = shown.facts["accuracy"]
    assert [x["group"] for x in facts["wronged"]] == ["a", "a"] * ("a" in left)
    assert ("site = a" in shown.warnings[0]) == ("a" in left)
    assert facts["occasions"][0]["hidden_groups"] == [["site", group] for group in "abc" if group not in left]
    page = section(PO, shown, drawn=False)
    assert ("a group whose results are hidden" in page) == (left == "c")
    assert ("+2.0 percentage points" in page, "The verdict is hidden" in page) == (bool(left), not left)


def test_a_group_that_no_table_counts_is_taken_to_be_small():
    own = judgement({"a": 300, "b": 400})
    assert not shown_groups(disclosed(Judgement({"accuracy": own.tables["accuracy"]}, own.facts)).tables["accuracy"])


def test_the_total_does_not_give_back_a_few_who_were_not_judged():
    tables = disclosed(judgement({"a": 200, "b": 400}, total=603, thirds=(200, 399))).tables
    assert tables["group_calibration"]["candidates"].dropna().tolist() == [603, 400, 399]
    assert tables["group_gaps"]["candidates"].isna().all() and tables["group_gaps"]["gap_days"].notna().all()
    hidden = tables["accuracy"][tables["accuracy"]["estimate"].isna()]
    assert set(zip(hidden["group"], hidden["measure"], strict=True)) == {("a", "bias_days")}


@pytest.mark.parametrize(("lacking", "said"), [(3, UNDISCLOSED), (60, "60")])
def test_those_who_lack_the_score_in_use_are_counted_unless_they_are_few(lacking, said):
    own = judgement({"a": 200, "b": 400}, at="listing", unscored_share={"las": lacking / 600})
    own.tables["group_gaps"]["candidates"] -= np.array([0, 0, 0, lacking])
    shown = disclosed(own)
    assert shown.tables["group_gaps"]["candidates"].isna().tolist() == [False, False, lacking < 11, lacking < 11]
    assert f"Of them, {said} lacked the score in use" in section(PO, shown, drawn=False)


def test_labels_stay_text_and_a_hidden_group_is_not_drawn():
    sizes = {"a": 900, HOSTILE: 800, "rare": 10, "next": 50}
    own = judgement(sizes, in_use=HOSTILE, small_groups=[["site", "healthy"]])
    page = section(PO, disclosed(own, in_use=HOSTILE))
    assert "<script" not in page
    drawn = re.findall(r"<svg.*?</svg>", page)
    assert len(drawn) == 2
    assert all(">&lt;script&gt;$1$&lt;/script&gt;<" in svg and not re.search(">(rare|next)<", svg) for svg in drawn)
    assert "no detectable difference" in page and "negative by design" in page
    assert "Wronged by the urgency model:</strong> site: a, by 9.0 days on cross-sections (6.0 to 12.0)" in page
    assert "Too few died to judge \u201csite: healthy\u201d." in page and "for \u201csite: next, rare\u201d." in page


def test_a_landmark_model_needs_no_urgency_model_and_no_score_in_use():
    own = judgement({"a": 200, "b": 400}, "landmark", in_use=None, horizon=90.0)
    page = section(Study(), disclosed(own, main=("landmark",), in_use=None))
    assert "There is no score in use" in page and "Landmark model, 90 days" in page and page.count("<svg") == 2


def test_the_score_of_any_further_model_is_shown_with_its_own_horizon(monkeypatch):
    for module in ("verdict", "scores"):
        monkeypatch.setattr(f"waitmark.report.{module}.MODEL_SECTIONS", ("urgency", "forest", "landmark"))
    days = {"po": 365.0, "forest": 180.0, "landmark": 90.0}
    own = [judgement({"a": 200, "b": 400}, name, in_use=None, horizon=x) for name, x in days.items()]
    models = {name: {"score": {"horizon": x}} for name, x in days.items()}
    shown = disclosed(*own, main=tuple(days), in_use=None) | Findings(models=models)
    page = section(PO, shown, drawn=False)
    assert "Forest model, 180 days" in page and "Wronged by the forest model" in page
    assert "(the forest model over 180) (the landmark model over 90)" in page
    assert Scores(PO, shown, str).main == list(days)


def test_a_clearly_better_fitted_score_is_named_and_no_points_or_score_in_use():
    own, lowest = judgement({"a": 200, "b": 400}), {HOSTILE: 0.01, "close": -0.01, "po-points": 0.01, "las": 0.01}
    pairs = [(x, "po", "cross-sections", "concordance", 0.02, lower, 0.03) for x, lower in lowest.items()]
    pairs += [("close", "po", "listing", "concordance", 0.02, 0.01, 0.03)]
    pairs += [(b, a, at, measure, -x, -upper, -lower) for a, b, at, measure, x, lower, upper in pairs]
    own.tables["score_pairs"] = pd.DataFrame(pairs, columns=PAIRS)
    shown = disclosed(own)
    assert [(x["method"], x["against"]) for x in shown.facts["accuracy"]["outdone"]] == [(HOSTILE, "po")]
    page = section(PO, shown)
    assert "Another fitted score ranks better than the one in force" in page and "flatters it" in page
    assert "<script" not in page and ">less Score “close”<" in page
    unjudged = PO.model_copy(update={"scoring": PO.scoring.model_copy(update={"score": "failed in a fold"})})
    assert "than the one in force" not in section(unjudged, shown)
    few = disclosed(own, threshold=1000)
    assert few.tables["score_pairs"].query("at != 'listing'")["estimate"].isna().all()
    assert few.facts["accuracy"]["outdone"] == []


def test_the_page_says_why_nothing_was_judged():
    facts = {"at": "listing", "horizon": 365.0, "sections": 1, "not_judged": "fewer than 10 died"}
    page = section(PO, disclosed(Judgement({}, facts)))
    assert "No score could be judged.</strong> That is because at listing, fewer than 10 died." in page
    assert "<table" not in page


def test_the_finding_gives_the_verdict_unless_it_would_describe_too_few():
    def said(deaths):
        shown = disclosed(judgement({"a": deaths}))
        return finding(PO, replace(shown, tables=shown.tables | {"survival_at_horizon": NO_SURVIVAL}))[0]

    assert said(200).startswith("The urgency model shows no detectable difference") and "+2.0 percentage" in said(200)
    assert said(5).startswith("The verdict is hidden.") and "points" not in said(5)
