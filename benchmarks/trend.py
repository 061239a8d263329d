"""Measures `slope()` and `share()` in the urgency formula, against the fit to the latent deaths.

python benchmarks/trend.py [--replicates 100]
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from waitmark.analyses.urgency.methods import fit_gee, fit_pseudo
from waitmark.simulate import trend
from waitmark.simulate.designs import draws_of, fit_urgency_with, open_sample

CANDIDATES = 3_000


def replicate(number, trend_in_transplant):
    sample = trend.generate(np.random.default_rng([1, number]), CANDIDATES, trend_in_transplant)
    waitlist = open_sample(sample, censoring={"formula": "marker"}, urgency=trend.URGENCY)
    urgency = fit_urgency_with(waitlist, "dr-windows")
    unweighted = replace(urgency.primary.inputs, censoring=None)
    fits = {
        "latent": trend.latent_fit(sample, urgency.tables),
        "dr-windows": urgency.models["dr-windows"].result().estimate,
        "uncorrected": fit_gee(unweighted, "gee", [fit_pseudo(unweighted, "pseudo")]).result().fits[0],
    }
    rows = [{"method": x, "term": term, **draw._asdict()} for x in fits for term, draw in draws_of(fits[x]).items()]
    return pd.DataFrame(rows).assign(transplanted=(sample.candidates["outcome"] == "transplant").mean())


def summary(draws):
    """Each fit's bias, SD and coverage. The truth is the mean of the fits to the latent deaths."""
    truth = draws["term"].map(draws[draws["method"] == "latent"].groupby("term")["estimate"].mean())
    draws = draws.assign(error=draws["estimate"] - truth, covers=(draws["lower"] <= truth) & (truth <= draws["upper"]))
    return draws.groupby(["method", "term"], sort=False).agg(
        mean=("estimate", "mean"), bias=("error", "mean"), sd=("error", "std"), coverage=("covers", "mean")
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--replicates", type=int, default=100)
    replicates = parser.parse_args().replicates
    for name, effect in {"the value": 0.0, "the value and the trend": 1.0}.items():
        draws = pd.concat([replicate(number, effect) for number in range(replicates)], ignore_index=True)
        print(f"Transplant follows {name}, and takes {draws['transplanted'].mean():.0%}")
        print(summary(draws).round(3).to_string(), flush=True)
