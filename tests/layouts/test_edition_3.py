"""What edition 3 chooses, and what it does with a liver release that lacks laboratory values."""

import polars as pl
import pytest
from edited_releases import Edited

from waitmark.analyses.default_terms import supported_study
from waitmark.analyses.futures import Known
from waitmark.analyses.waitlist import open_waitlist, with_weights
from waitmark.analyses.weighting import needs_status
from waitmark.errors import InputError
from waitmark.simulate.designs import fit_urgency_with
from waitmark.study import make_study

ON_MELD = (
    "meld + status1 + albumin + I(age / 10) + female + black + other_race + bmi + diabetes + hospitalised + diagnosis"
    " + malignancy"
)
LABORATORY = {
    "srtr": ["CANHX_BILI", "CANHX_INR", "CANHX_SERUM_CREAT", "CANHX_SERUM_SODIUM"],
    "star": ["BILIRUBIN", "INR", "SERUM_CREAT", "SERUM_SODIUM"],
}


def study(layout, edition=3, **sections):
    return make_study({"edition": edition, "extract": {"layout": layout}, **sections}, source="test")


def flat(settings):
    sections = settings.model_dump(exclude={"edition"}).items()
    return {f"{name}.{key}": value for name, own in sections if isinstance(own, dict) for key, value in own.items()}


@pytest.mark.parametrize("source", ["srtr", "star"])
@pytest.mark.parametrize(
    ("organ", "own"),
    [
        (
            "lung",
            {"censoring.formula", "censoring.eras", "extract.cleaning", "extract.codes", "post_transplant.formula"},
        ),
        (
            "liver",
            {"urgency.formula", "validation.scores", "scoring.points"}
            | {"landmark.formula", "landmark.strata", "landmark.methods"},
        ),
        ("kidney", {"post_transplant.formula", "post_transplant.selection", "post_transplant.benefit"}),
    ],
)
def test_edition_3_differs_from_edition_2_in_these_alone(source, organ, own):
    old, new = (flat(study(f"{source}-{organ}", edition)) for edition in (2, 3))
    assert {name.partition(".")[0] for name in new.keys() - old.keys()} == (set() if organ == "kidney" else {"replay"})
    shared = {"urgency.methods", "validation.groups", "report.warn_of_comparisons", "report.warn_of_period"}
    assert {name for name in old if new[name] != old[name]} == shared | own
    assert (new["urgency.methods"], new["validation.groups"]) == (("dr-windows", "mi-windows"), 0)


@pytest.mark.parametrize("edition", [1, 2])
def test_the_earlier_editions_keep_their_defaults(edition):
    liver = study("srtr-liver", edition)
    assert (liver.urgency.formula, liver.validation.scores, liver.validation.groups) == (ON_MELD, {}, 5)
    assert liver.urgency.methods == ("ipcw-po", "mi", "mi-windows", "dr-windows")
    assert liver.landmark.methods == ("unweighted", "weight-a", "weight-b", "weight-c")
    assert needs_status(study("srtr-lung", edition).censoring) == ()


def test_an_inactive_lung_candidate_is_not_at_risk_of_a_transplant():
    assert needs_status(study("srtr-lung").censoring) == ("transplant",)


def test_status_1_is_a_stratum_of_the_default_landmark_formula_and_may_be_a_term_of_another():
    default, own = (study("srtr-liver", landmark=stated).landmark for stated in ({}, {"formula": "meld + status1"}))
    assert (default.strata, own.strata) == (("region", "status1"), ("region",))
    assert "status1" not in default.formula


def test_a_stated_setting_wins():
    stated = {"urgency": {"formula": "meld", "primary": "cox"}, "validation": {"scores": {"own": "age"}, "groups": 4}}
    found = study("srtr-liver", landmark={"methods": ["weight-a"]}, **stated)
    assert (found.urgency.formula, found.urgency.methods) == ("meld", ("cox", "dr-windows", "mi-windows"))
    assert (found.validation.scores, found.validation.groups) == ({"own": "age"}, 4)
    assert found.landmark.methods == ("weight-a",)
    assert study("srtr-liver", urgency={"methods": ["po"]}).urgency.primary == "po"
    with pytest.raises(InputError, match="should be 0 for no"):
        study("srtr-liver", validation={"groups": 1})


def test_late_entry_keeps_the_methods_that_can_take_it():
    sections = {name: {"formula": "x"} for name in ("censoring", "urgency", "landmark")}
    found = study("plain", cohort={"enter": "first-measurement"}, **sections)
    assert (found.urgency.methods, found.landmark.methods) == (("dr-windows", "ipcw-po"), ("weight-b",))


def supported(release, **urgency):
    extract = release.read().extract
    found = supported_study(study(release.layout, urgency=urgency, landmark={}), extract)
    return found, " ".join(notice.message for notice in found.notices)


def without(shell, source, columns):
    release = Edited(shell, f"{source}-liver")
    release.tables[release.statuses] = release.tables[release.statuses].drop(columns)
    return release


@pytest.mark.parametrize("source", ["srtr", "star"])
def test_a_release_without_laboratory_values_falls_back_on_meld_and_says_so(shell, source):
    release = without(shell, source, LABORATORY[source])
    found, said = supported(release)
    assert (found.study.urgency.formula, found.study.validation.scores) == (ON_MELD, {})
    assert "takes meld in place of the laboratory values. It cannot use bilirubin, inr and creatinine" in said
    assert found.study.landmark.formula == study(release.layout, 2).landmark.formula
    assert found.study.landmark.strata == ("region",)
    assert "landmark.formula takes meld" in said
    assert "leaves out meld_na" in said and "leaves out meld3" in said
    waitlist = with_weights(open_waitlist(Known(release.extract), found.study, found.default_terms))
    assert fit_urgency_with(waitlist, "dr-windows").score.result().formula.startswith("meld + ")


def test_a_release_without_meld_has_no_points(shell):
    found, said = supported(without(shell, "star", ["MELD_PELD_LAB_SCORE"]))
    assert (study("star-liver").scoring.points, found.study.scoring.points) == ("meld", None)
    assert "scoring.points is left out" in said


def test_a_release_without_sodium_keeps_the_other_values(shell):
    found, said = supported(without(shell, "srtr", ["CANHX_SERUM_SODIUM"]))
    assert "smooth(inr" in found.study.urgency.formula and "sodium" not in found.study.urgency.formula
    assert "inr" in found.study.landmark.formula and "sodium" not in found.study.landmark.formula
    assert "leaves out smooth(sodium)" in said and "takes meld" not in said


def test_a_value_that_is_blank_for_an_era_brings_meld_back_but_not_into_a_stated_formula(shell):
    release = Edited(shell, "srtr-liver")
    release.put(release.statuses, pl.col("CANHX_BEGIN_DT").dt.year() < 2006, CANHX_INR=None)
    found, said = supported(release)
    assert found.study.urgency.formula == ON_MELD and "inr is blank for nearly all" in said
    assert supported(release, formula="smooth(inr)")[0].study.urgency.formula == "smooth(inr)"


@pytest.mark.parametrize("source", ["srtr", "star"])
def test_a_kidney_release_gives_the_illnesses_of_pan_and_schaubel(shell, source):
    release = Edited(shell, f"{source}-kidney")
    named, main = release.named, release.main
    who = release.tables[main].filter(pl.col(named("REC_TX_DT", "TX_DATE")).is_not_null())[release.id][:3].to_list()
    columns = named(("CAN_DRUG_TREAT_COPD", "CAN_ANGINA", "CAN_MED_COND"), ("DRUGTRT_COPD", "ANGINA", "MED_COND_TCR"))
    release.tables[main] = release.tables[main].with_columns(pl.col(columns).cast(str))
    cells = (("Y: Yes", "30: Stable angina", "1", "P"), ("N", "1", "2", "N"), ("U", "998", None, "ND"))
    for one, (*at_listing, hepatitis) in zip(who, cells, strict=True):
        release.put(main, one, **dict(zip(columns, at_listing, strict=True)))
        release.put(named("tx_ki", main), one, **{named("REC_HCV_STAT", "HCV_SEROSTATUS"): hepatitis})
    release.read(form="csv")
    for name in ("copd", "angina", "intensive_care"):
        assert [release.candidate(one)[name] for one in who] == [1, 0, None]
    assert release.table("recipients").filter(pl.col("id").is_in(who))["hepatitis_c"].to_list() == [1, 0, None]


def test_the_second_question_on_angina_serves_and_an_absent_column_is_named(shell):
    release = Edited(shell, "srtr-kidney")
    who = release.tables[release.main]["PX_ID"][0]
    release.put(release.main, who, CAN_ANGINA=998, CAN_ANGINA_CAD=4)
    release.tables[release.main] = release.tables[release.main].drop("CAN_DRUG_TREAT_COPD")
    found = supported_study(study(release.layout), release.read().extract)
    assert release.candidate(who)["angina"] == 1
    assert found.study.post_transplant.formula.endswith("expanded_donor + angina + hepatitis_c + intensive_care")
    assert "post_transplant.formula leaves out copd" in " ".join(notice.message for notice in found.notices)


def test_a_study_that_keeps_stars_own_column_of_angina_still_has_its_codes(shell):
    release = Edited(shell, "star-kidney").read('keep = ["ANGINA"]')
    assert set(release.table("candidates")["angina"]) == {1, 7}
