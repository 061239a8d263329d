"""A registry's replay, from its defaults to the page, the table and the export."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from analysing import analysed, gated_version
from chromium import broken_words
from support import linked_files

from waitmark.analyses.findings import Findings
from waitmark.analyses.replay.measures import COLUMNS
from waitmark.export.export import make_export
from waitmark.refresh import gating, publishing
from waitmark.refresh.catalogue import report_sections
from waitmark.report import report_page
from waitmark.report.disclosure import Policy, disclose
from waitmark.simulate.synthetic_study import write_synthetic_study
from waitmark.study import make_study

QUICK = """
[urgency]
formula = "log(bilirubin) + log(creatinine) + log(inr) + status1 + female"
methods = ["dr-windows"]
[post_transplant]
formula = "meld + donor_age + female"
[scoring]
hold = { female = 0 }
[censoring]
formula = "match_meld + status1"
[sensitivity]
excess_risks = []
weight_caps = []
[validation]
split = "none"
by = ["female", "diagnosis"]
[replay]
scores = ["dr-windows-points", "meld3"]
runs = 20
"""


@pytest.fixture(scope="module")
def published(tmp_path_factory, blank_figures):
    folder = tmp_path_factory.mktemp("replayed")
    study = write_synthetic_study(folder / "list", "liver", 900, 1)
    study.write_text(study.read_text() + QUICK)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gating, "validate", None)
        workspace, version, gated = gated_version(study, folder / "workspace")
        findings = analysed(gated)[1]
        publishing.publish(workspace, version, gated, findings, {})
    return workspace.report(gated.study.name, version.id), gated.study, findings


def text_of(page):
    return html.unescape(" ".join(re.sub(r"<svg.*?</svg>|<style.*?</style>|<.*?>", " ", page, flags=re.DOTALL).split()))


def overall(table, score, measure):
    return table.set_index(["score", "by", "measure"]).sort_index().loc[score, "all", measure].squeeze()


def test_the_brief_gives_the_tables_change_for_a_year_with_its_limits(published):
    folder, _, findings = published
    table, brief = pd.read_csv(folder / "tables" / "replay.csv"), text_of((folder / "report.html").read_text())
    assert list(table) == COLUMNS and set(table["score"]) == {"observed", "meld", "dr-windows-points", "meld3"}
    assert overall(table, "observed", "deaths")["estimate"] == findings.facts["cohort"]["outcomes"]["death"]
    yearly = overall(table, "dr-windows-points", "deaths_change")["estimate"] / findings.facts["replay"]["years"]
    (said,) = re.findall(r"by the urgency model in points would have meant \D*?([\u2212\d.]+( fewer)?)", brief)
    said = "-" * bool(said[1]) + said[0].removesuffix(" fewer")
    assert float(said.replace("\u2212", "-")) == pytest.approx(yearly, abs=0.06)
    assert "not of the policy's match run" in brief and "held a priority that no score changes" in brief


def test_the_page_names_its_groups_and_links_to_its_files_and_fits_a_phone(published, tmp_path):
    page = (published[0] / "report.html").read_text()
    assert "<th>Women</th>" in page and "Female: no" not in page
    assert {"no", "yes"} <= set(pd.read_csv(published[0] / "tables" / "replay.csv")["group"])
    assert {"replay.csv", "dr-windows.html"} <= {path.name for path in linked_files(published[0] / "report.html")}
    assert broken_words(page, tmp_path, 375) == []


def test_a_group_with_few_deaths_is_hidden_with_the_next_smallest(published):
    folder, _, findings = published
    exact, shown = findings.tables["replay"], pd.read_csv(folder / "tables" / "replay.csv")
    died = exact.query("by == 'diagnosis'").groupby("group")["died"].first().sort_values()
    assert 0 < died.iloc[0] < 11 <= died.iloc[-1]
    of_deaths = shown[shown["measure"].isin(["deaths", "deaths_change", "all_deaths", "borrowed_deaths"])]
    is_shown = of_deaths.query("by == 'diagnosis'").groupby("group")["estimate"].count()[died.index] > 0
    assert not is_shown.iloc[:2].any() and is_shown.iloc[-1]


def test_a_count_is_hidden_if_it_leaves_few_for_the_eras_that_are_not_replayed(published):
    findings = published[2]
    outcomes = findings.facts["cohort"]["outcomes"]
    cohort = findings.facts["cohort"] | {"outcomes": outcomes | {"death": outcomes["death"] + 3}}
    own = Findings(tables={"replay": findings.tables["replay"]}, facts={"cohort": cohort})
    shown = disclose(own, {"cleaning": [], "warnings": []}, Policy(11))[0].tables["replay"].dropna(subset="estimate")
    assert "transplants" in set(shown["measure"]) and not {"deaths", "all_deaths"} & set(shown["measure"])


def test_a_value_that_the_score_holds_still_counts_in_the_deaths_after_a_transplant(published):
    rows = published[2].tables["replay"].query("score == 'observed' and by == 'female'")
    rows = rows.pivot(index="group", columns="measure", values="estimate")
    share, fit = rows["post_transplant_deaths"] / rows["transplants"], published[2].estimates["post-transplant", "cox"]
    assert share["yes"] / share["no"] == pytest.approx(np.exp(fit.coef[fit.terms.index("female")]), rel=0.08)
    assert abs(share["yes"] / share["no"] - 1) > 0.1


def test_the_export_rounds_the_counts_and_keeps_the_changes(published):
    table = make_export(published[0]).findings.tables["replay"].dropna(subset="estimate")
    counts = table[table["measure"].isin(["deaths", "transplants", "borrowed_deaths"])]
    assert len(counts) > 20 and (counts[["estimate", "lower", "upper"]].fillna(0) % 15 == 0).all(axis=None)
    exact = overall(published[2].tables["replay"], "meld3", "deaths_change")["estimate"]
    assert overall(table, "meld3", "deaths_change")["estimate"] == pytest.approx(exact, rel=0.01)


def test_an_unfaithful_replay_shows_its_check_and_no_change(published, monkeypatch):
    folder, study, findings = published
    monkeypatch.setattr(report_page, "_BEFORE_MODELS", ())
    monkeypatch.setattr(report_page, "_AFTER_MODELS", ())
    findings |= Findings(facts={"replay": findings.facts["replay"] | {"missed": ["diagnosis"]}})
    manifest = {
        "version": "0",
        "published": "",
        "packages": {"waitmark": "1"},
        "warnings": [],
        "cleaning": [],
        "changes": None,
    }
    findings = replace(findings, tables=make_export(folder).findings.tables | findings.tables)
    sections = [x for x in report_sections(study) if x.anchor == "replay"]
    page = text_of(report_page.report_page(study, *disclose(findings, manifest, Policy(11)), sections))
    assert "deaths cannot be given. A replay" in page and "in a group of \u201cDiagnosis\u201d by more than 5%" in page
    assert "would have meant" not in page and "What would change" not in page


@pytest.mark.parametrize(
    ("layout", "stated", "replays"),
    [
        ("srtr-lung", {"edition": 3}, True),
        ("star-liver", {"edition": 3}, True),
        ("srtr-liver", {"edition": 3, "replay": {"runs": 0}}, False),
        ("srtr-lung", {"edition": 3, "post_transplant": {}}, False),
        ("srtr-lung", {"edition": 2}, False),
        ("srtr-lung", {"edition": 2, "replay": {}}, True),
        ("srtr-kidney", {"edition": 3}, False),
    ],
)
def test_edition_3_replays_a_registry_that_has_a_score_in_use(layout, stated, replays):
    study = make_study({"extract": {"layout": layout}, **stated}, source="test")
    assert study.replays == replays and (not replays or "blood_type" in study.replay.pools)
