"""The waiting list on one day, as it was known on that day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Notice
from waitmark.errors import DataError, InputError
from waitmark.gate.checks import run_gate
from waitmark.gate.policy import for_columns, with_checks
from waitmark.intake.dates import day_of
from waitmark.layouts.described.tables import OpenEnded
from waitmark.settings import CleaningSettings, CohortSettings, ExtractSettings, GateSettings
from waitmark.stats.arrays import floats
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.cross_sections import build_cross_sections
from waitmark.warehouse.extract import WAITED, Covariate, Extract
from waitmark.warehouse.incomplete import with_default
from waitmark.warehouse.ingest import ingest_in_memory
from waitmark.warehouse.intervals import build_intervals, covariate_columns
from waitmark.warehouse.score_end import SCORE, score_end, when_score_ends
from waitmark.wording import counted, listing

# Scoring skips these checks, which matter only to a fit. They cover values at listing, follow-up after transplant, and
# measurements that a fit leaves out.
_FITTING_CHECKS = ("cohort.", "recipients.", "history.within-follow-up")


class CleaningOnDay(CleaningSettings):
    """The settings that clean a registry as it stood on the day of scoring.

    Cleaning drops whatever is measured on its cut-off date. To keep the day's own measurements, the cut-off is set to
    the next day, and `last_listing` keeps out those who were listed on that next day.
    """

    last_listing: date


@dataclass(frozen=True)
class WaitingList:
    """The candidates who are waiting on one day, with their latest values.

    `rows` is the output of `sql/waiting.sql`. In `covariates`, a value that is unknown and has no default is missing.
    `defaulted` counts, for each column, the candidates who were given its default. `not_numbers` says, for a column
    that is mostly numbers but was read as text, where the text is.
    """

    rows: pd.DataFrame
    covariates: pd.DataFrame
    defaulted: dict[str, int]
    warnings: tuple[Notice, ...]
    not_numbers: dict[str, str] = field(default_factory=dict)
    is_table: bool = False  # if it is a plain table of inputs, whose `rows` have no times


def extract_on_day(folder: Path, settings: ExtractSettings, on: date | float) -> Extract:
    """Read an extract into memory, to be scored on the day `on`.

    A registry is cleaned as if it ended on that day, so that no later row or registration can change what was known
    then. A plain extract may be newer than the model's `cutoff`, which then moves to the last time that it records.
    """
    changes: dict[str, object] = {"path": str(folder)}
    if settings.layout == "plain":
        settings = OpenEnded.model_validate(settings.model_dump())
    elif isinstance(on, date):
        rules = {"cutoff": on + timedelta(days=1), "last_listing": on, "retransplants": "keep"}
        changes["cleaning"] = CleaningOnDay.model_validate(settings.cleaning.model_dump() | rules)
    return ingest_in_memory(settings.model_copy(update=changes))


def waiting_list(
    extract: Extract,
    on: date | float,
    columns: Sequence[str],
    defaults: Mapping[str, float | str],
    history_terms: Sequence[tuple[str, str]] = (),
    *,
    waivers: Mapping[str, str] | None = None,
) -> WaitingList:
    """Check the extract at the gate, and find those who are waiting on the day `on`, with their values of `columns`.

    Each of `history_terms`, such as `("slope", "meld")`, summarises one of the columns up to that day. `waivers`
    are the study's, and apply here as they did in its run.
    """
    gate = GateSettings(waive=dict(waivers or {}))
    if not extract.has_structure:
        _pass_gate(extract, gate, ())
    if extract.is_dated != isinstance(on, date):
        wanted = "dates, so give a date such as 2024-06-30" if extract.is_dated else "numbers, so give a number"
        raise InputError(f"--on: the extract's times are {wanted}.")
    read = (pair for table in ("history", "candidates") for pair in extract.columns[table].items())
    not_numbers = {name: str(info.problem) for name, info in read if name in columns and info.may_be_factor}
    extract = extract.with_factors(columns)  # the model knows which of them are factors
    # A column may be text here and numbers in the fit, or the other way round. Its default is then filled in later.
    alike = {name: value for name, value in defaults.items() if isinstance(value, str) == _holds_text(extract, name)}
    try:
        covariates = extract.covariates(columns, alike, user="model")
    except InputError as error:
        _pass_gate(extract, gate, ())
        waiting = counted(len(waiting_rows(extract, on, ())), "waiting candidate")
        raise InputError(f"Cannot score {waiting}: {str(error).replace('[model]', 'the model')}") from None
    warnings = _pass_gate(extract, gate, columns)
    if SCORE in columns and isinstance(on, date):
        _require_score(extract, on)
    rows = waiting_rows(extract, on, covariates)
    values = covariate_columns(rows)
    values = values.assign(**{x: with_default(values[x], defaults[x]) for x in defaults.keys() - alike if x in values})
    if extract.supplies(WAITED):
        values = values.assign(**{WAITED: rows["waited"]})
    if history_terms:
        terms = [(kind, x) for kind, name in history_terms for x in covariates if x.name == name]
        values = values.join(_history(extract, _day(on), rows, terms))
    unknown = {x.name: int(rows[f"known_{x.name}"].isna().sum()) for x in covariates if x.name in defaults}
    defaulted = {name: count for name, count in unknown.items() if count}
    return WaitingList(rows, values, defaulted, (*_warnings(extract, rows, defaulted), *warnings), not_numbers)


def _history(extract: Extract, day: float, rows: pd.DataFrame, terms: Sequence[tuple[str, Covariate]]) -> pd.DataFrame:
    """The history terms of those waiting. As in the fit, they come from a cross-section on the day."""
    followed = {"end_day": day + 1, "follow_up_days": rows["waited"] + 1, "outcome": "waiting"}
    followed |= {"entered_day": rows["listed_day"], "entry_days": 0.0}
    cohort = Cohort(
        rows[["id", "listed_day"]].assign(candidate=np.arange(len(rows)), **followed), {}, {}, extract.clock
    )
    columns = {x.name: x for x in (*extract.covariates(["active"], {}, user="model"), *(x for _, x in terms))}
    intervals = build_intervals(extract, cohort, list(columns.values()))
    section = build_cross_sections(extract, cohort, intervals, floats([day]), terms, keeps_inactive=True)
    return section.covariates[[f"{kind}({x.name})" for kind, x in terms]].set_axis(section.candidate)


def _day(on: date | float) -> float:
    return day_of(on) if isinstance(on, date) else float(on)


def _holds_text(extract: Extract, name: str) -> bool:
    read = [own[name] for table in ("candidates", "history") if name in (own := extract.columns[table])]
    return any(info.kind == "text" for info in [info for info in read if not info.is_empty] or read)


def _require_score(extract: Extract, on: date) -> None:
    """Refuse a day after the lung score ended, on which everyone would be ranked by a score that no longer changes."""
    with extract.open() as database:
        last_day = score_end(database)
    if last_day is not None and day_of(on) > last_day:
        raise InputError(
            f"Cannot score the list on {on}: the model needs {SCORE}, and the lung allocation score ends "
            f"{when_score_ends(last_day)} in these files. Choose an earlier date, or a model on the risk factors."
        )


def waiting_rows(extract: Extract, on: date | float, covariates: Sequence[Covariate]) -> pd.DataFrame:
    """The output of `sql/waiting.sql`. Its rows are in the same order, whatever the covariates."""
    with extract.open() as database:
        rows = database.frame("waiting", day=_day(on), covariates=covariates, is_registry=extract.layout != "plain")
    if rows.empty:
        raise InputError(f"Nobody in the extract was waiting on {on}. Check --on.")
    return rows


def _pass_gate(extract: Extract, settings: GateSettings, columns: Sequence[str]) -> tuple[Notice, ...]:
    verdict = for_columns(run_gate(extract, {"model": tuple(columns)}, CohortSettings(), None), columns)
    verdict = with_checks(verdict, (), settings)
    if extract.has_structure:
        verdict = replace(verdict, checks=tuple(c for c in verdict.checks if not c.name.startswith(_FITTING_CHECKS)))
    if verdict.is_blocked:
        raise DataError(verdict.reasons)
    return tuple(Notice(check.name, check.warning) for check in verdict.warnings)


def defaulted_warning(defaulted: Mapping[str, int]) -> list[Notice]:
    """Warn of the defaults that were used, given how many candidates took each."""
    if not defaulted:
        return []
    counts = listing(f"{name} ({count:,})" for name, count in defaulted.items())
    return [Notice("defaulted", f"The model's defaults stand in for unknown values of {counts}.")]


def _warnings(extract: Extract, rows: pd.DataFrame, defaulted: Mapping[str, int]) -> list[Notice]:
    notices = []
    if beyond := int(rows["is_beyond_cutoff"].sum()):
        message = (
            f"The date is beyond the extract's cut-off for {counted(beyond, 'candidate')}. They are taken to be still "
            "waiting, with their last values."
        )
        notices.append(Notice("beyond-cutoff", message))
    if lost := int(rows["no_longer_followed"].iloc[0]):
        message = f"Not ranked, since their follow-up had ended by the date: {counted(lost, 'candidate')}."
        notices.append(Notice("follow-up-ended", message))
    notices += defaulted_warning(defaulted)
    unusable = [x for x in extract.cleaning if x.action == "excluded" and x.reason != "listed after the cut-off"]
    if unusable:
        counts = listing(f"{rule.reason} ({rule.count:,})" for rule in unusable)
        notices.append(Notice("not-on-the-list", f"Registrations in the release that are not candidacies: {counts}."))
    return notices
