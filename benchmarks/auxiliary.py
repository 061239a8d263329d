"""`waitmark.auxiliary` with `kmib` and 10 imputations, on 10,000 synthetic patients."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import resource
import time

import numpy as np
import pandas as pd

import waitmark
from waitmark.simulate.hsu import five_covariates

FORMULA = "a + b + c + d + e"


def fit(n: int) -> None:
    trial = five_covariates(np.random.default_rng(1), n)
    rows = pd.DataFrame(trial.values, columns=list("abcde")).assign(id=range(n), end=trial.time)
    waitmark.auxiliary(rows.assign(outcome=np.where(trial.died, "death", "waiting")), event=FORMULA, censoring=FORMULA)


if __name__ == "__main__":
    fit(200)  # compiles the kernels
    began = time.process_time()
    fit(10_000)
    print(f"{time.process_time() - began:.1f} CPU s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
