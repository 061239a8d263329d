"""The brief, from invented findings in which every model is present and every list is too long."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from analysing import undrawn
from chromium import printed_pages

from waitmark.analyses.findings import Findings
from waitmark.analyses.replay.measures import COLUMNS
from waitmark.analyses.validation.accuracy import ACCURACY
from waitmark.organs.liver import LIVER
from waitmark.refresh.catalogue import report_sections
from waitmark.report import report_page, tripod
from waitmark.report.declared.warnings import WARNINGS
from waitmark.settings import Study
from waitmark.stats.curves import Curve
from waitmark.stats.estimate import Estimate

LONG = "a name that a thorough analyst gave, and that runs on far beyond the edge of any column on the page"
TERMS = tuple(f"x{j}" for j in range(40))
ERAS = {"x1": "before 30 September 2023", "x4": "from 30 September 2023"}
RIVALS = tuple(f"a_comparator_with_a_long_name_{j}" for j in range(8))
STUDY = Study.model_validate(
    {
        "name": "a study with a name as long as names may be, or very nearly so".replace(",", ""),
        "synthetic": True,
        "cohort": {"min_age": 18},
        "censoring": {"formula": "x0"},
        "urgency": {"formula": " + ".join(TERMS), "methods": ["dr-windows"], "scale": "logit"},
        "landmark": {"formula": "x0", "horizon": 90},
        "post_transplant": {"formula": "x0", "selection": {"formula": "x0"}, "benefit": "selection-cox"},
        "replay": {},
        "scores": {"simple": {"formula": "x0"}},
        "validation": {"scores": dict.fromkeys(RIVALS, "x1")},
        "quality": {"formula": "x0", "utility": "x1", "horizon": 365},
        "auxiliary": {"event": "x0", "by": "x2"},
        "scoring": {"hold": dict.fromkeys(TERMS, 0)},
        "report": {"labels": {term: f"{term} {LONG}" for term in TERMS}, "notice": (LONG * 3)[:260]},
    }
)


def table(columns, *rows):
    return pd.DataFrame(rows, columns=columns.split())


def replayed():
    """A replay in which the deaths do not clearly change, and nine groups gain transplants and nine lose them."""
    score, deaths = "dr-windows-points", ("deaths", "post_transplant_deaths", "all_deaths")
    rows = [(score, "all", "all", f"{x}_change", -1000.0, -3000.0, 1000.0) for x in deaths]
    rows += [
        (score, "x3", f"{j} {LONG}", "transplants_change", z, z - 10, z + 10) for j, z in enumerate([500.0, -500.0] * 9)
    ]
    counts = "kept made_active without_pool without_access without_recipient_values without_lenders widened organs"
    facts = {
        "in_use": "x4",
        "scores": ["x4", score],
        "missed": [],
        "years": 10.0,
        "after_days": 365.0,
        "when": ERAS["x4"],
    }
    facts |= dict.fromkeys([*counts.split(), "living_donors", "without_keep"], 1000) | {
        "unscored": {},
        "horizon": 365.0,
    }
    return pd.DataFrame(rows, columns=COLUMNS), facts


def crowded(**facts):
    """The findings and the manifest. The term x39 has the clearest effect."""
    main, at = ["dr-windows", "landmark"], "cross-sections"
    gains = [
        (x, at, "x3", f"{j} {LONG}", "concordance_gain", z, z - 0.01, z + 0.01)
        for x in main
        for j, z in enumerate([0.1, -0.1] * 9)
    ]
    accuracy = {
        "score_in_use": "x4",
        "occasions": [{"at": at, "horizon": 90.0, "few_deaths": True}],
        "verdicts": [
            {"method": x, "at": at, "estimate": 0.0, "lower": -0.1, "upper": 0.1, "finding": "no detectable difference"}
            for x in main
        ],
        "wronged": [
            {"method": x, "by": "x3", "group": LONG, "gap_days": -20.0, "lower": -30.0, "upper": -10.0}
            for x in [*main, "x4"] * 9
        ],
        "wronged_hidden": [*main, "x4"],
        "eras": [{"score": x, "when": when, "is_at_listing_only": False} for x, when in ERAS.items()],
        "outdone": [{"method": LONG, "against": main[0], "at": at, "estimate": 0.02, "lower": 0.01, "upper": 0.03}] * 9,
    }
    failed = [(f"Proportional hazards in the censoring model {LONG}", "fails")] * 8
    failed.append(("Candidates like the transplanted are still waiting", "fails"))
    tables = {
        "cohort_flow": table("action count", ("excluded", 1234)),
        "yearly_rates": table("year listed", (2001, 50), (2020, 50)),
        "characteristics": table("column level median lower_quartile upper_quartile", ("age", "", 55, 45, 65)),
        "survival_at_horizon": table(
            "method time survival lower upper", ("km", 365, 0.9, 0.88, 0.92), ("ipcw", 365, 0.8, 0.77, 0.83)
        ),
        "log_rank": table("p", [0.2]),
        "quality_means": table("mean lower upper", (250, 240, 260)),
        "urgency_percentiles": table("percentile urgency_days", *((j, 250.0 + j) for j in range(5, 100, 5))),
        "correction_top": table("candidates", [500], [100]),
        "correction_groups": table("group difference", (LONG, -30)),
        "benefit": table("quantile post_transplant_days benefit_days", (0.5, 330, 12), (0.95, 350, 100)),
        "accuracy": pd.DataFrame(
            gains + [(x, at, "all", "all", "concordance", 0.75, 0.7, 0.8) for x in main], columns=ACCURACY
        ),
        "assumptions": table("assumption status", *failed, (LONG, "not checked")),
        "sensitivity_summary": table("excess_risk survival", (0.5, 0.85), (1, 0.8), (3, 0.7)),
        "tipping_points": table(
            "conclusion term excess_risk",
            *[("correction", "", 0.6), ("top of the list", "", 1.4), *(("term", x, 1.5) for x in TERMS[::-1])],
        ),
        "access": table("by group hazard_ratio lower upper p", *[("x3", LONG, 0.86, 0.8, 0.92, 0.001)] * 9),
        "score_pairs": table(
            "score against at measure estimate lower upper",
            *[(main[0], x, at, "concordance", -0.02, -0.03, z) for x, z in zip(RIVALS, [0.01, -0.01] * 4, strict=True)],
        ),
        "top_moves": table("move candidates", ("enter", 24)),
        "omitted_excess_risks": table("column excess_risk", ("x5", 1.3)),
    }
    tables["replay"], facts["replay"] = replayed()
    facts |= {
        "eras": [{"name": "era", "when": x, "known": "at listing", "unscored": 9} for x in ERAS.values()],
        "cohort": {
            "candidates": 400_000,
            "outcomes": dict.fromkeys(["transplant", "death", "removed", "waiting"], 100_000),
        },
        "clock": {"zero_length": 0.5},
        "correction": {"by": "x3", "adjusted": 300.0, "unadjusted": 310.0},
        "views": {"method": main[0], "top": {"size": 100}},
        "benefit": {"geometric": []},
        "accuracy": accuracy,
        "drift": {"not_judged": None, "changes": [{"has_drifted": True}]},
    }
    changes = {
        "cohort": [{"count": "candidates", "before": 390_000, "after": 400_000}],
        "deaths": {"before": 90_000, "after": 100_000},
        "results": [
            {"measure": x, "of": of, "at": when, "before": 0.6, "after": 0.75, "lower": 0.7, "upper": 0.8}
            for x, of, when in (("survival", "ipcw", "365 days"), ("concordance", "urgency", at))
        ],
        "settings": [{}] * 30,
        "coefficients": [{"shift": 3.0}] * 100,
        "ranking": {"unavailable": None, "correlation": 0.9, "entered_top": 1000},
    }
    manifest = {"version": "0" * 12, "published": "2020-01-01", "packages": {"waitmark": "1.0"}, "changes": changes}
    manifest["replay"] = facts["replay"]
    manifest["warnings"] = [{"code": x, "message": f"Number {j}: set [gate.waive]."} for j, x in enumerate(WARNINGS)]
    fit = Estimate(terms=(*TERMS, "bs(x0)[1]"), coef=-np.arange(1.0, 42) / 40, cov=np.eye(41) / 1e4)
    curve = Curve(np.array([100.0, 365]), np.array([0.95, 0.9]), np.array([0.01, 0.01]), 400.0)
    curves = {"km": curve, "ipcw": curve}
    return Findings({("urgency", "dr-windows"): fit}, curves, tables, facts=facts), manifest


@pytest.fixture
def rendered(monkeypatch):
    """Renders the brief, with an appendix that holds only the warnings and the replay."""
    monkeypatch.setattr(report_page, "_BEFORE_MODELS", report_page._BEFORE_MODELS[:1])
    monkeypatch.setattr(report_page, "_AFTER_MODELS", ())
    monkeypatch.setattr(report_page.TermLabels, "cautions", lambda *_: LIVER.cautions["status1"])
    replay = [section for section in report_sections(STUDY) if section.anchor == "replay"]
    return lambda findings, manifest, study=STUDY: report_page.report_page(study, findings, manifest, replay)


def parts(page):
    """The text of the brief, and that of the appendix."""
    text = " ".join(re.sub(r"<svg.*?</svg>|<style.*?</style>|<.*?>", " ", page, flags=re.DOTALL).split())
    return text.split("Appendix for the statistician")


@pytest.mark.parametrize("paper", ["A4", "letter"])
def test_the_fullest_brief_prints_on_two_pages_and_the_appendix_on_the_third(rendered, tmp_path, paper):
    page = rendered(*crowded(small_terms=["x0"]))
    brief = parts(page)[0]
    assert page.partition("<nav")[0].count("<svg") == 2 and brief.count("the allocation score only at listing") == 2
    assert "would have meant" in brief and "This allows for how recipients are chosen" in brief
    assert printed_pages(page.partition("<nav")[0], tmp_path, paper) == 3


def test_the_fullest_brief_without_eras_has_room_for_more_warnings(rendered, tmp_path):
    findings, manifest = crowded(small_terms=["x0"])
    del findings.facts["eras"], findings.facts["accuracy"]["eras"]
    assert printed_pages(rendered(findings, manifest).partition("<nav")[0], tmp_path, "letter") == 3


def test_the_brief_leads_with_the_decision(rendered):
    page = rendered(*crowded())
    questions = re.findall(r"<h3>(.*?)\?</h3>", page.partition("<nav")[0])
    decision = ["Does the score beat the one in use", "What would it change, and for whom", "Is it fair to every group"]
    assert questions[:3] == decision and len(questions) == 8
    assert (
        "no clear change in deaths while waiting (\u2212100 a year, 95% interval \u2212300 to +100)" in parts(page)[0]
    )


def test_the_brief_says_in_plain_words_what_failed(rendered):
    assert "may be biased: an effect changes with time, and too few of some kind" in parts(rendered(*crowded()))[0]


def test_a_test_of_the_score_that_failed_is_told_from_one_that_was_not_asked_for(rendered):
    findings, manifest = crowded()
    del findings.facts["accuracy"]
    assert "The test failed" in rendered(findings, manifest)
    assert "The test failed" not in rendered(findings, manifest | {"warnings": []})


def test_a_concordance_that_rests_on_few_deaths_says_so(rendered):
    findings, manifest = crowded()
    assert rendered(findings, manifest).count("fewer than 100 deaths") == 2
    findings.facts["accuracy"]["occasions"][0]["few_deaths"] = False
    assert "fewer than 100 deaths" not in rendered(findings, manifest)


@undrawn()
def test_the_brief_names_a_better_score_and_a_group_that_is_clearly_transplanted_less(rendered):
    findings, manifest = crowded()
    rows = [("female", "no", 1.16, 1.1, 1.25, 0.001), ("female", "yes", 0.86, 0.8, 0.92, 0.001)]
    findings.tables["access"] = table("by group hazard_ratio lower upper p", *rows, ("x3", "a", 0.5, 0.3, 0.9, 0.2))
    brief = parts(rendered(findings, manifest))[0]
    assert "a transplant is 14% less likely for women than for others on any day" in brief
    assert (
        "Another fitted score ranks better" in brief
        and "by 2.0 percentage points" in brief
        and "also less" not in brief
    )
    findings.tables["access"]["p"], findings.facts["accuracy"]["outdone"] = 0.06, []
    assert not re.search("less likely for|Another fitted", parts(rendered(findings, manifest))[0])


def test_no_warning_is_lost_and_nor_is_a_long_notice(rendered):
    study = STUDY.model_copy(update={"report": STUDY.report.model_copy(update={"notice": "Agreed.\n" * 80})})
    brief, appendix = parts(rendered(*crowded(), study))
    left = sum(sentence not in brief for sentence in WARNINGS.values())
    assert WARNINGS["score-reversed"] in brief and f"{left} more warnings are in the appendix" in brief
    assert (appendix.count("gate.waive"), brief.count("gate.waive")) == (len(WARNINGS), 0)
    assert (appendix.count("Agreed."), brief.count("Agreed.")) == (80, 0)


@undrawn()
def test_the_brief_says_which_comparators_tie_with_the_score_or_beat_it(rendered):
    findings, manifest = crowded()
    pairs = findings.tables["score_pairs"][:3].assign(lower=[-0.03, -0.03, 0.01], upper=[0.01, -0.01, 0.02])
    findings.tables["score_pairs"] = pairs
    said = r"ranks worse than \u201c\S+_1\u201d\. It is not clearly better than \u201c\S+_0\u201d\."
    assert re.search(said, parts(rendered(findings, manifest))[0])
    findings.tables["score_pairs"] = pairs[2:]
    assert not re.search("model ranks worse than|not clearly better than", parts(rendered(findings, manifest))[0])


def test_the_brief_has_no_formula(rendered):
    findings, manifest = crowded()
    terms = ("log(clip(where(x1, 4, x2), 1, 4))", "log(clip(x3, 1, 4))", "I(x4 > 60)", "x5:x6", "maximum(x7 - 1, 0)")
    findings.estimates["urgency", "dr-windows"] = Estimate(terms=terms, coef=np.ones(5), cov=np.eye(5) / 1e4)
    study = STUDY.model_copy(update={"report": STUDY.report.model_copy(update={"labels": {"x2": "Creatinine"}})})
    brief = parts(rendered(findings, manifest, study))[0]
    assert not re.search(r"\w\(|\w:\w|dr-windows|\[", brief)
    named = (
        "A term in x1 and Creatinine Its form",
        "x3, per doubling from 1 to 4",
        "x4 over 60",
        "A term in x5 and x6",
    )
    assert [name for name in named if name not in brief] == []


@undrawn()
def test_a_small_term_never_leads_and_nor_does_a_part_of_a_spline(rendered):
    usual, guarded = (parts(rendered(*crowded(small_terms=small)))[0] for small in ([], ["x39"]))
    assert usual.index("x39") < usual.index("x38") and "bs(" not in usual
    assert "x39" not in guarded and "x34" in guarded and "rest on few candidates" in guarded


def test_with_no_score_in_use_the_brief_says_so_and_gives_the_concordance(rendered):
    findings, manifest = crowded()
    findings.facts["accuracy"] |= {"score_in_use": None, "verdicts": [], "wronged": [], "wronged_hidden": []}
    brief = parts(rendered(findings, manifest))[0]
    assert "There is no score in use" in brief and "The urgency model is right 75% of the time" in brief


@undrawn()
def test_the_brief_says_when_an_excess_risk_leaves_survival_where_it_was(rendered):
    findings, manifest = crowded()
    assert "70.0% would be alive" in parts(rendered(findings, manifest))[0]
    findings.tables["sensitivity_summary"]["survival"] = [0.8001, 0.8, 0.7999]
    assert "80.0% would still be alive" in parts(rendered(findings, manifest))[0]


@undrawn()
def test_a_correction_within_chance_is_not_said_to_vanish(rendered):
    findings, manifest = crowded()
    assert "would vanish" in parts(rendered(findings, manifest))[0]
    findings.tables["survival_at_horizon"]["upper"] = 0.92
    assert "would vanish" not in parts(rendered(findings, manifest))[0]


def test_the_brief_counts_the_failed_assumptions(rendered):
    assert "9 of 9 checks of the models' assumptions fail" in parts(rendered(*crowded()))[0]


def test_withheld_cells_are_never_printed_as_numbers(rendered):
    findings, manifest = crowded()
    tables = {
        name: rows.assign(**dict.fromkeys(rows.select_dtypes("number"), np.nan))
        for name, rows in findings.tables.items()
    }
    brief = parts(
        rendered(replace(findings, tables=tables), manifest | {"changes": None, "export": {"rounded_to": 15}})
    )[0]
    assert not re.search(r"\b(nan|None)\b|\u2013", brief)
    assert "This export makes no comparison" in brief


def test_the_checklist_has_each_of_its_52_items_once_and_leads_only_to_what_is_there():
    parted = {
        3: "abc",
        5: "ab",
        6: "abc",
        8: "abc",
        9: "abc",
        12: "abcdefg",
        18: "abcdef",
        20: "abc",
        23: "ab",
        27: "abc",
    }
    every = [f"{number}{part}" for number in range(1, 28) for part in parted.get(number, [""])]
    assert sorted(x for item in tripod.ITEMS for x in item.numbers.split(", ")) == sorted(every) and len(every) == 52
    rows = {item.numbers: (places, left) for item, places, left in tripod.tripod_rows({"cohort": "Cohort"}, {})}
    assert (rows["6b"], rows["23a"]) == (({"cohort": "Cohort"}, ""), ({}, "All"))


@undrawn()
def test_an_export_does_not_take_equal_rounded_counts_for_no_change(rendered):
    findings, manifest = crowded()
    cohort, coefficients = [{"count": "candidates", "before": 600, "after": 600}], [{"shift": 0.5}]
    manifest["changes"] |= {"cohort": cohort, "coefficients": coefficients}
    whole, exported = (parts(rendered(findings, manifest | x))[0] for x in ({}, {"export": {"rounded_to": 15}}))
    assert "candidates is the same" in whole and "No effect moved" in whole and "a typical candidate" in whole
    assert "candidates is about the same" in exported and "No effect that is given moved" in exported


@undrawn()
def test_an_export_does_not_give_a_rounded_number_of_moves_as_exact(rendered):
    findings, manifest = crowded()
    whole, exported = (parts(rendered(findings, manifest | x))[0] for x in ({}, {"export": {"rounded_to": 15}}))
    assert "change 24 of the top 100" in whole and "moves 100 candidates" in whole
    assert "change about 24 of the top 100" in exported and "moves about 100 candidates" in exported
