import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight
from support import WeightedCohort

from waitmark import ModelError
from waitmark.stats.arrays import bools, floats, ints
from waitmark.stats.cox import PartialLikelihood, fit_cox
from waitmark.stats.cox_fit import Baseline
from waitmark.stats.curves import ipcw_survival, kaplan_meier
from waitmark.stats.paths import hazard_paths, hazards_through
from waitmark.stats.risk_sets import event_grid
from waitmark.stats.weight_diagnostics import can_reach, diagnose_weights
from waitmark.stats.weights import ChangingWeights, weights_at


@pytest.mark.parametrize("seed", range(6))
def test_weights_equal_their_definition(seed):
    cohort = WeightedCohort.generate(seed, cap=[np.inf, 2][seed % 2])
    asked = [
        (i, s, u) for i, end in enumerate(cohort.time) for s in (0, 2, 2.5) for u in np.arange(s + 0.5, end + 0.1, 0.5)
    ]
    patient, since, at = zip(*asked, strict=True)
    assert_allclose(
        weights_at(cohort.paths, ints(patient), floats(at), floats(since)), [cohort.weight(*a) for a in asked]
    )


def test_an_overflowing_weight_is_refused():
    cohort = WeightedCohort(floats([5]), bools([1]), [[(0, 5, 1e4, 0)]], [([1], [1.0]), ([1], [1.0])], np.inf)
    with pytest.raises(ModelError, match="weight_cap"):
        ipcw_survival(cohort.time, cohort.died, cohort.paths)


def test_diagnostics():
    cohort = WeightedCohort.generate(1, cap=2)
    seen = diagnose_weights(cohort.paths, cohort.time, cohort.died)
    final = np.array([cohort.weight(i, 0, end) for i, end in enumerate(cohort.time)])
    assert 0 < seen.share_capped == np.mean(final == 2)
    assert seen.largest_death_share == pytest.approx(final[cohort.died].max() / final[cohort.died].sum())
    weights = np.array([cohort.weight(i, 0, seen.times[20]) for i in np.flatnonzero(cohort.time >= seen.times[20])])
    assert seen.effective_size[20] == pytest.approx(weights.sum() ** 2 / (weights**2).sum())


def test_kaplan_meier_agrees_with_statsmodels():
    cohort = WeightedCohort.generate(2, n=80)
    peer, curve = SurvfuncRight(cohort.time, cohort.died), kaplan_meier(cohort.time, cohort.died)
    assert_allclose(curve.survival, peer.surv_prob)
    assert_allclose(curve.se[:-1], peer.surv_prob_se[:-1])


def test_a_curve_before_on_between_and_after_its_steps():
    curve = kaplan_meier(floats([1, 2, 3, 4]), bools([0, 1, 1, 1])).at(floats([1, 2, 2.5, 9]))
    assert_allclose(curve.survival, [1, 2 / 3, 2 / 3, 0])
    lower, upper = curve.interval()
    spread = np.exp(1.959964 * np.sqrt(1 / 6) / np.log(3 / 2))
    assert_allclose(
        [lower, upper], [[1, *[(2 / 3) ** spread] * 2, 0], [1, *[(2 / 3) ** (1 / spread)] * 2, 0]], rtol=1e-6
    )


def test_weighted_survival_and_its_variance_by_differences():
    cohort = WeightedCohort.generate(3, n=20, cap=3)

    def survival(case_weight=None):
        return np.exp(-np.cumsum([jump for _, jump in cohort.hazards(range(20), 0, np.inf, case_weight)]))

    influence = np.array([(survival({i: 1 + 1e-5}) - survival({i: 1 - 1e-5})) / 2e-5 for i in range(20)])
    curve = ipcw_survival(cohort.time, cohort.died, cohort.paths)
    assert_allclose(curve.survival, survival())
    assert_allclose(curve.se, np.sqrt((influence**2).sum(axis=0)), rtol=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("span", [2.5, 6.5])
def test_the_largest_weight_in_any_span_can_be_reached_and_no_larger_one(seed, span):
    cohort = WeightedCohort.generate(seed, cap=np.inf)
    starts = np.arange(0, 12, 0.25)
    largest = max(cohort.weight(i, s, min(s + span, end + 0.1)) for i, end in enumerate(cohort.time) for s in starts)
    reached = [can_reach(cohort.paths._replace(cap=1.0), cohort.time, x * largest, span=span) for x in (1, 1.001)]
    assert reached == [True, False]


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_a_cox_fit_that_needs_no_errors_saves_a_pass_and_has_the_same_estimates(ties, monkeypatch):
    passes, at = [], PartialLikelihood.at
    monkeypatch.setattr(PartialLikelihood, "at", lambda self, coef: passes.append(1) or at(self, coef))
    for seed in range(5):
        cohort, zeros = WeightedCohort.generate(seed, n=80, cap=4), np.zeros(80)
        x, grid = np.random.default_rng(seed).normal(size=(80, 2)), event_grid(zeros, cohort.time, cohort.died)
        sets = ChangingWeights.restarting(grid, cohort.paths, ints(np.arange(80)), zeros)
        whole = fit_cox(x, sets, "ab", ties=ties)
        passes.clear()
        short = fit_cox(x, sets, "ab", ties=ties, needs_errors=False)
        assert len(passes) <= whole.iterations
        assert_allclose(short.coef, whole.coef, atol=1e-8)
        assert_allclose(short.baseline.hazard, whole.baseline.hazard, rtol=1e-8)
        assert_allclose([short.log_likelihood], [whole.log_likelihood], rtol=1e-12)
        assert_allclose(short.se, whole.se, rtol=1e-4)


def test_a_candidates_hazard_does_not_depend_on_who_is_asked_for_before_them():
    baseline = Baseline(floats([1, 2, 4]), np.ones(3), ints([0, 3]), floats([]))
    paths = hazard_paths(ints([0, 1, 2]), floats([5, 0]), floats([9, 9]), np.ones(2), ints([0, 0]), baseline, cap=9)
    assert hazards_through(paths, ints([0, 1, 0]), floats([3, 3, 3])).tolist() == [0, 2, 0]
