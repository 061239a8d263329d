"""Generate a synthetic SRTR release, and the truth that a real one never shows."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
import polars as pl

from waitmark.errors import InputError
from waitmark.simulate.registry.course import follow
from waitmark.simulate.registry.defects import plant_defects
from waitmark.simulate.registry.frames import FIRST_PX_ID
from waitmark.simulate.registry.histories import history_tables
from waitmark.simulate.registry.kidney import KIDNEY
from waitmark.simulate.registry.liver import LIVER
from waitmark.simulate.registry.lung import LUNG
from waitmark.simulate.registry.registrations import registration_tables

ORGANS = {"lung": LUNG, "liver": LIVER, "kidney": KIDNEY}
MAX_CANDIDATES = 500_000


@dataclass(frozen=True)
class Release:
    """A synthetic release: its SRTR tables by file stem, and the latent deaths behind them.

    `truth` has a row for each true candidate: `id`, the PX_ID of their first registration, and `death_days`, the whole
    days from listing to death without a transplant. That is infinite for those who outlive the simulation, which runs
    for at least six years and at least to the cut-off.
    """

    srtr: dict[str, pl.DataFrame]
    truth: pl.DataFrame
    listed_from: date
    listed_to: date
    cutoff: date


def synthesize(
    organ: Literal["lung", "liver", "kidney"], candidates: int, seed: int, *, defects: bool = False
) -> Release:
    """Generate a synthetic release of one organ's waiting list. The same arguments give the same tables.

    `defects` plants the faults of real files. It changes how the cohort is recorded, and not the cohort itself.
    """
    if organ not in ORGANS:
        raise InputError(f"There is no synthetic registry for {organ!r}. Choose one of {', '.join(ORGANS)}.")
    if not 1 <= candidates <= MAX_CANDIDATES:
        raise InputError(f"A synthetic registry holds 1 to {MAX_CANDIDATES:,} candidates, not {candidates:,}.")
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    waitlist = ORGANS[organ]
    cohort_rng, defect_rng = np.random.default_rng(seed).spawn(2)
    course = follow(cohort_rng, waitlist, candidates)
    tables = registration_tables(cohort_rng, waitlist, course) | history_tables(cohort_rng, waitlist, course)
    truth = pl.DataFrame({"id": FIRST_PX_ID + np.arange(candidates), "death_days": course.latent_death})
    if defects:
        tables = plant_defects(defect_rng, waitlist, tables)
    return Release(tables, truth, waitlist.listed_from, waitlist.listed_to, waitlist.cutoff)
