"""The simulation designs of Hsu et al. (2006), section 5.

To reproduce its Tables II to V, the paper is read as follows. Table II draws its two groups at random, and not as 40
each. The hazards printed for Tables III and IV are cumulative hazards. The slopes of Table V(a) have mean -0.004.

Replicates are analysed by the pipeline's own estimators, which are called directly on arrays.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from waitmark.analyses.auxiliary.chain import completed_curve
from waitmark.analyses.auxiliary.completion import Candidates, RiskScore, impute_from_neighbours
from waitmark.settings.methods import AUXILIARY_METHODS
from waitmark.simulate.designs import Design, Draw, Efficiency, Methods, PaperFigures, censoring_hazards
from waitmark.simulate.sample import piecewise_exponential
from waitmark.stats.arrays import Bools, Floats, floats, ints, offsets_of
from waitmark.stats.curves import Curve, ipcw_survival, kaplan_meier, weighted_kaplan_meier
from waitmark.stats.donors import StepFunctions
from waitmark.stats.estimate import critical_value

Fit = Callable[[], dict[str, Draw]]


@dataclass(frozen=True)
class Trial:
    """One simulated trial: each candidate's death and censoring times, and their auxiliary variables.

    `values` holds those variables, with a row for each interval of `spells`. Survival is estimated at the time `at`.
    """

    death: Floats
    censoring: Floats
    spells: StepFunctions
    values: Floats
    at: float
    seed: int

    @property
    def time(self) -> Floats:
        return np.minimum(self.death, self.censoring)

    @property
    def died(self) -> Bools:
        return self.death <= self.censoring

    def draw(self, curve: Curve) -> dict[str, Draw]:
        """The curve's estimate of survival at the time `at`, with the symmetric interval that the paper uses."""
        point = curve.at(floats([self.at]))
        half = float((critical_value(point.df) * point.se)[0])
        return {"survival": Draw(point.survival[0], point.se[0], point.survival[0] - half, point.survival[0] + half)}

    def plain(self) -> dict[str, Fit]:
        """The two methods to compare with: Kaplan-Meier had nobody been censored, and on the observed data."""
        return {
            "uncensored": lambda: self.draw(kaplan_meier(self.death, self.death < np.inf)),
            "km": lambda: self.draw(kaplan_meier(self.time, self.died)),
        }

    def weighted(self, terms: int, *, before: float = np.inf) -> Fit:
        """A function that estimates survival by the weighted curve when it is called, with the default cap of 20.

        The censoring model uses the first `terms` columns of `values`. Its events are the censorings `before` a time.
        """

        def fit() -> dict[str, Draw]:
            offsets, time = self.spells.offsets, self.time
            who = ints(np.repeat(np.arange(len(time)), np.diff(offsets)))
            stop = np.minimum(self.spells.stop, time[who])
            start = np.where(np.diff(who, prepend=-1), 0, np.roll(stop, 1))
            event = (stop == time[who]) & ~self.died[who] & (stop < before)
            paths = censoring_hazards(who, start, stop, floats(self.values[:, :terms]), event, cap=20)
            return self.draw(ipcw_survival(time, self.died, paths))

        return fit

    def imputed(
        self, method: str, *terms: int, weight: float = 0.8, neighbours: int = 10, imputations: int = 10
    ) -> Fit:
        """A function that estimates survival by this imputation method when it is called.

        `terms` say how many leading columns of `values` the working models use, for death and then for censoring. With
        no `terms` there is no working model, and donors must match on the first column.
        """
        events, weights = (self.died, ~self.died), (weight, 1 - weight)
        models = tuple(
            RiskScore(floats(self.values[:, :count]), tuple(map(str, range(count))), event, share)
            for count, event, share in zip(terms, events, weights, strict=False)
            if share
        )
        limits = [] if terms else [(self.spells.with_value(self.values[:, 0]), 0.0)]
        candidates = Candidates(self.time, self.died, np.zeros(len(self.time), np.int64), self.spells, models, limits)
        properties = AUXILIARY_METHODS[method]
        kind = {"by_curve": properties.draws_from == "curve", "bootstrap": properties.has_bootstrap}

        def fit() -> dict[str, Draw]:
            imputed = impute_from_neighbours(
                candidates, **kind, neighbours=neighbours, imputations=imputations, refits=1, seed=self.seed
            )
            return self.draw(completed_curve(imputed.completed, self.time, self.died, self.time > -np.inf))

        return fit


def binary(rng: np.random.Generator, *, dependent: bool) -> Trial:
    """Generate a trial for Table II, with one binary auxiliary variable on which censoring may be `dependent`."""
    z = rng.integers(0, 2, 80)
    death = rng.exponential(1 / np.array([1.0, 0.1])[z])
    censoring = rng.exponential(1 / np.array([0.5, 0.2] if dependent else [0.28, 0.28])[z])
    return Trial(death, censoring, StepFunctions.constant(death), floats(z[:, None]), 1.8023, int(rng.integers(2**31)))


def five_covariates(rng: np.random.Generator, n: int = 200) -> Trial:
    """Generate a trial for Tables III and IV, in which five uniform covariates drive both death and censoring."""
    z = rng.uniform(size=(n, 5))
    death = (rng.exponential(size=n) / np.exp(z @ [-2, 0.5, -2, 2, 2])) ** (1 / 4)
    censoring = (rng.exponential(size=n) / np.exp(z @ [-3, 0.5, -2, 1.5, 2])) ** (1 / 3)
    return Trial(death, censoring, StepFunctions.constant(death), z, 0.8351, int(rng.integers(2**31)))


def repeated_marker(rng: np.random.Generator, *, brownian: bool, dependent: bool, n: int = 300) -> Trial:
    """Generate a trial for Table V, with a marker that follows a straight line or, if `brownian`, a random walk.

    The hazards follow the marker's true daily path, but it is seen only at eight visits. Follow-up ends on day 730.
    """
    day = np.arange(730)
    if brownian:
        steps = rng.normal(0, np.sqrt(0.05 / 365), (n, 730)) * (day > 0)
        path = rng.normal(5.1696, np.sqrt(0.3), (n, 1)) - 0.2 / 365 * day + steps.cumsum(axis=1)
        rates = (
            (8 * np.exp(-0.3 * path**2), np.exp(-0.2 * path**2))
            if dependent
            else (5e8 * np.exp(-(path**2)), 0.0025 + 0 * path)
        )
    else:
        path = rng.normal(0, 3, (n, 1)) + rng.normal(-0.004, 0.005, (n, 1)) * day
        rates = (0.0008 * np.exp(-0.15 - 1.5 * path), np.exp(-6 - 0.5 * dependent * path))
    death, censoring = (piecewise_exponential(rng, floats(day), rate) for rate in rates)
    censoring, gap = np.minimum(censoring, 730), 90 if brownian else 91
    who, visit = np.nonzero(gap * np.arange(8) < np.minimum(death, censoring)[:, None])
    spells = StepFunctions(offsets_of(ints(who), n), np.where(visit == 7, np.inf, gap * (visit + 1.0)), floats(visit))
    return Trial(
        death, censoring, spells, path[who, gap * visit][:, None], 180 if brownian else 365, int(rng.integers(2**31))
    )


def _table_2(rng: np.random.Generator, *, dependent: bool) -> Methods:
    trial = binary(rng, dependent=dependent)
    wkm: Fit = lambda: trial.draw(weighted_kaplan_meier(trial.time, trial.died, ints(trial.values[:, 0])))  # noqa: E731
    imputed = {method: trial.imputed(method, imputations=50) for method in ("rsi", "kmi", "rsib", "kmib")}
    return trial.plain() | {"wkm": wkm, "ipcw": trial.weighted(1)} | imputed


def _table_3(rng: np.random.Generator) -> Methods:
    trial = five_covariates(rng)
    methods = trial.plain() | {
        f"kmib, {k} neighbours": trial.imputed("kmib", 5, weight=1, neighbours=k) for k in (5, 10, 20, 50)
    }
    for name, terms in {"right": (5, 5), "event model wrong": (3, 5), "censoring model wrong": (5, 3)}.items():
        methods |= {f"kmib, {name}, weight {w}": trial.imputed("kmib", *terms, weight=w) for w in (0.8, 0.5)}
    return methods | {
        "kmib, event model wrong, weight 1": trial.imputed("kmib", 3, weight=1),
        "kmib, censoring model wrong, weight 0": trial.imputed("kmib", 5, 3, weight=0),
        "kmib, right, weight 0": trial.imputed("kmib", 5, 5, weight=0),
        "ipcw": trial.weighted(5),
        "ipcw, censoring model wrong": trial.weighted(3),
    }


def _table_4(rng: np.random.Generator, *, n: int) -> Methods:
    trial = five_covariates(rng, n)
    return trial.plain() | {"kmib": trial.imputed("kmib", 3, 5)}


def _table_5(rng: np.random.Generator, **design: bool) -> Methods:
    """Generate one replicate. `ipcw` takes the end of the study as one more censoring event, as `[auxiliary]` does."""
    trial = repeated_marker(rng, brownian=design["brownian"], dependent=design["dependent"])
    return trial.plain() | {
        "kmib": trial.imputed("kmib", 1, weight=1),
        "ipcw": trial.weighted(1),
        "ipcw, dropouts alone": trial.weighted(1, before=730),
    }


def _design(name: str, title: str, sample: Callable[..., Methods], truth: float, cells: Mapping[str, str]) -> Design:
    """The design for one of the paper's tables.

    `cells` holds each method's published mean, SD, SE and coverage, and in Table III its squared difference ratio.
    """
    published = {}
    for method, text in cells.items():
        mean, sd, se, coverage, *ratio = map(float, text.split())
        published[method, "survival"] = PaperFigures(mean, sd, se, coverage, np.nan, *ratio)
    title, ratio_to_km = f"Hsu et al. (2006), Table {title}", Efficiency(over="km", around="uncensored")
    return Design(f"hsu-{name}", title, sample, {"survival": truth}, published, efficiency=ratio_to_km)


DESIGNS = (
    _design("2-independent", "II, independent censoring", partial(_table_2, dependent=False), 0.5, {
        "km": ".499 .0633 .0631 .940", "wkm": ".498 .0600 .0606 .952", "rsi": ".498 .0603 .0599 .948",
        "kmi": ".497 .0601 .0590 .948", "rsib": ".498 .0600 .0611 .950", "kmib": ".497 .0604 .0606 .950",
        "ipcw": ".498 .0605 .0595 .950",
    }),
    _design("2-dependent", "II, dependent censoring", partial(_table_2, dependent=True), 0.5, {
        "km": ".535 .0645 .0632 .906", "wkm": ".498 .0651 .0625 .950", "rsi": ".508 .0642 .0607 .936",
        "kmi": ".498 .0652 .0594 .934", "rsib": ".508 .0639 .0627 .944", "kmib": ".498 .0651 .0626 .950",
        "ipcw": ".497 .0656 .0611 .932",
    }),
    _design("3", "III", _table_3, 0.5, {
        "km": ".568 .0370 .0395 .586 1",
        "ipcw": ".504 .0421 .0405 .938 7.65", "ipcw, censoring model wrong": ".501 .0443 .0402 .924 7.96",
        "kmib, 5 neighbours": ".511 .0385 .0406 .954 10.00", "kmib, 10 neighbours": ".509 .0385 .0405 .946 10.32",
        "kmib, 20 neighbours": ".511 .0390 .0406 .952 9.80", "kmib, 50 neighbours": ".524 .0392 .0409 .922 5.14",
        "kmib, right, weight 0.8": ".502 .0410 .0405 .948 10.23",
        "kmib, right, weight 0.5": ".503 .0411 .0405 .948 9.71",
        "kmib, right, weight 0": ".506 .0413 .0409 .952 8.44",
        "kmib, event model wrong, weight 1": ".539 .0411 .0409 .832 2.65",
        "kmib, event model wrong, weight 0.8": ".521 .0416 .0407 .910 6.21",
        "kmib, event model wrong, weight 0.5": ".517 .0405 .0406 .924 7.42",
        "kmib, censoring model wrong, weight 0.8": ".507 .0421 .0405 .932 9.49",
        "kmib, censoring model wrong, weight 0.5": ".510 .0427 .0405 .924 8.24",
        "kmib, censoring model wrong, weight 0": ".536 .0428 .0412 .826 2.50",
    }),
    *(
        _design(f"4-{n}", f"IV, {n} patients", partial(_table_4, n=n), 0.5, {"km": km, "kmib": kmib})
        for n, km, kmib in (
            (200, ".565 .0407 .0395 .630", ".516 .0416 .0407 .908"),
            (400, ".566 .0267 .0279 .338", ".513 .0283 .0287 .928"),
            (800, ".566 .0194 .0198 .094", ".509 .0200 .0204 .932"),
            (2000, ".566 .0119 .0125 .000", ".506 .0122 .0129 .953"),
        )
    ),
    *(
        _design(
            f"5{part}-{kind}", f"V({part}), {kind} censoring",
            partial(_table_5, brownian=part == "b", dependent=kind == "dependent"), truth,
            dict(zip(("km", "kmib", "ipcw"), cells, strict=True)),
        )
        for part, kind, truth, *cells in (
            ("a", "independent", 0.447, ".445 .0350 .0351 .950", ".438 .0339 .0333 .940", ".445 .0335 .0336 .946"),
            ("a", "dependent", 0.447, ".543 .0336 .0325 .178", ".466 .0360 .0340 .896", ".495 .0369 .0348 .696"),
            ("b", "independent", 0.515, ".514 .0307 .0307 .944", ".513 .0301 .0300 .946", ".537 .0293 .0288 .866"),
            ("b", "dependent", 0.519, ".615 .0348 .0331 .192", ".535 .0376 .0362 .916", ".557 .0368 .0374 .824"),
        )
    ),
)  # fmt: skip
