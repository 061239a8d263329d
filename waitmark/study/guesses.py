"""Guesses what the columns of a user's table are, from their names and values, for `waitmark init` to propose.

A guess goes into a study file, marked, for the user to check. What an outcome's codes mean is never guessed.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from waitmark.errors import InputError
from waitmark.formulas.levels import LABELLED
from waitmark.formulas.spelling import quoted
from waitmark.formulas.syntax import parse_formula
from waitmark.intake.cells import as_text, read_codes
from waitmark.intake.convert import convert
from waitmark.intake.factors import unlabelled_codes
from waitmark.intake.readers import read_raw
from waitmark.intake.tables import ROW, RawTable, TableSpec
from waitmark.layouts.described.roles import ID_NAME, holds_flags
from waitmark.settings import ExtractSettings

_MAX_CODES = 12
_MAX_TERMS = 6
_MAX_LEVELS = 8
_SPAN = "time|t|days?|weeks?|months?|years?|yrs?"
_LISTING = "(wait_?)?list[a-z]*|accept|entry|enrol[a-z]*|reg[a-z]*|init|index|start|rand[a-z]*"
_VISIT = "visit|labs?|obs|meas[a-z]*|exam|sample|test|clinic|assessment|update"
_REMOVAL = "off_?list|remov[a-z]*|delist[a-z]*"
# For each role, patterns for a whole name, the likeliest first. A name's words are joined by underscores.
_NAMES = {
    "id": ("id", ID_NAME, "(hospital|nhs|chart|medical_record)_?(id|no|num|number)"),
    "start": ("start", "t_?start|start_(time|day|date|dt)|t0|time1|entry|from"),
    "stop": ("stop", "t_?stop|(stop|end)_(time|day|date|dt)|t1|time2|exit|end|to"),
    "time": ("time", rf"({_VISIT})_?({_SPAN}|date|dt)|{_SPAN}|date|visit", f"(date|dt)_?(of_)?({_VISIT})"),
    "listed": ("listed", f"({_LISTING})_?(date|dt|on)", f"(date|dt)_?(of_|on_)?({_LISTING})"),
    "end": (  # a recipient is last seen long after their wait has ended, so names for the wait's own end come first
        "end",
        "(end|exit|stop|outcome|event)_?(date|dt)|(date|dt)_?(of_)?(end|exit|outcome)",
        rf"(date|dt)_?(of_)?({_REMOVAL})|({_REMOVAL})_?(date|dt|on)",
        "(fu|follow_?up|last_?[a-z]*)_?(date|dt)|last_(seen|contact)|(date|dt)_?(of_)?last_[a-z_]*",
        rf"(fu|follow_?up|surv[a-z]*|os|d|death|event|end)_?({_SPAN})|follow_?up|duration|survival",
        rf"(wait[a-z]*|obs)_?({_SPAN})|time|days|weeks|months|years",
        "((date|dt)_?(of_)?)?(last_?(fu|follow_?up|known_alive)|end_(of_)?(fu|follow_?up))(_?(date|dt))?",
    ),
    "outcome": (
        "outcome",
        "status|event|fu_?stat(us)?|(vital|os|end|exit)_?(status|event)",
        "death|dead|died|cens[a-z]*",
        f"({_REMOVAL}|exit)_?(reason|code)|reason(_for)?_({_REMOVAL}|exit)",
    ),
    "transplanted": ("(tx|transplant)_?(date|dt|time|day)|transplanted",),
    "died": ("(death|died)_?(date|dt|on|time|day)|(date|dt)_?(of_)?death|dod|died",),
}
# Names that suggest a time, something that happens during follow-up, or a number that only labels a row.
_NO_PREDICTOR = (
    r"time|date|(^|_)(dt|t|days?|weeks?|months?|years?|yrs?|fu|os|pfs|dfs|rfs|tx|id|obs|rows?|index|visit|n)(_|\d|$)"
    r"|follow|surv|wait|duration|stat|event|outcome|dea[dt]|died|alive|mort|cens|transplant|remov|recur|relaps|reject"
    r"|progress|graft|donor|rown|unnamed|(^|_)(enum|seq|entry|exit|start|stop|end|last|latest|final)(_|\d|$)"
    r"|_(no|nr|num|number)$|delist|off_?list|reason|comment|(^|_)notes?$"
)
_AGE_UNIT = r"^(age(_at_(listing|registration|entry|baseline))?)_(years?|yrs?|months?)$"  # an age is no time
# Names of the place of care, which should not change a candidate's score.
_PLACE = (
    r"cent(er|re)(?!d)|(^|_)(ctr|site|hospital|hosp|inst|institution|clinic|facility|program|programme|opo|region|zip"
    r"|post)(code|cd|id|no)?(\d|$|_(?!op|tx))"
)
# Names of columns whose numbers are usually codes, with no order.
_CODED = (
    r"(code|_cd|group|type|category)$"
    r"|^(primary_|can_)?(abo|race|ethnicity|diagnosis|diag|dgn|dx|a?etiology|insurance|payer|country)$"
)


@dataclass(frozen=True)
class Guesses:
    """What a table seems to hold.

    `columns` gives the file's name for each role that was found. `codes` has each code of the outcome, with its label
    and its number of rows. `terms` are proposed for a formula. `spare_dates` are the columns of dates with no role.
    """

    columns: dict[str, str]
    codes: list[tuple[str, str, int]]
    unit: str | None  # None if all times are dates
    has_open_ends: bool
    has_unexplained_repeats: bool  # whether ids repeat, though the table is neither long nor of (start, stop] rows
    has_follow_up: bool  # whether the end and the outcome were both found
    terms: list[str]
    spare_dates: list[str]


def guess_table(path: Path, history: Path | None = None) -> Guesses:
    """Guess the roles of a table's columns. `history` is the file of later measurements, if there is one."""
    raw, rows, dates = _read(path)
    columns = _roles(rows, raw, dates, is_alone=history is None)
    end = next((columns[role] for role in ("end", "duration", "stop") if role in columns), None)
    codes = _codes(raw, columns["outcome"]) if "outcome" in columns else []
    terms = _terms(rows.drop(dates), raw, columns.values(), 0.1)
    predictors = [name for name in terms if not (end and end not in dates and _tells_time(rows[name], rows[end]))]
    if "id" in columns and (time := columns.get("time") or columns.get("start")):
        predictors = [name for name in predictors if not _counts_visits(rows, name, columns["id"], time)]
    has_follow_up = bool(end and (codes or "died" in columns))
    if not (end and has_follow_up):  # either could hide under any name
        predictors = [name for name in predictors if name in ("age", "sex")]
    else:
        outcome = raw.frame[columns["outcome"]] if codes else rows[columns["died"]].is_null()
        last, waits = _last_rows(rows.with_columns(outcome), columns, end)
        predictors = [
            name
            for name in predictors
            if not (_tells_outcome(last[name], last[outcome.name]) or _tells_time(last[name], waits))
        ]
    terms = {name: terms[name] for name in predictors}
    if history:
        later, measured, dated = _read(history)
        terms = _terms(measured.drop(dated), later, ("id", "time", "active"), 0.5) | terms
    repeats = "id" in columns and rows[columns["id"]].drop_nulls().is_duplicated().any()
    return Guesses(
        columns,
        codes,
        None if end in dates or (dates and not end) else _unit(end or ""),
        bool(end and rows[end].has_nulls()),
        repeats and not columns.keys() & {"time", "start"},
        has_follow_up,
        list(terms.values())[:_MAX_TERMS],
        [name for name in dates if name not in columns.values()],
    )


def _read(path: Path) -> tuple[RawTable, pl.DataFrame, list[str]]:
    """Read every column as numbers or text, except those that read as dates, whose names are returned too.

    A column of text that a model could not use as it is, such as one of measurements with flags, is left empty.
    """
    settings, spec = ExtractSettings(), TableSpec("candidates", {}, ())
    raw = read_raw(path, spec, settings)
    if raw.frame.width == 1:
        raise InputError(f"{path.name} has no header row. Add one that names the columns.")
    table = convert(raw, spec, settings, path.name)
    rows = table.frame
    dates: list[str] = []
    for name in raw.frame.columns:
        if name != ROW and (
            raw.frame[name].dtype.is_temporal() or rows[name].dtype == pl.String or rows[name].is_null().all()
        ):
            with suppress(InputError):
                alone = RawTable(raw.frame.select(ROW, name), ())
                read = convert(alone, TableSpec("candidates", {name: "time"}, ()), settings, path.name)
                values = rows.select(ROW).join(read.frame, ROW, "left", maintain_order="left")[name]
                rows, dates = rows.with_columns(values), dates + [name] * (read.info.columns[name].kind == "date")
    doubtful = [name for name, info in table.info.columns.items() if info.problem and rows[name].dtype == pl.String]
    rows = rows.with_columns(pl.lit(None, pl.String).alias(x) for x in doubtful if x != _named("id", rows.columns))
    return (
        RawTable(raw.frame.join(rows.select(ROW), ROW, "semi", maintain_order="left"), (), labels=raw.labels),
        rows.drop(ROW),
        dates,
    )


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name).strip("_")


def _named(role: str, names: Iterable[str]) -> str | None:
    """The likeliest of these names for a role."""
    names = list(names)
    return next((name for pattern in _NAMES[role] for name in names if re.fullmatch(pattern, _words(name))), None)


def _roles(rows: pl.DataFrame, raw: RawTable, dates: Collection[str], *, is_alone: bool) -> dict[str, str]:
    """Find a column for each role, and from how the ids repeat, the table's shape."""
    found = {"id": (id_ := _named("id", rows.columns))}
    times = [x for x in rows.columns if x != id_ and rows[x].dtype.is_numeric() and not holds_flags(rows[x])]
    if id_ and is_alone:
        most = rows.group_by(id_).agg(pl.all().n_unique()).max()
        changing = [name for name in times if most[name][0] > 1]
        steady = [name for name in times if name not in changing]
        start, stop = _named("start", times), _named("stop", times)
        if start and stop and (start in changing or (start, stop) == ("start", "stop")):
            found |= {"start": start, "stop": stop}
        elif _named("end", steady) or (_named("listed", steady) and len(set(steady) & set(dates)) > 1):
            found["time"] = _named("time", changing)
            times = steady
    coded = (x for x in rows.columns if x not in dates and raw.frame[x].n_unique() <= _MAX_CODES)
    found["outcome"] = _named("outcome", coded)
    if not found["outcome"]:
        found["died"] = _named("died", (x for x in times if rows[x].has_nulls()))
        times = [name for name in times if name != found["died"]]
    if "start" in found:
        flags = [x for x in rows.columns if _words(x) in ("transplant", "transplanted", "tx") and holds_flags(rows[x])]
        found["transplanted"] = next(iter(flags), None)
    else:
        found["listed"] = listed = _named("listed", times)
        end = _named("end", (name for name in times if name != listed))
        found["duration" if listed in dates and end not in dates else "end"] = end
        found["transplanted"] = _named("transplanted", (x for x in times if rows[x].has_nulls())) if is_alone else None
    return {role: name for role, name in found.items() if name}


def _codes(raw: RawTable, column: str) -> list[tuple[str, str, int]]:
    cells = raw.frame[column]
    counts = (
        read_codes(cells if cells.dtype.is_numeric() else as_text(cells)).fill_null("").rename("code").value_counts()
    )
    labels = raw.labels.get(column, {})
    return sorted(((code, labels.get(code, ""), count) for code, count in counts.rows()), key=lambda x: (len(x[0]), x))


def _unit(name: str) -> str:
    return next(
        (unit for unit in ("weeks", "months", "years") if unit[:-1] in name), "years" if "yr" in name else "days"
    )


def _terms(rows: pl.DataFrame, raw: RawTable, roles: Collection[str], most_missing: float) -> dict[str, str]:
    """A term for each column that varies, is seldom missing, and seems not to label a row or to tell its future."""
    return {
        name: term
        for name, values in rows.to_dict().items()
        if name not in roles
        and _can_be_term(name)
        and not re.search(f"{_NO_PREDICTOR}|{_PLACE}", re.sub(_AGE_UNIT, r"\1", _words(name)))
        and not re.fullmatch(ID_NAME, name)
        and values.null_count() <= most_missing * len(rows)
        and (term := _term(values, raw))
    }


def _term(values: pl.Series, raw: RawTable) -> str | None:
    """Write a column as a term: as a number, or as a factor if it holds text or codes. Too many levels give None."""
    name, distinct = values.name, values.drop_nulls().unique()
    if len(distinct) < 2:
        return None
    is_few = len(distinct) <= min(_MAX_LEVELS, len(values) / 5)
    if not values.dtype.is_numeric():
        return quoted(name) if is_few else None
    is_coded = re.search(_CODED, _words(name)) and (distinct % 1 == 0).all()
    is_labelled = name in raw.labels and not unlabelled_codes(values, raw.labels[name])
    if len(distinct) > 2 and (is_coded or is_labelled or as_text(raw.frame[name]).str.contains(LABELLED).any()):
        return f"C({quoted(name)})" if is_few else None
    return None if _labels_rows(values) else quoted(name)


def _can_be_term(name: str) -> bool:
    """Whether a heading has a letter in it, and a formula can name it."""
    with suppress(InputError):
        return any(map(str.isalpha, name)) and parse_formula(quoted(name)).variables == (name,)
    return False


def _last_rows(rows: pl.DataFrame, columns: Mapping[str, str], end: str) -> tuple[pl.DataFrame, pl.Series]:
    """The rows that hold an outcome, and the length of each wait. Of (start, stop] rows, those are each id's last."""
    if "start" in columns:
        first = pl.col(columns["start"]).min().over(columns["id"])
        rows = rows.with_columns(pl.col(end) - first).sort(columns["start"]).unique(columns["id"], keep="last")
    elif "end" in columns and "listed" in columns:
        return rows, rows[end] - rows[columns["listed"]]
    return rows, rows[end]


def _counts_visits(rows: pl.DataFrame, name: str, id_: str, time: str) -> bool:
    """Whether a column numbers each candidate's rows, from 0 or 1."""
    if not rows[name].dtype.is_numeric():
        return False
    offsets = rows.select(pl.col(name) - pl.col(time).rank("ordinal").over(id_)).to_series()
    return offsets.drop_nulls().unique().to_list() in ([0], [-1])


def _labels_rows(values: pl.Series) -> bool:
    """Whether a column of whole numbers looks like a row number or an id: in sequence, or many and with no ties."""
    if values.has_nulls() or (values % 1 != 0).any() or not values.is_unique().all():
        return False
    numbers = values.sort().to_numpy()
    return len(numbers) >= 30 or bool(numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())


def _tells_time(values: pl.Series, follow_up: pl.Series) -> bool:
    """Whether a column follows the length of follow-up more closely than anything known at listing could."""
    pair = pd.DataFrame({"values": values.to_numpy(), "follow_up": follow_up.to_numpy()}).dropna()
    if len(pair) < 3 or not values.dtype.is_numeric() or (pair.nunique() < 2).any():
        return False
    method, limit = ("spearman", 0.8) if len(pair) >= 20 else ("pearson", 0.999)
    return bool(abs(pair.corr(method=method).iloc[0, 1]) > limit)


def _tells_outcome(values: pl.Series, outcome: pl.Series) -> bool:
    """Whether a column of few values predicts one of the outcomes almost perfectly, and so gives it away."""
    table = pd.crosstab(values.to_numpy(), outcome.cast(pl.String).fill_null("").to_numpy())
    if len(table) > _MAX_CODES or len(values) < 3 * len(table) or table.shape[1] < 2:
        return False
    totals = table.sum()
    mistaken = np.minimum(table, table.rsub(table.sum(axis=1), axis=0)).sum()  # by the best guess from the column
    return bool((mistaken <= 0.1 * np.minimum(totals, totals.sum() - totals)).any())
