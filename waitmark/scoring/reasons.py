"""Why each candidate has their rank: the columns that `waitmark score --explain` adds."""

from dataclasses import replace
from datetime import date
from typing import Any

import pandas as pd

from waitmark.analyses.findings import Notice
from waitmark.analyses.scores.fixed import USUAL_SCORES, score_in_use
from waitmark.errors import InputError
from waitmark.intake.tables import Table
from waitmark.scoring.described import explanation, reference_of
from waitmark.scoring.published import PublishedModel
from waitmark.scoring.scores import Scores
from waitmark.scoring.waiting import WaitingList, waiting_rows
from waitmark.settings import ValidationSettings
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.intervals import covariate_columns


def _name_in_use(model: PublishedModel, on: date | float | None) -> str | None:
    """The score of the era that holds this date, or with no date that of the latest era; or else the study's own."""
    begun = [era for era in model.eras if not (era.start and isinstance(on, date) and on < era.start)]
    return (begun[-1].score if begun else None) or model.in_use.score


def in_use_on(extract: Extract, model: PublishedModel, on: date | float) -> pd.Series | None:
    """Each waiting candidate's latest value of the score in use, named for its column, if the extract has it."""
    try:
        score = score_in_use(extract, ValidationSettings(score=_name_in_use(model, on)))
    except InputError:  # `explained` warns that it is absent
        return None
    covariates = extract.covariates([score.name] if score else [], {}, user="validation")
    return covariate_columns(waiting_rows(extract, on, covariates))[covariates[0].name] if covariates else None


def in_use_of(table: Table, model: PublishedModel) -> pd.Series | None:
    """A plain table's column of the score in use, if it has one."""
    numbers = {name for name, own in table.info.columns.items() if own.kind == "number" and not own.problem}
    names = [name] if (name := _name_in_use(model, None)) else USUAL_SCORES
    return next((table.frame[name].to_pandas() for name in names if name in numbers), None)


def explained(
    scores: Scores, model: PublishedModel, waiting: WaitingList, in_use: pd.Series | None, on: date | float | None
) -> Scores:
    """The scores, with the score in use, each input's value and date, the defaults, and each term's part."""
    score, rows, notices = model.urgency, waiting.rows, []
    columns: dict[str, Any] = {"id": rows["id"], "score_in_use": float("nan") if in_use is None else in_use}
    defaulted = pd.Series("", rows.index)
    for name in score.inputs:
        columns[f"value_{name}"] = waiting.covariates[name]
        if on is not None:  # a history term, or the time waited, is computed on the day itself
            columns[f"date_{name}"] = _dates(rows[f"dated_{name}"], on) if f"dated_{name}" in rows else on
        if name in waiting.defaulted:
            defaulted += rows[f"known_{name}"].isna().map({True: f"{name}; ", False: ""})
    parts = explanation(score, waiting.covariates.dropna()).add_prefix("part_")
    added = pd.DataFrame(columns).assign(defaulted=defaulted.str.removesuffix("; ")).join(parts)
    if in_use is None and (absent := _name_in_use(model, on)):
        message = f"The score in use, {absent}, is not a column of numbers here, so it is left empty."
        notices.append(Notice("no-score-in-use", message))
    reference = reference_of(score)
    described = {"scale": score.part_scale, "reference": reference.values, "about": reference.description}
    return replace(
        scores,
        rows=scores.rows.merge(added, "left", on="id", validate="one_to_one"),
        warnings=(*scores.warnings, *notices),
        explanation=described | {"score_in_use": None if in_use is None else in_use.name},
    )


def _dates(days: pd.Series, on: date | float) -> pd.Series:
    return pd.to_datetime(days, unit="D").dt.date if isinstance(on, date) else days
