"""The wait on a small study, for the released commit and for the checkout: python benchmarks/small_study.py [REPEATS].

The study is the Mayo Clinic's 312 patients, as the released commit's examples give it. The two take turns, and each
figure is the median of the repeats. CPU time includes child processes. Run it on a quiet machine.

Each repeat starts with an empty user cache, in which the demo compiles kernels. An untimed run compiles any others, and
then the first run and `check` each get a new workspace. `--no-demo` leaves the demo out, and keeps one cache.
"""

import argparse
import os
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from measure import measure
from released import SOURCE, released

GOALS = {
    "First run, new workspace": 2.5,
    "Edit the formula, run again": 3,
    "check, new workspace": 2,
    "demo, first on a machine": 2,
}
FIRST, EDITED, CHECK, DEMO = GOALS
FORMULA = '[urgency]\nformula = "log(bili) + albumin + age"'


def write_study(folder):
    """Write the released commit's study of primary biliary cirrhosis, and its extract."""
    folder.mkdir()
    shutil.copy(SOURCE / "examples" / "pbc" / "study.toml", folder)
    script = "import pathlib, sys, real_extracts; real_extracts.write_extract('pbc', pathlib.Path(sys.argv[1]))"
    subprocess.run([sys.executable, "-c", script, folder / "extract"], cwd=SOURCE / "examples", check=True)


def costs(command, original, scratch, cache, has_demo):
    """The cost of each piece of work, once, for one `waitmark` command."""
    os.environ["XDG_CACHE_HOME"], is_cold, found = str(cache), not cache.exists(), {}
    study = shutil.copytree(original, scratch / "pbc") / "study.toml"
    if has_demo:
        found[DEMO] = measure(command, "demo", "--workspace", scratch / "demo")
    if is_cold:
        measure(command, "run", study, "--workspace", scratch / "untimed")
    found[CHECK] = measure(command, "check", study, "--workspace", scratch / "checked")
    found[FIRST] = measure(command, "run", study, "--workspace", scratch / "workspace")
    assert FORMULA in study.read_text()
    study.write_text(study.read_text().replace(FORMULA, FORMULA.replace("albumin", "log(albumin)")))
    found[EDITED] = measure(command, "run", study, "--workspace", scratch / "workspace")
    return found


def row(work, before, now):
    clock, cpu = (
        [median(getattr(x, kind) for x in own) for own in (before, now)] for kind in ("wall_seconds", "cpu_seconds")
    )
    figures = " | ".join(f"{old:.1f} s | {new:.1f} s | {old / new:.2f}" for old, new in (clock, cpu))
    return f"| {work} | {GOALS[work]} | {figures} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("repeats", type=int, nargs="?", default=3)
    parser.add_argument("--no-demo", action="store_true")
    options = parser.parse_args()
    for name in ("NUMBA_CACHE_DIR", "PYTHONDONTWRITEBYTECODE"):
        os.environ.pop(name, None)
    commands = {"released": released(), "checkout": Path(sys.executable).with_name("waitmark")}
    found = defaultdict(lambda: defaultdict(list))
    with TemporaryDirectory() as folder:
        write_study(original := Path(folder, "pbc"))
        for repeat in range(options.repeats):
            for name, command in commands.items():
                scratch = Path(folder, f"{name}-{repeat}")
                cache = Path(folder, f"{name}-cache") if options.no_demo else scratch / "cache"
                for work, cost in costs(command, original, scratch, cache, not options.no_demo).items():
                    found[work][name].append(cost)
    print(
        "| Work | Goal | Clock, released | Checkout | Ratio | CPU, released | Checkout | Ratio |\n" + "|---" * 8 + "|"
    )
    print("\n".join(row(work, found[work]["released"], found[work]["checkout"]) for work in GOALS if work in found))
