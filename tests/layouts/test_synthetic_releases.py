"""`synthesize`, `init` and `demo`, and one cohort in every form."""

import json
from contextlib import ExitStack

import pandas as pd
import polars as pl
import pyreadstat
import pytest
from analysing import undrawn, without_tasks
from numpy.testing import assert_allclose
from support import put

from waitmark.analyses.default_terms import supported_study
from waitmark.analyses.futures import Known
from waitmark.analyses.waitlist import open_waitlist, with_weights
from waitmark.simulate.designs import fit_urgency_with
from waitmark.simulate.registry.release import synthesize
from waitmark.simulate.registry.star import star_tables
from waitmark.simulate.registry.writing import write_tables
from waitmark.study import make_study
from waitmark.warehouse.ingest import ingest_in_memory

FORMULAS = {
    "lung": ("las + height", "age + group + oxygen + ventilator"),
    "liver": ("match_meld + exception + status1", "meld + albumin + black"),
}


def estimates(folder, layout):
    censoring, formula = FORMULAS[layout.split("-")[1]]
    settings = {"extract": {"path": str(folder), "layout": layout}, "censoring": {"formula": censoring}}
    study = make_study(settings | {"urgency": {"formula": formula, "imputations": 2, "windows": 2}}, source="test")
    return imputed_estimates(open_waitlist(Known(ingest_in_memory(study.extract)), study))


def imputed_estimates(waitlist):
    fit = fit_urgency_with(with_weights(waitlist), "mi-windows").primary.model.result().estimate
    return [*fit.coef, *fit.se]


def write_as(ending, tables, folder):
    if ending in ("csv", "parquet"):
        return write_tables(tables, folder, form=ending)
    for name, rows in tables.items():
        path = folder / f"{name}.{ending}"
        if ending == "xlsx":
            rows.write_excel(path)
        elif ending == "dta":
            pyreadstat.write_dta(rows.with_columns(pl.selectors.integer().cast(pl.Float64)), path)
        else:
            pyreadstat.write_xport(
                rows.with_columns(pl.selectors.integer().cast(pl.Float64)), path, file_format_version=8
            )


@pytest.mark.parametrize("organ", ["lung", "liver"])
def test_every_format_and_both_registries_give_the_same_estimates(organ, tmp_path):
    release = synthesize(organ, 300 if organ == "lung" else 500, 2, defects=True)
    (tmp_path / "star").mkdir()
    write_tables(star_tables(release), tmp_path / "star", form="dat")
    expected = estimates(tmp_path / "star", f"star-{organ}")
    for ending in ("csv", "parquet", "dta", "xpt", "xlsx"):
        (tmp_path / ending).mkdir()
        write_as(ending, release.srtr, tmp_path / ending)
        assert_allclose(estimates(tmp_path / ending, f"srtr-{organ}"), expected, rtol=1e-7, err_msg=ending)


def default_kidney_estimates(folder, layout):
    settings = {"extract": {"path": str(folder), "layout": layout}, "post_transplant": {}}
    study = make_study(settings | {"urgency": {"imputations": 2, "windows": 2}}, source="test")
    extract = ingest_in_memory(study.extract)
    waitlist = open_waitlist(Known(extract), study, supported_study(study, extract).default_terms)
    with extract.open() as database:
        recipients = database.select("SELECT * EXCLUDE (source_row) FROM plain_recipients ORDER BY id")
    return imputed_estimates(waitlist), recipients


def test_a_star_kidney_release_gives_the_estimates_of_its_srtr_twin(tmp_path):
    release = synthesize("kidney", 1000, 2, defects=True)
    write_tables(star_tables(release), tmp_path / "star", form="dat")
    write_tables(release.srtr, tmp_path / "srtr", form="csv")
    star, srtr = (default_kidney_estimates(tmp_path / source, f"{source}-kidney") for source in ("star", "srtr"))
    assert_allclose(star[0], srtr[0], rtol=1e-9)
    pd.testing.assert_frame_equal(star[1], srtr[1])
    assert star[1]["x_expanded_donor"].mean() > 0


@pytest.mark.parametrize("organ", ["lung", "liver", "kidney"])
def test_the_demo_publishes_a_report_marked_synthetic(shell, organ):
    size = ["--candidates", 2000] * (organ != "lung")
    with ExitStack() as spared:
        if organ != "lung":  # the README's demo runs just as a user's does
            spared.enter_context(without_tasks())
            spared.enter_context(undrawn())
        reply = shell("demo", "--organ", organ, *size, "--workspace", shell.workspace, "--json")
    assert (reply.code, reply.json["status"]) == (0, "published")
    assert "Synthetic data" in (reply.report / "report.html").read_text()
    assert reply.manifest["synthetic"] is json.loads((reply.report / "model.json").read_text())["synthetic"] is True
    codes = [warning["code"] for warning in reply.json["warnings"]]
    assert not {"terms-left-out", "short-follow-up"} & set(codes)
    urgency, page = reply.manifest["settings"]["urgency"], (reply.report / "report.html").read_text()
    assert (urgency["primary"], urgency["scale"], reply.manifest["urgency"]["clipped"]) == ("dr-windows", "logit", 0)
    assert "Days gained or lost" in page
    assert "geometric" not in page
    assert "edition = 2" not in page and reply.manifest["settings"]["edition"] == 3
    assert not [name for name in ("validation", "calibration") if (reply.report / "tables" / f"{name}.csv").exists()]
    if organ == "liver":
        for ending in ("html", "sql"):
            words = (reply.report / "handover" / f"landmark.{ending}").read_text().replace("\n--", "")
            assert "takes no account of Region and Status 1" in words
        assert {"meld", "meld_na", "meld3"} <= set(reply.table("accuracy")["method"])
        assert set(reply.table("shapes")["column"]) == {"bilirubin", "inr", "creatinine", "sodium", "albumin"}
    if organ == "lung":
        assert codes == []
        assert ">A (obstructive)</option>" in (reply.report / "handover" / "dr-windows.html").read_text()
        alive = reply.table("survival").query("time <= 365").groupby("method")["survival"].last()
        assert alive["km"] - alive["truth"] > 0.025
        assert abs(alive["ipcw"] - alive["truth"]) < (alive["km"] - alive["truth"]) / 2
        judged, true = (
            reply.table(name).query("by == 'all' and measure == 'concordance'").set_index(["method", "at"])["estimate"]
            for name in ("accuracy", "true_accuracy")
        )
        assert_allclose(judged, true[judged.index], atol=0.03)
        assert "las" in judged.index
        assert reply.table("estimates").groupby(["model", "method"]).size()[
            [("censoring", "cox"), ("urgency", "mi-windows")]
        ].tolist() == [15, 27]
        assert most_days_moved_by_export(shell, reply.report) < 0.5


@undrawn()
def most_days_moved_by_export(shell, report):
    exported = shell("export", report, "--output", shell.folder / "export", "--json").json
    assert not [x for x in exported["withheld"] if "not declared" in x["why"]]
    (extract,), scores = (shell.workspace / "private" / "_demo").glob("lung-*/extract"), []
    for number, folder in enumerate((report, exported["output"])):
        options = ("--on", "2011-06-30", "--keep-unscored", "--post-transplant-method", "cox")
        assert shell("score", folder, extract, "--output", shell.folder / f"{number}.csv", *options).code == 0
        scores.append(pd.read_csv(shell.folder / f"{number}.csv").set_index("id").filter(like="_days"))
    assert len(scores[1].dropna()) > 700
    return (scores[0] - scores[1]).abs().max().max()


@pytest.mark.parametrize(
    ("organ", "form", "layout"),
    [("kidney", "parquet", "srtr-kidney"), ("lung", "star", "star-lung"), ("kidney", "star", "star-kidney")],
)
def test_init_recognises_a_release(shell, organ, form, layout):
    arguments = ("synthesize", shell.folder / "made", "--organ", organ, "--candidates", 200, "--format", form)
    assert shell(*arguments).code == 0
    assert "is not empty" in shell(*arguments).err
    assert shell("init", shell.folder / "made" / "extract", "--output", shell.study, "--json").json["layout"] == layout
    assert shell.check().code == 0
    assert "File exists" in shell("init", shell.folder / "made" / "extract", "--output", shell.study).err


@undrawn()
@without_tasks()
def test_init_writes_a_plain_study_that_runs_with_cohort_settings(shell):
    assert "No known layout" in shell("init", shell.folder).err
    shell.invented().study.unlink()
    shell.edit("candidates", lambda rows: rows.assign(age=rows["id"].astype(int) % 60))
    shell.edit("candidates", put("small", None, 40))
    assert shell("init", shell.extract, "--output", shell.study).code == 0
    shell.study.write_text(
        shell.study.read_text().replace("[cohort]", "[cohort]\nlisted_from = 2015-03-01\nmin_age = 12")
    )
    rows = pd.read_csv(shell.extract / "candidates.csv")
    early, young = rows["listed"] < "2015-03-01", rows["age"] < 12
    assert shell.run().manifest["cohort"]["excluded"] == {
        "listed before the period": early.sum(),
        "under the minimum age": (young & ~early).sum(),
        "small unknown at listing": 1,
    }
