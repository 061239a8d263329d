import numpy as np
import pandas as pd
import pytest
from support import WeightedCohort

from waitmark.analyses.futures import Known
from waitmark.analyses.validation.splits import assign_folds
from waitmark.settings import ValidationSettings
from waitmark.simulate import accuracy, realistic
from waitmark.simulate.designs import fit_urgency_with, open_sample
from waitmark.stats.arrays import bools, floats, ints
from waitmark.stats.older_accuracy import Observed
from waitmark.warehouse.clock import Clock
from waitmark.warehouse.cohort import Cohort


@pytest.mark.parametrize("seed", range(4))
def test_concordance_equals_the_literal_sum_over_pairs(seed):
    cohort, rng = WeightedCohort.generate(seed, n=40, cap=3), np.random.default_rng(seed)
    predicted, folds, time, died = (
        floats(rng.integers(0, 6, 40)),
        ints(rng.integers(-1, 2, 40)),
        cohort.time,
        cohort.died,
    )
    agreeing = pairs = 0
    for i, j in np.ndindex(40, 40):
        outlives = time[j] > time[i] or (time[j] == time[i] and not died[j])
        if died[i] and time[i] <= 8 and outlives and folds[i] == folds[j] >= 0:
            weight = cohort.weight(i, 0, time[i]) * cohort.weight(j, 0, time[i])
            agreeing, pairs = agreeing + weight * (1 + np.sign(predicted[j] - predicted[i])) / 2, pairs + weight
    observed = Observed(time, died, cohort.paths, np.zeros(40, bool), 8)
    assert observed.concordance(predicted, folds) == pytest.approx(agreeing / pairs)


def test_a_death_at_listing_comes_before_every_other():
    observed = Observed.unweighted(floats([0, 1, 2, 9]), bools([1, 1, 1, 0]), 5)
    assert observed.concordance(floats([2, 1, 4, 3]), ints([0] * 4)) == pytest.approx(4 / 6)


def test_error_and_mean_by_hand():
    observed = Observed.unweighted(floats([1, 2, 3, 9]), bools([1, 0, 1, 0]), 5)
    late = np.exp(1 / 3)  # one of three leaves on day 2
    assert observed.prediction_error(floats([3] * 4), bools([1] * 4)) == pytest.approx(
        np.sqrt((4 + 4 * late) / (1 + 2 * late))
    )
    assert observed.mean_days(bools([1, 0, 1, 1]), "log") == pytest.approx((1 * 3 * 5) ** (1 / 3))


def test_folds_keep_a_person_together():
    cohort = Cohort(pd.DataFrame({"person": [0, 1, 2, 0, 3, 4], "listed_day": [0, 1, 2, 9, 8, 9]}), {}, {}, Clock())
    by_person = assign_folds(cohort, ValidationSettings(folds=5), 1)
    assert (by_person[0] == by_person[3], len(set(by_person))) == (True, 5)
    by_period = assign_folds(cohort, ValidationSettings(split="period", listed_from="1970-01-05"), 1)
    assert by_period.tolist() == [-1, -1, -1, -1, 0, 0]


def test_weighting_brings_the_measures_close_to_the_latent_ones_and_noise_is_not_rewarded():
    sample = realistic.generate(np.random.default_rng(1), realistic.design_s, 8000)

    def validated(sample, formula):
        urgency = {"formula": formula, "methods": ["ipcw-po"], "windows": 1}
        waitlist = open_sample(sample, censoring={"formula": "severity + x"}, urgency=urgency)
        latent = sample.latent_death[waitlist.cohort.result().rows["id"].astype(int)]
        return accuracy.validated(waitlist, fit_urgency_with(waitlist), Known(latent)).tables

    tables = validated(sample, "severity + g")
    row, worst = tables["validation"].iloc[0], tables["calibration"].iloc[0]
    assert row["concordance_weighted"] == pytest.approx(row["concordance_truth"], abs=0.015)
    assert abs(worst["weighted"] - worst["truth"]) < abs(worst["unweighted"] - worst["truth"])
    small = realistic.generate(np.random.default_rng(2), realistic.design_s, 800)
    noise = {f"n{k}": column for k, column in enumerate(np.random.default_rng(3).normal(size=(60, 800)))}
    small = type(small)(small.candidates.assign(**noise), small.history, small.latent_death)
    assert validated(small, " + ".join(noise))["validation"]["concordance_truth"][0] < 0.55  # about 0.65 in the sample
