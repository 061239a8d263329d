"""Turns a call's frames and arguments into the study that the pipeline would run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import Known
from waitmark.analyses.waitlist import Waitlist, open_waitlist
from waitmark.errors import DataError, InputError
from waitmark.gate.checks import run_gate
from waitmark.gate.losses import loss_checks
from waitmark.gate.times import times_check
from waitmark.study import make_study
from waitmark.warehouse.blanks import find_blanks
from waitmark.warehouse.ingest import ingest_frames
from waitmark.warehouse.needs import Needs, factor_columns, needs_score
from waitmark.wording import counted, listing


def open_frames(call: str, frames: Mapping[str, Any], **sections: Any) -> tuple[Waitlist, tuple[Notice, ...]]:
    """Read the frames, and put them through the gate's rules, as the pipeline does. Returns the list and its warnings.

    `sections` are those of a study file. A setting of None takes its default. `call` names the caller in messages.
    """
    study = make_study(_given(sections), source=f"waitmark.{call}")
    if frames["candidates"] is None:
        raise InputError("candidates should be a pandas or polars data frame.")
    extract = ingest_frames(frames, study.extract).with_factors(factor_columns(study))
    verdict = run_gate(extract, study.columns, study.cohort, None)
    if verdict.is_blocked:
        raise DataError(verdict.reasons)
    waitlist = open_waitlist(Known(extract), study)
    blanks = find_blanks(extract, Needs.of(study), study.cohort, needs_score=needs_score(study))
    losses = loss_checks(blanks, study, is_dated=extract.is_dated, has_score=False)
    failed = (check for check in (times_check(extract, study), *losses) if check.status == "failed")
    notices = tuple(Notice(check.name, check.warning) for check in (*verdict.warnings, *failed))
    return waitlist, notices + exclusion_warnings(waitlist.cohort.result().excluded, "candidate")


def exclusion_warnings(excluded: Mapping[str, int], noun: str) -> tuple[Notice, ...]:
    """Say how many were left out and why, if any were."""
    if not excluded:
        return ()
    reasons = listing(f"{reason} ({count:,})" for reason, count in excluded.items())
    return (Notice(f"excluded-{noun}s", f"{counted(sum(excluded.values()), noun)} left out: {reasons}."),)


def censoring_section(formula: str | None, **settings: Any) -> dict[str, Any] | None:
    """A call's arguments as the `[censoring]` section, or None if there is no formula."""
    if formula is None and settings.get("removal") is not None:
        raise InputError("removal adds to a model of transplant. Pass censoring as well.")
    return None if formula is None else {"formula": formula, **settings}


def _given(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _given(item) for key, item in value.items() if item is not None}
    return value.item() if isinstance(value, np.generic) else value
