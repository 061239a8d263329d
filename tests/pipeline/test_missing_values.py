"""A study that imputes, from its settings to its report."""

import pytest
from analysing import unwritten
from support import QUICK_STUDY, put

from waitmark.study import make_study
from waitmark.study.editions import changed_by_edition_2

STUDY = """
edition = 2
cohort = { missing = "impute", imputations = 2 }
censoring.formula = "marker + small"
urgency = { formula = "marker + old + site + size", methods = ["dr-windows"], windows = 2 }
validation.split = "none"
sensitivity = { weight_caps = [], excess_risks = [] }
"""


def test_each_set_is_a_cached_task_and_the_report_says_what_was_imputed(shell):
    shell.invented(STUDY).edit("candidates", lambda rows: rows.assign(site=["<i>a", "b"] * 250))
    shell.edit("candidates", put("old", None, range(0, 500, 5)))
    shell.edit("candidates", put("site", None, range(3)))
    shell.edit("candidates", lambda rows: rows.assign(size=[None] * 4 + list(range(496))))
    reply = shell.run()
    assert reply.code == 0, reply.err
    draws = {"missing-values:candidates[1-1]", "missing-values:candidates[2-2]"}
    assert draws | {"gee:dr-windows (set 2)", "pooling:dr-windows (all sets)"} <= set(reply.json["computed"])
    assert reply.manifest["cohort"]["candidates"] == 500

    counts = reply.table("missing_values").set_index("column")
    assert counts.loc["old", ["candidates", "share"]].tolist() == [100, 0.2]
    assert counts.loc["site", ["candidates", "share"]].isna().all()
    values = reply.table("imputed_values").set_index(["column", "source"]).sort_index()
    assert values.loc[("old", "observed"), "candidates"].sum() == 400
    assert values.loc[("old", "imputed"), "share"].sum() == pytest.approx(1)
    assert values.loc["site", ["candidates", "share"]].isna().all(axis=None)
    described = reply.table("characteristics").set_index("column")
    assert described.loc["old"].set_index("level")["candidates"]["(missing)"] == 100
    assert described.loc["size", ["candidates", "median"]].dropna().to_dict() == {"median": 247.5}
    compared = reply.table("missing_information").set_index("term")
    assert compared["missing_information"].between(0, 1, "neither").all()
    assert compared.loc["marker", "complete_case_se"] > compared.loc["marker", "se"]
    page = (reply.report / "report.html").read_text()
    assert ("imputed 2 times by chained equations" in page, "100 (20.0%)" in page, "<i>a" in page) == (
        True,
        True,
        False,
    )

    shell.study.write_text(STUDY.replace("imputations = 2", "imputations = 3"))
    with unwritten():
        more = shell.run().json
    assert draws | {"gee:dr-windows (set 2)"} <= set(more["cached"])
    assert "missing-values:candidates[3-3]" in more["computed"]


@pytest.mark.parametrize(
    ("layout", "edition", "stated", "rule", "would_change"),
    [
        ("srtr-liver", 1, {}, "exclude", True),
        ("srtr-liver", 1, {"missing": "exclude"}, "exclude", False),
        ("star-lung", 2, {}, "impute", False),
        ("star-lung", 2, {"missing": "block"}, "block", False),
        ("plain", 1, {}, "block", False),
        ("plain", 2, {}, "block", False),
    ],
)
def test_edition_2_imputes_in_registry_layouts(layout, edition, stated, rule, would_change):
    study = make_study({"edition": edition, "extract": {"layout": layout}, "cohort": stated}, source="test")
    assert study.cohort.missing == rule
    assert ("cohort.missing" in changed_by_edition_2(study)) == would_change


@pytest.mark.parametrize("edition", [1, 2])
def test_policy_values_are_for_scoring_and_yield_to_the_studys_own(edition):
    own = {"cohort": {"defaults": {"Creatinine": 1.0, "CVP": 8}}, "scoring": {"defaults": {"FVC": 55}}}
    study = make_study({"edition": edition, "extract": {"layout": "srtr-lung"}, **own}, source="test")
    assert study.cohort.defaults == {"creatinine": 1.0, "cvp": 8, "cvp_b": 8}
    assert [study.scoring.defaults.get(name) for name in ("walk", "fvc", "cvp_b")] == [4000, 55, None]
    assert study.scoring.post_transplant_defaults == {"walk": 200, "ventilator": 1, "no_help": 0}


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("defaults = { markr = 1 }", "Did you mean 'marker'"),
        ('post_transplant_defaults = { old = "y" }', "holds numbers"),
    ],
)
def test_check_refuses_a_scoring_default_that_could_never_be_used(shell, setting, words):
    reply = shell.invented(f"{QUICK_STUDY}[scoring]\n{setting}").check()
    assert (reply.code, words in reply.json["error"]) == (2, True)
