"""The manual's lists of tables, warnings, checks and JSON keys have exactly what the product has.

What needs a published version is compared in compatibility/, and the keys of `serve` in the story.
"""

import re
from collections import defaultdict
from pathlib import Path

import pandas as pd
from support import documented_columns, documented_keys

from waitmark.cli.main import COMMANDS
from waitmark.gate.checks import _check
from waitmark.gate.suites import load_suite
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.layouts.layout import PLAIN_TABLES
from waitmark.report.declared.kinds import Working
from waitmark.report.declared.tables import TABLES
from waitmark.storage.workspace import Workspace

ROOT = Path(__file__).parents[1]


def listed(name, key):
    rows = pd.read_csv(ROOT / f"docs/data/{name}.csv", index_col=key)
    assert rows.index.is_unique
    return rows


def in_source(pattern, *globs):
    return {x for glob in globs for path in ROOT.glob(glob) for x in re.findall(pattern, path.read_text())}


def test_the_tables_and_their_columns():
    published = {name: {x for x, kind in own.columns.items() if kind != Working()} for name, own in TABLES.items()}
    elsewhere = ["withheld", "populations"]  # only an export has the one, and only `validate` the other
    assert {name: documented_columns(name) for name in listed("tables", "table").index.drop(elsewhere)} == published


def test_the_codes_of_warnings():
    codes = in_source(r'(?:Notice|\.warning)\(\s*"([a-z-]+)"', "waitmark/**/*.py", "flows/**/*.py", "cli/*.py")
    codes |= in_source(r"Warning \(([a-z-]+)\)", "cli/*.py")
    codes |= in_source(r'\("([a-z-]+)", (?:cohort|waitlist)\.', "waitmark/refresh/external_validation.py")
    codes |= {f"excluded-{x}s" for x in in_source(r'exclusion_warnings\(.*"(\w+)"\)', "waitmark/api/*.py")}
    assert set(listed("warnings", "code").index) == codes


def checks_of_suites():
    """Each check in `expectations/`, with its layouts and whether it can be waived, as the manual spells them."""
    suites = {"file": ("<file>", "all"), "registry/values": ("<table>", "registries")}
    suites |= {name: (name, "all") for name in (*PLAIN_TABLES, "cohort")}
    for layout in LAYOUTS.values():
        for suite in layout.suites:
            suites[suite] = (suite.rpartition("/")[2], layout.organ.name if "organs/" in suite else "registries")
    lists = defaultdict(lambda: ["<column>"], coded=["<key>"])
    for suite, (name, layouts) in suites.items():
        for check in (_check(name, each, "", "passed") for each in load_suite(suite, lists)):
            yield check.name, (layouts, "yes" if check.can_waive else "no")


def checks_in_code():
    """The names of the other checks, each up to any last part that names a table, a column or a rule."""
    return {
        *(f"<file>.{x}" for x in in_source(r'f"\{table\}\.([a-z-]+)"', "waitmark/gate/*.py")),
        *(f"cohort.{x}" for x in in_source(r'_check\(f?"([a-z.-]*[a-z])', "waitmark/gate/losses.py")),
        *(f"change.{x}" for x in in_source(r'_check\(\s*f?"([a-z]+)', "waitmark/gate/drift.py")),
        *(f"change.{x}" for x in in_source(r'\("(\w+)", \w+\): summary', "waitmark/gate/drift.py")),
        *in_source(r'\bCheck\(\s*"([a-z.-]+)"', "waitmark/gate/**/*.py"),
        *in_source(r'SITE = "(\w+)', "waitmark/gate/**/*.py"),
    }


def test_the_checks_of_the_gate():
    rows, in_suites = listed("gate-checks", "check"), dict(checks_of_suites())
    is_in_suite = rows.index.isin(in_suites)
    assert {x.Index: (x.layouts, x.can_be_waived) for x in rows[is_in_suite].itertuples()} == in_suites
    assert {name.partition(".<")[0] for name in rows.index[~is_in_suite]} == checks_in_code()


def test_every_command_has_its_keys():
    sources = listed("json-keys", "source").index.str.split(", ")
    assert {command.__name__ for command in COMMANDS} == {x for own in sources for x in own if x.isalpha()}


def test_the_keys_of_the_commands_that_need_no_version(shell):
    Workspace.open(shell.workspace)
    for source, *arguments in [
        ("synthesize", "synthesize", shell.folder / "made", "--candidates", 200),
        ("replicate --list", "replicate", "--list"),
        ("share", "share", "--undo", "--workspace", shell.workspace),
        ("prune", "prune", "--workspace", shell.workspace),
    ]:
        assert set(shell(*arguments, "--json").json) == documented_keys(source)
    assert set(shell.check().json) == documented_keys("any command that fails") | documented_keys("run")
