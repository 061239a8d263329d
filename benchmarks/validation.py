"""Sets the CPU time of judging the scores beside that of the fits, and times concordance as the list grows.

python benchmarks/validation.py [ORGAN:CANDIDATES ...]
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from waitmark.analyses.default_terms import supported_study
from waitmark.analyses.steps import run_directly
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.validation.findings import validation_findings
from waitmark.analyses.validation.refits import urgency_refits
from waitmark.analyses.validation.splits import split_of
from waitmark.analyses.waitlist import Waitlist
from waitmark.refresh.version import Version
from waitmark.simulate.synthetic_study import write_synthetic_study
from waitmark.stats.concordance import concordance
from waitmark.stats.lifetimes import known_lifetimes
from waitmark.warehouse.ingest import ingest_in_memory


def seconds(call):
    began = time.process_time()
    call()
    return time.process_time() - began


def costs(organ, candidates):
    """The CPU seconds of the published fits, of the folds' refits, and of all the rest of validation."""
    with TemporaryDirectory() as folder:
        version = Version.of(write_synthetic_study(Path(folder) / "made", organ, candidates, 1, defects=True))
        extract = ingest_in_memory(version.study.extract)
    study = supported_study(version.study, extract)[0]
    chain = Urgency(Waitlist(run_directly, extract, study), study.urgency)
    fits = seconds(lambda: [chain.model(method) for method in study.urgency.methods])
    refits = seconds(lambda: urgency_refits(chain, split_of(chain.waitlist)))
    return fits, refits, seconds(lambda: validation_findings(chain, None)) - refits


def concordance_seconds(rows):
    rng = np.random.default_rng(1)
    lifetimes, score = known_lifetimes(rng.exponential(500, rows), 365), rng.normal(size=rows)
    return seconds(lambda: concordance(lifetimes, score, np.zeros(rows, np.int64)))


if __name__ == "__main__":
    costs("kidney", 1000)  # loads the kernels
    for organ, candidates in (each.split(":") for each in sys.argv[1:] or ["lung:6000", "kidney:50000"]):
        print(organ, candidates, "fits {:.1f}, refits {:.1f}, judging {:.1f}".format(*costs(organ, int(candidates))))
    for rows in (10**4, 10**5, 10**6):
        print(f"concordance of {rows:,} rows with distinct times: {concordance_seconds(rows):.3f}")
