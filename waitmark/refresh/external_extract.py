"""Reads another extract for a published model, and puts it through the gate. Nothing is written to disk."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from waitmark.analyses.default_terms import DefaultTerms
from waitmark.analyses.findings import Notice
from waitmark.analyses.frozen.model import fitted_to_extract, require_columns
from waitmark.analyses.futures import Known
from waitmark.errors import DataError, InputError
from waitmark.gate.checks import run_gate
from waitmark.gate.policy import for_columns, with_checks
from waitmark.gate.site.checks import run_site_suites
from waitmark.gate.site.files import read_suites
from waitmark.layouts.described.tables import OpenEnded
from waitmark.refresh.frozen_version import FrozenVersion
from waitmark.refresh.gating import can_be_counted, count_blanks, losses
from waitmark.settings import ExtractSettings, Study
from waitmark.study.loading import SYNTHETIC_MARKER, load_study, stated_settings
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.ingest import ingest_in_memory, source_files
from waitmark.warehouse.needs import Needs, factor_columns
from waitmark.wording import listing

_PERIOD = ("listed_from", "listed_to")


@dataclass(frozen=True)
class ExternalExtract:
    """An extract that has passed the gate, and the study under which the model is judged on it.

    `is_fitted_on` says that its files are the very ones on which the model was fitted.
    """

    study: Study
    extract: Extract
    default_terms: DefaultTerms
    is_fitted_on: bool
    warnings: tuple[Notice, ...]


def read_external(version: FrozenVersion, path: Path, study_file: Path | None) -> ExternalExtract:
    """Read the extract with the version's settings, or with those that `study_file` states.

    Raises `DataError` if the gate blocks it.
    """
    stated = _stated_sections(study_file) if study_file else {}
    study = _with_sections(version.study(), stated)
    is_synthetic = study.synthetic or (path / SYNTHETIC_MARKER).exists()
    located = study.extract.model_copy(update={"path": str(path)})
    study, notices = study.model_copy(update={"extract": located, "synthetic": is_synthetic}), list[Notice]()
    is_fitted_on = _digests(located, is_stated="extract" in stated) == version.digests()
    dates = stated["cohort"].model_fields_set & set(_PERIOD) if "cohort" in stated else set()
    if dates or not is_fitted_on:
        study, notices = _without_fitted_period(study, keeps_cutoff="extract" in stated, stated_dates=dates)
    extract, terms = ingest_in_memory(study.extract).with_factors(factor_columns(study)), DefaultTerms()
    if extract.has_structure:
        require_columns(version.score, extract)
        study, spared, terms = fitted_to_extract(study, extract)
        notices += spared
    return ExternalExtract(study, extract, terms, is_fitted_on, (*notices, *_pass_gate(study, extract)))


def _digests(settings: ExtractSettings, *, is_stated: bool) -> set[str]:
    try:
        return {file.digest for file in source_files(settings).values()}
    except InputError as error:
        if is_stated or not Path(settings.path).exists():
            raise
        raise InputError(f"{error} The model's layout is {settings.layout}. For another, give --study.") from None


def _stated_sections(study_file: Path) -> dict[str, Any]:
    """The sections that another study file brings: those that it writes, and its layout's defaults."""
    other = load_study(study_file)
    names = {"cohort", "censoring", "gate", "validation"} & other.model_fields_set
    if "extract" in stated_settings(study_file)[1]:  # a loaded study always has one, with its path
        names.add("extract")
    if "censoring" in names:  # its default terms are known by its edition
        names.add("edition")
    return {name: getattr(other, name) for name in names}


def _with_sections(own: Study, stated: dict[str, Any]) -> Study:
    """The model's study with other sections. Of `[cohort]` and `[validation]`, only the stated settings are taken."""
    changes = dict(stated)
    for name in stated.keys() & {"cohort", "validation"}:
        settings = {key: getattr(stated[name], key) for key in stated[name].model_fields_set}
        changes[name] = getattr(own, name).model_copy(update=settings)
    return own.model_copy(update=changes)


def _without_fitted_period(study: Study, *, keeps_cutoff: bool, stated_dates: set[str]) -> tuple[Study, list[Notice]]:
    """Lift the stored dates that bounded the fit, since they would cut another period off."""
    extract, cohort, lifted = study.extract, study.cohort, []
    if not keeps_cutoff and extract.cutoff is not None:
        earliest = date.min if isinstance(extract.cutoff, date) else 0.0  # so that the last recorded time stands
        extract = OpenEnded.model_validate(extract.model_dump() | {"cutoff": earliest})
        lifted.append("extract.cutoff")
    if not keeps_cutoff and extract.cleaning.cutoff:
        extract = extract.model_copy(update={"cleaning": extract.cleaning.model_copy(update={"cutoff": None})})
        lifted.append("extract.cleaning.cutoff")
    if dates := [x for x in _PERIOD if getattr(cohort, x) and x not in stated_dates]:
        cohort = cohort.model_copy(update=dict.fromkeys(dates))
        lifted += [f"cohort.{name}" for name in dates]
    if not lifted:
        return study, []
    message = f"The period of the fit, in {listing(lifted)}, is not applied, since it would cut another period off."
    message += "" if stated_dates else " To set the period, give --study."
    return study.model_copy(update={"extract": extract, "cohort": cohort}), [Notice("period-lifted", message)]


def _pass_gate(study: Study, extract: Extract) -> list[Notice]:
    verdict = for_columns(run_gate(extract, study.columns, study.cohort, None), Needs.of(study).everything)
    if study.gate.suites and extract.has_structure:  # only another study file names any: a version stores no paths
        verdict = verdict.joined(run_site_suites(extract, read_suites(study.gate.suites)))
    verdict = with_checks(verdict, (), study.gate)
    if can_be_counted(verdict):
        verdict = with_checks(verdict, losses(study, extract, count_blanks(study, Known(extract)).result()), study.gate)
    if verdict.is_blocked:
        raise DataError(verdict.reasons)
    return [Notice(check.name, check.warning) for check in verdict.warnings]
