"""The results that a report gives in several places, each taken from its published table and rounded once."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from waitmark.analyses.validation.accuracy import ALL
from waitmark.analyses.validation.occasions import CROSS_SECTIONS, WHEN
from waitmark.messages import Message
from waitmark.report import numbers
from waitmark.settings import Study

Tables = Mapping[str, pd.DataFrame]
HEADLINE_TABLES = ("outcomes", "survival_at_horizon", "accuracy")


def alive_cells(tables: Tables) -> dict[str, numbers.Interval]:
    """Survival at the horizon as it is written, by method. One that is hidden is left out."""
    rows = tables["survival_at_horizon"].dropna(subset="survival")
    cells = numbers.column(rows[["survival", "lower", "upper"]].itertuples(index=False, name=None), "percent")
    return dict(zip(rows["method"], cells, strict=True))


def with_survival(warning: dict[str, str], tables: Tables) -> dict[str, str]:
    """The warning that two curves disagree, with their figures as the page has them. Any other is left as it is."""
    alive = alive_cells(tables)
    if warning["code"] != "curves-disagree" or not {"mi", "ipcw"} <= alive.keys():
        return warning
    figures = f": {alive['mi'].estimate} by imputation and {alive['ipcw'].estimate} by weighting. "
    return warning | {"message": Message(warning["message"].replace(". ", figures, 1))}


def deaths(tables: Tables) -> int | None:
    """The cohort's deaths, or None if they are hidden."""
    rows = tables.get("outcomes", pd.DataFrame(columns=["outcome", "candidates"])).dropna(subset="candidates")
    return next((int(count) for count in rows["candidates"][rows["outcome"] == "death"]), None)


def results(tables: Tables, study: Study) -> dict[tuple[str, str, str], dict[str, Any]]:
    """A version's survival at the horizon, and its main score's concordance and gain, each with its interval.

    They are keyed by the measure, the curve or the model, and the time or the occasion.
    """
    found = {}
    if (alive := tables.get("survival_at_horizon")) is not None:
        rows = {row["method"]: row for row in alive.dropna(subset="survival").to_dict("records")}
        for method in [x for x in ("ipcw", "mi", "km") if x in rows][:1]:
            row = rows[method]
            found["survival", method, f"{row['time']:g} days"] = {"estimate": row["survival"]} | row
    if (score := study.score_in_force) and (accuracy := tables.get("accuracy")) is not None:
        model = "urgency" if score == study.leading_urgency else score
        own = accuracy[(accuracy["method"] == score) & (accuracy["by"] == ALL)].dropna(subset="estimate")
        own = own[own["at"] == CROSS_SECTIONS] if (own["at"] == CROSS_SECTIONS).any() else own
        for row in own[own["measure"].str.startswith("concordance")].to_dict("records"):
            found[row["measure"], model, row["at"]] = row | {
                "horizon": getattr(study.models.get(model), "horizon", None)
            }
    return found


def changed(row: Mapping[str, Any], alive: Mapping[str, numbers.Interval] | None = None) -> tuple[str, str, str]:
    """The name of one of a comparison's `results`, and its earlier and later value. `alive` is the page's rounding."""
    cell = (alive or {}).get(row["of"]) or numbers.interval(row["after"], row["lower"], row["upper"], "percent")
    is_gain, when = row["measure"] == "concordance_gain", WHEN.get(row["at"], f"at {row['at']}")
    names = {
        "survival": "Uncorrected survival" if row["of"] == "km" else "Corrected survival",
        "concordance": f"The {row['of']} model's concordance",
        "concordance_gain": "Its gain over the score in use",
    }
    before, after = (numbers.fixed(100 * row[x], cell.decimals, sign=is_gain) for x in ("before", "after"))
    unit = " percentage points" if is_gain else "%"
    return f"{names[row['measure']]} {when}", before + unit, after + unit
