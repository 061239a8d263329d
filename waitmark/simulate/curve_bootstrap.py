"""The two intervals of the weighted survival curve, on design R."""

from functools import partial

import numpy as np

from waitmark.analyses.findings import Findings
from waitmark.analyses.futures import Future
from waitmark.analyses.survival import survival_findings
from waitmark.simulate.designs import Design, Draw, Methods
from waitmark.simulate.realistic import design_r, generate, open_realistic
from waitmark.stats.arrays import floats

# The share of 4 million candidates whose latent death is after each day.
TRUTH = {180: 0.8886, 365: 0.7601}


def _alive(found: Future[Findings]) -> dict[str, Draw]:
    curve = found.result().curves["ipcw"].at(floats(list(TRUTH)))
    rows = zip(TRUTH, curve.survival, curve.se, *curve.interval(), strict=True)
    return {f"alive at {day}": Draw(*row) for day, *row in rows}


def _sample(rng: np.random.Generator) -> Methods:
    known, resampled, *_ = survival_findings(open_realistic(rng, generate(rng, design_r, 2000), bootstrap=50))
    return {"weights known": partial(_alive, known), "bootstrap": partial(_alive, resampled)}


DESIGNS = (
    Design(
        "curve-bootstrap",
        "Design R: the weighted curve, with a bootstrap of 50 resamples",
        _sample,
        {f"alive at {day}": share for day, share in TRUTH.items()},
        replicates=400,
    ),
)
