"""The true survival of a synthetic cohort, with which the estimates can be compared."""

from pathlib import Path

import numpy as np
import polars as pl

from waitmark.analyses.findings import Findings
from waitmark.errors import InputError
from waitmark.intake.folder import SourceFile
from waitmark.intake.readers import read_table
from waitmark.intake.tables import TableSpec
from waitmark.settings import ExtractSettings
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.curves import kaplan_meier
from waitmark.warehouse.cohort import Cohort
from waitmark.wording import counted

_SPEC = TableSpec("truth", {"id": "id", "death_days": "number"}, ("id", "death_days"), keeps_others=False)


def latent_deaths(cohort: Cohort, truth: SourceFile) -> Floats:
    """Read each candidate's days to death without a transplant from the truth file.

    An empty cell means a death after all follow-up, and becomes infinity.
    """
    table = read_table(Path(truth.name), _SPEC, ExtractSettings())
    if table.info.lacks(_SPEC.required):
        raise InputError(f"{table.info.file} should have the columns id and death_days.")
    known = table.frame.select("id", pl.col("death_days").fill_null(np.inf)).unique("id").to_pandas()
    days = floats(cohort.rows[["id"]].merge(known, "left", on="id")["death_days"])
    if absent := int(np.isnan(days).sum()):
        raise InputError(
            f"{table.info.file} lacks {counted(absent, 'candidate')} of the cohort. Remove the setting truth."
        )
    return floats(np.where(days > 0, days.round(cohort.clock.decimals), cohort.clock.zero_length))


def truth_findings(cohort: Cohort, latent: Floats) -> Findings:
    """The curve `truth`: the share who would be alive without a transplant, up to the longest follow-up."""
    end = cohort.follow_up.max()
    return Findings(curves={"truth": kaplan_meier(np.minimum(latent, end), latent <= end, cohort.entry)})
