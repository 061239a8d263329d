"""`waitmark.quality` on 10,000 synthetic patients of Xiang's third scenario, with its curves and restricted means."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import resource
import time

import numpy as np

import waitmark
from waitmark.simulate.xiang_quality import HORIZON, generate


def fit(n: int, method: str) -> None:
    sample = generate(np.random.default_rng(1), 3, n).sample()
    result = waitmark.quality(
        sample.candidates, sample.history, formula="z1 + z2", horizon=HORIZON, utility="utility", method=method
    )
    result.survival()
    result.means()


if __name__ == "__main__":
    fit(200, "mi")  # compiles the kernels
    for name in ("po", "mi"):
        began = time.process_time()
        fit(10_000, name)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{name}: {time.process_time() - began:.1f} CPU s, {peak:.2f} GB")
