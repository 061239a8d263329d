"""A list on which organs really arrive, and are offered down a ranking. So the effect of any other is known.

Two markers wander and worsen, and with age and `g` they set the risk of death. The score in use is whole points for
the first marker alone. The chance of accepting falls with the place in the queue, and is halved by the trait `x`.
The allocation here shares no code with the replay's.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings, settled
from waitmark.analyses.replay.chain import replay_findings
from waitmark.analyses.urgency.chain import fit_urgency
from waitmark.analyses.validation.held_out import Entrant, held_out_by_person
from waitmark.analyses.validation.refits import urgency_refits
from waitmark.errors import ModelError
from waitmark.simulate.designs import Design, Draw, Methods, open_tables
from waitmark.stats.arrays import Floats, floats

DAYS, POOL_SHARES, ORGANS_EACH, RERUNS = 1461, (0.45, 0.4, 0.15), 0.45, 8
IN_USE, BETTER, POOR, NOISY = "score", "dr-windows", "age", "noisy"
STUDY = {
    "edition": 3,
    "censoring": {"formula": "score + x"},
    "urgency": {"formula": "a + b + age + g", "methods": [BETTER]},
    "validation": {"by": ["x", "g"]},
    "replay": {"scores": [BETTER, POOR, NOISY], "pools": ["pool"], "access": "x", "runs": 100},
}


@dataclass(frozen=True)
class World:
    """All that would happen with no transplant, and the organs that come.

    `people` has each one's `end` and `outcome`. A row of `visits` holds from its `time` until its `stop`.
    """

    people: pd.DataFrame
    visits: pd.DataFrame
    organs: pd.DataFrame


def generate(rng: np.random.Generator, n: int) -> World:
    """Draw `n` candidates over four years, with their courses, and organs for a little under half of them."""
    people = pd.DataFrame({"id": range(n), "listed": np.sort(rng.integers(0, DAYS, n))})
    people = people.assign(pool=rng.choice(3, n, p=POOL_SHARES), age=rng.normal(size=n).round(2))
    people = people.assign(x=1.0 * (rng.random(n) < 0.35), g=1.0 * (rng.random(n) < 0.3))
    now, visits = people.assign(time=people["listed"], a=rng.normal(size=n), b=rng.normal(size=n), active=1.0), []
    while count := len(now):
        risk = 0.8 * now["a"] + 0.8 * now["b"] + 0.25 * now["age"] + 0.4 * now["g"]
        rates = np.array([2e-4 * np.exp(np.minimum(risk, 6)), np.where(now["active"], 1e-4, 8e-4)])
        days = [*np.ceil(rng.exponential(1 / rates)), DAYS - now["time"], rng.integers(20, 61, count)]
        step, outcome = np.min(days, axis=0), np.array(["death", "removed", "waiting", ""])[np.argmin(days, axis=0)]
        visits.append(now := now.assign(stop=now["time"] + step, outcome=outcome))
        moved = {x: now[x] + 0.4 * step / 365 + rng.normal(size=count) * 0.7 * np.sqrt(step / 365) for x in "ab"}
        turns = rng.random(count) < np.where(now["active"], 0.04, 0.3)
        now = now.assign(time=now["stop"], active=np.abs(now["active"] - turns), **moved)[outcome == ""]
    rows = pd.concat(visits).sort_values(["id", "time"], ignore_index=True)
    rows["score"] = np.clip(np.round(18 + 5 * rows["a"]), 6, 40)
    rows["noisy"] = rows["score"] + 0.3 * rng.normal(size=len(rows))
    last, count = rows.drop_duplicates("id", keep="last"), rng.poisson(ORGANS_EACH * n)
    organs = {"day": np.sort(rng.integers(1, DAYS + 1, count)), "pool": rng.choice(3, count, p=POOL_SHARES)}
    return World(
        people.assign(end=last["stop"].to_numpy(), outcome=last["outcome"].to_numpy()), rows, pd.DataFrame(organs)
    )


def allocated(world: World, urgency: Floats, seed: int, reruns: int = 1) -> Floats:
    """Offer the organs down the ranking of the visits by `urgency`, so many times, with new luck in each.

    Returns each candidate's day of transplant in each rerun, or infinity. An organ that all decline is lost.
    """
    visits, day_of = world.visits.assign(urgency=urgency), np.full((reruns, len(world.people)), np.inf)
    visits["last"] = visits["stop"] - (visits["outcome"] == "death")
    visits = visits[visits["active"] == 1].sort_values(["urgency", "id"], ascending=[False, True])
    for pool, organs in world.organs.groupby("pool"):
        start, last, who, x = (visits[name][visits["pool"] == pool].to_numpy() for name in ("time", "last", "id", "x"))
        for organ, day in organs["day"].items():
            luck = np.random.default_rng([seed, int(str(organ))]).random(day_of.shape, np.float32)
            rows = np.flatnonzero((start < day) & (day <= last))
            waits = np.isinf(day_of[:, who[rows]])
            chance = 0.3 / np.sqrt(np.maximum(waits.cumsum(axis=1), 1)) / (1 + x[rows])
            accepts = waits & (luck[:, who[rows]] < chance)
            if (taken := np.flatnonzero(accepts.any(axis=1))).size:
                day_of[taken, who[rows][accepts[taken].argmax(axis=1)]] = day
    return floats(day_of)


def recorded(world: World, transplant_day: Floats) -> dict[str, pd.DataFrame]:
    """The tables that a registry would hold, after these transplants."""
    people, visits = world.people, world.visits
    outcome = people["outcome"].where(np.isinf(transplant_day), "transplant")
    history = visits.loc[visits["time"] < transplant_day[visits["id"]], ["id", "time", "active", *"ab", IN_USE, NOISY]]
    return {
        "candidates": people.assign(end=np.minimum(people["end"], transplant_day), outcome=outcome),
        "history": history,
    }


def counts(world: World, transplant_day: Floats) -> pd.Series:
    """The deaths while waiting, and the transplants in two groups, on average over the reruns."""
    people, share = world.people, np.isfinite(transplant_day).mean(axis=0)
    found = {("all", "deaths"): (1 - share) @ (people["outcome"] == "death")}
    return pd.Series(found | {(by, "transplants"): share @ people[by] for by in "xg"})


def replayed(rng: np.random.Generator, n: int = 3000) -> Methods:
    """Replay one list as a registry would see it, and rerun it with its latent courses under each score.

    The truth differs between lists, so each estimate and its limits are given as their distance from that list's.
    """
    world, (first, again, seed) = generate(rng, n), rng.integers(2**62, size=3).tolist()
    happened = allocated(world, floats(world.visits[IN_USE]), first)
    waitlist = open_tables(recorded(world, happened[0]), **STUDY, seed=seed)
    assert waitlist.study.urgency
    urgency = fit_urgency(waitlist, waitlist.study.urgency)
    held_out = held_out_by_person(waitlist, [Entrant(urgency.score, partial(urgency_refits, urgency))])
    found = Findings.merged(settled(part).result() for part in replay_findings(waitlist, held_out, None))
    if "replay" not in found.tables:
        raise ModelError(found.warnings[0].message)
    table = found.tables["replay"].query("group in ('all', 'yes')").set_index(["score", "by", "measure"])
    visits = world.visits.assign(**{BETTER: urgency.score.result().urgency(world.visits)})
    truth = {x: counts(world, allocated(world, floats(visits[x]), again, RERUNS)) for x in (IN_USE, *_TITLES)}

    def errors(score: str) -> dict[str, Draw]:
        draws = {}
        for by, measure in _TERMS:
            row, true = table.loc[score, by, f"{measure}_change"], (truth[score] - truth[IN_USE])[by, measure]
            estimate, lower, upper = floats(row[["estimate", "lower", "upper"]]) - true
            draws[f"error: {_TERMS[by, measure]}"] = Draw(estimate, (upper - lower) / 4, lower, upper)
            draws[f"true change: {_TERMS[by, measure]}"] = Draw(true)
            draws[f"change beyond chance: {_TERMS[by, measure]}"] = Draw(float(row["lower"] * row["upper"] > 0))
        return draws

    miss = table["estimate"][IN_USE, "all", "deaths"] / table["estimate"]["observed", "all", "deaths"] - 1
    check = {"error: share of deaths": Draw(miss), "unfaithful": Draw(float(bool(found.facts["replay"]["missed"])))}
    return {"in use": lambda: check} | {title: partial(errors, score) for score, title in _TITLES.items()}


_TITLES = {BETTER: "better", POOR: "poor", NOISY: "in use, with noise"}
_TERMS = {
    ("all", "deaths"): "deaths",
    ("x", "transplants"): "transplants of x",
    ("g", "transplants"): "transplants of g",
}
_TRUTH = {"error: share of deaths": 0.0, "unfaithful": 0.0} | {
    f"{kind}: {term}": value
    for term in _TERMS.values()
    for kind, value in (("error", 0.0), ("true change", np.nan), ("change beyond chance", np.nan))
}
DESIGNS = (
    Design("replay", "Organs offered down a ranking, and other scores replayed", replayed, _TRUTH, replicates=200),
)
