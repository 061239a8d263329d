"""`waitmark score`: ranks the candidates who are waiting on a date, with a published model."""

import math
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from waitmark.cli.options import Json, ScoreName, one_score
from waitmark.cli.output import note, say, say_json
from waitmark.errors import InputError
from waitmark.storage.faults import private_errors
from waitmark.wording import counted

if TYPE_CHECKING:
    import pandas as pd

    from waitmark.scoring.published import PublishedModel
    from waitmark.scoring.scores import Scores
    from waitmark.scoring.waiting import WaitingList

NOTICE = "These are research estimates, not official allocation scores."
FAULTS = "waitmark-faults"  # the folder for unexpected errors; beside the output, since scoring has no workspace


def score(
    report_dir: Annotated[Path, Parameter(help="A published version, or a study's folder for its latest.")],
    extract_dir: Annotated[Path, Parameter(help="An extract laid out as the model's own was, or a table of inputs.")],
    /,
    *,
    output: Annotated[Path, Parameter(help="The file to write: CSV, or Parquet if it ends in .parquet.")],
    on: Annotated[
        str | None, Parameter(help="The date, as 2024-06-30; a number for an extract without dates; none for a table.")
    ] = None,
    score: ScoreName = None,
    method: Annotated[str | None, Parameter(help="An urgency method, or a score such as landmark.")] = None,
    post_transplant_method: Annotated[
        str | None,
        Parameter(help="The model of days after transplant. By default the one behind the report's benefit."),
    ] = None,
    formula: Annotated[
        Literal["las", "cas", "none"] | None,
        Parameter(help="The allocation score; none gives urgency alone. By default the one that the horizons allow."),
    ] = None,
    urgency_weight: Annotated[float | None, Parameter(help="By default 2 in LAS and 25 in CAS.")] = None,
    post_transplant_weight: Annotated[float | None, Parameter(help="By default 1 in LAS and 25 in CAS.")] = None,
    keep_unscored: Annotated[bool, Parameter(negative="", help="List those who lack a value, with no score.")] = False,
    explain: Annotated[bool, Parameter(negative="", help="Add each candidate's inputs and each term's part.")] = False,
    json: Json = False,
) -> int:
    """Rank those waiting on a date with a published model. The scores are research estimates."""
    from waitmark.analyses.allocation import choose_allocation
    from waitmark.scoring.output import require_safe_output, write_scores
    from waitmark.scoring.published import read_model
    from waitmark.scoring.reasons import explained, in_use_of
    from waitmark.scoring.scores import score_list
    from waitmark.scoring.table import read_inputs, table_list, without_lacking_benefit
    from waitmark.storage.published import version_folder

    day, report, output = None if on is None else _day(on), version_folder(report_dir), output.resolve()
    with private_errors(output.parent / FAULTS):
        model, weights = (
            read_model(report, one_score(score, method), post_transplant_method),
            (urgency_weight, post_transplant_weight),
        )
        if formula == "none":
            model, formula = replace(model, post_transplant=None), None
        if model.extract.layout != "plain" and extract_dir.is_file():  # a registry's extract is always a folder
            day = None
        require_safe_output(output, report, extract_dir, None if day is None else model.extract)
        if day is None:
            table = read_inputs(extract_dir, model)
            model = model if formula or weights != (None, None) else without_lacking_benefit(table, model)
        horizons = (model.urgency.horizon, model.post_transplant.horizon if model.post_transplant else None)
        allocation = choose_allocation(formula, horizons, weights)
        if day is None:
            waiting, in_use = table_list(table, model), in_use_of(table, model)
        else:
            waiting, in_use = _from_extract(extract_dir, model, day, explain=explain)
        scores = score_list(model, waiting, allocation, keep_unscored=keep_unscored)
        scores = explained(scores, model, waiting, in_use, day) if explain else scores
        write_scores(scores.rows, output)
    asked = {"status": "scored", "output": output, "on": day, "allocation": allocation and asdict(allocation)}
    _tell(asked | _summary(model, waiting, scores), as_json=json)
    return 0


def _from_extract(
    path: Path, model: "PublishedModel", day: date | float, *, explain: bool
) -> tuple["WaitingList", "pd.Series | None"]:
    """Those who wait on the day and, for an explanation, their values of the score in use."""
    from waitmark.scoring.reasons import in_use_on
    from waitmark.scoring.scores import needed_columns, needed_defaults
    from waitmark.scoring.waiting import extract_on_day, waiting_list

    extract = extract_on_day(path, model.extract, day)
    needs = (needed_columns(model), needed_defaults(model), model.urgency.history_terms)
    waiting = waiting_list(extract, day, *needs, waivers=model.waivers)
    return waiting, in_use_on(extract, model, day) if explain else None


def _day(text: str) -> date | float:
    with suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    with suppress(ValueError):
        if (day := date.fromisoformat(text.strip())) < date.max:
            return day
    raise InputError("--on should be a date such as 2024-06-30, or a number for an extract without dates.")


def _summary(model: "PublishedModel", waiting: "WaitingList", scores: "Scores") -> dict[str, Any]:
    return {
        "name": model.name,
        "version": model.version,
        "method": model.points.name if model.points and model.ranks_by_points else model.urgency.name,
        "post_transplant_method": model.post_transplant and model.post_transplant.name,
        "horizon": model.urgency.horizon,
        "hold": model.hold,
        "synthetic": model.is_synthetic,
        "candidates": len(scores.rows),
        "inactive": int((scores.rows["active"] == 0).sum()),
        "unscored": int(scores.rows["rank"].isna().sum()),
        "clipped": scores.clipped,
        "defaulted": waiting.defaulted,
        "interval": model.urgency.interval_source,
        "explanation": scores.explanation,
        "notice": NOTICE,
        "warnings": [asdict(each) for each in (*scores.warnings, *waiting.warnings)],
    }


def _values(values: dict[str, float | str]) -> str:
    return ", ".join(f"{name} = {x if isinstance(x, str) else format(x, 'g')}" for name, x in values.items())


def _tell(summary: dict[str, Any], *, as_json: bool) -> None:
    for warning in summary["warnings"]:
        note(f"Warning ({warning['code']}): {warning['message']}")
    if as_json:
        say_json(summary)
        return
    say(f"scored: {summary['output']}")
    where = "in the table, each as their row stands" if summary["on"] is None else f"waiting on {summary['on']}"
    say(f"{counted(summary['candidates'], 'candidate')} {where}, {summary['inactive']:,} inactive")
    say(f"Model: {summary['name']} {summary['version']}, {summary['method']}. Intervals: {summary['interval']}")
    say(f"Horizon: {summary['horizon']:g} days")
    if method := summary["post_transplant_method"]:
        whom = "any candidate, were they selected" if method == "selection-cox" else "candidates like the recipients"
        say(f"Days after a transplant: {method}, for {whom}, with their values as scored")
    if summary["hold"]:
        say(f"Held the same for everyone: {_values(summary['hold'])}")
    if own := summary["explanation"]:
        say(f"Parts are on the scale of {own['scale']}, against a patient with {_values(own['reference'])}")
        say(f"{own['about']} Score in use: {own['score_in_use'] or 'none'}")
    if rule := summary["allocation"]:
        weights = f"{rule['urgency_weight']:g} for urgency and {rule['post_transplant_weight']:g} for post-transplant"
        say(f"Allocation: {rule['formula'].upper()}, with weights {weights}")
    if any(summary["clipped"].values()):
        say("Clipped to 0 or the horizon: " + ", ".join(f"{n:,} of {name}" for name, n in summary["clipped"].items()))
    say(NOTICE)
