"""Finds the transplants that came from a living donor."""

import numpy as np

from waitmark.errors import InputError
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.stats.arrays import Bools, bools
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import Extract

LIVING_DONOR = "living_donor"


def living_donors(extract: Extract, cohort: Cohort) -> Bools | None:
    """Mark the candidates who received a living donor's organ. Returns None if the extract cannot say."""
    column, has_codes = extract.columns["recipients"].get(LIVING_DONOR), bool(LAYOUTS[extract.layout].organ)
    has_column = column is not None and not column.is_empty
    if column and has_column and (column.problem or column.kind != "number"):
        raise InputError(column.problem or f"The recipients' column {LIVING_DONOR} holds text. Code it as 1 or 0.")
    if not (has_column or has_codes):
        return None
    with extract.open() as database:
        database.register("cohort", cohort.rows[["candidate", "id", "outcome"]])
        found = database.frame("living_donors", has_column=has_column, has_codes=has_codes)
    return bools(np.isin(np.arange(len(cohort)), found["candidate"]))
