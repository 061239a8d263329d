"""Times `waitmark run` on a synthetic national kidney list, beside the released commit.

python benchmarks/kidney.py [--candidates 500000] [edition-1] [edition-2] [steps] [released]

`steps` sets each step's time on the list beside that on a tenth of it. It runs one step at a time on one thread, so on
a quiet machine those are CPU times. All four parts together take about 50 minutes.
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

PARTS = ("edition-1", "edition-2", "steps", "released")
SHORTEST = 0.05  # seconds on the shorter list, below which a step's time is mostly that of starting a task


def synthesize(folder: Path, candidates: int) -> Path:
    """Write a list with the released commit, so that both can read it. Its study is in edition 1."""
    measure(released(), "synthesize", folder, "--organ", "kidney", "--candidates", candidates)
    (folder / "edition-2.toml").write_text("edition = 2\n" + (folder / "study.toml").read_text())
    return folder


def run(part: str, release: Path) -> tuple[Cost, Counter[str]]:
    """One run in a new workspace: its cost, and the seconds of each step, with the parts of a step added up."""
    workspace, study = release.with_name("workspace"), "edition-2.toml" if part == "edition-2" else "study.toml"
    arguments = ("run", release / study, "--workspace", workspace)
    cost = measure(released(), *arguments) if part == "released" else waitmark(*arguments)
    manifest, steps = next(workspace.glob("reports/*/*/manifest.json")), Counter[str]()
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
    if old := costs.pop("released", None):
        for part, cost in costs.items():
            cpu, clock = old.cpu_seconds / cost.cpu_seconds, old.wall_seconds / cost.wall_seconds
            print(f"{part}: {cpu:.1f}x less CPU and {clock:.1f}x quicker by the clock than released")
