"""The three simulation scenarios for quality-adjusted survival of Xiang (2012), section 4.3.

Scenario 2 has the utilities 1, 0.8, 0.6 and 0.4, which reproduce the thesis's tables; the printed ones do not. Health
states change at quarters of the whole lifetime, so in scenarios 2 and 3 the true coefficients are not the nominal -1, 1
and -1. Replicates are analysed by the pipeline's own estimators, which are called directly on arrays.
"""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import special

from waitmark.analyses.quality.models import regress
from waitmark.simulate.designs import Design, Draw, Methods, draws_of, survival_draws
from waitmark.simulate.sample import Sample
from waitmark.simulate.xiang import published_figures
from waitmark.stats.arrays import Floats, floats, ints, offsets_of
from waitmark.stats.curves import kaplan_meier
from waitmark.stats.quality import QualityPaths, mean_and_pseudo, zhao_tsiatis
from waitmark.stats.quality_imputation import impute_quality, imputed_curve

HORIZON = 2.0
TERMS = ("Intercept", "z1", "z2")
LEVELS = floats([0.5, 1, 1.5])
SHARES = tuple(f"S({level:g})" for level in LEVELS)


@dataclass(frozen=True)
class Trial:
    """One simulated trial: the design matrix, and each candidate's death time, censoring time and utilities."""

    x: Floats
    death: Floats
    censoring: Floats
    utility: Floats  # a row for each candidate, and a column for each quarter of their life

    def paths(self) -> QualityPaths:
        """The quality-adjusted time that each candidate is seen to accrue, up to the horizon."""
        follow_up = np.minimum(np.minimum(self.death, self.censoring), HORIZON)
        edges = np.minimum(self.death[:, None] * np.arange(5) / 4, follow_up[:, None])
        seen, accrued = np.diff(edges) > 0, np.cumsum(np.diff(edges) * self.utility, axis=1)
        offsets, censored = offsets_of(ints(np.nonzero(seen)[0]), len(seen)), follow_up == self.censoring
        return QualityPaths(
            offsets, edges[:, :4][seen], self.utility[seen], accrued[seen], follow_up, censored, HORIZON
        )

    def sample(self) -> Sample:
        """The same candidates, as tables in the plain layout."""
        ids, end = np.arange(len(self.death)), np.minimum(self.death, self.censoring)
        outcome = np.where(self.death <= self.censoring, "death", "waiting")
        candidates = pd.DataFrame({"id": ids, "end": end, "outcome": outcome, "z1": self.x[:, 1], "z2": self.x[:, 2]})
        time = (self.death[:, None] * np.arange(4) / 4).ravel()
        history = pd.DataFrame({"id": np.repeat(ids, 4), "time": time, "utility": self.utility.ravel()})
        return Sample(candidates, history[time < np.repeat(end, 4)], self.death)


def generate(rng: np.random.Generator, scenario: int, n: int = 150) -> Trial:
    """Generate one trial of scenario 1, 2 or 3.

    Utility is always 1 in the first, and falls over life in the second. In the third it also depends on the covariates,
    and censoring depends on z2.
    """
    z1, z2 = rng.integers(0, 2, n), rng.uniform(size=n)
    utility = np.tile([1.0, 1.0, 1.0, 1.0] if scenario == 1 else [1.0, 0.8, 0.6, 0.4], (n, 1))
    if scenario == 3:
        table = [[[90, 80, 65, 55], [90, 80, 70, 60]], [[95, 85, 75, 65], [100, 90, 80, 70]]]
        utility = np.array(table)[z1, ints(z2 > 0.5)] / 100
    log_rates = np.linspace(4, -9, 4000)
    mean_logs = -np.euler_gamma - log_rates - special.exp1(HORIZON * np.exp(log_rates))
    rate = np.exp(np.interp(-1 + z1 - z2 - np.log(utility.mean(axis=1)), mean_logs, log_rates))
    death, censoring = rng.exponential(1 / rate), rng.exponential(size=n) / (2 * (1 - z2) if scenario == 3 else 1)
    return Trial(floats(np.column_stack([np.ones(n), z1, z2])), death, censoring, floats(utility))


def _methods(rng: np.random.Generator, scenario: int) -> Methods:
    """Generate one replicate, and return its methods. As in the thesis, donors are not matched on the health state."""
    trial, seed = generate(rng, scenario), int(rng.integers(2**62))
    paths = trial.paths()
    fit = partial(regress, trial.x, TERMS, paths.everyone)
    guide = cache(lambda: fit(mean_and_pseudo(paths, paths.everyone, "log")[1][None]))

    def imputed(donors: int) -> dict[str, Draw]:
        predictor = trial.x @ guide().coef
        days = impute_quality(paths, predictor, scale="log", donors=donors, imputations=10, seed=seed).days
        return draws_of(fit(np.log(days))) | survival_draws(imputed_curve(days, LEVELS, HORIZON), LEVELS)

    return {
        "po": lambda: draws_of(guide()),
        "mi": partial(imputed, 20),
        "zt": lambda: survival_draws(zhao_tsiatis(paths, paths.everyone, LEVELS), LEVELS),
        "km": lambda: survival_draws(kaplan_meier(paths.total, ~paths.censored), LEVELS),
        "uncensored": lambda: draws_of(fit(np.log(replace(trial, censoring=trial.death + 1).paths().total)[None])),
        **{f"mi, {donors} donors": partial(imputed, donors) for donors in (10, 40)},
    }


# The true coefficients and survival at `LEVELS`, in thousandths, from a million draws or more.
_TRUTH = {
    1: (-1000, 1000, -1000, 468, 261, 161),
    2: (-951, 1072, -1088, 488, 288, 172),
    3: (-980, 1023, -1035, 478, 274, 171),
}
# The mean, mean standard error and SD of the same in Tables 4.1 and 4.2.
_FIGURES = {
    1: {
        "po": "-957 231 241, 973 207 204, -962 359 366",
        "km": ",,, 471 47 49, 264 48 47, 163 48 48",
        "mi": "-1005 234 264, 1003 209 223, -994 363 413, 470 44 49, 262 40 48, 161 34 49",
    },
    2: {
        "po": "-821 235 290, 1037 209 207, -1055 364 376",
        "km": ",,, 518 47 50, 343 54 56, 236 62 64",
        "mi": "-1005 231 252, 1032 206 233, -985 356 399, 483 44 55, 269 41 55, 159 34 53",
    },
    3: {
        "po": "-990 228 246, 966 203 196, -904 353 368",
        "km": ",,, 477 48 49, 266 51 53, 157 50 54",
        "mi": "-1005 236 274, 1027 208 219, -969 359 404, 483 45 51, 276 42 59, 168 34 62",
    },
}


def _design(scenario: int) -> Design:
    truth = {name: value / 1000 for name, value in zip((*TERMS, *SHARES), _TRUTH[scenario], strict=True)}
    published = published_figures(list(truth), _FIGURES[scenario])
    title = f"Xiang (2012), Tables 4.1 and 4.2, scenario {scenario}"
    return Design(f"xiang-quality-{scenario}", title, partial(_methods, scenario=scenario), truth, published, 1000)


DESIGNS = tuple(map(_design, _FIGURES))
