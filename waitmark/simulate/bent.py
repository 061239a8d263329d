"""A liver-like list whose risk is not a straight line in any of its measurements. Times are days.

Five laboratory values share one severity, and are measured every 30 days. Age and sex matter too, and three further
columns are noise. Transplant follows a MELD-like sum of logarithms.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy.special import expit

from waitmark.simulate.sample import Sample, piecewise_exponential
from waitmark.stats.arrays import Floats, floats

HORIZON, VISITS = 90.0, floats(np.arange(0, 450, 30))
LABS = ("bilirubin", "inr", "creatinine", "sodium", "albumin")
NUMBERS = (*LABS, "age", "noise1", "noise2", "noise3")
URGENCY = {"horizon": HORIZON, "spacing": HORIZON, "windows": 4, "scale": "logit", "methods": ["dr-windows"]}
CENSORING = "log(bilirubin) + log(inr) + log(creatinine)"

Columns = Mapping[str, Floats]
Hazard = Callable[[Columns], Floats]  # of death, in a day

# Each column's part in the log of the risk: with floors, caps and a U, or straight in the logs.
BENT: dict[str, Callable[[Floats], Floats]] = {
    "bilirubin": lambda x: 0.95 * np.log(np.clip(x, 2, 25) / 2),
    "inr": lambda x: 2.0 * np.log(np.clip(x, 1.2, 2.5) / 1.2),
    "creatinine": lambda x: 2.0 * np.log(np.clip(x, 1, 2.5)),
    "sodium": lambda x: 0.11 * (135 - np.clip(x, 125, 135)) + 0.2 * np.maximum(x - 138, 0),
    "albumin": lambda x: 0.35 * (3.5 - np.clip(x, 1.5, 3.5)),
    "age": lambda x: 0.03 * np.maximum(x - 45, 0),
    "female": lambda x: 0.2 * x,
}
STRAIGHT_FORMULA = "log(bilirubin) + log(inr) + log(creatinine) + sodium + albumin + age + female"


def bent(values: Columns) -> Floats:
    """The hazard with floors, caps, a U in sodium, and MELD 3.0's interaction of sodium with bilirubin."""
    interaction = -0.25 * BENT["sodium"](np.minimum(values["sodium"], 135)) * BENT["bilirubin"](values["bilirubin"])
    return floats(2.0e-5 * np.exp(sum(part(values[name]) for name, part in BENT.items()) + interaction))


def straight(values: Columns) -> Floats:
    """A hazard whose logarithm is linear in the terms of `STRAIGHT_FORMULA`."""
    logs = 0.7 * np.log(values["bilirubin"]) + 1.3 * np.log(values["inr"]) + 1.1 * np.log(values["creatinine"])
    others = 0.05 * (137 - values["sodium"]) + 0.3 * (3.5 - values["albumin"]) + 0.02 * values["age"]
    return floats(1.3e-5 * np.exp(logs + others + 0.2 * values["female"]))


def additive_days(values: Columns) -> Floats:
    """Expected days whose logit is exactly the sum of the parts in `BENT`, turned over."""
    return floats(HORIZON * expit(7 - sum(part(values[name]) for name, part in BENT.items())))


def additive(values: Columns) -> Floats:
    """The hazard that gives `additive_days` to someone whose values never change."""
    total = np.geomspace(1e-6, 1e3, 4000)
    return floats(np.interp(-additive_days(values) / HORIZON, np.expm1(-total) / total, total) / HORIZON)


def _labs(state: Floats) -> dict[str, Floats]:
    """The laboratory values, from five independent normal ones on the first axis."""
    z = 0.5 * state.sum(axis=0) / np.sqrt(len(LABS)) + 0.68 * state  # about standard, with correlations near a half
    return {
        "bilirubin": np.exp(1.0 + 0.95 * z[0]),
        "inr": np.exp(0.35 + 0.27 * z[1]),
        "creatinine": np.exp(0.05 + 0.45 * z[2]),
        "sodium": 136 - 4.5 * z[3],
        "albumin": 3.1 - 0.6 * z[4],
    }


def _courses(rng: np.random.Generator, first: Floats, visits: int, kept: float) -> Floats:
    """The states at so many visits, on a new last axis. Each keeps the share `kept` of the one before."""
    states = [first]
    for _ in range(visits - 1):
        states.append(kept * states[-1] + np.sqrt(1 - kept**2) * rng.normal(size=first.shape))
    return np.stack(states, axis=-1)


def _people(rng: np.random.Generator, n: int) -> dict[str, Floats]:
    noise = {"noise1": rng.normal(size=n), "noise2": rng.lognormal(size=n), "noise3": rng.uniform(size=n)}
    return {"age": np.clip(rng.normal(55, 10, n), 18, 80), "female": floats(rng.random(n) < 0.38)} | noise


def generate(rng: np.random.Generator, hazard: Hazard, n: int, kept: float = 0.95) -> Sample:
    """A list of `n` candidates, of whom about half are transplanted. With `kept` = 1 their values never change."""
    people, labs = _people(rng, n), _labs(_courses(rng, rng.normal(size=(len(LABS), n)), len(VISITS), kept))
    meld = 3.78 * np.log(labs["bilirubin"]) + 11.2 * np.log(labs["inr"]) + 9.57 * np.log(labs["creatinine"])
    rates = hazard(labs | {name: x[:, None] for name, x in people.items()}), 7e-4 * np.exp(0.12 * meld)
    death, transplant = (np.ceil(piecewise_exponential(rng, VISITS, rate)) for rate in rates)
    end = np.minimum.reduce([death, transplant, np.minimum(np.ceil(rng.uniform(0, 2000, n)), 450)])
    outcome = np.select([end == death, end == transplant], ["death", "transplant"], "waiting")
    who, visit = np.nonzero(end[:, None] > VISITS)
    history = pd.DataFrame({"id": who, "time": VISITS[visit]} | {name: x[who, visit] for name, x in labs.items()})
    return Sample(pd.DataFrame({"id": np.arange(n), "end": end, "outcome": outcome} | people), history, death)


def with_expected_days(
    rng: np.random.Generator, hazard: Hazard, n: int, kept: float = 0.95, futures: int = 300
) -> pd.DataFrame:
    """New candidates at listing, with their true expected `days` out of the horizon, averaged over many futures."""
    people, first, days = _people(rng, n), rng.normal(size=(len(LABS), n)), np.zeros(n)
    for _ in range(futures):
        rate = hazard(_labs(_courses(rng, first, 3, kept)) | {name: x[:, None] for name, x in people.items()})
        alive = np.exp(-30 * (np.cumsum(rate, axis=1) - rate))
        days += (alive * -np.expm1(-30 * rate) / rate).sum(axis=1) / futures
    return pd.DataFrame(people | _labs(first) | {"days": days})
