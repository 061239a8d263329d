"""Each way of reading a patient out of a version works on `reports/`, and fails on its export."""

import json
import shutil
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from analysing import analysed, gated_version
from support import Shell

from waitmark.analyses.findings import Findings
from waitmark.analyses.validation.accuracy import ACCURACY
from waitmark.export import export
from waitmark.refresh import gating, publishing
from waitmark.report.declared.kinds import Count
from waitmark.report.declared.tables import TABLES

K, SIZE, LONE_DEATH, OLDEST, RARE = 11, 600, 123.0, 97.3, "Tristan da Cunha"
STUDY = """
name = "{name}"
edition = 2
validation.split = "none"
[report]
by = "site"
labels = {{ "site[T.Tristan da Cunha]" = "The island" }}
[urgency]
formula = "{formula}"
methods = {methods}
primary = "po"
scale = "days"
windows = 1
"""


def patients():
    """Nobody is censored within a year, so a pseudo-observation is the days lived. One patient is from the island."""
    rng = np.random.default_rng(19)
    age, dialysis = rng.uniform(20, 75, SIZE).round(3), np.arange(SIZE) % 20 == 7
    days = np.ceil(rng.exponential(900 * np.exp((50 - age) / 40)))
    days[dialysis] = np.where(np.arange(dialysis.sum()) < 3, [40, 170, 290] * 10, 800)
    rows = pd.DataFrame({"id": np.arange(SIZE), "listed": 0, "age": age, "dialysis": dialysis.astype(int)})
    rows = rows.assign(end=days.clip(max=700), outcome=np.where(days < 700, "death", "waiting"))
    rows["site"] = np.resize(["Leeds", "Oxford", "Perth"], SIZE)
    rows.loc[0, ["site", "end", "outcome"]] = RARE, LONE_DEATH, "death"
    rows.loc[1, "age"] = OLDEST
    return rows


def publish(shell, rows, name, formula, methods=("po",), extra=None):
    shell.extract.mkdir(parents=True, exist_ok=True)
    rows.to_csv(shell.extract / "candidates.csv", index=False)
    shell.study.write_text(STUDY.format(name=name, formula=formula, methods=list(methods)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gating, "validate", None)
        patch.setattr(publishing, "report_page", lambda *_: "")
        workspace, version, gated = gated_version(shell.study, shell.workspace)
        findings = analysed(gated, version.truth)[1]
        publishing.publish(workspace, version, gated, extra(findings) if extra else findings, {})
    return workspace.report(name, version.id)


def exported(shell, report, name, *options, with_page=False):
    with pytest.MonkeyPatch.context() as patch:
        if not with_page:
            patch.setattr(export, "report_page", lambda *_: "")
        reply = shell("export", report, "--output", shell.folder / name, "--json", *options)
    assert reply.code == 0, reply.err
    return shell.folder / name, reply


def table(folder, name):
    return pd.read_csv(folder / "tables" / f"{name}.csv")


def document(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def every_word(folder):
    return "".join(path.read_text() for path in folder.rglob("*") if path.is_file())


def undeclared(findings):
    tables = {"secrets": pd.DataFrame({"oldest": [OLDEST]}), "windows": findings.tables["windows"].assign(top=OLDEST)}
    tables["accuracy"] = pd.DataFrame(
        [("forest", "listing", "all", "all", "concordance", 0.7, 0.6, 0.8)], columns=ACCURACY
    )
    models = {"oldest": {"age": OLDEST}, "forest": {"score": {"kind": "trees", "split": OLDEST}}}
    return findings | Findings(tables=tables, facts={"oldest": OLDEST}, models=models)


@pytest.fixture(scope="module")
def rare(tmp_path_factory):
    shell = Shell(tmp_path_factory.mktemp("rare"))
    report = publish(shell, patients(), "rare", "site")
    return shell, report, *exported(shell, report, "export", with_page=True)


@pytest.fixture(scope="module")
def curved(tmp_path_factory):
    shell = Shell(tmp_path_factory.mktemp("curved"))
    report = publish(shell, patients(), "curved", "bs(age, df=4) + dialysis", ("po", "cox"), undeclared)
    return shell, report, *exported(shell, report, "export")


@pytest.fixture(scope="module")
def refreshed(tmp_path_factory):
    """Three patients are added, and then sixty more, of whom two die early."""
    shell, rows = Shell(tmp_path_factory.mktemp("refreshed")), patients()
    added = rows[3:66].assign(id=range(1000, 1063), end=700.0, outcome="waiting").reset_index(drop=True)
    added.loc[[0, 3, 4], ["end", "outcome"]] = 10.0, "death"
    added.loc[20:40, ["end", "outcome"]] = 300.0, "death"
    reports = [publish(shell, pd.concat([rows, added[:count]]), "refreshed", "age") for count in (0, 3, 63)]
    return shell, reports, [exported(shell, report, f"export-{n}")[0] for n, report in enumerate(reports)]


def lone_patients_days(folder):
    """The intercept plus a level's coefficient is the level's mean."""
    coef = table(folder, "estimates").set_index("term")["estimate"]
    return (coef["Intercept"] + coef.drop("Intercept")).tolist()


def test_a_level_of_one_gives_that_patients_day_of_death(rare):
    _, report, out, _ = rare
    assert pytest.approx(LONE_DEATH) in lone_patients_days(report)
    assert pytest.approx(LONE_DEATH, abs=30) not in lone_patients_days(out)
    assert lone_patients_days(out) == pytest.approx(lone_patients_days(report)[:2])


def test_the_cohorts_mean_does_not_give_the_level_back(rare):
    _, report, out, _ = rare
    others = np.array([199, 200, 200]) @ np.r_[table(out, "estimates")["estimate"][0], lone_patients_days(out)]
    assert SIZE * document(report, "manifest")["correction"]["adjusted"] - others == pytest.approx(LONE_DEATH)
    assert document(out, "manifest")["correction"]["adjusted"] is None
    assert table(out, "correction_groups")["adjusted"].isna().all()
    assert table(out, "urgency_percentiles")["urgency_days"].isna().all()


def test_a_rare_level_is_named_and_warned_of_in_the_report_alone(rare):
    _, report, out, reply = rare
    manifest = document(report, "manifest")
    assert manifest["small_terms"] == [f"site[T.{RARE}]"]
    assert [RARE in x["message"] for x in manifest["warnings"] if x["code"] == "small-level"] == [True]
    assert RARE in table(report, "characteristics")["level"].tolist()
    assert "Oxford" in (out / "report.html").read_text()
    assert "Tristan" not in every_word(out) + reply.out
    assert "The island" not in every_word(out)


def test_a_model_that_cannot_be_released_names_the_term_to_merge(rare):
    shell, _, out, reply = rare
    assert "a coefficient of site. Merge the rare level" in reply.json["models_withheld"]["urgency po"]
    assert "Merge the rare level" in reply.err and "Merge the rare level" in (out / "withheld.csv").read_text()
    assert document(out, "model")["urgency"]["methods"] == {}
    refused = shell("score", out, shell.extract, "--on", 0, "--output", shell.folder / "scores.csv")
    assert refused.code == 2 and "Merge the rare level" in refused.err
    assert {"report.html", "tables/survival.csv", "withheld.csv"} <= set(reply.json["files"])
    assert any(name.startswith("figures/") for name in reply.json["files"])


def test_a_rare_reference_level_that_the_formula_quotes_is_neither_given_nor_named(shell):
    report = publish(shell, patients(), "quoted", f"C(site, Treatment('{RARE}'))")
    assert table(report, "estimates")["estimate"][0] == pytest.approx(LONE_DEATH)
    out, reply = exported(shell, report, "export")
    assert table(out, "estimates").empty
    assert "Tristan" not in every_word(out) + reply.out
    assert "C(site, Treatment('(withheld)'))" in reply.json["models_withheld"]["urgency po"]


def deaths_in_each_step(folder, size=SIZE):
    curve = table(folder, "survival").query("method == 'km'")
    return pd.Series(np.round(-size * np.diff(curve["survival"], prepend=1.0)), curve["time"])


def true_deaths(times, rows):
    died = rows["end"][rows["outcome"] == "death"]
    return [int(died.between(a, b, inclusive="right").sum()) for a, b in pairwise([0, *times])]


def test_a_curve_gives_the_count_at_each_death(curved):
    _, report, out, _ = curved
    whole, coarse = deaths_in_each_step(report), deaths_in_each_step(out)
    assert whole.tolist() == true_deaths(whole.index, patients()) and whole.min() == 1
    assert len(coarse) > 15 and min(true_deaths(coarse.index, patients())) >= K
    np.testing.assert_allclose(coarse, true_deaths(coarse.index, patients()), atol=1)


def test_no_two_curves_differ_by_a_few_deaths(curved):
    def times(folder):
        tables = (table(folder, "survival"), table(folder, "survival_at_horizon"))
        incidence = table(folder, "incidence").query("outcome == 'death'").dropna()
        ends = document(folder, "model")["urgency"]["methods"]["cox"]["baseline"].get("ends", [])
        return sorted({*ends, *pd.concat([*tables, incidence, table(folder, "group_curves").dropna()])["time"]})

    assert 1 in true_deaths(times(curved[1]), patients())
    assert min(true_deaths(times(curved[2]), patients())) >= K


def test_a_groups_curve_has_enough_deaths_in_each_step(curved):
    def fewest(folder):
        curves = table(folder, "incidence").query("outcome == 'death' and by == 'site'").dropna().groupby("group")
        return min(min(true_deaths(own["time"], patients().query("site == @site"))) for site, own in curves)

    assert fewest(curved[1]) < K
    assert fewest(curved[2]) >= K


def test_a_baseline_steps_at_each_death(curved):
    whole, coarse = (document(x, "model")["urgency"]["methods"]["cox"]["baseline"] for x in curved[1:3])
    assert LONE_DEATH in whole["times"]
    assert set(coarse) == {"ends", "hazard", "center"}
    assert coarse["ends"][-1] == 365 and min(true_deaths(coarse["ends"], patients())) >= K


def test_the_centring_gives_the_deaths_on_dialysis(curved):
    (deaths,) = true_deaths([365], patients())
    whole, coarse = (document(x, "model")["urgency"]["methods"]["cox"]["baseline"]["center"][-1] for x in curved[1:3])
    assert whole * deaths == pytest.approx(3)
    assert coarse == 0


def test_a_splines_bound_gives_the_oldest_patients_age(curved):
    _, report, out, _ = curved
    for method in ("po", "cox"):
        whole, coarse = (
            document(x, "model")["urgency"]["methods"][method]["encoding"]["transforms"]["bs(age, df=4)"]
            for x in (report, out)
        )
        assert (whole["lower_bound"], whole["upper_bound"]) == (patients()["age"].min(), OLDEST)
        assert (coarse["lower_bound"], coarse["upper_bound"]) == (20, 100)
        assert not set(coarse["knots"]) & {*patients()["age"], *whole["knots"]}
    # The coefficients on the old knots, beside those on the new, would give the old knots back.
    listed = table(out, "estimates").query("method == 'po'")["estimate"]
    np.testing.assert_allclose(listed, document(out, "model")["urgency"]["methods"]["po"]["coef"])


@pytest.mark.parametrize("method", ["po", "cox"])
def test_the_restated_model_scores_as_near_as_it_says(curved, method):
    shell, report, out, _ = curved
    days = []
    for folder in (report, out):
        reply = shell("score", folder, shell.extract, "--on", 0, "--output", shell.folder / "s.csv", "--method", method)
        assert reply.code == 0, reply.err
        days.append(pd.read_csv(shell.folder / "s.csv").set_index("id")["urgency_days"])
    said = document(out, "model")["urgency"]["methods"][method]["moved_days"]
    assert 0 < (days[0] - days[1]).abs().max() <= 1.05 * said < 2


def test_validate_reads_an_export(curved, monkeypatch):
    shell, report, out, _ = curved
    monkeypatch.setattr(gating, "validate", None)
    monkeypatch.chdir(shell.folder)
    whole, coarse = (shell("validate", folder, shell.extract, "--json").json for folder in (report, out))
    assert coarse["same_extract"]
    assert coarse["accuracy"][0]["estimate"] == pytest.approx(whole["accuracy"][0]["estimate"], abs=0.002)


def test_what_is_not_declared_is_withheld_and_listed(curved):
    _, report, out, reply = curved
    assert table(report, "secrets")["oldest"][0] == table(report, "windows")["top"][0] == OLDEST
    assert document(report, "manifest")["oldest"] == document(report, "model")["oldest"]["age"] == OLDEST
    assert "oldest" not in document(out, "manifest") and "oldest" not in document(out, "model")
    assert "top" not in table(out, "windows") and not (out / "tables" / "secrets.csv").exists()
    listed = {(x["where"], x["what"]) for x in reply.json["withheld"] if "not declared" in x["why"]}
    expected = {"tables/secrets.csv": "the whole table", "tables/windows.csv": "top"}
    expected |= {"manifest.json": "oldest", "model.json": "oldest.age"}
    assert listed == {*expected.items(), ("model.json", "forest.score")}


def test_a_score_of_a_new_kind_is_withheld_and_keeps_its_accuracy(curved):
    _, _, out, _ = curved
    model = document(out, "model")
    assert "forest" not in model and "not declared" in model["withheld"]["forest score"]
    assert table(out, "accuracy")["estimate"].tolist() == [0.7]


def counts(folder):
    """Every count in a version's tables, and in its cohort's facts."""
    found = [x for x in pd.json_normalize(document(folder, "manifest")["cohort"]).iloc[0] if not isinstance(x, str)]
    for path in (folder / "tables").glob("*.csv"):
        kinds, rows = TABLES[path.stem].columns, pd.read_csv(path)
        found += [x for name in rows if isinstance(kinds[name], Count) for x in rows[name].dropna()]
    return np.unique([0, *found])


def test_no_subtraction_gives_a_small_count_within_or_between_versions(refreshed):
    _, reports, exports = refreshed
    changed = table(reports[1], "changes_cohort").set_index("count")
    assert changed["after"]["candidates"] - changed["before"]["candidates"] == 3
    assert np.diff(np.unique(np.concatenate([counts(x) for x in exports]))).min() >= K


def test_a_share_times_the_total_gives_a_count(refreshed):
    def exact_counts(folder):
        total = document(folder, "manifest")["cohort"]["candidates"]
        return (table(folder, "outcomes")["share"] * total).round().tolist()

    _, reports, exports = refreshed
    assert np.subtract(exact_counts(reports[1]), exact_counts(reports[0])).tolist() == [0, 1, 0, 2]
    assert exact_counts(exports[1]) == table(exports[1], "outcomes")["candidates"].tolist()


def new_deaths(before, after, sizes):
    """The deaths that a refresh added between each two times at which both versions give the curve."""
    dead = [deaths_in_each_step(folder, size).cumsum() for folder, size in zip((before, after), sizes, strict=True)]
    return np.diff((dead[1] - dead[0]).dropna(), prepend=0)


def test_two_versions_curves_give_the_few_deaths_between_them(refreshed):
    shell, reports, exports = refreshed
    assert new_deaths(*reports[:2], (600, 603)).sum() == 1
    assert table(exports[1], "survival").empty and table(exports[1], "incidence")["incidence"].isna().all()
    assert not (exports[1] / "tables" / "changes_coefficients.csv").exists()
    assert "differs from this one by only a few people" in (exports[1] / "withheld.csv").read_text()

    earlier, _ = exported(shell, reports[1], "first", "--first")
    assert 2 in new_deaths(*reports[1:], (603, 663))
    times = table(exports[2], "survival")["time"]
    assert not table(earlier, "survival").empty and times.min() >= 300 and 365 in times.tolist()
    assert (exports[2] / "tables" / "changes_coefficients.csv").exists()


def test_a_page_with_no_curves_is_still_made(refreshed):
    shell, reports, _ = refreshed
    unrecorded = shutil.copytree(reports[0], shell.folder / "unrecorded")
    out, reply = exported(shell, reports[2], "against", "--previous", unrecorded)
    assert "has no record" in reply.err and table(out, "survival").empty
    page = (exported(shell, reports[1], "paged", with_page=True)[0] / "report.html").read_text()
    assert "rounded to a multiple of 15" in page and ">nan" not in page and " nan" not in page


def test_the_output_is_written_whole_and_overwrites_nothing(curved, monkeypatch):
    shell, report, out, _ = curved
    before = every_word(out)
    for output in (out, out / "model.json", out / "more", report / "export", report.parent / "export"):
        assert shell("export", report, "--output", output).code == 2
    assert every_word(out) == before

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(export, "report_page", lambda *_: "")
    monkeypatch.setattr(export, "write_figures", full)
    reply = shell("export", report, "--output", shell.folder / "new" / "export")
    assert reply.code == 2 and "No space left" in reply.err
    assert not list((shell.folder / "new").iterdir())


def test_a_version_without_its_record_is_refused(curved, shell):
    _, report, out, _ = curved
    copy = shutil.copytree(report, shell.workspace / "reports" / "curved" / report.name)

    def error(folder):
        reply = shell("export", folder, "--output", shell.folder / "export")
        assert reply.code == 2 and not (shell.folder / "export").exists()
        return reply.err

    assert "needs the version's private files" in error(copy)
    manifest = document(copy, "manifest")
    del manifest["small_terms"]
    (copy / "manifest.json").write_text(json.dumps(manifest))
    assert "Run the study again" in error(copy)
    assert "is an export already" in error(out)
