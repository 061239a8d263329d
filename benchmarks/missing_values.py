"""What missing values do to the default lung study, and what imputing them costs.

    python benchmarks/missing_values.py [walks] [cost] [call] [library]

`walks` blanks 4% of the walks of a synthetic lung list, or fills them with the policy's 4,000 feet, and gives each
model's largest shift in standard errors. `cost` times the study with one set and with five, and `call` does the
same for `waitmark.urgency`. `library` times one completed set beside statsmodels' MICE.
"""

import sys
import time
import timeit
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from lists import open_study
from measure import waitmark
from statsmodels.imputation.mice import MICEData

from waitmark import urgency
from waitmark.analyses.missing.coding import Shapes
from waitmark.analyses.missing.completion import complete_set
from waitmark.analyses.post_transplant.chain import restricted_mean
from waitmark.analyses.post_transplant.tables import recipient_tables
from waitmark.analyses.waitlist import with_weights
from waitmark.simulate import realistic
from waitmark.simulate.designs import fit_urgency_with
from waitmark.simulate.missing import blanked, blanks
from waitmark.simulate.synthetic_study import write_synthetic_study
from waitmark.stats.chained_equations import ROUNDS
from waitmark.study import load_study
from waitmark.warehouse.incomplete import Incomplete

WALK, SHARE = "CANHX_CALC_SIX_MIN_WALK", 0.04


class Lung:
    """A synthetic lung list of 10,740 whose walks can be rewritten."""

    def __init__(self, folder):
        self.study = write_synthetic_study(folder / "lung", "lung", 10_740, 5, form="parquet", edition=2)
        self.file = next(self.study.parent.glob("extract/lu_alloc*"))
        self.risks, rng = pd.read_parquet(self.file), np.random.default_rng(1)
        ids = self.risks["PX_ID"].unique()
        self.chosen = {
            "every walk of 4% of candidates": self.risks["PX_ID"].isin(ids[rng.random(len(ids)) < SHARE]),
            "4% of all walks": rng.random(len(self.risks)) < SHARE,
        }

    def write(self, rows, value):
        self.risks.assign(**{WALK: self.risks[WALK].mask(rows, value)}).to_parquet(self.file)

    def fits(self, missing):
        study = load_study(self.study)
        study = study.model_copy(update={"cohort": study.cohort.model_copy(update={"missing": missing})})
        waitlist = with_weights(open_study(study))
        recipients = recipient_tables(waitlist, waitlist.study.post_transplant)
        return {
            "urgency": fit_urgency_with(waitlist, "dr-windows").models["dr-windows"].result().estimate,
            "post-transplant": restricted_mean(recipients).result().model.estimate,
        }


def walks(folder):
    lung = Lung(folder)
    full = lung.fits("block")
    for name, rows in lung.chosen.items():
        for value, missing in ((np.nan, "impute"), (4000, "impute"), (4000, "exclude")):
            lung.write(rows, value)
            for model, fit in lung.fits(missing).items():
                shift = pd.Series((fit.coef - full[model].coef) / full[model].se, fit.terms).abs()
                found = f"walk {shift['I(walk / 1000)']:.2f}, largest {shift.max():.2f} ({shift.idxmax()})"
                print(f"{name} = {value}, {missing}, {model}: {found}", flush=True)


def cost(folder):
    lung = Lung(folder)
    for number, (name, rows) in enumerate([("one set", False), ("five sets", next(iter(lung.chosen.values())))]):
        lung.write(np.broadcast_to(rows, len(lung.risks)), np.nan)
        print(f"{name}: {waitmark('run', lung.study, '--workspace', folder / f'workspace-{number}')}", flush=True)


def call(_):
    rng = np.random.default_rng(1)
    full = realistic.generate(rng, realistic.design_r, 10_000)
    incomplete = blanked(full, "severity", blanks(rng, full))
    settings = {"formula": "severity + g", "censoring": "severity + x", "edition": 2, "missing": "impute"}
    for name, sample in (("one set", full), ("five sets", incomplete)):
        fit = partial(urgency, sample.candidates, sample.history, **settings)
        print(f"{name}: {min(timeit.repeat(fit, timer=time.process_time, number=1, repeat=5)):.2f} CPU s", flush=True)


def library(_):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(100_000, 20)) + rng.normal(size=(100_000, 1))
    x[:, :4] = np.where(rng.random((len(x), 4)) < 0.1, np.nan, x[:, :4])
    values = pd.DataFrame(x).add_prefix("x")
    draws = {
        "Waitmark": lambda: complete_set(range(1), Incomplete(values, x[:, :0]), Shapes(), "candidates", seed=1),
        "statsmodels": lambda: MICEData(values, k_pmm=5).update_all(ROUNDS),
    }
    for name, draw in draws.items():
        began = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            draw()
        print(f"{name}: {time.process_time() - began:.1f} CPU s", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("walks", "cost", "call", "library"):
        with TemporaryDirectory() as scratch:
            {"walks": walks, "cost": cost, "call": call, "library": library}[part](Path(scratch))
