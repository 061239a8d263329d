"""`waitmark.load` and one prediction, each time in a new process. Give a version's folder, or a stored one is used."""

import statistics
import subprocess
import sys
from pathlib import Path

from measure import measure

STORED = Path(__file__).resolve().parents[1] / "tests/compatibility/second/stored/workspace/reports/lung"
PROGRAM = "import sys, waitmark; score = waitmark.load(sys.argv[1]); score.predict(score.reference)"

if __name__ == "__main__":
    command = ("-c", PROGRAM, sys.argv[1] if sys.argv[1:] else str(STORED))
    costs = [measure(sys.executable, *command) for _ in range(5)]
    cpu, wall = (statistics.median(own) for own in zip(*((x.cpu_seconds, x.wall_seconds) for x in costs), strict=True))
    print(f"Median of {len(costs)}: {cpu:.2f} CPU s, {wall:.2f} s, {costs[-1].peak_gb:.2f} GB")
    lines = subprocess.run([sys.executable, "-X", "importtime", *command], capture_output=True, text=True, check=True)
    seconds: dict[str, float] = {}
    for own, _, module in (line.removeprefix("import time:").split("|") for line in lines.stderr.splitlines()[1:]):
        package = module.strip().partition(".")[0]
        seconds[package] = seconds.get(package, 0) + int(own) / 1e6
    print("Importing:", ", ".join(f"{x} {seconds[x]:.2f} s" for x in sorted(seconds, key=seconds.get)[:-8:-1]))
