"""Measures `smooth()` on simulated liver-like lists, against their true expected days.

python benchmarks/smooth.py [explained] [coverage] [cost] [--replicates 300]
"""

import argparse
import time

import numpy as np
import pandas as pd

from waitmark.analyses.scores.fitted import model_score
from waitmark.analyses.shapes import shape_table
from waitmark.simulate import bent
from waitmark.simulate.designs import fit_urgency_with, open_sample

SMOOTH = " + ".join(f"smooth({name})" for name in bent.NUMBERS) + " + female"
FORMULAS = {
    "bare columns": " + ".join([*bent.NUMBERS, "female"]),
    "the right logs, no noise": bent.STRAIGHT_FORMULA,
    "smooth on each": SMOOTH,
}


def fitted(sample, formula):
    waitlist = open_sample(sample, censoring={"formula": bent.CENSORING}, urgency=bent.URGENCY | {"formula": formula})
    return fit_urgency_with(waitlist).models["dr-windows"].result()


def explained(lists=10):
    """The share of the variance of the true expected days that each formula explains, in new candidates."""
    for hazard in (bent.bent, bent.straight):
        new = bent.with_expected_days(np.random.default_rng(0), hazard, 30_000)
        for n in (12_000, 3_000):
            samples = [bent.generate(np.random.default_rng([n, seed]), hazard, n) for seed in range(lists)]
            print(
                f"{hazard.__name__}, {n:,}:",
                pd.concat(x.candidates["outcome"] for x in samples).value_counts().div(lists).to_dict(),
            )
            for name, formula in FORMULAS.items():
                errors = [np.mean((fitted(x, formula).days(new) - new["days"]) ** 2) for x in samples]
                shares = 1 - np.array(errors) / new["days"].var()
                print(f"  {name:<26} {shares.mean():.3f} ({shares.min():.3f} to {shares.max():.3f})", flush=True)


def coverage(replicates, n=6_000):
    """The share of each curve's range that its band covers, and of new candidates whose interval holds their days."""
    new, found = bent.with_expected_days(np.random.default_rng(0), bent.additive, 2_000, kept=1, futures=1), []
    sickest = new["days"] < new["days"].quantile(0.1)
    for seed in range(replicates):
        model = fitted(bent.generate(np.random.default_rng([1, seed]), bent.additive, n, kept=1), SMOOTH)
        lower, upper = model_score("smooth", model).interval(new)
        is_held, states = (lower <= new["days"]) & (new["days"] <= upper), model.encoding.transforms
        found.append({"predictions": is_held.mean(), "predictions, sickest tenth": is_held[sickest].mean()})
        for name, curve in shape_table(model.estimate, states).groupby("column", sort=False):
            part = bent.BENT.get(name, np.zeros_like)
            truth = part(np.array(states[f"smooth({name})"]["typical"])).mean() - part(curve["value"].to_numpy())
            found[-1][name] = ((curve["lower"] <= truth) & (truth <= curve["upper"])).mean()
    means = pd.DataFrame(found).mean()
    means["curves that matter"], means["all curves"] = (
        means[list(bent.NUMBERS[:6])].mean(),
        means[list(bent.NUMBERS)].mean(),
    )
    print(means.round(3).to_string())


def cost():
    """The CPU time of `dr-windows` from frames to standard errors, with nine smooth terms and nine straight ones."""
    sample = bent.generate(np.random.default_rng(1), bent.bent, 12_000)
    for name in ("bare columns", "smooth on each") * 3:
        began = time.process_time()
        fitted(sample, FORMULAS[name])
        print(f"{name:<16} {time.process_time() - began:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["explained", "coverage", "cost"])
    parser.add_argument("--replicates", type=int, default=300)
    options = parser.parse_args()
    for part in options.parts:
        {"explained": explained, "coverage": lambda: coverage(options.replicates), "cost": cost}[part]()
