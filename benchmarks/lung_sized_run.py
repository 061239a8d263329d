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
    rng = np.random.default_rng(1)
    traits = rng.integers(0, 2, (CANDIDATES, len(FIXED)))
    score = rng.normal(size=(CANDIDATES, 1)) + rng.normal(0.001, 0.04, (CANDIDATES, 2000)).cumsum(axis=1)

    def first_day(hazard: np.ndarray) -> np.ndarray:
        return (hazard.cumsum(axis=1) < rng.exponential(size=(CANDIDATES, 1))).sum(axis=1) + 1

    death = first_day(4e-4 * np.exp(0.9 * score + 0.3 * traits[:, :1]))
    transplant = first_day(4.6e-3 * np.exp(0.7 * score - 0.3 * traits[:, 1:2]))
    end = np.minimum(np.minimum(death, transplant), rng.integers(1, 2000, CANDIDATES))
    outcome = np.select([end == death, end == transplant], ["death", "transplant"], "waiting")
    candidates = {
        "id": np.arange(CANDIDATES),
        "end": end,
        "outcome": outcome,
        **dict(zip(FIXED, traits.T, strict=True)),
    }
    who, day = np.nonzero(np.arange(2000) < end[:, None])
    labs = {name: (rng.normal(size=CANDIDATES)[who] + rng.normal(0, 0.3, len(who))).round(2) for name in MEASURED}
    folder.mkdir()
    pl.DataFrame(candidates).write_csv(folder / "candidates.csv")
    pl.DataFrame({"id": who, "time": day, "score": score[who, day].round(4), **labs}).write_csv(folder / "history.csv")
    print(f"{len(who):,} history rows; {np.mean(outcome == 'transplant'):.0%} transplanted")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        writer = multiprocessing.get_context("spawn").Process(target=write_extract, args=[folder / "extract"])
        writer.start()  # apart, since a child's peak memory starts at its parent's
        writer.join()
        (folder / "study.toml").write_text(STUDY)
        print("First run:", waitmark("run", folder / "study.toml", "--workspace", folder / "workspace"))
        print("Unchanged:", waitmark("run", folder / "study.toml", "--workspace", folder / "workspace"))
