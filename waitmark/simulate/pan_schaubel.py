"""The simulation designs of Pan & Schaubel (2009), section 3: Table 1, Figures 1 and 2, and a null for the band."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from waitmark.simulate.designs import Design, Draw, Methods, PaperFigures
from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints
from waitmark.stats.estimate import Estimate
from waitmark.stats.logistic import fit_logistic
from waitmark.stats.selection_band import difference_band
from waitmark.stats.selection_cox import Outcomes, WeightedCox, selection_bias
from waitmark.stats.selection_weights import selection_weights

_POWER_CHANCES = (0.4, 0.2, 0.16, 0.04)
_ERROR_CHANCES = (1.0, 0.5, 0.4, 0.1)


@dataclass(frozen=True)
class Subjects:
    """A simulated sample of all candidates, before any are selected.

    All three covariates affect death, but the Cox model omits `z3`, so selection on `z3` can bias it.
    """

    z1: Floats
    z2: Floats
    z3: Floats
    time: Floats
    died: Bools


def generate(rng: np.random.Generator, n: int) -> Subjects:
    """Generate the covariates and censored survival times of `n` candidates."""
    z1, z2, z3 = floats(rng.integers(2, size=n)), rng.normal(0, 5, n), rng.uniform(0, 4, n)
    death, censoring = rng.exponential(1 / (0.02 * np.exp(0.5 * z1 + 0.1 * z2 + z3))), rng.uniform(0, 40, n)
    return Subjects(z1, z2, z3, np.minimum(death, censoring), death <= censoring)


def _level(z3: Floats) -> Ints:
    return ints(np.digitize(z3, [1, 2, 3], right=True))


def _fits(subjects: Subjects, selected: Bools, columns: dict[str, Floats]) -> tuple[WeightedCox, WeightedCox]:
    """The Cox fits to the selected candidates, with and without selection weights.

    As in the paper, a level in which nobody is selected is passed over.
    """
    everyone, rows = ints(np.arange(len(selected))), ints(np.flatnonzero(selected))
    x = np.column_stack([np.ones(len(selected)), *columns.values()])
    logistic = fit_logistic(x, selected, ["Intercept", *columns], allow_never=True)
    weights = selection_weights(logistic, x, selected, rows=rows, cluster=everyone)
    z = np.column_stack([subjects.z1, subjects.z2])
    outcomes = Outcomes(z[rows], ("z1", "z2"), subjects.time[rows], subjects.died[rows])
    return WeightedCox(outcomes, weights), WeightedCox(outcomes, weights.as_ones())


def _first(estimate: Estimate) -> dict[str, Draw]:
    lower, upper = estimate.interval()
    return {"z1": Draw(estimate.coef[0], estimate.se[0], lower[0], upper[0])}


def _bias_test(
    rng: np.random.Generator, *, n: int, chances: Sequence[float], in_error: float = 0.0, with_fixed: bool = False
) -> Methods:
    """Generate one replicate for the test of selection bias in the coefficient of z1.

    Everyone with z1 = 0 is selected, and the rest with the chance that `chances` gives for their level of z3. For a
    share `in_error` of the candidates, the selection model sees z3 with error.
    """
    subjects = generate(rng, n)
    selected = (subjects.z1 == 0) | (rng.random(n) < np.take(chances, _level(subjects.z3)))
    seen = _level(subjects.z3 + rng.normal(0, 3, n) * (rng.random(n) < in_error))
    columns = {f"level {level}": subjects.z1 * (seen == level) for level in np.unique(seen[subjects.z1 == 1])}
    fits = cache(lambda: _fits(subjects, selected, columns))
    methods = {"selection-bias": lambda: _first(selection_bias(*fits()))}
    fixed = {"fixed weights": lambda: _first(selection_bias(*fits(), fixed_weights=True))}
    return methods | fixed if with_fixed else methods


def _band(rng: np.random.Generator, *, n: int = 500) -> Methods:
    """Generate one replicate for the confidence band of the difference in baseline hazards.

    Everyone has the same chance of selection, so the true difference is 0. The interval reported is the band at the
    time when the difference is largest for the band's width, so it covers 0 only if the whole band does.
    """
    subjects, selected = generate(rng, n), rng.random(n) < 0.5

    def draw() -> dict[str, Draw]:
        fits = _fits(subjects, selected, {"z1": subjects.z1, "z3": subjects.z3})
        band = difference_band(*fits, np.zeros(2), draws=500, rng=rng)
        worst = np.argmax(band.at_risk * np.abs(band.difference))
        difference, half = band.difference[worst], band.half_width[worst]
        return {"baseline": Draw(difference, np.nan, difference - half, difference + half)}

    return {"band": draw}


# The paper's Table 1, by sample size and percentage selected. Each row holds the mean, SD, mean standard error and
# rejection rate, and then the last two again with the weights taken as fixed.
_TABLE_1 = {
    (100, 25): (-0.008, 0.224, 0.201, 0.021, 0.112, 0.284),
    (100, 50): (0.001, 0.119, 0.118, 0.031, 0.051, 0.383),
    (100, 75): (-0.003, 0.064, 0.065, 0.034, 0.024, 0.502),
    (500, 25): (-0.003, 0.085, 0.087, 0.036, 0.029, 0.553),
    (500, 50): (-0.001, 0.047, 0.046, 0.040, 0.011, 0.660),
    (500, 75): (0.000, 0.026, 0.026, 0.048, 0.005, 0.774),
    (1000, 25): (0.000, 0.058, 0.059, 0.043, 0.015, 0.635),
    (1000, 50): (-0.001, 0.032, 0.033, 0.044, 0.006, 0.726),
    (1000, 75): (0.000, 0.018, 0.019, 0.038, 0.002, 0.800),
}

DESIGNS = (
    *(
        Design(
            f"pan-1-{n}-{percent}",
            f"Pan & Schaubel (2009), Table 1: N = {n}, {percent}% selected, no selection bias",
            partial(_bias_test, n=n, chances=[percent / 100] * 4, with_fixed=True),
            {"z1": 0.0},
            {
                ("selection-bias", "z1"): PaperFigures(mean, sd, se, rejection=rejection),
                ("fixed weights", "z1"): PaperFigures(mean, sd, fixed_se, rejection=fixed_rejection),
            },
            replicates=1000,
        )
        for (n, percent), (mean, sd, se, rejection, fixed_se, fixed_rejection) in _TABLE_1.items()
    ),
    *(
        Design(
            f"pan-power-{n}",
            f"Pan & Schaubel (2009), Figure 1: power with N = {n}",
            partial(_bias_test, n=n, chances=_POWER_CHANCES),
            {"z1": 0.4},
            {("selection-bias", "z1"): PaperFigures(rejection=power)},
            replicates=1000,
        )
        for n, power in {100: 0.135, 500: 0.957, 900: np.nan}.items()
    ),
    *(
        Design(
            f"pan-error-{percent}",
            f"Pan & Schaubel (2009), Figure 2: power with the biasing factor in error for {percent}%",
            partial(_bias_test, n=500, chances=_ERROR_CHANCES, in_error=percent / 100),
            {"z1": 0.4},
            {("selection-bias", "z1"): PaperFigures(rejection=power)},
            replicates=1000,
        )
        for percent, power in {0: 1.0, 100: 0.159}.items()
    ),
    Design(
        "pan-band",
        "Pan & Schaubel (2009): the band for the difference in baselines, when selection is at random",
        _band,
        {"baseline": 0.0},
        replicates=1000,
    ),
)
