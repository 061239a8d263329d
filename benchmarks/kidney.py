"""Times `waitmark run` on a synthetic national kidney list.

python benchmarks/kidney.py [--candidates 500000] [edition-3] [released] [steps]

`released` is the latest release, under its own latest edition, on the same files. `steps` sets each step's time on the
list beside that on a tenth of it. It runs one step at a time on one thread, so on a quiet machine those are CPU times.
All three parts together take about 20 minutes.
"""

import argparse
import json
import os
import re
import shutil
import tempfile
from collections import Counter
from pathlib import Path

from measure import Cost, measure, waitmark
from released import released

PARTS = ("edition-3", "released", "steps")
SHORTEST = 0.05  # seconds on the shorter list, below which a step's time is mostly that of starting a task


def synthesize(folder: Path, candidates: int) -> Path:
    """Write a list, with its study in edition 3 and, for the release, in edition 2."""
    waitmark("synthesize", folder, "--organ", "kidney", "--candidates", candidates)
    (folder / "edition-2.toml").write_text((folder / "study.toml").read_text().replace("edition = 3", "edition = 2"))
    return folder


def run(part: str, folder: Path) -> tuple[Cost, Counter[str]]:
    """One run in a new workspace: its cost, and the seconds of each step, with the parts of a step added up."""
    workspace, steps = folder.with_name("workspace"), Counter[str]()
    if part == "released":
        cost = measure(released(), "run", folder / "edition-2.toml", "--workspace", workspace)
    else:
        cost = waitmark("run", folder / "study.toml", "--workspace", workspace)
    manifest = next(workspace.glob("reports/*/*/manifest.json"))
    for name, seconds in json.loads(manifest.read_text())["timings"].items():
        steps[re.sub(r"\[.*\]", "", name)] += seconds
    shutil.rmtree(workspace)
    return cost, steps


def compare_steps(short: Path, long: Path) -> None:
    os.environ["WAITMARK_THREADS"] = "1"
    (few, of_few), (many, of_many) = run("steps", short), run("steps", long)
    del os.environ["WAITMARK_THREADS"]
    for name, seconds in of_many.most_common():
        if of_few[name] >= SHORTEST or seconds >= 12 * SHORTEST:
            print(f"  {name:<40} {of_few[name]:7.2f} s {seconds:7.1f} s {seconds / max(of_few[name], 1e-3):5.1f}x")
    print(
        f"one thread: {few}; ten times the list: {many}; {many.cpu_seconds / few.cpu_seconds:.1f}x the CPU", flush=True
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--candidates", type=int, default=500_000)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    options = parser.parse_args()
    if unknown := set(parts := options.parts or PARTS) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        small = synthesize(Path(scratch) / "small", 3000)
        whole, costs = synthesize(Path(scratch) / "whole", options.candidates), dict[str, Cost]()
        for part in (each for each in PARTS if each in parts):
            run(part, small)  # compiles the kernels
            if part == "steps":
                compare_steps(synthesize(Path(scratch) / "tenth", options.candidates // 10), whole)
                continue
            costs[part] = run(part, whole)[0]
            print(f"{part}: {costs[part]}", flush=True)
    if len(costs) == 2:
        new, old = costs.values()
        cpu, clock = new.cpu_seconds / old.cpu_seconds, new.wall_seconds / old.wall_seconds
        print(f"Edition 3 takes {cpu:.2f} of the release's CPU, and {clock:.2f} of its time by the clock")
