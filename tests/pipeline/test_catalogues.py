"""A model is one entry of a catalogue, and a method is one row of a table."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import waitmark
from waitmark.refresh import catalogue
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.settings.study import MODEL_SECTIONS
from waitmark.simulate import realistic

pytestmark = pytest.mark.usefixtures("blank_figures")


@pytest.fixture(scope="module")
def sample():
    return realistic.generate(np.random.default_rng(3), realistic.design_s, 300)


def test_every_model_has_one_entry():
    assert list(catalogue.MODELS) == list(MODEL_SECTIONS)


def test_a_new_row_is_a_new_method_whatever_its_name(sample, monkeypatch):
    def fit(method):
        settings = {"formula": "severity", "censoring": "severity", "windows": 3, "imputations": 2}
        return waitmark.urgency(sample.candidates, sample.history, method=method, **settings)

    monkeypatch.setitem(URGENCY_METHODS, "cox-po", URGENCY_METHODS["mi-windows"])
    assert_allclose(fit("cox-po").params, fit("mi-windows").params, rtol=0)
    monkeypatch.setitem(URGENCY_METHODS, "mine", replace(URGENCY_METHODS["po"], uses_all_windows=True))
    assert fit("mine").nobs == fit("ipcw-po-windows").nobs > fit("po").nobs
    assert fit("mine").censoring is None


def test_an_unknown_layout_is_refused_with_the_nearest(shell):
    shell.invented('[extract]\nlayout = "srtr-lungs"\n')
    for reply in (shell.check(), shell("init", shell.extract, "--layout", "srtr-lungs")):
        assert reply.code == 2
        assert "Did you mean 'srtr-lung'?" in reply.err
