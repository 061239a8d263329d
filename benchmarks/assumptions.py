"""Sets the CPU time of checking the assumptions beside that of the rest of the analysis, on a synthetic registry.

python benchmarks/assumptions.py [ORGAN:CANDIDATES ...]
"""

import sys
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from waitmark.analyses.assumptions.findings import STEPS
from waitmark.analyses.default_terms import supported_study
from waitmark.analyses.steps import StepName
from waitmark.analyses.waitlist import Waitlist
from waitmark.refresh.analysis import Analysis
from waitmark.refresh.version import Version
from waitmark.simulate.synthetic_study import write_synthetic_study
from waitmark.warehouse.ingest import ingest_in_memory


class Timed:
    """Runs each step directly, and adds up the CPU seconds of each kind."""

    def __init__(self):
        self.seconds = Counter()

    def __call__(self, name, step, /, *args, **kwargs):
        began, result = time.process_time(), step(*args, **kwargs)
        self.seconds[StepName.of(name).base.partition(":")[0]] += time.process_time() - began
        return result

    def map(self, name, step, parts, /, *args, **kwargs):
        return [self(name, step, part, *args, **kwargs) for part in parts]


def costs(organ, candidates):
    """The findings of the default study, the CPU seconds of its whole analysis, and those of each kind of step."""
    with TemporaryDirectory() as folder:
        version = Version.of(write_synthetic_study(Path(folder) / "made", organ, candidates, 1, defects=True))
        extract = ingest_in_memory(version.study.extract)
    run, began = Timed(), time.process_time()
    findings = Analysis(Waitlist(run, extract, supported_study(version.study, extract)[0])).findings()
    return findings, time.process_time() - began, run.seconds


if __name__ == "__main__":
    costs("lung", 1000)  # loads the kernels
    for organ, candidates in (each.split(":") for each in sys.argv[1:] or ["lung:10740"]):
        _, total, seconds = costs(organ, int(candidates))
        checks = {step: round(seconds[step], 1) for step in STEPS}
        print(
            organ, candidates, f"the rest {total - sum(checks.values()):.1f}, checks {sum(checks.values()):.1f}", checks
        )
