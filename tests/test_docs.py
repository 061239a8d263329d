"""The manual's commands and examples run, and it covers every setting."""

import contextlib
import io
import json
import re
import runpy
import shlex
import shutil
import subprocess
import tomllib
from itertools import accumulate
from pathlib import Path

import pandas as pd
import pytest
import reference_extracts
from analysing import undrawn, without_tasks

from waitmark.cli.main import app
from waitmark.report.declared.tables import TABLES
from waitmark.settings import ModelSettings, Section
from waitmark.study import make_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [(language, text) for language, text in found if language in languages]


def follow(page, shell):
    """Do what the page says, block by block, and return all that was printed."""
    said, names, variables, study = io.StringIO(), {}, "", ""
    has_study = page.name in ("tutorial.md", "refit.md", "suites.md")
    for language, text in blocks(page, "sh", "python", *["toml", "yaml"] * has_study):
        if language == "toml":
            shell.study.write_text(study := study + text)
        elif language == "yaml":  # its first line is a comment that names the file
            Path(text.split()[1]).write_text(text)
        elif language == "python":
            with contextlib.redirect_stdout(said):
                exec(text, names)
        for line in text.splitlines() * (language == "sh"):
            if line.startswith(("make ", "source ")):  # these are how the tests themselves are run
                continue
            if not line.startswith(("waitmark ", "python ")):
                name, is_assignment, value = line.partition("=$")
                variables += f"{name}={expand('$' + value)[0]}; " if is_assignment else ""
                subprocess.run(["sh", "-ec", line], check=True)
                continue
            program, *arguments = expand(line, variables)
            if program == "python":
                runpy.run_path(arguments[0], run_name="__main__")
            else:
                reply = shell(*arguments)
                assert reply.code == 0, reply.err
                said.write(reply.out)
    return said.getvalue()


def expand(line, variables=""):
    return subprocess.check_output(["sh", "-c", f"{variables}printf '%s\\n' {line}"], text=True).splitlines()


@pytest.fixture
def checkout(shell, monkeypatch):
    shutil.copytree(ROOT / "examples", shell.folder / "examples", ignore=shutil.ignore_patterns("data"))
    monkeypatch.chdir(shell.folder)
    return shell


@undrawn()
def test_the_tutorial_runs_and_then_the_page_on_scoring(checkout):
    said = follow(ROOT / "docs/start/tutorial.md", checkout)
    assert "140 death, 29 transplant" in said
    assert "-56.38" in said
    assert "urgency.imputations: 10 -> 20" in follow(ROOT / "docs/results/scoring.md", checkout)
    for name in ("scores.csv", "imputed.csv"):
        assert len((checkout.folder / name).read_text().splitlines()) > 250


@undrawn()
def test_the_page_on_refitting_ends_with_the_chosen_score_in_points(checkout):
    said = follow(ROOT / "docs/start/refit.md", checkout)
    assert all(name in said for name in ("meld3", "meld_na", "simple-points", "most_days"))
    listed = pd.read_csv(checkout.folder / "list.csv").dropna(subset="points").sort_values("urgency_days")
    assert len(listed) > 100 and listed["points"].is_monotonic_decreasing and listed["points"].between(6, 40).all()
    study = checkout.folder / "waitmark-workspace/reports/refit"
    version = study / (study / "latest").read_text().strip()
    assert json.loads((version / "model.json").read_text())["settings"]["scoring"]["score"] == "simple"
    named = re.findall(r"`(\w+\.csv)`", (ROOT / "docs/start/refit.md").read_text().partition("## 5")[2])
    assert named and all((version / "tables" / name).exists() for name in named)


def test_the_two_suites_hold_and_can_fail(checkout):
    assert "passed" in follow(ROOT / "docs/inputs/suites.md", checkout)
    for name, old, new in [("our-rules.yaml", "max_value: 90", "max_value: 60"), ("scores.json", "100", "50")]:
        Path(name).write_text(Path(name).read_text().replace(old, new))
    found = {x["name"]: x["status"] for x in checkout.check().json["checks"] if x["name"].startswith("site.")}
    assert found == {
        "site.candidates.age": "failed",
        "site.candidates.blood_type.values-to-not-be-null": "passed",
        "site.candidates.unexpected-rows": "passed",
        "site.history.las.values-to-be-between": "failed",
    }


@undrawn()
@without_tasks()
def test_the_auxiliary_example_publishes(checkout):
    assert follow(ROOT / "docs/models/auxiliary.md", checkout)
    (tables,) = Path("waitmark-workspace/reports/pbc-auxiliary").glob("*/tables")
    assert set(pd.read_csv(tables / "survival.csv")["method"]) == {"km", "ipcw", "kmi", "kmib"}
    assert pd.read_csv(tables / "group_survival.csv")["group"].nunique() == 2
    assert pd.read_csv(tables / "log_rank.csv")["p"].between(0.3, 1).all()  # the trial found no effect
    (completed,) = Path("waitmark-workspace/private/pbc-auxiliary").glob("*/completed_kmib.csv")
    assert len(pd.read_csv(completed)) == 11 * 312


FOLLOWED_ABOVE = ("tutorial.md", "scoring.md", "refit.md", "suites.md", "auxiliary.md")
RUNNABLE = [page for page in PAGES if blocks(page, "sh", "python") and page.name not in FOLLOWED_ABOVE]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
@pytest.mark.usefixtures("steps_at_once", "blank_figures")
def test_a_pages_commands_and_examples_run(page, checkout):
    if "path/to/files" in page.read_text():
        reference_extracts.write_extract("pbc", checkout.folder / "path/to/files")
    if "path/to/release" in page.read_text():
        assert checkout("synthesize", "path/to/release", "--organ", "kidney", "--candidates", 1000).code == 0
    assert follow(page, checkout)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_settings_validate(page):
    for _, text in blocks(page, "console"):
        for line in re.findall(r"^\$ waitmark (.*)", text, re.MULTILINE):
            app.parse_args(shlex.split(line, comments=True), exit_on_error=False, print_error=False)
    studies = [text for _, text in blocks(page, "toml")]
    for text in accumulate(studies) if page.name == "refit.md" else studies:  # that page adds to one study
        make_study(tomllib.loads(text), source=page.name)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_a_heading_or_a_definition(page):
    for text, target, anchor in re.findall(r"\[([^\]]*)\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
        if path.suffix == ".py" and not text.endswith(".py`"):
            assert re.search(rf"(def|class) {text.strip('`').rpartition('.')[2]}\b", path.read_text()), text


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in PAGES[0].read_text()] == []


def test_a_page_links_to_every_data_file():
    manual = "".join(page.read_text() for page in PAGES)
    assert [path.name for path in (ROOT / "docs/data").iterdir() if f"data/{path.name})" not in manual] == []


def test_the_code_behind_each_published_formula_exists():
    places = pd.read_csv(ROOT / "docs/data/papers-to-code.csv")["code"].str.split().explode()
    for file, _, name in places.str.partition(":").itertuples(index=False):
        assert re.search(rf"(def|class) {name}\b" if name else "SELECT", (ROOT / file).read_text()), (file, name)


def test_every_setting_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    sections = {*Section.__subclasses__(), *ModelSettings.__subclasses__()}
    names = {name for section in sections for name in section.model_fields}
    assert sorted(name for name in names if not re.search(rf"[`\[.\n]{name}\b", manual)) == []


def test_every_table_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    assert not [name for name in TABLES if f"{name}.csv" not in manual and f"`{name}`" not in manual]
