"""What the page calls groups and bands, and the sentence that stands for a hidden table."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from analysing import list_of
from markupsafe import Markup

from waitmark.analyses.cohort_findings import cohort_findings
from waitmark.analyses.findings import Findings
from waitmark.analyses.report_groups import FIFTHS, report_groups
from waitmark.analyses.validation.moves import _band_names
from waitmark.analyses.validation.subgroups import THIRDS, subgroups, thirds_findings
from waitmark.formulas.design import fit_design
from waitmark.report.choice import whole_band
from waitmark.report.page_tables import table
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study

LUNG = Study.model_validate({"extract": {"layout": "srtr-lung"}})


def thirds_of(values):
    frame = pd.DataFrame({"bmi": values, "female": np.arange(len(values)) % 2})
    return thirds_findings(SimpleNamespace(at_listing=lambda: frame), subgroups(frame), 11)


def test_groups_are_named():
    label = TermLabels(LUNG, Findings())
    groups = (("female", "no"), ("group", "D"), ("diabetes", "no"), ("bmi", "lowest third"))
    named = ["Men", "Diagnosis group: D (restrictive)", "Diabetes: no", "Body mass index: lowest third"]
    assert [label.group(*group) for group in groups] == named


def test_a_sentence_names_a_registrys_groups_in_words():
    groups = {
        ("age", "65 and over"): "those aged 65 and over",
        ("age", "lowest third"): "\u201cAge (years): lowest third\u201d",
        ("race", "black"): "Black candidates",
        ("race", "other"): "candidates of other races",
        ("race", "(missing)"): "\u201cRace: (missing)\u201d",
        ("group", "B"): "diagnosis group B (vascular)",
    }
    assert {x: TermLabels(LUNG, Findings()).in_sentence(*x) for x in groups} == groups
    assert TermLabels(Study(), Findings()).in_sentence("group", "B") == "\u201cgroup: B\u201d"


def test_a_column_keeps_its_step_and_its_name_however_a_formula_spells_it():
    formula = "Albumin + log(`Bilirubin (mg/dL)`) + I(Albumin * Age)"
    study = Study.model_validate({"censoring": {"formula": formula}, "report": {"labels": {"age": "Years"}}})
    frame = pd.DataFrame(
        {"albumin": [1.0, 2, 4, 7, 9], "bilirubin (mg/dl)": [3.0, 1, 8, 2, 5], "age": [5.0, 1, 2, 8, 3]}
    )
    models = {"censoring": {"encoding": fit_design(formula, frame)[1]}}
    label = TermLabels(study, Findings(models=models, facts={"covariates": {"history.albumin": {"sd": 0.5}}}))
    assert label.step("Albumin") == ("Albumin, per 0.5", 0.5)
    assert label.step("log(`Bilirubin (mg/dL)`)").label == "Bilirubin (mg/dL), per doubling"
    assert label.in_words("log(`Bilirubin (mg/dL)`)") is None
    assert (label("albumin"), label.in_words("I(Albumin * Age)")) == ("Albumin", "A term in Albumin and Years")


def test_a_liver_score_with_status_1_carries_a_caution():
    label = TermLabels(Study.model_validate({"extract": {"layout": "srtr-liver"}}), Findings())
    assert "Status 1" in label.cautions(["meld", "status1"]) and label.cautions(["meld"]) == ""


@pytest.mark.parametrize(("size", "expected"), [(100, "second fifth (about 20 to 40)"), (50, "second fifth")])
def test_the_fifths_of_a_column_have_limits_unless_they_are_few(size, expected):
    candidates = pd.DataFrame({"id": range(size), "end": 9.0, "outcome": "death", "x": np.linspace(0.3, 101.3, size)})
    waitlist = list_of({"candidates": candidates}, report={"by": "x"})
    findings = cohort_findings(waitlist, report_groups(waitlist, None)).result()
    assert TermLabels(waitlist.study, findings).level("x", FIFTHS[1]) == expected


def test_the_limits_of_thirds_are_round_and_nobodys_value():
    values = np.linspace(15.03, 39.03, 99)  # the thirds meet near 23 and 31, so the step is 2
    label = TermLabels(LUNG, thirds_of([*values, np.nan]))
    named = ["lowest third (under about 22)", "middle third (about 22 to 32)", "highest third (over about 32)"]
    assert [label.level("bmi", third) for third in THIRDS] == named
    assert label.in_sentence("bmi", "highest third") == "\u201cBody mass index: over about 32\u201d"


def test_thirds_of_few_have_no_limits():
    assert thirds_of(np.arange(30.0)).facts == {} != thirds_of(np.arange(33.0)).facts


@pytest.mark.parametrize(
    ("cuts", "higher_is_sicker", "named"),
    [
        ([-4, -3, -1.5], False, ["5 and over", "4", "2 to 3", "1 and under"]),
        ([-2, 14.5, 16], True, ["-3 and under", "-2 to 14", "15", "16 and over"]),
    ],
)
def test_bands_of_whole_numbers_are_named_by_what_they_hold(cuts, higher_is_sicker, named):
    assert list(map(whole_band, _band_names(np.array(cuts, float), higher_is_sicker=higher_is_sicker))) == named


def test_only_a_table_with_nothing_to_show_becomes_a_sentence():
    hidden = Markup("<tr><th>2020</th><td>hidden</td><td>\n\u2013</td></tr>")
    assert table(hidden, "access", about="The table of groups").startswith("<p>The table of groups is left out")
    assert table(hidden + Markup("<tr><td>0</td></tr>"), "access").startswith("<table")
