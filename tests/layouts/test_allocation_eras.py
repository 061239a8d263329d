"""Eras of allocation: a transplant model and a score in use for each, and lung releases that span the CAS."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from analysing import analysed, fits_of, gated_version, list_of, survival_of
from numpy.testing import assert_allclose

import waitmark
from waitmark.analyses.default_terms import supported_study
from waitmark.analyses.futures import Known, results
from waitmark.analyses.points import learn_points, scale_of
from waitmark.analyses.validation.judge import judge_for, judged, usual_occasions
from waitmark.analyses.waitlist import open_waitlist, with_weights
from waitmark.errors import InputError
from waitmark.refresh import gating, publishing
from waitmark.simulate.drifting import drifting_list
from waitmark.simulate.registry.release import synthesize
from waitmark.simulate.registry.star import star_tables
from waitmark.simulate.registry.writing import write_tables
from waitmark.stats.weights import weights_at
from waitmark.study import make_study
from waitmark.warehouse.ingest import ingest_in_memory

CHANGE, CAS_START = date(2017, 1, 1), date(2023, 3, 9)
ERAS = {"old": {"score": "old"}, "new": {"start": CHANGE, "score": "new", "formula": "new + g"}}
CENSORING = {"formula": "old + x", "eras": ERAS, "weight_cap": "inf"}


def two_scores(outside=np.nan):
    """A list with two noisy copies of severity, on unlike scales. Each is `outside` in the other's era.

    Those who wait across the change have no new score until their next visit.
    """
    frames = drifting_list(1, 700, 1500)
    history, rng = frames["history"], np.random.default_rng(2)
    is_new, noisy = history["time"] >= pd.Timestamp(CHANGE), history["severity"] + rng.normal(0, 0.7, len(history))
    history["old"], history["new"] = (500 + 10 * noisy).mask(is_new, outside), (20 + 3 * noisy).where(is_new)
    left_before = frames["candidates"]["id"][frames["candidates"]["end"] < pd.Timestamp(CHANGE)]
    history.loc[history["id"].isin(left_before), "new"] = outside
    return frames


def literal_rows(frames):
    """One row for each visit, cut in two at the change, worked out candidate by candidate."""
    rows, visits = [], frames["history"].groupby("id")
    for one in frames["candidates"].itertuples():
        own, end = visits.get_group(one.id), (one.end - one.listed).days
        days, change = (own["time"] - one.listed).dt.days.tolist(), (pd.Timestamp(CHANGE) - one.listed).days
        starts = sorted({*days, *[change] * (0 < change < end)})
        for start, stop in zip(starts, [*starts[1:], end], strict=True):
            seen = own.iloc[np.searchsorted(days, start, side="right") - 1]
            event = stop == end and one.outcome == "transplant"
            rows.append((one.id, start, stop, event, start >= change, seen["old"], seen["new"], one.g, one.x))
    return pd.DataFrame(rows, columns=["id", "start", "stop", "event", "is_new", "old", "new", "g", "x"])


def test_each_era_is_a_cox_model_of_its_own_time_and_the_weights_join_them():
    frames = two_scores()
    waitlist, rows = list_of(frames, censoring=CENSORING), literal_rows(frames)
    rows["stratum"] = rows["is_new"] * (1 + rows["new"].isna())
    assert (rows["stratum"] == 2).sum() > 50 and rows["event"][rows["stratum"] == 2].any()
    rows, found = rows.fillna(0), survival_of(waitlist)
    for name, formula in (("old", "old + x"), ("new", "new + g")):
        own = rows["is_new"] == (name == "new")
        alone = waitmark.cox(rows[own], formula, start="start", strata="stratum")
        assert_allclose(found.estimates["censoring", name].coef, alone.params, rtol=1e-6)
        rows.loc[own, "risk"] = np.exp(rows.loc[own, formula.split(" + ")] @ alone.params.to_numpy())
    assert found.facts["weights"]["events"] == rows["event"].sum()
    assert [x["unscored"] for x in found.facts["eras"]] == [0, rows["id"][rows["stratum"] == 2].nunique()]
    assert [x["known"] for x in found.facts["eras"]] == ["over time", "in part"]

    hazard, cohort = np.zeros(len(rows)), waitlist.cohort.result()
    is_not_last = rows["stop"] < rows.groupby("id")["stop"].transform("max")
    for (stratum, day), events in rows[rows["event"]].groupby(["stratum", "stop"]).size().items():
        is_at_risk = (rows["stratum"] == stratum) & (rows["start"] < day) & (day <= rows["stop"])
        counts = is_at_risk & (is_not_last | (day < rows["stop"]))  # a weight holds the hazard strictly before its day
        hazard += counts * rows["risk"] * events / rows["risk"][is_at_risk].sum()
    expected = np.exp(hazard.groupby(rows["id"]).sum())[cohort.rows["id"].astype(int)]
    ours = weights_at(waitlist.censoring[0].paths.result(), np.arange(len(cohort)), cohort.follow_up)
    assert_allclose(ours, expected, rtol=1e-5)


def test_a_score_counts_only_in_its_own_era_in_judging_and_in_points():
    """A value that is carried or recorded beyond its era changes nothing."""
    found = []
    for outside in (np.nan, 9999.0):
        frames = two_scores(outside)
        urgency = {"formula": "severity + g", "methods": ["po"]}
        waitlist = list_of(frames, censoring=CENSORING, urgency=urgency, scoring={"points": "new"})
        score = fits_of(waitlist).models["urgency"].score
        judge, fitted = judge_for(waitlist, [score]), Known({"po": [score.result()]})
        judgements = results([judged(judge, x, fitted, ["po"]) for x in usual_occasions(waitlist, judge, 365.0)])
        points = learn_points(score.result(), scale_of(waitlist, [score.result()])).published()
        found.append((judgements, points))
    (judgements, points), (others, other_points) = found
    assert points == other_points and max(points["points"]) < 40
    for ours, theirs in zip(judgements, others, strict=True):
        for name, table in ours.tables.items():
            pd.testing.assert_frame_equal(table, theirs.tables[name])
        pairs = set(ours.tables["score_pairs"][["score", "against"]].itertuples(index=False, name=None))
        assert {("po", "old"), ("po", "new")} <= pairs and ("old", "new") not in pairs
        assert sum(ours.facts["unscored_share"].values()) == pytest.approx(1)
    periods = [(x.era, x.start, x.stop, x.score.name) for x in waitlist.scores_in_use]
    assert periods == [("old", None, CHANGE, "old"), ("new", CHANGE, None, "new")]


@pytest.mark.parametrize(
    ("eras", "message"),
    [
        ({"a": {"start": CHANGE}}, "order of the calendar"),
        ({"cox": {}}, "an era's name"),
        ({"a": {}, "b": {}}, "order of the calendar"),
        ({"a": {}, "b": {"start": CAS_START}, "c": {"start": CHANGE}}, "order of the calendar"),
        ({"a": {}, "b": {"start": CHANGE, "formula": "active"}}, "every era's formula or in none"),
    ],
)
def test_eras_that_cannot_be_meant_are_refused(eras, message):
    with pytest.raises(InputError, match=message):
        make_study({"censoring": {"formula": "age", "eras": eras}}, source="study.toml")


@pytest.fixture(scope="module")
def release():
    return synthesize("lung", 400, 1, both_eras=True)


def opened(folder, tables, layout="star-lung", edition=3, **sections):
    """The extract that these tables give, and the study as it supports it."""
    write_tables(tables, folder, form="parquet")
    values = {"edition": edition, "extract": {"layout": layout, "path": str(folder)}, "censoring": {}, **sections}
    study = make_study(values, source="study.toml")
    extract = ingest_in_memory(study.extract)
    return extract, supported_study(study, extract)


def weighted(extract, supported):
    return with_weights(open_waitlist(Known(extract), supported.study, supported.default_terms))


def at_listing(extract, *columns):
    with extract.open() as database:
        names = ", ".join(f"x_{name} AS {name}" for name in columns)
        return database.select(f"SELECT {names} FROM plain_candidates ORDER BY id")


def test_star_gives_the_scores_and_oxygen_at_listing_when_it_has_no_history(release, tmp_path):
    """The first candidate, who was listed under the LAS, has a CAS that was filled in later."""
    main = star_tables(release)["THORACIC_DATA"]
    filled = main.with_columns(
        INIT_CALC_CAS_SUBSCORE=pl.when(pl.int_range(pl.len()) == 0).then(25.0).otherwise("INIT_CALC_CAS_SUBSCORE"),
        TCR_DGN=pl.Series([1519, 1617, 106, *main["TCR_DGN"][3:]]),
    )
    extract, supported = opened(tmp_path, {"THORACIC_DATA": filled})
    read = at_listing(extract, "cas", "las", "oxygen", "other_fibrosis", "bronchiolitis")
    assert_allclose(read[["cas", "las", "oxygen"]], main["INIT_CALC_CAS_SUBSCORE", "INIT_CALC_LAS", "INIT_O2"])
    assert (read["other_fibrosis"][:3].tolist(), read["bronchiolitis"][:3].tolist()) == ([1, 1, 0], [0, 0, 1])
    assert [x.count for x in extract.cleaning if x.reason.startswith("a CAS of 0, or for a listing before")] == [1]
    waitlist = weighted(extract, supported)
    assert [x["known"] for x in survival_of(waitlist).facts["eras"]] == ["at listing"] * 2
    assert len(waitlist.cohort.result()) == 400 and all(x.is_at_listing_only for x in waitlist.scores_in_use)

    extract, supported = opened(tmp_path, {"THORACIC_DATA": filled}, edition=2)
    read = at_listing(extract, "las", "oxygen", "other_fibrosis", "bronchiolitis")
    assert read[["las", "oxygen"]].isna().all(axis=None) and not read.iloc[:3, 2:].any(axis=None)
    assert not supported.study.censoring.eras and "las" not in supported.study.censoring.columns


def test_which_eras_a_lung_study_has(release, tmp_path):
    extract, _ = opened(tmp_path, release.srtr, "srtr-lung")

    def eras(edition=3, **sections):
        values = {"edition": edition, "extract": {"layout": "srtr-lung"}, "censoring": {}, **sections}
        study = supported_study(make_study(values, source="study.toml"), extract).study
        cohort = open_waitlist(Known(extract), study).cohort.result()
        return {era.name: era.formula for era in study.censoring.each_era}, cohort.score_end is not None

    default, stops = eras()
    assert not stops and "las" in default["LAS"] and "las" not in default["CAS"] and "cas" not in default["CAS"]
    assert "maximum(bilirubin - 1, 0)" in default["CAS"]
    assert eras(cohort={"listed_from": CAS_START}) == ({"CAS": default["CAS"]}, False)
    assert eras(censoring={"formula": "age"}) == ({"LAS": "age", "CAS": "age"}, False)
    assert eras(censoring={"formula": "las"}) == ({"": "las"}, True)
    own = {"LAS": {"score": "las"}, "later": {"start": CAS_START}}
    assert eras(censoring={"formula": "las", "eras": own}) == ({"LAS": "las"}, True)
    for stopping in (eras(edition=2), eras(censoring={"eras": {}}), eras(urgency={"formula": "las"})):
        assert list(stopping[0]) == [""] and stopping[1]


def test_a_new_code_for_ventilation_is_unknown_and_counted(release, shell):
    tables = dict(release.srtr)
    is_new = pl.col("CANHX_CHG_DT") >= date(2023, 12, 13)
    code = pl.when(is_new).then(8).otherwise("CANHX_CALC_VENTILATOR_USE")
    tables["lu_alloc1203"] = tables["lu_alloc1203"].with_columns(CANHX_CALC_VENTILATOR_USE=code)
    extract, _ = opened(shell.extract, tables, "srtr-lung")
    with extract.open() as database:
        last = database.select("SELECT max(measured_day) AS day FROM plain_history WHERE x_ventilator = 0")["day"][0]
    assert date(1970, 1, 1) + timedelta(last) < date(2023, 12, 13)
    assert any("codes for ventilator that are in no list" in x.reason and x.count > 100 for x in extract.cleaning)


def test_a_release_with_no_cas_is_published_and_exported_with_a_caution(shell, monkeypatch, blank_figures):
    monkeypatch.setattr(gating, "validate", None)  # the SQL flags alone, which are much quicker
    assert shell("synthesize", shell.folder, "--both-eras", "--candidates", 600).code == 0
    models = '[urgency]\nformula = "age + oxygen + walk"\nmethods = ["mi"]\nimputations = 2\n'
    shell.study.write_text(shell.study.read_text() + models + "[sensitivity]\nexcess_risks = []\n")
    workspace, version, gated = gated_version(shell.study, shell.workspace)
    findings = analysed(gated)[1]
    assert findings.facts["cohort"]["candidates"] == 600
    assert [method for model, method in findings.estimates if model == "censoring"] == ["LAS", "CAS"]
    publishing.publish(workspace, version, gated, findings, {})
    report = workspace.report("synthetic-lung", version.id)
    assert shell("export", report, "--output", shell.folder / "out").code == 0
    assert "not declared" not in (shell.folder / "out" / "withheld.csv").read_text()
    for folder in (report, shell.folder / "out"):
        text = " ".join((folder / "report.html").read_text().split())
        assert "is weaker</strong> from 9 March 2023, where it has no allocation score" in text
        assert "compared only before 9 March 2023" in text and "The CAS era, from 9 March 2023" in text


def test_only_lung_has_a_synthetic_list_of_two_eras():
    with pytest.raises(InputError, match="one era of allocation"):
        synthesize("kidney", 10, 1, both_eras=True)
