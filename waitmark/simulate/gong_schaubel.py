"""The simulation design of Gong & Schaubel (2013), section 4, and a second one in which the weights matter.

For the rows of its tables, the paper gives neither the scale of the death times nor that of the time until a candidate
becomes ineligible (inactive). The scales here reproduce its figures, if its share censored is read as a share of the
landmark model's rows.

The paper's 9,000 replicates are analysed by the pipeline's own estimators, which are called directly on arrays.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from waitmark.analyses.landmark.chain import fit_landmark
from waitmark.simulate.designs import Design, Draw, Methods, PaperFigures, censoring_hazards, draws_of, open_sample
from waitmark.simulate.sample import Sample, piecewise_exponential
from waitmark.stats.arrays import Bools, Floats, floats, ints
from waitmark.stats.cox import fit_finite_cox
from waitmark.stats.landmark import LandmarkRows, landmark_weights
from waitmark.stats.risk_sets import FixedWeights
from waitmark.stats.weights import HazardPaths

RHO = 0.8
DATES = 100.0 * np.arange(1, 11)


@dataclass(frozen=True)
class Trial:
    """One sample of the paper's design. `stay` and `ineligible` are times since listing."""

    group: Floats
    marker: Floats  # a row for each candidate, and a column for each of `DATES`
    listed: Floats
    stay: Floats
    died: Bools
    ineligible: Floats

    def transplant_hazards(self) -> HazardPaths:
        """Fit the transplant model, on the group and on whether the candidate is still eligible."""
        edges = np.column_stack([0 * self.stay, np.minimum(self.ineligible, self.stay), self.stay])
        who, spell = map(ints, np.nonzero(np.diff(edges) > 0))
        start, stop, x = edges[who, spell], edges[who, spell + 1], np.column_stack([self.group[who], spell == 0])
        return censoring_hazards(who, start, stop, x, (stop == self.stay[who]) & ~self.died[who], cap=np.inf)

    def cross_sections(self) -> tuple[LandmarkRows, Floats]:
        """The rows of those who are waiting and eligible on each date, and their group and marker."""
        waited = DATES - self.listed[:, None]
        who, date = map(ints, np.nonzero((waited >= 0) & (waited < np.minimum(self.stay, self.ineligible)[:, None])))
        rows = LandmarkRows(who, waited[who, date], self.stay[who] - waited[who, date], date)
        return rows, np.column_stack([self.group[who], self.marker[who, date]])


def positive_stable(rng: np.random.Generator, size: tuple[int, ...]) -> Floats:
    """Draw from the positive stable distribution with index `RHO`, on the scale of Samorodnitsky & Taqqu."""
    angle, exponential = rng.uniform(0, np.pi, size), rng.exponential(size=size)
    shape = (
        np.sin(RHO * angle)
        / np.sin(angle) ** (1 / RHO)
        * (np.sin((1 - RHO) * angle) / exponential) ** ((1 - RHO) / RHO)
    )
    return floats(shape * np.cos(np.pi * RHO / 2) ** (-1 / RHO))


def generate(
    rng: np.random.Generator, gamma: tuple[float, float], scale: float, eligible_days: float, n: int = 1000
) -> Trial:
    """Generate one sample of the paper's design, in which a group and a marker, measured on ten dates, predict death.

    The landmark model's true coefficients are RHO^2 times `gamma`. `scale` and `eligible_days` set the times to death
    and to becoming ineligible. Unlike in the paper's model (4), an ineligible candidate can still be transplanted.
    """
    group, frailty, shocks = rng.integers(0, 2, n), positive_stable(rng, (n,)), np.log(positive_stable(rng, (n, 10)))
    level = rng.normal(18, 1, n) + shocks.sum(axis=1) / gamma[1]
    marker = level[:, None] - shocks / gamma[1]
    log_hazard = np.log(frailty) / RHO + gamma[0] * group + gamma[1] * level
    death = np.maximum(scale * np.exp(RHO**2 * (np.log(rng.exponential(size=n)) - log_hazard)), 1e-6)
    ineligible = np.maximum(rng.exponential(eligible_days / np.exp(np.minimum(0.001 * frailty, 50))), 1e-6)
    spent = rng.exponential(size=n) / (0.001 * np.exp(-group))
    treated = np.where(spent < ineligible, spent, ineligible + (spent - ineligible) * np.exp(1))
    return Trial(
        floats(group), marker, rng.uniform(0, 500, n), np.minimum(death, treated), death <= treated, ineligible
    )


def generate_informative(rng: np.random.Generator, n: int = 1000) -> Sample:
    """Generate one sample in which transplant is informative about death, so that the weights matter.

    Transplant is driven by a marker that warns of death within each 100-day block. The true coefficients are -0.5 for
    `group` and 0.5 for `score`.
    """
    group, score, listed = rng.integers(0, 2, n), rng.normal(size=n), rng.uniform(0, 500, n)
    death = listed + rng.exponential(1 / (0.002 * np.exp(-0.5 * group + 0.5 * score)))
    starts = floats(100 * np.arange(7))
    active = rng.random((n, 7)) < 0.8
    marker = rng.random((n, 7)) < np.where(death[:, None] // 100 == np.arange(7), 0.9, 0.05)
    hazard = active * 0.001 * np.exp(-1.5 * group[:, None] + 2.5 * marker)
    before_entry = (hazard * np.clip(listed[:, None] - starts, 0, 100)).sum(axis=1)
    treated = piecewise_exponential(rng, starts, hazard, already=before_entry)
    end = np.minimum(np.minimum(death, treated), 700)
    outcome = np.select([end == death, end == treated], ["death", "transplant"], "waiting")
    candidates = pd.DataFrame(
        {"id": range(n), "listed": listed, "end": end, "outcome": outcome, "group": group, "score": score}
    )
    columns = {
        "id": np.repeat(range(n), 7),
        "time": np.tile(starts, n),
        "active": active.ravel(),
        "marker": marker.ravel(),
    }
    return Sample(candidates, pd.DataFrame(columns)[columns["time"] < np.repeat(end, 7)], death - listed)


def _table_row(rng: np.random.Generator, *, gamma: tuple[float, float], scale: float, eligible_days: float) -> Methods:
    trial = generate(rng, gamma, scale, eligible_days)
    paths, (rows, x) = trial.transplant_hazards(), trial.cross_sections()
    died, ones = trial.died[rows.patient], np.ones(len(x))
    cox, deaths = partial(fit_finite_cox, x, terms=("group", "marker"), may_penalise=lambda _: False), rows.grid(died)
    unweighted = cox(FixedWeights(deaths, ones), cluster=rows.patient)

    def weighted(kind: Literal["a", "b", "c"]) -> dict[str, Draw]:
        stabiliser = (cox(FixedWeights(rows.grid(~died), ones)), x) if kind == "b" and not died.all() else None
        sets = landmark_weights(rows, deaths, paths, kind, stabiliser)
        return draws_of(cox(sets, cluster=rows.patient, start=unweighted.coef))

    return {
        "unweighted": partial(draws_of, unweighted),
        "weight-a": partial(weighted, "a"),
        "weight-b": partial(weighted, "b"),
        "weight-c": partial(weighted, "c"),
    }


def _informative(rng: np.random.Generator) -> Methods:
    landmark = {"formula": "group + score", "first": 100.0, "spacing": 100, "count": 5, "weight_cap": np.inf}
    waitlist = open_sample(generate_informative(rng), censoring={"formula": "group + marker"}, landmark=landmark)
    assert waitlist.study.landmark
    fits = fit_landmark(waitlist, waitlist.study.landmark).fits
    return {method: partial(lambda fit: draws_of(fit.result()), fit) for method, fit in fits.items()}


# Each line is one row of the paper's tables. It holds the two values of gamma, and the scales of death and
# ineligibility. Then, for weights A, B and C in turn, come the paper's bias, SD, SE and coverage of the first
# coefficient and of the second. The printed gamma of (0, 0) would divide by zero, so the second is -1e-4 there.
_ROWS = """
-1   -0.5  8.9e3 300  -9 132 125 93 -1 20 20 95   4 130 121 94 -1 21 20 94   2 142 129 93 -2 22 21 94
-1   -0.5  2.8e4 500  -4 143 128 92 -2 20 19 94  -8 121 116 94 -1 18 18 95  -5 144 136 93 -1 22 20 92
-1   -0.5  1.3e5 1000 -8 145 129 93  1 18 18 94  -8 113 112 94 -1 16 16 95 -10 159 136 90 -2 20 19 94
-0.5 -0.25 1.8e5 300   2 146 132 93  1 13 12 93  -5 136 130 94 -1 12 11 94  -3 146 135 94 -1 12 12 94
-0.5 -0.25 5.8e5 500  -4 140 129 92 -1 10 10 94  -5 122 117 94 -1 10  9 94 -12 154 138 91 -1 12 11 92
-0.5 -0.25 2.8e6 1000 -1 144 130 92 -1 10  9 94   3 112 109 93 -1  8  8 94  -3 157 138 91 -1 11 10 94
0    -1e-4 3.4e6 300   1 140 130 93 -3 48 44 94   5 135 126 93 -1 44 43 94  -8 153 136 92 -2 47 46 94
0    -1e-4 1.1e7 500  -2 136 127 94 -1 42 41 95  -5 123 118 94 -2 41 38 94  -1 146 134 92 -2 45 43 94
0    -1e-4 5.7e7 1000 -7 143 128 93 -2 38 36 94   4 109 109 95 -2 31 31 95   7 155 137 92 -2 42 40 93
"""


def _table_design(number: int, row: str) -> Design:
    first, second, scale, eligible_days, *cells = map(float, row.split())
    truth = {"group": RHO**2 * first, "marker": RHO**2 * second}
    keys = [(f"weight-{kind}", term) for kind in "abc" for term in truth]
    published = {}
    for (method, term), (bias, sd, se, coverage) in zip(keys, np.reshape(cells, (6, 4)), strict=True):
        unit = 1e-7 if term == "marker" and not first else 1e-3
        published[method, term] = PaperFigures(truth[term] + bias * unit, sd * unit, se * unit, coverage / 100)
    sample = partial(_table_row, gamma=(first, second), scale=scale, eligible_days=eligible_days)
    return Design(
        f"gong-{number}", f"Gong & Schaubel (2013), Tables 1 to 3, row {number}", sample, truth, published, 1000
    )


DESIGNS = (
    *(_table_design(number, row) for number, row in enumerate(_ROWS.strip().splitlines(), start=1)),
    Design(
        "gong-scenario-2", "A landmark design in which the weights matter", _informative, {"group": -0.5, "score": 0.5}
    ),
)
