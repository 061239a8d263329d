"""Reads another extract for a published model, and puts it through the gate. Nothing is written to disk."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from waitmark.analyses.findings import Notice
from waitmark.analyses.frozen.model import fitted_to_extract
from waitmark.analyses.steps import run_directly
from waitmark.errors import DataError
from waitmark.gate.checks import run_gate
from waitmark.gate.policy import with_checks
from waitmark.layouts.described.tables import OpenEnded
from waitmark.refresh.frozen_version import FrozenVersion
from waitmark.refresh.gating import can_be_counted, losses
from waitmark.settings import Study
from waitmark.study.loading import SYNTHETIC_MARKER, load_study
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.ingest import ingest_in_memory, source_files
from waitmark.warehouse.needs import factor_columns
from waitmark.wording import listing


@dataclass(frozen=True)
class ExternalExtract:
    """An extract that has passed the gate, and the study under which the model is judged on it.

    `is_fitted_on` says that its files are the very ones on which the model was fitted.
    """

    study: Study
    extract: Extract
    is_fitted_on: bool
    warnings: tuple[Notice, ...]


def read_external(version: FrozenVersion, path: Path, study_file: Path | None) -> ExternalExtract:
    """Read the extract with the version's settings, or with those that `study_file` states.

    Raises `DataError` if the gate blocks it.
    """
    study = version.study()
    stated = _stated_sections(load_study(study_file), study) if study_file else {}
    study = study.model_copy(update=stated)
    is_synthetic = study.synthetic or (path / SYNTHETIC_MARKER).exists()
    located = study.extract.model_copy(update={"path": str(path)})
    study, notices = study.model_copy(update={"extract": located, "synthetic": is_synthetic}), list[Notice]()
    is_fitted_on = {file.digest for file in source_files(located).values()} == version.digests()
    if not is_fitted_on:
        study, notices = _without_fitted_period(study, stated)
    extract = ingest_in_memory(study.extract).with_factors(factor_columns(study))
    if extract.has_structure:
        version.frozen.require_columns(extract)
        study, spared = fitted_to_extract(study, extract)
        notices += spared
    return ExternalExtract(study, extract, is_fitted_on, (*notices, *_pass_gate(study, extract)))


def _stated_sections(other: Study, own: Study) -> dict[str, Any]:
    """The sections that another study file brings. Of `[validation]`, only the settings that it states are taken."""
    names = {"extract", "cohort", "censoring", "gate"} & other.model_fields_set
    settings = {name: getattr(other.validation, name) for name in other.validation.model_fields_set}
    return {name: getattr(other, name) for name in names} | {"validation": own.validation.model_copy(update=settings)}


def _without_fitted_period(study: Study, stated: dict[str, Any]) -> tuple[Study, list[Notice]]:
    """Lift the stored dates that bounded the fit, since they would cut another period off."""
    extract, cohort, lifted = study.extract, study.cohort, []
    if "extract" not in stated and extract.cutoff is not None:
        earliest = date.min if isinstance(extract.cutoff, date) else 0.0  # so that the last recorded time stands
        extract = OpenEnded.model_validate(extract.model_dump() | {"cutoff": earliest})
        lifted.append("extract.cutoff")
    if "extract" not in stated and extract.cleaning.cutoff:
        extract = extract.model_copy(update={"cleaning": extract.cleaning.model_copy(update={"cutoff": None})})
        lifted.append("extract.cleaning.cutoff")
    if "cohort" not in stated and (dates := [x for x in ("listed_from", "listed_to") if getattr(cohort, x)]):
        cohort = cohort.model_copy(update=dict.fromkeys(dates))
        lifted += [f"cohort.{name}" for name in dates]
    if not lifted:
        return study, []
    message = (
        f"These are other files, so the period of the fit, in {listing(lifted)}, is not applied. Every listing counts, "
        "and follow-up runs to the last time that the files record. To set the period, give --study."
    )
    return study.model_copy(update={"extract": extract, "cohort": cohort}), [Notice("period-lifted", message)]


def _pass_gate(study: Study, extract: Extract) -> list[Notice]:
    verdict = with_checks(run_gate(extract, study.columns, study.cohort, None), (), study.gate)
    if can_be_counted(verdict):
        verdict = with_checks(verdict, losses(run_directly, study, extract), study.gate)
    if verdict.is_blocked:
        raise DataError(verdict.reasons)
    return [Notice(check.name, check.warning) for check in verdict.warnings]
