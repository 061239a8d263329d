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

from waitmark.analyses.default_terms import supported_study
from waitmark.analyses.steps import run_directly
from waitmark.analyses.truth import latent_deaths
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.waitlist import Waitlist
from waitmark.refresh.version import Version
from waitmark.simulate.synthetic_study import write_synthetic_study
from waitmark.stats.older_accuracy import Observed
from waitmark.warehouse.ingest import ingest_in_memory

FITTED, JUDGED = (10_740, 5), (30_000, 6)  # candidates and seed


def open_list(folder, organ, candidates, seed):
    """The default study of a synthetic list, and the days that each of its windows would have lived."""
    version = Version.of(write_synthetic_study(folder / f"{organ}-{seed}", organ, candidates, seed))
    extract = ingest_in_memory(version.study.extract)
    study, _ = supported_study(version.study, extract)
    chain = Urgency(Waitlist(run_directly, extract, study), study.urgency)
    latent = latent_deaths(chain.waitlist.cohort, version.truth)
    return chain, latent[chain.windows.candidate] - chain.windows.start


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
    (chain, known), (other, death) = (open_list(folder, organ, *size) for size in (FITTED, JUDGED))
    rows, horizon = other.windows.covariates, chain.settings.horizon
    models = {
        "edition 1 (mi-windows, log)": chain.varied(scale="log").model("mi-windows"),
        "edition 2 (dr-windows, logit)": chain.model(chain.settings.primary),
        "limit (logit, latent times)": chain.regress("limit", "dr-windows", [known.clip(max=horizon)]).model(),
    }
    found = {"one number for everyone": judge(np.full(len(death), known.clip(max=horizon).mean()), death, horizon)}
    for name, model in models.items():
        found[name] = judge(model.unclipped_days(model.encoding.matrix(rows)), death, horizon)
    print(f"\n{organ}: {len(rows):,} windows")
    print(pd.DataFrame(found).T.round(3).to_string())


def spread(folder, organ, lists):
    other, death = open_list(folder, organ, *JUDGED)
    rows, horizon, found = other.windows.covariates, other.settings.horizon, {}
    for seed in [seed for seed in range(1, lists + 2) if seed != JUDGED[1]][:lists]:
        chain, known = open_list(folder, organ, FITTED[0], seed)
        limit = chain.regress("limit", "dr-windows", [known.clip(max=horizon)]).model()
        for name, model in (("edition 2", chain.model(chain.settings.primary)), ("limit", limit)):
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
