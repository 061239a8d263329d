"""Sets the CPU time of judging the scores beside that of the fits, and times concordance as the list grows.

python benchmarks/validation.py [ORGAN:CANDIDATES ...]
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from lists import open_study

from waitmark.analyses.urgency.chain import fit_urgency
from waitmark.analyses.validation.refits import urgency_refits
from waitmark.analyses.validation.splits import split_of
from waitmark.analyses.waitlist import with_weights
from waitmark.refresh.version import Version
from waitmark.simulate.accuracy import validated
from waitmark.simulate.synthetic_study import write_synthetic_study
from waitmark.stats.concordance import concordance
from waitmark.stats.lifetimes import known_lifetimes


def seconds(call):
    began = time.process_time()
    call()
    return time.process_time() - began


def costs(organ, candidates):
    """The CPU seconds of the published fits, of the folds' refits, and of all the rest of validation."""
    with TemporaryDirectory() as folder:
        version = Version.of(
            write_synthetic_study(Path(folder) / "made", organ, candidates, 1, defects=True, edition=2)
        )
        waitlist = open_study(version.study)
    began = time.process_time()
    waitlist = with_weights(waitlist)
    urgency = fit_urgency(waitlist, waitlist.study.urgency)
    fits = time.process_time() - began
    refits = seconds(lambda: urgency_refits(urgency, split_of(waitlist)))
    return fits, refits, seconds(lambda: validated(waitlist, urgency)) - refits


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
