"""The subgroups in which a score is judged. A candidate stays in the groups that they were in at listing."""

import numpy as np
import pandas as pd

from waitmark.analyses.characteristics import MAX_LEVELS, equal_parts, labelled, levels_of, limits_of_parts
from waitmark.analyses.findings import Findings
from waitmark.errors import InputError
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.settings import ValidationSettings
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.intervals import Intervals

REGISTRY_GROUPS = ("female", "age", "race", "blood_type", "group", "diagnosis")
_AGE_BANDS = {"under 18": -np.inf, "18 to 34": 18, "35 to 49": 35, "50 to 64": 50, "65 and over": 65}
THIRDS = ("lowest third", "middle third", "highest third")


def subgroup_columns(extract: Extract, settings: ValidationSettings) -> tuple[str, ...]:
    """The columns in `validation.by`, or by default the usual ones that a registry's extract holds."""
    if settings.by is not None:
        extract.covariates(settings.by, {}, user="validation")
        return settings.by
    held = extract.columns["candidates"] | extract.columns["history"] if LAYOUTS[extract.layout].organ else {}
    usable = [name for name in REGISTRY_GROUPS if name in held and not (held[name].problem or held[name].is_empty)]
    return tuple(name for name in usable if not (name == "diagnosis" and "group" in usable))


def subgroups(at_listing: pd.DataFrame) -> pd.DataFrame:
    """Turn each column into categories: its own levels if they are few, bands for age, and otherwise thirds."""
    return pd.DataFrame({name: _groups(name, at_listing[name]) for name in at_listing}, at_listing.index)


def _groups(name: str, values: pd.Series) -> pd.Series:
    if values.nunique() <= MAX_LEVELS:
        return levels_of(values)
    if values.dtype.kind not in "biuf":
        raise InputError(f"validation.by names {name}, which has more than {MAX_LEVELS} levels. Name a coarser column.")
    if name == "age" and values.min() >= 0:  # and so not a centred age
        band = pd.cut(values, [*_AGE_BANDS.values(), np.inf], right=False, labels=False)
        if band.nunique() > 1:  # as it is not on a children's list, or where age is in decades or days
            return labelled(band, tuple(_AGE_BANDS))
    return equal_parts(values, THIRDS)


def thirds_findings(intervals: Intervals, groups: pd.DataFrame, fewest: int) -> Findings:
    """The facts under `thirds`: for each column of `groups` that is cut in thirds, the two values between them."""
    at_listing = intervals.at_listing()
    limits = {str(x): own for x in groups if (own := limits_of_parts(at_listing[x], groups[x], THIRDS, fewest))}
    return Findings(facts={"thirds": limits} if limits else {})
