"""Every example in a docstring runs, and every public call documents all its parameters."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest

import waitmark

ROOT = Path(__file__).parents[1]
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "waitmark").rglob("*.py"))
    if ">>> " in path.read_text()
]
CALLS = [getattr(waitmark, name) for name in waitmark.__all__ if name.islower()]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_run(name):
    module = importlib.import_module(name)
    failed, tried = doctest.testmod(module, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert (failed, tried) == (0, inspect.getsource(module).count(">>> "))


def documented(function):
    section = re.search(
        r"^Parameters\n-+\n(.*?)(?:\n\n\w+\n-+\n|\Z)", inspect.getdoc(function), re.DOTALL | re.MULTILINE
    )
    lines = section[1].splitlines() if section else []
    return [name.strip("* ") for line in lines if line[:1].strip() for name in line.partition(" : ")[0].split(",")]


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.__name__)
def test_a_public_call_documents_its_parameters_and_those_of_its_result(call):
    assert documented(call) == list(inspect.signature(call).parameters)
    assert all(f"\n{heading}\n---" in inspect.getdoc(call) for heading in ("Returns", "References", "Examples"))
    for name, method in inspect.getmembers(inspect.signature(call).return_annotation, inspect.isfunction):
        if not name.startswith("_"):
            assert documented(method) == list(inspect.signature(method).parameters)[1:], name


def test_every_estimator_that_the_manual_offers_with_an_example_documents_its_parameters():
    links = set(re.findall(r"waitmark/stats/(\w+)\.py:(\w+)", (ROOT / "docs/data/papers-to-code.csv").read_text()))
    estimators = [getattr(importlib.import_module(f"waitmark.stats.{module}"), name) for module, name in links]
    estimators = [getattr(each, "py_func", each) for each in estimators if ">>> " in (each.__doc__ or "")]
    assert len(estimators) >= 25
    for each in estimators:
        assert documented(each) == list(inspect.signature(each).parameters), each.__name__
