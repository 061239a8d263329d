"""`waitmark run` with the default lung models, on synthetic lists of 10,740 and 107,400 candidates."""

import tempfile
from pathlib import Path

from measure import waitmark

if __name__ == "__main__":
    costs = []
    for candidates in (6_000, 10_740, 107_400):  # the first compiles the kernels
        with tempfile.TemporaryDirectory() as scratch:
            waitmark("synthesize", Path(scratch) / "release", "--candidates", candidates)
            costs.append(waitmark("run", Path(scratch) / "release", "--workspace", Path(scratch) / "workspace"))
        print(f"{candidates:,} candidates: {costs[-1]}", flush=True)
    print(f"{costs[2].cpu_seconds / costs[1].cpu_seconds:.1f} times the CPU")
