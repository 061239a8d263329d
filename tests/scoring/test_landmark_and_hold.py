"""The landmark model as a score, and `[scoring] hold`, on versions published without Prefect."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from analysing import analysed, gated_version, recorded_steps, undrawn
from numpy.testing import assert_allclose, assert_array_equal
from support import REFERENCE, Shell

from waitmark import InputError
from waitmark.analyses.futures import Known, results
from waitmark.analyses.held import require_held_columns
from waitmark.analyses.landmark.chain import fit_landmark
from waitmark.analyses.urgency.chain import fit_urgency
from waitmark.analyses.validation.judge import judge_for, usual_occasions
from waitmark.analyses.validation.refits import landmark_refits
from waitmark.analyses.validation.splits import split_of
from waitmark.analyses.waitlist import open_waitlist, with_weights
from waitmark.refresh import gating, publishing
from waitmark.refresh.fits import fit_models
from waitmark.study import make_study
from waitmark.study.editions import changed_by_edition_2
from waitmark.warehouse.ingest import ingest_frames

CANDIDATES, HISTORY = (pd.read_csv(REFERENCE / f"invented/extract/{name}.csv") for name in ("candidates", "history"))
CANDIDATES["site"] = np.resize(list("abc"), len(CANDIDATES))
LANDMARK = {"formula": "marker + old + slope(marker)", "horizon": 180, "first": "2015-07-01", "spacing": 90}
STUDY = """
name = "held"
censoring.formula = "marker + small"
validation.score = "marker"
scoring.hold = { old = 0, site = "b" }
post_transplant.formula = "old + small"
urgency = { formula = "marker + old + site", methods = ["po"], windows = 1 }
[landmark]
formula = "marker + old + site + slope(marker) + share(active) + waited"
methods = ["weight-b"]
horizon = 180
first = 2015-07-01
spacing = 90
"""


def waitlist_of(candidates=CANDIDATES, history=HISTORY, **sections):
    study = make_study({"censoring": {"formula": "marker + small"}, "landmark": LANDMARK} | sections, source="test")
    extract = ingest_frames({"candidates": candidates, "history": history}, study.extract)
    return with_weights(open_waitlist(Known(extract), study))


@undrawn()
def publish(shell):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gating, "validate", None)
        workspace, version, gated = gated_version(shell.study, shell.workspace)
    fits, findings = analysed(gated)
    publishing.publish(workspace, version, gated, findings, {})
    return workspace.report(version.study.name, version.id), fits, findings


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    shell = Shell(tmp_path_factory.mktemp("held")).invented(STUDY)
    shell.edit("candidates", lambda rows: rows.assign(site=CANDIDATES["site"]))
    return shell, *publish(shell)


def score(shell, report, *options):
    output = shell.folder / "scores.parquet"
    reply = shell("score", report, shell.extract, "--on", "2016-06-25", "--output", output, *options)
    assert reply.code == 0, reply.err
    return reply, pd.read_parquet(output).set_index("id")


def test_score_equals_the_prediction_on_a_cross_section(held):
    shell, report, fits, _ = held
    reply, rows = score(shell, report, "--method", "landmark")
    sections, model = results((fits.models["landmark"].first.tables.sections, fits.models["landmark"].model))
    on_day = sections.section == 4
    ids = fits.waitlist.cohort.result().ids(sections.candidate[on_day])
    assert set(ids) == set(rows.index[rows["active"] == 1]) < set(rows.index)
    assert_allclose(rows["urgency_days"][ids], model.days(sections.covariates[on_day].assign(old=0, site="b")))
    assert rows["death_chance"].between(0, 1).all()
    assert rows["death_chance"].is_monotonic_decreasing
    assert "Held the same for everyone: old = 0, site = b" in reply.out
    assert "<code>site = b</code>" in (report / "report.html").read_text()


@pytest.mark.parametrize("method", ["po", "landmark"])
def test_a_held_column_changes_no_score_and_is_not_needed(held, shell, method):
    shutil.copytree(held[0].extract, shell.extract)
    shell.edit("candidates", lambda rows: rows.drop(columns="site").assign(old=1 - rows["old"].astype(int)))
    pd.testing.assert_frame_equal(*(score(x, held[1], "--method", method)[1] for x in (held[0], shell)))


def test_those_who_differ_only_in_held_columns_have_the_same_private_scores(held):
    _, _, fits, findings = held
    listed = fits.models["urgency"].at_listing.result()
    assert listed.groupby("marker")["old"].nunique().max() == 2
    for name in ("scores", "benefit"):
        assert findings.private[name]["urgency_days"].round(9).groupby(listed["marker"]).nunique().max() == 1
    assert findings.private["benefit"]["post_transplant_days"].round(9).nunique() == 2  # by `small`
    assert findings.facts["correction"]["adjusted"] == pytest.approx(findings.private["scores"]["urgency_days"].mean())
    waitlist = waitlist_of(urgency=fits.models["urgency"].settings.model_dump(exclude_unset=True))
    unheld = fit_urgency(waitlist, waitlist.study.urgency)
    assert_array_equal(findings.estimates["urgency", "po"].coef, unheld.models["po"].result().estimate.coef)


def test_validation_judges_the_held_scores_each_at_its_own_horizon(held):
    findings = held[-1]
    rows = findings.tables["accuracy"].set_index(["method", "at", "measure"])["estimate"]
    assert rows.index.is_unique
    assert rows["po", "listing", "concordance_gain"] == 0  # all that is left of it is the score in use
    assert 0 < rows["landmark", "cross-sections", "error_days"] < 90
    assert [x["horizon"] for x in findings.facts["accuracy"]["occasions"]] == [365, 365, 180, 180]
    assert [x["method"] for x in findings.facts["accuracy"]["verdicts"]] == ["po", "landmark"]


def test_a_landmark_model_alone_is_validated_and_scores_by_default(shell):
    study = (
        'scoring.hold.small = 1\n[landmark]\nformula = "marker + share(small)"\nmethods = "unweighted"\nhorizon = 180'
    )
    report, fits, findings = publish(shell.invented(study))
    assert set(findings.tables["accuracy"]["method"]) == {"landmark"}
    reply, rows = score(shell, report, "--json")
    assert (reply.json["method"], reply.json["hold"]) == ("landmark", {"small": 1})
    latest = HISTORY.query("time <= '2016-06-25'").groupby("id")["marker"].last()[rows.index.astype(int)]
    model = fits.models["landmark"].model.result()
    assert_allclose(rows["urgency_days"], model.days(latest.to_frame().assign(small=1, **{"share(small)": 1})))


def refits_of(waitlist):
    split = split_of(waitlist)
    refits = landmark_refits(fit_landmark(waitlist, waitlist.study.landmark), split)
    return split, [x.scores["landmark"].model for x in results(refits)]


def test_a_folds_refit_equals_a_fit_to_the_other_candidates():
    settings = LANDMARK | {"count": 8}
    split, models = refits_of(waitlist := waitlist_of(landmark=settings))
    ids = waitlist.cohort.result().rows["id"][split.folds.result() != 0].astype(int)
    others = waitlist_of(*(x[x["id"].isin(ids)] for x in (CANDIDATES, HISTORY)), landmark=settings)
    direct = fit_landmark(others, others.study.landmark).model.result().estimate
    assert_allclose(models[0].estimate.coef, direct.coef, rtol=1e-6)
    assert_allclose(models[0].estimate.baseline.hazard, direct.baseline.hazard, rtol=1e-6)


def test_nothing_after_the_split_date_changes_the_training_fit():
    period = {"split": "period", "listed_from": "2016-07-01"}
    candidates = CANDIDATES.assign(outcome=CANDIDATES["outcome"].mask(CANDIDATES["end"] >= "2016-07-01", "death"))
    history = HISTORY.assign(marker=HISTORY["marker"].mask(HISTORY["time"] >= "2016-07-01", 9))
    one, other = (refits_of(waitlist_of(*x, validation=period))[1][0].estimate for x in ((), (candidates, history)))
    assert_array_equal(one.coef, other.coef)
    assert_array_equal(one.baseline.hazard, other.baseline.hazard)


@pytest.mark.parametrize(
    ("hold", "message"),
    [
        ({"small": 0}, "in no formula that gives a score"),
        ({"marker": "high"}, "must be a number"),
        ({"site": "z"}, "Its levels are a, b and c"),
        ({"site": 1}, "Its levels are a, b and c"),
        ({"old": 2}, "It knows 0"),
        ({"marker": -99}, "not a finite number"),
    ],
)
def test_a_hold_that_cannot_be_scored_is_refused(hold, message):
    landmark = LANDMARK | {"formula": "log(marker + 20) + C(old) + site"}
    waitlist = waitlist_of(landmark=landmark, scoring={"hold": hold})
    with pytest.raises(InputError, match=message):
        require_held_columns(waitlist.study, waitlist.extract)  # as the gate's verdict does
        fit_models(waitlist)


def liver(**values):
    return make_study({"extract": {"layout": "srtr-liver"}} | values, source="test")


def test_a_registry_column_cannot_be_held_while_one_made_from_it_is_scored():
    extract = replace(waitlist_of().extract, layout="srtr-liver")
    for hold, message in (
        ({"race": "white"}, "Hold black and other_race instead"),
        ({"meld": 20}, "Hold meld_band too"),
    ):
        with pytest.raises(InputError, match=message):
            require_held_columns(liver(edition=2, scoring={"hold": hold}), extract)


def test_edition_2_gives_a_liver_study_its_horizon():
    assert liver().landmark.horizon is None
    assert liver(edition=2).landmark.horizon == changed_by_edition_2(liver())["landmark.horizon"] == 90
    assert liver(edition=2, landmark={"horizon": "none"}).landmark.horizon is None
    plain = {"edition": 2, "landmark": {"formula": "x", "methods": "unweighted"}}
    assert make_study(plain, source="test").landmark.horizon is None


def test_each_horizons_cross_sections_are_a_step_with_its_own_name(held):
    fits = held[2]
    with recorded_steps() as steps:
        judge = judge_for(fits.waitlist, [fits.models["landmark"].score])
        short, long = (usual_occasions(fits.waitlist, judge, horizon)[1].starts.result() for horizon in (60, 90))
    assert len(short.days) == len(long.days)
    assert len({step.name for step in steps}) == len(steps)
