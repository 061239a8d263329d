"""Sets each diagnosis group's survival at one year beside the truth, over several synthetic lung registries.

python benchmarks/group_curves.py [REGISTRIES [CANDIDATES]]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from lists import open_study

from waitmark.analyses.truth import latent_deaths
from waitmark.analyses.views.curves import group_curves
from waitmark.analyses.waitlist import with_weights
from waitmark.refresh.version import Version
from waitmark.simulate.synthetic_study import write_synthetic_study


def errors(seed, candidates):
    """Each group's error in points by each method, and whether the interval holds that cohort's true share alive."""
    with TemporaryDirectory() as folder:
        version = Version.of(write_synthetic_study(Path(folder) / "made", "lung", candidates, seed, edition=2))
        waitlist = with_weights(open_study(version.study))
        latent = latent_deaths(waitlist.cohort.result(), version.truth)
    groups = waitlist.filled(waitlist.intervals("views", ["group"]), ["group"], 0).result().at_listing()["group"]
    weights = [each.paths.result() for each in waitlist.censoring]
    rows = group_curves(waitlist.cohort.result(), groups, weights, latent, np.array([365.0]))
    truth = rows["group"].map(rows[rows["method"] == "truth"].set_index("group")["survival"])
    rows = rows.assign(error=100 * (rows["survival"] - truth), holds=truth.between(rows["lower"], rows["upper"]))
    return rows[rows["method"] != "truth"]


if __name__ == "__main__":
    registries, candidates = map(int, [*sys.argv[1:], *["10", "6000"][len(sys.argv) - 1 :]])
    found = pd.concat(errors(seed, candidates) for seed in range(1, registries + 1)).groupby(["method", "group"])
    print(found.agg(error=("error", "mean"), se=("error", "sem"), holds=("holds", "sum")).round(2))
