"""Waitmark declares what it imports, and keeps Prefect's private names to one module."""

import ast
import inspect
import re
import sys
import tomllib
from functools import cache
from importlib.metadata import packages_distributions
from pathlib import Path

from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIRED, DASK = PROJECT["dependencies"], PROJECT["optional-dependencies"]["dask"]
SOURCES = {
    path.relative_to(ROOT).as_posix(): path.read_text()
    for folder in ("waitmark", "cli", "flows", "tasks")
    for path in (ROOT / folder).rglob("*.py")
}
UNDOCUMENTED = re.compile(r"PREFECT__|drain_all|EventsWorker|APILogWorker|\bprefect\w*(\.\w+)*\._[a-z]")


@cache
def imports(source):
    """The dotted name of everything that this source imports, inside functions too."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names |= {".".join(filter(None, [getattr(node, "module", None), alias.name])) for alias in node.names}
    return names


def uses_private_name(source):
    return bool("prefect" in source.lower() and UNDOCUMENTED.search(" ".join([source, *imports(source)])))


def package(requirement):
    return re.sub("[_.]", "-", re.match(r"[\w.-]+", requirement)[0].lower())


def test_the_private_names_that_remain_are_still_in_prefect():
    for service in (EventsWorker, APILogWorker):
        assert "timeout" in inspect.signature(service.drain_all).parameters


def test_no_other_module_uses_a_private_name_of_prefect():
    assert uses_private_name("from prefect import _internal") and uses_private_name("import prefect._vendor.croniter")
    users = {name for name, source in SOURCES.items() if uses_private_name(source)}
    assert users == {"tasks/prefect_internals.py"}


def test_every_imported_package_is_declared():
    providers, undeclared = packages_distributions(), []
    for name, source in SOURCES.items():
        declared = set(map(package, REQUIRED + DASK * name.startswith("tasks/dask/")))
        modules = {dotted.partition(".")[0] for dotted in imports(source)} - {"waitmark", *sys.stdlib_module_names}
        undeclared += [(name, each) for each in modules if not declared & set(map(package, providers.get(each, [])))]
    assert undeclared == []


def test_every_library_has_both_bounds_and_a_tested_version():
    tested = {package(line) for line in (ROOT / "constraints.txt").read_text().splitlines() if "==" in line}
    bounded = re.compile(r"[\w-]+>=[\d.]+,<[\d.]+")
    assert [each for each in REQUIRED + DASK if not bounded.fullmatch(each) or package(each) not in tested] == []
