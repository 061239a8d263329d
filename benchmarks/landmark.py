"""`waitmark.landmark` with weight B at the size of Gong & Schaubel's liver list, on synthetic data.

23,657 candidates, 409 weekly cross-sections, 25 terms, 11 regions and a mean stay of 180 days.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import resource
import time

import numpy as np
import pandas as pd

import waitmark

TERMS = ["meld", *(f"trait{k}" for k in range(24))]


def liver_list(candidates: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    rng = np.random.default_rng(1)
    meld, listed = rng.normal(size=candidates), rng.integers(0, 2863, candidates)
    death, transplant = (rng.exponential(days * np.exp(-0.5 * meld)) for days in (580, 215))
    stay = np.ceil(np.minimum(death, transplant)).astype(int)
    traits = dict(zip(TERMS[1:], rng.normal(size=(24, candidates)), strict=True))
    rows = {"id": range(candidates), "listed": listed, "end": listed + stay, "region": rng.integers(0, 11, candidates)}
    who = np.repeat(np.arange(candidates), -(-stay // 30))
    day = 30 * (np.arange(len(who)) - np.searchsorted(who, who))
    history = pd.DataFrame({"id": who, "time": listed[who] + day, "meld": meld[who] + rng.normal(0, 0.3, len(who))})
    return pd.DataFrame(rows | traits).assign(outcome=np.where(death < transplant, "death", "transplant")), history


def fit(candidates: pd.DataFrame, history: pd.DataFrame, method: str = "weight-b"):
    settings = {"first": 0.0, "spacing": 7, "count": 409, "strata": ["region"], "censoring_strata": ["region"]}
    return waitmark.landmark(
        candidates, history, censoring=" + ".join(TERMS[:15]), formula=" + ".join(TERMS), method=method, **settings
    )


if __name__ == "__main__":
    fit(*liver_list(2000))  # compiles the kernels
    frames = liver_list(23_657)
    began = time.process_time()
    result = fit(*frames)
    print(f"{result.nobs:,} rows, mean stay {(frames[0]['end'] - frames[0]['listed']).mean():.0f} days")
    print(f"{time.process_time() - began:.1f} CPU s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
