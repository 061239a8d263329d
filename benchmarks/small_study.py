"""The wait on a small study, for the latest release and for the checkout: python benchmarks/small_study.py [REPEATS].

The study is the Mayo Clinic's 312 patients, as the release's examples give it. The two take turns, and each figure is
the median of the repeats. CPU time includes child processes. Run it on a quiet machine.

Each starts with an empty user cache, in which the first demo compiles kernels. An untimed run compiles any others.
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

FORMULA = '[urgency]\nformula = "log(bili) + albumin + age"'


def costs(command, examples, scratch, cache):
    """The cost of each piece of work, once, for one `waitmark` command."""
    os.environ["XDG_CACHE_HOME"], found = str(cache), {}
    study = shutil.copytree(examples, scratch / "examples") / "pbc" / "study.toml"
    if not cache.exists():
        found["demo, the first on a machine"] = measure(command, "demo", "--workspace", scratch / "first")
        measure(command, "run", study, "--workspace", scratch / "untimed")
    found["demo"] = measure(command, "demo", "--workspace", scratch / "demo")
    found["check, in a new workspace"] = measure(command, "check", study, "--workspace", scratch / "checked")
    found["First run, in a new workspace"] = measure(command, "run", study, "--workspace", scratch / "workspace")
    assert FORMULA in study.read_text()
    study.write_text(study.read_text().replace(FORMULA, FORMULA.replace("albumin", "log(albumin)")))
    found["Edit the formula, and run again"] = measure(command, "run", study, "--workspace", scratch / "workspace")
    return found


def row(work, before, now):
    clock, cpu = (
        [median(getattr(x, kind) for x in own) for own in (before, now)] for kind in ("wall_seconds", "cpu_seconds")
    )
    figures = " | ".join(f"{old:.1f} s | {new:.1f} s | {new / old:.2f}" for old, new in (clock, cpu))
    return f"| {work} | {figures} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("repeats", type=int, nargs="?", default=3)
    repeats = parser.parse_args().repeats
    for name in ("NUMBA_CACHE_DIR", "PYTHONDONTWRITEBYTECODE"):
        os.environ.pop(name, None)
    commands = {"released": released(), "checkout": Path(sys.executable).with_name("waitmark")}
    found = defaultdict(lambda: defaultdict(list))
    with TemporaryDirectory() as folder:
        examples = shutil.copytree(SOURCE / "examples", Path(folder, "examples"))
        subprocess.run([sys.executable, examples / "real_extracts.py"], check=True)
        for repeat in range(repeats):
            for name, command in commands.items():
                for work, cost in costs(
                    command, examples, Path(folder, f"{name}-{repeat}"), Path(folder, name)
                ).items():
                    found[work][name].append(cost)
    print("| Work | Clock, released | Checkout | Ratio | CPU, released | Checkout | Ratio |\n" + "|---" * 7 + "|")
    print("\n".join(row(work, own["released"], own["checkout"]) for work, own in found.items()))
