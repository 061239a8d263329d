"""Generate a synthetic SRTR release, and the truth that a real one never shows."""

from dataclasses import dataclass
from datetime import date
from importlib import import_module

import numpy as np
import polars as pl

from waitmark.errors import InputError
from waitmark.organs import catalogue
from waitmark.simulate.registry.course import Course, follow
from waitmark.simulate.registry.defects import plant_defects
from waitmark.simulate.registry.frames import FIRST_PX_ID
from waitmark.simulate.registry.histories import history_tables
from waitmark.simulate.registry.organ import Organ
from waitmark.simulate.registry.registrations import registration_tables
from waitmark.wording import listing

# Each organ's generator is in the module of its name, under that name in capitals.
ORGANS: dict[str, Organ] = {
    name: getattr(import_module(f"waitmark.simulate.registry.{name}"), name.upper()) for name in catalogue.ORGANS
}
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
    organ: Organ
    course: Course


def synthesize(organ: str, candidates: int, seed: int, *, defects: bool = False, both_eras: bool = False) -> Release:
    """Generate a synthetic release of one organ's waiting list. The same arguments give the same tables.

    `defects` plants the faults of real files. It changes how the cohort is recorded, and not the cohort itself. With
    `both_eras`, the list spans a change in the rules of allocation.
    """
    if organ not in ORGANS:
        raise InputError(f"There is no synthetic registry for {organ!r}. Choose one of {', '.join(ORGANS)}.")
    if not 1 <= candidates <= MAX_CANDIDATES:
        raise InputError(f"A synthetic registry holds 1 to {MAX_CANDIDATES:,} candidates, not {candidates:,}.")
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    waitlist = ORGANS[organ]
    if both_eras:
        if waitlist.across_eras is None:
            able = listing(name for name, own in ORGANS.items() if own.across_eras)
            raise InputError(f"The synthetic {organ} list has one era of allocation. Two are offered for {able}.")
        waitlist = waitlist.across_eras(waitlist)
    cohort_rng, defect_rng = np.random.default_rng(seed).spawn(2)
    course = follow(cohort_rng, waitlist, candidates)
    tables = registration_tables(cohort_rng, waitlist, course) | history_tables(cohort_rng, waitlist, course)
    truth = pl.DataFrame({"id": FIRST_PX_ID + np.arange(candidates), "death_days": course.latent_death})
    if defects:
        tables = plant_defects(defect_rng, waitlist, tables)
    return Release(tables, truth, waitlist.listed_from, waitlist.listed_to, waitlist.cutoff, waitlist, course)
