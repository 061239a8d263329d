"""Sets the CPU time of checking the assumptions beside that of the rest of a default run on a synthetic registry.

python benchmarks/assumptions.py [ORGAN:CANDIDATES ...]

Each run is a new process in a new workspace, and its time includes Prefect's server. A small first run compiles the
kernels. The checks' time includes their tasks and their figures.
"""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from waitmark.simulate.synthetic_study import write_synthetic_study

RUN = """
import sys, time
from waitmark.analyses import steps
from waitmark.cli.main import main
from waitmark.refresh import analysis
from waitmark.report.sections import assumptions

seconds = 0.0

def timed(function):
    def call(*args):
        global seconds
        began, result = time.process_time(), function(*args)
        seconds += time.process_time() - began
        return result
    return call

def awaited(*args, submit=steps._submit):
    (future := submit(*args)).error()  # so that no other step runs while the checks are timed
    return future

steps._submit = awaited
analysis.assumption_findings, assumptions.figures = timed(analysis.assumption_findings), timed(assumptions.figures)
assert main(sys.argv[1:]) == 0
print(seconds)
"""


def children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def costs(organ, candidates):
    """The CPU seconds of the checks, and of the rest of the run."""
    with TemporaryDirectory() as folder:
        study = write_synthetic_study(Path(folder) / "made", organ, candidates, 1, defects=True, edition=2)
        command, before = (
            [sys.executable, "-P", "-c", RUN, "run", study, "--workspace", f"{folder}/w"],
            children_seconds(),
        )
        checks = json.loads(subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()[-1])
    return checks, children_seconds() - before - checks


if __name__ == "__main__":
    os.environ["WAITMARK_THREADS"] = "1"
    costs("lung", 1000)
    for organ, candidates in (each.split(":") for each in sys.argv[1:] or ["lung:6000"]):
        checks, rest = costs(organ, int(candidates))
        print(organ, candidates, f"checks {checks:.1f}, the rest {rest:.1f}, adding {checks / rest:.0%}")
