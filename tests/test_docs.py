"""The manual's commands and examples run, and it covers every setting."""

import re
import runpy
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

from waitmark.cli.main import app
from waitmark.settings import Section
from waitmark.study import make_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [(language, text) for language, text in found if language in languages]


def test_the_tutorial_runs(shell, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", shell.folder / "examples", ignore=shutil.ignore_patterns("extract"))
    monkeypatch.chdir(shell.folder)
    said = ""
    for language, text in blocks(ROOT / "docs/tutorial.md", "sh", "toml", "python"):
        if language == "toml":
            shell.study.write_text(text)
        elif language == "python":
            exec(text, {})
        for line in text.splitlines() * (language == "sh"):
            program, *arguments = subprocess.check_output(
                ["sh", "-c", f"printf '%s\\n' {line}"], text=True
            ).splitlines()
            if program == "python":
                runpy.run_path(arguments[0], run_name="__main__")
            else:
                reply = shell(*arguments)
                assert reply.code == 0, reply.err
                said += reply.out
    assert "140 death, 29 transplant" in said
    assert "-56.38" in capsys.readouterr().out
    assert len((shell.folder / "scores.csv").read_text().splitlines()) > 250


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_settings_validate_and_links_lead_somewhere(page):
    for _, text in blocks(page, "sh"):
        for line in text.replace("\\\n", " ").splitlines():
            if line.startswith("waitmark ") and "$(" not in line:
                app.parse_args(shlex.split(line, comments=True)[1:], exit_on_error=False, print_error=False)
    for _, text in blocks(page, "toml"):
        make_study(tomllib.loads(text), source=page.name)
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
        assert (page.parent / target).exists(), target


def test_every_setting_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    names = {name for section in Section.__subclasses__() for name in section.model_fields}
    assert sorted(name for name in names if not re.search(rf"[`\[.\n]{name}\b", manual)) == []
