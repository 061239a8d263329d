"""A model is one entry of a catalogue, a method is one row of a table, and a step is one named task."""

import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from prefect import Task

import waitmark
from waitmark.analyses.censoring import fit_censoring, make_weights
from waitmark.analyses.urgency.completion import complete_windows
from waitmark.analyses.urgency.regression import pool_regressions, pseudo_observations, regress
from waitmark.refresh import catalogue
from waitmark.refresh.analysis import Analysis
from waitmark.settings import ModelSettings
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.settings.study import MODEL_SECTIONS
from waitmark.simulate import realistic
from waitmark.simulate.designs import open_sample
from waitmark.tasks.step_task import task_of

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def sample():
    return realistic.generate(np.random.default_rng(3), realistic.design_s, 300)


def test_every_model_has_one_entry_and_documents_its_tables():
    assert len(catalogue.MODELS) == len(MODEL_SECTIONS)
    assert {model.settings for model in catalogue.MODELS} == set(ModelSettings.__subclasses__())
    manual = "".join(page.read_text() for page in (ROOT / "docs").rglob("*.md"))
    tables = [table for model in catalogue.MODELS for table in model.tables]
    assert [table for table in tables if not any(f"{table}{end}" in manual for end in ("`", ".csv`"))] == []


def test_a_table_that_the_entry_does_not_list_is_refused(sample, monkeypatch):
    waitlist = open_sample(sample, auxiliary={"event": "severity", "methods": ["rsi"], "by": "g"})
    assert "log_rank" in Analysis(waitlist).findings().tables
    monkeypatch.setattr(catalogue, "MODELS", [replace(model, tables=("group_survival",)) for model in catalogue.MODELS])
    with pytest.raises(LookupError, match="log_rank"):
        Analysis(waitlist).findings()


def test_a_new_row_is_a_new_method_whatever_its_name(sample, monkeypatch):
    def fit(method):
        settings = {"formula": "severity", "censoring": "severity", "windows": 3, "imputations": 2}
        return waitmark.urgency(sample.candidates, sample.history, method=method, **settings)

    monkeypatch.setitem(URGENCY_METHODS, "cox-po", URGENCY_METHODS["mi-windows"])
    assert_allclose(fit("cox-po").params, fit("mi-windows").params, rtol=0)
    monkeypatch.setitem(URGENCY_METHODS, "mine", replace(URGENCY_METHODS["po"], uses_all_windows=True))
    assert fit("mine").nobs == fit("ipcw-po-windows").nobs > fit("po").nobs
    assert fit("mine").censoring is None


@pytest.mark.parametrize(
    ("module", "name", "function"),
    [
        ("censoring", "censoring model", fit_censoring),
        ("weights", "weights", make_weights),
        ("pseudo_observations", "pseudo-observations", pseudo_observations),
        ("imputation", "imputation", complete_windows),
        ("gee", "GEE", regress),
        ("pooling", "pooling", pool_regressions),
    ],
)
def test_each_step_is_a_named_task_over_the_shared_function(module, name, function):
    task = getattr(importlib.import_module(f"waitmark.tasks.{module}"), f"{module}_task")
    assert isinstance(task, Task)
    assert task.name == name
    assert task_of(function) is task


def test_an_unknown_layout_is_refused_with_the_nearest(shell):
    shell.invented('[extract]\nlayout = "srtr-lungs"\n')
    for reply in (shell.check(), shell("init", shell.extract, "--layout", "srtr-lungs")):
        assert reply.code == 2
        assert "Did you mean 'srtr-lung'?" in reply.err
