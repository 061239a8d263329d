"""Fits each edition's default score on one synthetic list, and judges it against the true expected days of another.

    python benchmarks/score_accuracy.py [lung] [liver] [kidney] [heart] [--lists 10]

A window's true expected days are the mean over futures that the generator simulates from the candidate's whole state
at its start, which includes what no file records. With `--lists`, the latest edition is also fitted to that many
lists, to show how far it varies by chance, and how far each tenth is from the truth on average.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd
from lists import open_study

from waitmark.analyses.truth import latent_deaths
from waitmark.analyses.urgency.methods import fit_gee
from waitmark.analyses.urgency.tables import urgency_tables
from waitmark.analyses.waitlist import with_weights
from waitmark.refresh.version import Version
from waitmark.settings.study import LATEST_EDITION
from waitmark.simulate.designs import fit_urgency_with
from waitmark.simulate.registry.course import follow
from waitmark.simulate.registry.frames import FIRST_PX_ID
from waitmark.simulate.registry.organ import YEAR, stack, take
from waitmark.simulate.registry.release import ORGANS
from waitmark.simulate.synthetic_study import write_synthetic_study
from waitmark.stats.older_accuracy import Observed

FITTED, JUDGED = (10_740, 5), (30_000, 6)  # candidates and seed
FUTURES = 3  # in each of two independent sets


class Truth(NamedTuple):
    """Each judged window's covariates, the days to its latent death, and two estimates of its true expected days.

    The estimates' errors are independent, so a product of one of each stands for a square with no error in it.
    """

    rows: pd.DataFrame
    death: np.ndarray
    first: np.ndarray
    second: np.ndarray
    horizon: float


def write_list(folder, organ, candidates, seed):
    return write_synthetic_study(folder / f"{organ}-{seed}", organ, candidates, seed)


def open_list(path, edition=LATEST_EDITION):
    """A synthetic list under an edition's defaults, its windows, and the days that each window would have lived."""
    study = path.with_name(f"edition-{edition}.toml")
    study.write_text(path.read_text().replace(f"edition = {LATEST_EDITION}", f"edition = {edition}"))
    version = Version.of(study)
    waitlist = open_study(version.study)
    windows = urgency_tables(waitlist, waitlist.study.urgency)[0].windows.result()
    return waitlist, windows, latent_deaths(waitlist.cohort.result(), version.truth)[windows.candidate] - windows.start


def states_at(organ, person, start):
    """Replay the judged list. Returns each window's hidden state at its last examination, and the latent deaths."""
    examinations = []

    def recording(now):
        rate = organ.death_rate(now)
        examinations.append({name: now[name] for name in ("person", "day", "severity")} | {"rate": rate})
        return rate

    course = follow(np.random.default_rng(JUDGED[1]).spawn(2)[0], replace(organ, death_rate=recording), JUDGED[0])
    seen = stack(examinations)
    seen = take(seen, np.argsort(seen["person"], kind="stable"))
    last = np.searchsorted(seen["person"] * 1e5 + seen["day"], person * 1e5 + start, side="right") - 1
    return take(course.people, person) | take(seen, last), course.latent_death[person]


def days_in_one_future(rng, organ, state, start, horizon):
    """The expected days from `start`, given one simulated course of each candidate's disease."""
    now, rate, alive, days = dict(state), state["rate"] / YEAR, 1.0, 0.0
    shortest, longest = organ.visit_days
    step = rng.integers(np.maximum(shortest, (start - now["day"]).astype(int) + 1), longest, endpoint=True)
    while (now["day"] < start + horizon).any():
        begin, end = (np.clip(day, start, start + horizon) for day in (now["day"], now["day"] + step))
        dying = -np.expm1(-rate * (end - begin))
        days, alive = days + alive * dying / -np.expm1(-rate), alive * (1 - dying)  # deaths fall on whole days
        change = now["drift"] * step / YEAR + organ.volatility * np.sqrt(step / YEAR) * rng.normal(size=len(step))
        now |= {"severity": now["severity"] + change, "day": now["day"] + step}
        rate = organ.death_rate(now | organ.examine(rng, now)) / YEAR
        step = rng.integers(shortest, longest, len(step), endpoint=True)
    return days


def truth_of(folder, name):
    path = write_list(folder, name, *JUDGED)
    waitlist, windows, death = open_list(path)
    person = waitlist.cohort.result().rows["id"].to_numpy().astype(int)[windows.candidate] - FIRST_PX_ID
    organ, rng, covariates = ORGANS[name], np.random.default_rng(1), windows.covariates
    state, latent = states_at(organ, person, windows.start)
    np.testing.assert_array_equal(latent - windows.start, death, "The replay is not the list that was written.")
    if name == "liver":  # the earlier editions' formula needs this too
        covariates = covariates.assign(meld=open_list(path, 2)[1].covariates["meld"])
    horizon = waitlist.study.urgency.horizon
    futures = [days_in_one_future(rng, organ, state, windows.start, horizon) for _ in range(2 * FUTURES)]
    truth = Truth(covariates, death, np.mean(futures[:FUTURES], axis=0), np.mean(futures[FUTURES:], axis=0), horizon)
    lived = death.clip(max=horizon)
    print(f"\n{name}: {len(death):,} windows. Mean days expected {np.mean(futures):.2f}, and lived {lived.mean():.2f}.")
    error = np.sqrt(np.mean((truth.first - lived) * (truth.second - lived)))
    print(f"The true expected days have an error of {error:.2f}.")
    return truth


def judge(unclipped, truth):
    horizon = truth.horizon
    predicted, lived = unclipped.clip(0, horizon), truth.death.clip(max=horizon)
    tenths = np.array_split(np.argsort(unclipped, kind="stable"), 10)
    misses = np.array([(predicted - (truth.first + truth.second) / 2)[tenth].mean() for tenth in tenths])
    squared = np.mean((predicted - truth.first) * (predicted - truth.second))
    observed = Observed.unweighted(truth.death.clip(max=2 * horizon), truth.death <= horizon, horizon)
    return {
        "clipped, %": 100 * np.mean(predicted != unclipped),
        "distance": np.sqrt(squared),
        "explained, %": 100 * (1 - squared / np.cov(truth.first, truth.second)[0, 1]),
        "error": np.sqrt(np.mean((predicted - lived) ** 2)),
        "concordance": observed.concordance(unclipped, np.zeros(len(lived), np.int64)),
        "most urgent tenth": misses[0],
        "worst tenth": np.abs(misses).max(),
        "tenths": misses,
    }


def default_fit(waitlist):
    return fit_urgency_with(with_weights(waitlist), waitlist.study.urgency.primary).primary


def judge_model(model, truth):
    return judge(model.unclipped_days(model.encoding.matrix(truth.rows)), truth)


def measure(folder, organ, truth):
    path, found = write_list(folder, organ, *FITTED), {}
    for edition in range(1, LATEST_EDITION + 1):
        waitlist, _, known = open_list(path, edition)
        fit = default_fit(waitlist)
        found[f"edition {edition}"] = judge_model(fit.model.result(), truth)
    lived = known.clip(max=truth.horizon)
    found["the same, fitted to latent deaths"] = judge_model(
        fit_gee(fit.inputs, "latent", [lived]).result().model(), truth
    )
    return {"one number for everyone": judge(np.full(len(truth.death), lived.mean()), truth)} | found


def spread(folder, organ, truth, lists):
    seeds = [seed for seed in range(1, lists + 2) if seed != JUDGED[1]][:lists]
    paths = {seed: write_list(folder / "spread", organ, FITTED[0], seed) for seed in seeds}
    return {seed: judge_model(default_fit(open_list(path)[0]).model.result(), truth) for seed, path in paths.items()}


def show(found):
    print(pd.DataFrame(found).T.drop(columns="tenths").astype(float).round(3).to_string(), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("organs", nargs="*", default=list(ORGANS))
    parser.add_argument("--lists", type=int)
    asked = parser.parse_args()
    for organ in asked.organs:
        with TemporaryDirectory() as scratch:
            folder = Path(scratch)
            truth = truth_of(folder, organ)
            show(measure(folder, organ, truth))
            if asked.lists:
                found = spread(folder, organ, truth, asked.lists)
                show(found)
                print("Mean miss in each tenth:", np.mean([x["tenths"] for x in found.values()], axis=0).round(2))
                print(f"Mean of each list's worst tenth: {np.mean([x['worst tenth'] for x in found.values()]):.2f}")
