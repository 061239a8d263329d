"""A plain table of a score's own inputs as a waiting list. Each row is a candidate, who is scored as they stand."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from waitmark.analyses.findings import Notice
from waitmark.errors import InputError
from waitmark.formulas.syntax import parse_formula
from waitmark.intake.folder import one_file
from waitmark.intake.readers import read_table
from waitmark.intake.tables import ROW, ColumnType, Kind, Table, TableSpec
from waitmark.scoring.described import with_defaults
from waitmark.scoring.published import PublishedModel
from waitmark.scoring.scores import needed_columns, needed_defaults
from waitmark.scoring.waiting import WaitingList, defaulted_warning
from waitmark.settings import ExtractSettings
from waitmark.wording import counted, listing, normal_name, suggestion

_FOR_AN_EXTRACT = "To score an extract, give --on, and for a registry its whole folder."


def table_inputs(model: PublishedModel) -> list[str]:
    """The columns that a table must have: the score's inputs, and those of any post-transplant model."""
    after = model.post_transplant.columns if model.post_transplant else ()
    return list(dict.fromkeys([*model.urgency.inputs, *(name for name in needed_columns(model) if name in after)]))


def read_inputs(path: Path, model: PublishedModel) -> Table:
    """Read a table in any format that an extract may have. It is not the study's file, so its settings do not apply."""
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give a table of the score's inputs, or an extract with --on.")
    types: dict[str, ColumnType] = {
        normal_name(name): "text"
        for score in filter(None, (model.urgency, model.post_transplant))
        for name in parse_formula(score.formula).variables
        if score.takes_text(name)
    }
    kinds: dict[str, Kind] = dict.fromkeys(table_inputs(model), "any")
    kinds |= {"id": "id", "active": "flag"}
    try:
        one_file(path)  # refuses a format that cannot be read
        return read_table(path, TableSpec("table", kinds, model.urgency.inputs, types=types), ExtractSettings())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the file.") from None


def without_lacking_benefit(table: Table, model: PublishedModel) -> PublishedModel:
    """The model, less its post-transplant part if the table lacks a column. The score's own are required later."""
    lacks = table.info.lacks(table_inputs(model))
    return replace(model, post_transplant=None, post_transplant_lacks=tuple(lacks)) if lacks else model


def table_list(table: Table, model: PublishedModel) -> WaitingList:
    """The table's rows as a waiting list. Raises `InputError` for an absent or unusable column, or a repeated id."""
    frame, info, names = table.frame.drop(ROW).to_pandas(), table.info, table_inputs(model)
    _require_columns(table, names)
    values, is_default = with_defaults(frame[names], needed_defaults(model))
    numbers = pd.Series(table.frame[ROW].to_numpy())
    rows = pd.DataFrame({"id": _ids(frame, numbers, info.file), "source_row": numbers})
    rows["is_active"] = frame["active"].fillna(1) == 1 if "active" in frame else True
    rows = rows.join(values.mask(is_default).add_prefix("known_"))
    defaulted = {name: int(own.sum()) for name, own in is_default.items() if own.any()}
    notices = [*defaulted_warning(defaulted), *(Notice("table", f"{info.file}: {doubt}.") for doubt in info.doubts)]
    if model.post_transplant_lacks:
        message = (
            f"There is no benefit or allocation score, since {info.file} lacks {listing(model.post_transplant_lacks)}."
        )
        notices.append(Notice("no-benefit", message))
    if "id" not in frame:
        notices.append(Notice("table", f"{info.file} has no column id, so each row's number stands for its id."))
    if {"outcome", *(model.extract.columns.get(role) for role in ("outcome", "died"))} & set(frame):
        message = f"{info.file} has outcomes, but every row is ranked, whether waiting or not. {_FOR_AN_EXTRACT}"
        notices.append(Notice("table", message))
    not_numbers = {name: str(own.problem) for name in names if (own := info.columns[name]).may_be_factor}
    return WaitingList(rows, values, defaulted, tuple(notices), not_numbers, is_table=True)


def _require_columns(table: Table, names: Sequence[str]) -> None:
    info = table.info
    if lacks := info.lacks(names):
        raise InputError(
            f"{info.file} lacks {listing(lacks)}, which the model needs.{suggestion(lacks[0], info.columns)} "
            + _FOR_AN_EXTRACT
        )
    if table.frame.is_empty():
        raise InputError(f"{info.file} has no rows.")
    for own in (info.columns[name] for name in names):
        if own.problem and not own.may_be_factor:
            raise InputError(own.problem)


def _ids(frame: pd.DataFrame, numbers: pd.Series, file: str) -> pd.Series:
    ids = frame.get("id", numbers.astype(str))
    if (is_bad := ids.isna() | ids.duplicated()).any():
        raise InputError(
            f"{file}, column id, {counted(int(is_bad.sum()), 'row')} (first at row {numbers[is_bad].min()}): the id "
            f"is empty or repeated. A table has one row for each candidate. {_FOR_AN_EXTRACT}"
        )
    return ids
