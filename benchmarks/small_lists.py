"""Runs the unedited study of each short synthetic list, and says what it left out: python benchmarks/small_lists.py."""

import json
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

ORGANS, SIZES, SEEDS = ("lung", "liver", "kidney"), (60, 200, 500), range(1, 6)
CODES = ("terms-left-out", "penalised-fit", "model-left-out", "not-validated", "few-deaths")


def waitmark(*arguments):
    command = [Path(sys.executable).with_name("waitmark"), *map(str, arguments), "--json"]
    return json.loads(subprocess.run(command, capture_output=True, check=False).stdout)


def outcome(organ, size, seed):
    """The run's status, and the codes of its warnings. The whole result goes to standard error."""
    with TemporaryDirectory() as folder:
        waitmark("synthesize", Path(folder, "study"), "--organ", organ, "--candidates", size, "--seed", seed)
        result = waitmark("run", Path(folder, "study", "study.toml"), "--workspace", Path(folder, "workspace"))
    print(json.dumps([organ, size, seed, result["error"], result.get("warnings")]), file=sys.stderr, flush=True)
    return {result["status"], *(warning["code"] for warning in result.get("warnings", ()))}


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        runs = {
            (organ, size): [pool.submit(outcome, organ, size, seed) for seed in SEEDS]
            for size, organ in product(SIZES, ORGANS)
        }
    print(f"| List | Candidates | Published | {' | '.join(f'`{code}`' for code in CODES)} |\n" + "|---" * 8 + "|")
    for (organ, size), own in runs.items():
        tally = Counter(code for run in own for code in run.result())
        print(f"| {organ.capitalize()} | {size} | {' | '.join(str(tally[x]) for x in ('published', *CODES))} |")
