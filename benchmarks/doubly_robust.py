"""One replicate of design R with 2,000 synthetic candidates, through `waitmark.urgency` with `dr-windows`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import time

import numpy as np

import waitmark
from waitmark.simulate.realistic import design_r, generate

if __name__ == "__main__":
    seconds = []
    for seed in range(6):  # the first compiles the kernels
        sample, began = generate(np.random.default_rng(seed), design_r, 2000), time.process_time()
        settings = {"censoring": "severity + x", "formula": "severity + g", "spacing": 180, "windows": 4}
        waitmark.urgency(sample.candidates, sample.history, method="dr-windows", **settings)
        seconds.append(time.process_time() - began)
    print(f"{np.median(seconds[1:]):.2f} CPU s")
