"""`waitmark run` at the size of Tayob & Murray's lung list, on synthetic data.

10,740 candidates, a history row for each listed day, 16 censoring and 26 urgency terms, and 10 imputations. Every
measured value changes daily, so no rows can be merged.
"""

import multiprocessing
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from measure import waitmark
from peers.data import lung_list

CANDIDATES = 10_740
FIXED = [f"trait{k}" for k in range(14)]
MEASURED = [f"lab{k}" for k in range(19)]
STUDY = f"""
name = "lung-sized"
[censoring]
formula = "{" + ".join(["score", MEASURED[0], *FIXED])}"
[urgency]
formula = "{" + ".join(["score", *MEASURED, *FIXED[:6]])}"
windows = 7
"""


def write_extract(folder: Path) -> None:
    rng = np.random.default_rng(2)
    candidates, history = lung_list()
    who = history["id"].to_numpy()
    labs = {name: (rng.normal(size=CANDIDATES)[who] + rng.normal(0, 0.3, len(who))).round(2) for name in MEASURED}
    folder.mkdir()
    pl.from_pandas(candidates[["id", "end", "outcome", *FIXED]]).write_csv(folder / "candidates.csv")
    pl.from_pandas(history.assign(**labs)).write_csv(folder / "history.csv")
    print(f"{len(who):,} history rows; {(candidates['outcome'] == 'transplant').mean():.0%} transplanted")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        writer = multiprocessing.get_context("spawn").Process(target=write_extract, args=[folder / "extract"])
        writer.start()  # apart, since a child's peak memory starts at its parent's
        writer.join()
        (folder / "study.toml").write_text(STUDY)
        print("First run:", waitmark("run", folder / "study.toml", "--workspace", folder / "workspace"))
        print("Unchanged:", waitmark("run", folder / "study.toml", "--workspace", folder / "workspace"))
