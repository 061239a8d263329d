"""One row of scores for each candidate on a waiting list."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.allocation import Allocation
from waitmark.analyses.effects import few_deaths_warning
from waitmark.analyses.findings import Notice
from waitmark.errors import InputError
from waitmark.formulas.syntax import parse_formula
from waitmark.intake.convert import IF_FACTOR
from waitmark.scoring.published import PublishedModel
from waitmark.scoring.waiting import WaitingList
from waitmark.stats.arrays import Floats, Ints, ints
from waitmark.warehouse.incomplete import with_default
from waitmark.wording import counted, listing, normal_name

_TIED = 1e-12  # equal rows can differ in the last bits of a matrix product
_UNMOVED = 1e-6  # days. Restating a scaling exactly still leaves an error of arithmetic


@dataclass(frozen=True)
class Scores:
    """The scores of a waiting list, with their warnings.

    `rows` has a row for each candidate, the most urgent first. It holds ids, so it is private. `clipped` counts, for
    each column of days, the predictions that were moved to 0 or the horizon.
    """

    rows: pd.DataFrame
    clipped: dict[str, int]
    warnings: tuple[Notice, ...]
    explanation: dict[str, Any] | None = None  # the scale and the reference patient of any parts in `rows`


def needed_columns(model: PublishedModel) -> list[str]:
    """The columns that an extract must have to be scored. Those that the model holds at a fixed value are left out."""
    after = set(model.post_transplant.columns) - {*model.held, *model.hold} if model.post_transplant else set()
    return sorted({*model.urgency.columns, *after})


def needed_defaults(model: PublishedModel) -> dict[str, float | str]:
    """For each column, the value that replaces a missing one so that a candidate can be scored.

    A column of the urgency model never takes its default from `post_transplant_defaults`.
    """
    for_urgency = parse_formula(model.urgency.formula).columns
    return model.defaults | {k: v for k, v in model.post_transplant_defaults.items() if k not in for_urgency}


def _after_transplant(model: PublishedModel, waiting: WaitingList, values: pd.DataFrame) -> pd.DataFrame:
    """The values from which days after a transplant are predicted, with that model's own defaults and held values."""
    own = {
        name: with_default(values[name].where(waiting.rows[f"known_{name}"].notna()), default)
        for name, default in model.post_transplant_defaults.items()
        if f"known_{name}" in waiting.rows
    }
    return values.assign(**own | model.held | model.hold)


def score_list(
    model: PublishedModel, waiting: WaitingList, allocation: Allocation | None, *, keep_unscored: bool = False
) -> Scores:
    """Predict the days of everyone on a waiting list, and rank them.

    A missing value raises `InputError`. With `keep_unscored`, that candidate is listed with empty scores instead, as
    long as someone can be scored.
    """
    _require_numbers(model, waiting)
    missing = waiting.covariates.isna()
    values, notices = waiting.covariates[~missing.any(axis=1)], _model_warnings(model, allocation)
    if len(values) < len(missing):
        gaps = listing(
            f"column {name} is missing for {counted(int(lacks.sum()), 'waiting candidate')} "
            f"(first at row {waiting.rows['source_row'][lacks].min()} of the candidates)"
            for name, lacks in missing.items()
            if lacks.any()
        )
        if not keep_unscored or not len(values):
            advice = "" if keep_unscored else ", or pass --keep-unscored to list them without scores"
            where = "In the table" if waiting.is_table else "On or before the date"
            raise InputError(f"{where}, {gaps}. Fill in the values{advice}.")
        notices.append(Notice("unscored", f"Some rows have no scores: {gaps}."))
    scored, clipped = _predictions(model, values, _after_transplant(model, waiting, values), allocation)
    rows = pd.DataFrame({"id": waiting.rows["id"], "active": waiting.rows["is_active"].astype(int)})
    rows = rows.join(scored).assign(synthetic=int(model.is_synthetic))
    rows["active_rank"] = rows["rank"].where(rows["active"] == 1).rank(method="min").astype("Int64")
    return Scores(rows.sort_values("rank", kind="stable", ignore_index=True), clipped, tuple(notices))


def _require_numbers(model: PublishedModel, waiting: WaitingList) -> None:
    """Refuse a column with text among its numbers, unless the models were fitted on it as a factor of text."""
    for score in filter(None, (model.urgency, model.post_transplant)):
        for name in parse_formula(score.formula).variables:
            if (problem := waiting.not_numbers.get(normal_name(name))) and not score.takes_text(name):
                waiting_count = counted(len(waiting.rows), "waiting candidate")
                raise InputError(f"Cannot score {waiting_count}: {problem.partition(IF_FACTOR)[0].strip()}")


def _predictions(
    model: PublishedModel, values: pd.DataFrame, after_values: pd.DataFrame, allocation: Allocation | None
) -> tuple[pd.DataFrame, dict[str, int]]:
    urgency, after = model.urgency, model.post_transplant
    urgency.require_scorable(values)
    unclipped, (lower, upper) = urgency.predict(values), urgency.interval(values) or (np.nan, np.nan)
    days = np.clip(unclipped, 0, urgency.horizon)
    rows = pd.DataFrame({"urgency_days": days, "urgency_lower": lower, "urgency_upper": upper}, values.index)
    if (chance := urgency.death_chance(values)) is not None:
        rows["death_chance"] = chance
    order = unclipped
    if model.points:
        earned = model.points.of_days(unclipped)
        rows["points"] = pd.array(earned, "Int64")
        order = -model.points.direction * earned if model.ranks_by_points else order
    rows["rank"] = pd.array(ranks(order), "Int64")
    clipped = {"urgency_days": int((days != unclipped).sum())}
    if after:
        after.require_scorable(after_values)
        unclipped = after.predict(after_values)
        rows["post_transplant_days"] = lived = np.clip(unclipped, 0, after.horizon)
        clipped["post_transplant_days"] = int((lived != unclipped).sum())
        rows["benefit_days"] = lived - days if after.horizon == urgency.horizon else np.nan
        if allocation:
            rows["allocation_score"] = points = allocation.score(days / urgency.horizon, lived / after.horizon)
            rows["allocation_rank"] = pd.array(ranks(-points), "Int64")
    return rows, clipped


def ranks(values: Floats) -> Ints:
    """Rank the values, with 1 for the lowest. Ties share the best of their places: 1, 2, 2, 4."""
    order = np.argsort(values)
    ordered = values[order]
    is_new = np.diff(ordered, prepend=-np.inf) > _TIED * np.abs(ordered)
    places = np.empty(len(values), np.int64)
    places[order] = np.maximum.accumulate(np.where(is_new, np.arange(1, len(values) + 1), 0))
    return ints(places)


def _model_warnings(model: PublishedModel, allocation: Allocation | None) -> list[Notice]:
    notices, after = [], model.post_transplant
    if model.is_synthetic:
        notices.append(Notice("synthetic", "The model was fitted on synthetic data, and describes no real list."))
    for name, own in (("model", model.urgency), ("post-transplant model", after)):
        notices += few_deaths_warning(name, own.term_count) if own and name in model.few_deaths else ()
    notices += (Notice("model-left-out", f"When this version was fitted: {x}") for x in model.left_out if not after)
    if model.moved_days >= 0.005:
        message = (
            f"The model is an export, whose rounding moves predictions by up to about {model.moved_days:.2f} days."
        )
        notices.append(Notice("exported-model", message))
    if model.points and model.moved_days > _UNMOVED:
        message = "The export's rounding can move a candidate who is near a cut-point to the next step of points."
        notices.append(Notice("exported-model", message))
    if model.points_withheld:
        notices.append(Notice("model-withheld", f"The export withholds this score's points. {model.points_withheld}"))
    if model.post_transplant_withheld:
        message = "The export withholds the post-transplant model, so there is no benefit or allocation score."
        notices.append(Notice("model-withheld", f"{message} {model.post_transplant_withheld}"))
    if after and after.horizon != model.urgency.horizon:
        message = "The urgency and post-transplant horizons differ, so benefit is left empty"
        notices.append(Notice("no-benefit", message + ("." if allocation else ", and neither LAS nor CAS applies.")))
    if after and after.is_geometric != model.urgency.is_geometric:
        notices.append(Notice("benefit-scales-differ", "One model gives a geometric mean, the other an ordinary one."))
    elif after and after.is_geometric and (allocation or after.horizon == model.urgency.horizon):
        message = (
            "Benefit and the allocation score compare geometric means, since the model is on the log scale. The "
            'official scores use expected days: refit with edition = 3, or with scale = "logit".'
        )
        notices.append(Notice("geometric-means", message))
    return notices
