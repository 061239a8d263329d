"""Fits the default score on one synthetic list, and judges it on the latent deaths of another.

    python benchmarks/score_accuracy.py [lung] [liver] [kidney] [--lists 10]

The limit is the same logit model fitted to the first list's latent death times, which no method can see. With
`--lists`, the score and its limit are fitted to that many lists, to show how far they vary by chance.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from lists import open_study

from waitmark.analyses.truth import latent_deaths
from waitmark.analyses.urgency.methods import fit_gee
from waitmark.analyses.urgency.tables import urgency_tables
from waitmark.analyses.waitlist import with_weights
from waitmark.refresh.version import Version
from waitmark.simulate.designs import fit_urgency_with
from waitmark.simulate.synthetic_study import write_synthetic_study
from waitmark.stats.older_accuracy import Observed

FITTED, JUDGED = (10_740, 5), (30_000, 6)  # candidates and seed


def open_list(folder, organ, candidates, seed):
    """A synthetic list, its windows' covariates, and the days that each window would have lived."""
    version = Version.of(write_synthetic_study(folder / f"{organ}-{seed}", organ, candidates, seed))
    waitlist = open_study(version.study)
    windows = urgency_tables(waitlist, waitlist.study.urgency)[0].windows.result()
    latent = latent_deaths(waitlist.cohort.result(), version.truth)
    return waitlist, windows.covariates, latent[windows.candidate] - windows.start


def score_and_limit(waitlist, known):
    """The default model of a list that has its weights, and the same regression of the `known` latent days."""
    settings = waitlist.study.urgency
    fit = fit_urgency_with(waitlist, settings.primary).primary
    limit = fit_gee(fit.inputs, "limit", [known.clip(max=settings.horizon)]).result().model()
    return fit.model.result(), limit


def judge(unclipped, death, horizon):
    predicted, lived = unclipped.clip(0, horizon), death.clip(max=horizon)
    tenths = np.array_split(np.argsort(unclipped, kind="stable"), 10)
    misses = np.array([(predicted - lived)[tenth].mean() for tenth in tenths])
    truth = Observed.unweighted(death.clip(max=2 * horizon), death <= horizon, horizon)
    return {
        "clipped, %": 100 * np.mean(predicted != unclipped),
        "error, days": np.sqrt(np.mean((predicted - lived) ** 2)),
        "concordance": truth.concordance(unclipped, np.zeros(len(death), np.int64)),
        "most urgent tenth": misses[0],
        "worst tenth": np.abs(misses).max(),
    }


def measure(folder, organ):
    (waitlist, _, known), (_, rows, death) = (open_list(folder, organ, *size) for size in (FITTED, JUDGED))
    waitlist, horizon = with_weights(waitlist), waitlist.study.urgency.horizon
    score, limit = score_and_limit(waitlist, known)
    models = {
        "edition 1 (mi-windows, log)": fit_urgency_with(waitlist, "mi-windows", scale="log").primary.model.result(),
        "edition 2 (dr-windows, logit)": score,
        "limit (logit, latent times)": limit,
    }
    found = {"one number for everyone": judge(np.full(len(death), known.clip(max=horizon).mean()), death, horizon)}
    for name, model in models.items():
        found[name] = judge(model.unclipped_days(model.encoding.matrix(rows)), death, horizon)
    print(f"\n{organ}: {len(rows):,} windows")
    print(pd.DataFrame(found).T.round(3).to_string())


def spread(folder, organ, lists):
    other, rows, death = open_list(folder, organ, *JUDGED)
    horizon, found = other.study.urgency.horizon, {}
    for seed in [seed for seed in range(1, lists + 2) if seed != JUDGED[1]][:lists]:
        waitlist, _, known = open_list(folder, organ, FITTED[0], seed)
        for name, model in zip(("edition 2", "limit"), score_and_limit(with_weights(waitlist), known), strict=True):
            found[name, seed] = judge(model.unclipped_days(model.encoding.matrix(rows)), death, horizon)
    print(f"\n{organ}:\n{pd.DataFrame(found).T.sort_index().round(3).to_string()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("organs", nargs="*", default=["lung", "liver", "kidney"])
    parser.add_argument("--lists", type=int)
    asked = parser.parse_args()
    for organ in asked.organs:
        with TemporaryDirectory() as scratch:
            spread(Path(scratch), organ, asked.lists) if asked.lists else measure(Path(scratch), organ)
