"""The simulation designs of Xiang (2012), sections 2.3 and 3.3 and appendix A. Times are in years.

As printed, the two designs censor 59% and 49%, where the thesis states 50% and 36%. With a baseline hazard of censoring
of 0.225 after 0.2 years, and not 0.4, they give those shares and the Kaplan-Meier means of Table 3.2. That value was
found by search. `xiang-a` and `xiang-b` are as printed, and the family `xiang-stated` censors the stated shares.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import exp1

from waitmark.simulate.designs import Design, Draw, Methods, PaperFigures, draws_of, survival_draws, uncensored_draws
from waitmark.simulate.sample import Sample, piecewise_exponential
from waitmark.simulate.tayob_murray import solve_decreasing
from waitmark.simulate.windowed import Observed, Windowed
from waitmark.stats.arrays import Floats, floats, ints
from waitmark.stats.curves import ipcw_survival, kaplan_meier
from waitmark.stats.pseudo import restricted_mean_pseudo
from waitmark.stats.quality_imputation import imputed_curve

HORIZON, CHANGE = 5.0, 0.2
TERMS = ("Intercept", "z0", "z2")
BETA_A, BETA_B = (0.8, 0.0, 0.0), (1.0, -0.8, -0.5)
FORMULA = "z0 + z2"
CENSORING = "z0 + z1_only + z0_only + both + z2"
# The donors of section 3.2.3: in the same group, in the same state when censored, and within a caliper on urgency.
MATCHED: dict[str, Any] = {"match": ("z0", "z1_only", "z0_only", "both"), "caliper": 0.01}
PRINTED, STATED = 0.4, 0.225  # the baseline hazard of censoring after 0.2 years
YEARS = floats([1, 2, 3, 4, 5])
_STARTS = floats([0, CHANGE])


def mean_log_time(early: Floats, late: Floats) -> Floats:
    """The mean of log min(T, 5), when the hazard of T changes from `early` to `late` at 0.2 years."""
    first = np.euler_gamma + np.log(CHANGE * early) + exp1(CHANGE * early)
    second = np.exp(CHANGE * (late - early)) * (exp1(CHANGE * late) - exp1(HORIZON * late))
    return floats(np.log(CHANGE) - first + second)


def _hazards(beta: Sequence[float], z0: Floats, z1: Floats, z2: Floats) -> Floats:
    """Each candidate's hazards of death before and after 0.2 years.

    The late hazard of those with z1 = 0 is solved so that the mean log time, averaged over z1, is linear in z0 and z2.
    """
    early, fixed = np.where(z0, 0.2, 0.3), np.where(z0, 0.5, 0.1)
    target = 2 * (beta[0] + beta[1] * z0 + beta[2] * z2) - mean_log_time(early, fixed)
    return np.column_stack([early, np.where(z1, fixed, solve_decreasing(partial(mean_log_time, early), target))])


def true_survival(beta: Sequence[float]) -> Floats:
    """The chance of living beyond each of `YEARS`, averaged over a grid of the covariates."""
    grid = np.meshgrid([0.0, 1.0], [0.0, 1.0], (np.arange(100) + 0.5) / 100)
    hazards = _hazards(beta, *(floats(z.ravel()) for z in grid))
    return floats(np.exp(-CHANGE * hazards[:, :1] - (YEARS - CHANGE) * hazards[:, 1:]).mean(axis=0))


def generate(rng: np.random.Generator, beta: Sequence[float], n: int = 150, baseline: float = PRINTED) -> Sample:
    """Generate one sample whose true regression coefficients are `beta`.

    The covariate z1 affects both death and censoring after 0.2 years, and is not in the regression. `baseline` is the
    baseline hazard of censoring from then on.
    """
    z0, z1, z2 = floats(rng.integers(2, size=n)), floats(rng.integers(2, size=n)), rng.uniform(size=n)
    death = piecewise_exponential(rng, _STARTS, _hazards(beta, z0, z1, z2))

    late = {"z1_only": (1 - z0) * z1, "z0_only": z0 * (1 - z1), "both": z0 * z1}
    terms = {name: np.outer(values, [0.0, 1.0]) for name, values in late.items()}
    predictor = np.tensordot([-1.4, 0.5, -1.5], list(terms.values()), 1) + (0.3 * z0 + z2)[:, None]
    censoring = piecewise_exponential(rng, _STARTS, np.array([0.15, baseline]) * np.exp(predictor))

    end, outcome = np.minimum(death, censoring), np.where(death <= censoring, "death", "transplant")
    candidates = pd.DataFrame({"id": np.arange(n), "end": end, "outcome": outcome, "z0": z0, "z2": z2})
    history = pd.DataFrame({"id": np.repeat(np.arange(n), 2), "time": np.tile(_STARTS, n)})
    history = history.assign(**{name: values.ravel() for name, values in terms.items()})
    return Sample(candidates, history[history["time"] < np.repeat(end, 2)], death)


def _methods(rng: np.random.Generator, *, beta: Sequence[float], n: int, baseline: float) -> Methods:
    """Generate one replicate. As in the thesis, only those of 150 patients have imputations and corrected curves.

    Its unweighted method logs the pseudo-observations of the years lived (section 2.3). Some of those are negative, and
    it gives no rule for them. A floor of 0.01, found by search, gives its biases.
    """
    sample, seed = generate(rng, beta, n, baseline), int(rng.integers(2**31))
    seen = Observed(sample, FORMULA, CENSORING, HORIZON)
    first, death = Windowed(seen, [0.0]), sample.latent_death[ints(seen.rows["id"])[seen.offsets[:-1]]]
    fit, pseudo = first.regression.fit, partial(restricted_mean_pseudo, seen.time, seen.died, horizon=HORIZON)

    def imputed(**matching: Any) -> dict[str, Draw]:
        deaths = first.deaths(seed, donors=20, **matching)
        curve = imputed_curve(np.minimum(deaths, 2 * HORIZON), YEARS, HORIZON)
        return draws_of(first.pooled(deaths)) | survival_draws(curve, YEARS)

    methods = {
        "uncensored": lambda: (
            uncensored_draws(first.regression, np.log(np.minimum(death, HORIZON)))
            | survival_draws(kaplan_meier(death, death > 0), YEARS)
        ),
        "po, logged afterwards": lambda: draws_of(fit(np.log(np.maximum(pseudo(scale="days"), 0.01)))),
        "po": lambda: draws_of(fit(pseudo())),
        "ipcw-po": lambda: draws_of(first.weighted),
    }
    if n != 150:
        return methods
    return methods | {
        "mi": imputed,
        "mi, matched": partial(imputed, **MATCHED),
        "km": lambda: survival_draws(kaplan_meier(seen.time, seen.died), YEARS),
        "ipcw": lambda: survival_draws(ipcw_survival(seen.time, seen.died, seen.paths), YEARS),
    }


# The thesis's mean, mean standard error and SD, in thousandths, of each coefficient and then of survival at `YEARS`.
# They are from Table 2.1, but for imputation's coefficients (Table 3.1) and survival (Table 3.2).
_FIGURES = {
    ("a", 150): {
        "uncensored": "808 210 220, 12 187 195, -13 325 328, 806 32 33, 671 38 39, 574 40 40, 501 41 40, 445 40 40",
        "po, logged afterwards": "105 425 576, -266 380 400, 154 658 705",
        "ipcw-po": "702 243 235, 59 217 215, -22 377 372",
        "mi, matched": "839 215 233, -18 194 205, -45 335 366, 805 33 36, 672 41 46, 576 43 54, 501 44 65, 446 43 73",
        "km": ",,, 798 35 37, 645 46 47, 531 52 53, 442 56 55, 377 58 58",
    },
    ("b", 150): {
        "uncensored": "998 202 205, -799 181 180, -497 314 315, 645 39 37, 456 41 39, 346 39 38, 275 36 36, 227 34 34",
        "po, logged afterwards": "759 309 324, -1025 276 326, -443 479 496",
        "ipcw-po": "891 239 220, -796 214 194, -426 372 351",
        "mi, matched": "991 206 215, -801 186 197, -472 321 354, 647 41 43, 457 43 48, 346 41 47, 279 39 48, 234 37 49",
        "km": ",,, 667 42 41, 495 47 45, 391 48 47, 322 48 48, 273 48 49",
    },
    ("a", 300): {
        "uncensored": "798 148 153, 1 132 134, 8 230 234",
        "po, logged afterwards": "137 294 460, -296 263 281, 170 456 472",
        "ipcw-po": "697 172 163, 49 154 155, 0 267 262",
    },
    ("b", 300): {
        "uncensored": "992 142 146, -799 128 127, -486 221 224",
        "po, logged afterwards": "772 206 220, -971 184 225, -413 319 325",
        "ipcw-po": "883 170 158, -792 152 138, -417 263 247",
    },
}


def published_figures(terms: Sequence[str], rows: Mapping[str, str]) -> dict[tuple[str, str], PaperFigures]:
    """The thesis's figures by method and term, from cells of mean, mean standard error and SD in thousandths."""
    figures = {}
    for method, row in rows.items():
        for term, cell in zip(terms, row.split(","), strict=False):
            if cell:
                mean, se, sd = (int(number) / 1000 for number in cell.split())
                figures[method, term] = PaperFigures(mean, sd, se)
    return figures


def _design(letter: str, n: int, baseline: float) -> Design:
    beta, effects = (BETA_A, "no covariate effects") if letter == "a" else (BETA_B, "covariate effects")
    name, censoring = (letter, "as printed") if baseline == PRINTED else (f"stated-{letter}-{n}", "of the stated share")
    truth = dict(zip((*TERMS, *(f"S({year:g})" for year in YEARS)), (*beta, *true_survival(beta)), strict=True))
    tables = "Tables 2.1, 3.1 and 3.2" if n == 150 else "Table 2.1"
    return Design(
        f"xiang-{name}",
        f"Xiang (2012), {tables}, {n} patients: {effects}, censoring {censoring}",
        partial(_methods, beta=beta, n=n, baseline=baseline),
        truth,
        published_figures(list(truth), _FIGURES[letter, n]),
        replicates=1000,
    )


DESIGNS = (*(_design(letter, 150, PRINTED) for letter in "ab"), *(_design(*key, STATED) for key in _FIGURES))
