"""Imports run one way."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
HIGHER = {"waitmark.cli", "waitmark.flows", "waitmark.tasks", "prefect", "distributed"}
FORBIDDEN = {
    "flows": {"waitmark.cli"},
    "tasks": {"waitmark.cli", "waitmark.flows"},
    "waitmark": HIGHER,
    "waitmark/analyses": {"waitmark.report", "waitmark.gate", "waitmark.api", "waitmark.simulate", "duckdb"},
    "waitmark/warehouse": {"waitmark.analyses", "waitmark.report", "waitmark.gate"},
    "waitmark/intake": {"waitmark.warehouse", "waitmark.layouts", "waitmark.analyses"},
}


def imports_in(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path.relative_to(ROOT).as_posix(), f"{prefix}{alias.name}.") for alias in node.names)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_no_import_runs_upwards(folder):
    found = list(imports_in(folder))
    assert found
    assert [
        (path, name) for path, name in found if name.startswith(tuple(f"{each}." for each in FORBIDDEN[folder]))
    ] == []


def test_the_estimators_know_only_arrays():
    allowed = (
        "numpy.",
        "scipy.",
        "numba.",
        "statsmodels.",
        "waitmark.stats.",
        "waitmark.errors.",
        "waitmark.wording.",
        "waitmark.progress.",
    )
    outside = [
        (path, name)
        for path, name in imports_in("waitmark/stats")
        if name.partition(".")[0] not in sys.stdlib_module_names
    ]
    assert [(path, name) for path, name in outside if not name.startswith(allowed)] == []


def test_help_loads_no_heavy_library(tmp_path):
    script = "import sys, waitmark.cli.main as cli; cli.main(['--help']); "
    script += "print({'prefect', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).endswith("set()\n")
