"""The recipients with their covariates at transplant, and the candidates from whom they were selected."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from waitmark.errors import DataError, InputError, ModelError
from waitmark.formulas.levels import as_numbers
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.settings import CohortSettings
from waitmark.stats.arrays import Bools, Floats, Ints, bools, floats, ints
from waitmark.stats.follow_up_weights import FollowUpWeights
from waitmark.stats.selection_period import Period, Waits, selection_period
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.database import COVARIATE_PREFIX
from waitmark.warehouse.extract import WAITED, Covariate, Extract
from waitmark.warehouse.incomplete import with_default
from waitmark.warehouse.intervals import covariate_columns
from waitmark.warehouse.score_end import TRANSPLANTED_AFTER_SCORE
from waitmark.wording import counted, suggestion

Defaults = Mapping[str, float | str]

LISTED_RECENTLY = "listed too recently to be followed for the whole period"
STILL_WAITING = "still waiting when follow-up ended within the period"


@dataclass(frozen=True)
class Recipients:
    """One row for each recipient, with their covariates at transplant, sorted by candidate.

    Follow-up is in days since transplant. `zero_follow_up` counts those whose follow-up ended on the day of transplant.
    `excluded` counts recipients by reason, and `defaulted` by the covariate that took its default.
    """

    candidate: Ints
    person: Ints
    follow_up: Floats
    died: Bools
    covariates: pd.DataFrame
    zero_follow_up: int
    excluded: dict[str, int]
    defaulted: dict[str, int]

    def __len__(self) -> int:
        return len(self.candidate)


@dataclass(frozen=True)
class Population:
    """The candidates of the selection model, with their covariates at listing.

    If selection is within a period from listing, `period` describes the whole cohort, and the rows are only those
    candidates who are known to have been selected in it or not. They may also stand in for candidates whose waits were
    cut short. `follow_up` then holds their weights.
    """

    candidate: Ints
    person: Ints
    is_selected: Bools
    covariates: pd.DataFrame
    excluded: dict[str, int]
    defaulted: dict[str, int]
    period: Period | None = None
    follow_up: FollowUpWeights | None = None


def _file(extract: Extract, table: str) -> str | None:
    info = extract.files.get(LAYOUTS[extract.layout].sources[table])
    return info.file if info else None


def require_recipients(extract: Extract) -> None:
    """Raise `InputError` if the extract has no file of recipients."""
    if _file(extract, "recipients") is None:
        raise InputError(
            f"[post_transplant] needs the table {LAYOUTS[extract.layout].sources['recipients']}, and the extract has "
            "no such file. Add the file of recipients, or remove the section."
        )


def is_on_waitlist(extract: Extract, name: str) -> bool:
    """Whether a column can have a value at listing."""
    if any(name in extract.columns[table] for table in ("candidates", "history")):
        return True
    return name in ("active", WAITED) and name not in extract.columns["recipients"]


def _own_columns(extract: Extract, columns: Sequence[str], defaults: Defaults) -> list[str]:
    """Return those of `columns` that are read from the recipients' own table, and refuse any that is unusable."""
    own, known = [], extract.columns["recipients"]
    for name in columns:
        if name not in known and not is_on_waitlist(extract, name):
            raise InputError(
                f"{extract.unknown(name, 'post_transplant')} The recipients add: {', '.join(sorted(known)) or 'none'}."
                f"{suggestion(name, known, cutoff=0.7)}"
            )
        if name not in known or (known[name].is_empty and is_on_waitlist(extract, name)):
            continue
        if problem := known[name].problem:
            raise InputError(problem)
        is_text = known[name].kind == "text"
        if name in defaults and isinstance(extract.as_level(name, defaults[name]), str) != is_text:
            kind = "text" if is_text else "numbers"
            raise InputError(f"cohort.defaults: {name} holds {kind} among the recipients, so its default must too.")
        own.append(name)
    return own


def _fill(rows: pd.DataFrame, covariates: Sequence[Covariate], defaults: Defaults) -> dict[str, int]:
    """Fill the missing values in `rows` with their defaults, in place, and count them for each covariate.

    An unknown status is filled in as active. That is not one of the study's defaults, so it is not counted.
    """
    implied = {x.name: x.default for x in covariates if x.default is not None}
    counts = {}
    for name, values in covariate_columns(rows).items():
        default = defaults.get(name, implied.get(name))
        if default is not None and (missing := int(values.isna().sum())):
            rows[COVARIATE_PREFIX + name] = with_default(values, default)
            counts[name] = missing
    return {name: count for name, count in counts.items() if name in defaults}


def _where(extract: Extract, rows: pd.DataFrame, table: str, column: str) -> str:
    first = rows[f"{table}_row"].min()
    return f"{_file(extract, table)}, column {column}, {counted(len(rows), 'row')} (first at row {first})"


def _complete(
    extract: Extract,
    rows: pd.DataFrame,
    settings: CohortSettings,
    *,
    when: str,
    own: Sequence[str] = (),
    required: str | None = None,
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the rows that have every covariate, and the number left out for the lack of each.

    If `cohort.missing` is `"block"`, a missing value raises `DataError` instead. If it is `"impute"`, a missing value
    stays blank and leaves nobody out, unless it is in the column `required`.
    """
    excluded = {}
    for name in covariate_columns(rows):
        missing = rows[COVARIATE_PREFIX + name].isna()
        if not missing.any() or (settings.missing == "impute" and name != required):
            continue
        if settings.missing == "block":
            raise DataError(
                f"{_where(extract, rows[missing], 'recipients' if name in own else 'candidates', name)}: missing, "
                f'with no value {when}. Fill it in, or under [cohort] set missing = "impute" or "exclude", or give the '
                "column an entry in defaults."
            )
        excluded[f"{name} unknown {when}"] = int(missing.sum())
        rows = rows[~missing]
    return rows.reset_index(drop=True), excluded


def build_recipients(extract: Extract, cohort: Cohort, columns: Sequence[str], settings: CohortSettings) -> Recipients:
    """Collect the cohort's recipients, with their follow-up after transplant and these covariates at transplant."""
    require_recipients(extract)
    own = _own_columns(extract, sorted(set(columns)), settings.defaults)
    others = [name for name in columns if name not in own]
    carried = extract.covariates(others, settings.defaults, user="post_transplant")
    with extract.open() as database:
        database.register("cohort", cohort.rows)
        rows = database.frame("recipients", own=own, carried=carried, waited=any(map(extract.supplies, others)))
        query = "SELECT count(*) AS n FROM plain_recipients"
        late = int(database.select(f"{query} JOIN cohort USING (id) WHERE is_cut_short")["n"][0])
        outside = int(database.select(query)["n"][0]) - len(rows) - late
    defaulted = _fill(rows, carried, settings.defaults)
    rows, excluded = _complete(extract, rows, settings, when="at transplant", own=own)
    if rows.empty:
        raise DataError(
            f"{_file(extract, 'recipients')}: no recipient remains after the exclusions. Loosen the rules in [cohort], "
            "or use covariates that are recorded."
        )
    candidate = ints(rows["candidate"])
    return Recipients(
        candidate,
        cohort.person[candidate],
        floats(rows["follow_up_days"]),
        bools(rows["has_died"]),
        covariate_columns(rows),
        int(rows["is_same_day"].sum()),
        {why: n for why, n in (("not in the cohort", outside), (TRANSPLANTED_AFTER_SCORE, late)) if n} | excluded,
        defaulted,
    )


def _at_listing(
    extract: Extract, cohort: Cohort, columns: Sequence[str], defaults: Defaults, user: str
) -> tuple[pd.DataFrame, tuple[Covariate, ...]]:
    covariates = extract.covariates(columns, defaults, user=user)
    with extract.open() as database:
        database.register("cohort", cohort.rows)
        rows = database.frame("selection", covariates=covariates, waited=any(map(extract.supplies, columns)))
    return rows, covariates


def values_at_listing(extract: Extract, cohort: Cohort, columns: Sequence[str], defaults: Defaults) -> pd.DataFrame:
    """Return these columns as they stood at listing, with one row for each candidate.

    A value that is unknown and has no default stays empty.
    """
    rows, covariates = _at_listing(extract, cohort, columns, defaults, "post_transplant")
    _fill(rows, covariates, defaults)
    return covariate_columns(rows)


def _period(rows: pd.DataFrame, cohort: Cohort, within: float, *, shorten: bool) -> Period:
    """Find who was selected `within` this many days of listing, and for whom it is too early to say.

    The dates of listing are used, unless everyone was listed at the same time.
    """
    potential = floats(rows["potential_days"])
    waits = Waits(
        floats(rows["wait_days"]), bools(rows["is_waiting"]), cohort.person, potential if np.ptp(potential) else None
    )
    within = cohort.clock.round(within)
    try:
        return selection_period(waits, waits.longest_period(within) if shorten else within)
    except ModelError as error:
        raise ModelError(
            f"Selection within {within:,g} days (post_transplant.selection.within) cannot be judged: {error}"
        ) from None


def build_population(
    extract: Extract,
    cohort: Cohort,
    columns: Sequence[str],
    settings: CohortSettings,
    *,
    selected: str | None,
    within: float = math.inf,
    shorten: bool = False,
) -> Population:
    """Collect the candidates of the selection model, with their covariates at listing and who was selected.

    `selected` names a 0/1 column that marks the chosen subgroup. Without it, the selected are the recipients. Either
    way, they must have been transplanted `within` this many days of listing. With `shorten`, that period is cut to what
    half of the candidates could have been followed for.
    """
    require_recipients(extract)
    names = [*columns, selected] if selected else columns
    rows, covariates = _at_listing(extract, cohort, names, settings.defaults, "post_transplant.selection")
    period = _period(rows, cohort, within, shorten=shorten) if math.isfinite(within) else None
    if period:
        rows = rows[period.is_judged].reset_index(drop=True)
    defaulted = _fill(rows, covariates, settings.defaults)
    rows, excluded = _complete(extract, rows, settings, when="at listing", required=selected)
    is_selected = _marked(extract, rows, selected) if selected else bools(rows["is_recipient"])
    candidate = ints(rows["candidate"])
    follow_up = None
    if period:
        is_selected = is_selected & ~period.is_late[candidate]
        unjudged = {LISTED_RECENTLY: period.is_recent, STILL_WAITING: period.is_unknown}
        excluded = {why: int(own.sum()) for why, own in unjudged.items() if own.any()} | excluded
        judged = np.flatnonzero(period.is_judged)
        follow_up = period.weights and period.weights.take(ints(np.searchsorted(judged, candidate)))
    person = cohort.person[candidate]
    return Population(candidate, person, is_selected, covariate_columns(rows), excluded, defaulted, period, follow_up)


def _marked(extract: Extract, rows: pd.DataFrame, column: str) -> Bools:
    """Read who was selected from a 0/1 column, and check that each of them is a recipient."""
    values = as_numbers(rows[COVARIATE_PREFIX + column])
    if (wrong := ~values.isin([0, 1])).any():
        raise DataError(
            f"{_where(extract, rows[wrong], 'candidates', column)}: neither 0 nor 1. It is named as "
            "post_transplant.selection.selected, so write 1 for the selected and 0 for the rest."
        )
    is_selected = bools(np.asarray(values) == 1)
    if (unfollowed := is_selected & ~rows["is_recipient"]).any():
        raise DataError(
            f"{_where(extract, rows[unfollowed], 'candidates', column)}: selected, but with no row in "
            f"{_file(extract, 'recipients')}. Add their follow-up there, or write 0."
        )
    return is_selected
