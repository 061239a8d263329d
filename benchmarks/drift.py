"""How often a refresh warns of drift, with and without a planted change: python benchmarks/drift.py [REPLICATES]."""

import sys

from waitmark.analyses.frozen.drift import drift_findings, last_day
from waitmark.analyses.futures import Known
from waitmark.analyses.urgency.chain import fit_urgency
from waitmark.analyses.waitlist import open_waitlist, with_weights
from waitmark.errors import ModelError
from waitmark.simulate.drifting import CHANGE_DAY, drifting_list
from waitmark.study import make_study
from waitmark.warehouse.ingest import ingest_frames

CANDIDATES = 5000
URGENCY = {"formula": "severity + g", "methods": ["dr-windows"], "windows": 2}
STUDY = make_study({"edition": 2, "censoring": {"formula": "severity + x"}, "urgency": URGENCY}, source="drift")
CASES = {  # the days of new follow-up, the change, and n, where every nth replicate runs the case
    "no change, a month": (30, {}, 1),
    "no change, a quarter": (90, {}, 1),
    "hazard doubled, a month": (30, {"factor": 2.0}, 4),
    "hazard doubled, a quarter": (90, {"factor": 2.0}, 4),
    "severity's effect a third, a quarter": (90, {"slope": 0.3, "factor": 1.35}, 4),
}


def waitlist(seed, until, **change):
    return open_waitlist(Known(ingest_frames(drifting_list(seed, CANDIDATES, until, **change), STUDY.extract)), STUDY)


found = {case: [] for case in CASES}
for seed in range(int(sys.argv[1]) if sys.argv[1:] else 70):
    old = waitlist(seed, CHANGE_DAY)
    score, since = fit_urgency(with_weights(old), STUDY.urgency).score.result(), last_day(old.cohort.result())
    for case, (days, change, every) in CASES.items():
        if seed % every == 0:
            try:
                own = drift_findings(waitlist(seed, CHANGE_DAY + days, **change), score, since).result()
                found[case].append((bool(own.warnings), own.facts["drift"]["deaths"]))
            except ModelError:
                continue
for case, results in found.items():
    warned, deaths = (sum(x[j] for x in results) for j in (0, 1))
    print(f"{case}: {warned} of {len(results)} warn, on {deaths / max(len(results), 1):.0f} deaths")
