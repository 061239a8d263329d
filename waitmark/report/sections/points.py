"""The report's tables of whole points."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings
from waitmark.settings import Study

_ACROSS = 3


class PointsTable(NamedTuple):
    """One score's table, as columns that stand side by side. Each row has points, and the days that earn them."""

    score: str
    horizon: float
    columns: list[list[tuple[int, str]]]
    is_beyond_horizon: bool


def figures(study: Study, findings: Findings) -> dict[str, list[PointsTable]]:
    """Lay out each score's points, with the one in force first. An export has none for a score that it withholds."""
    rows = findings.tables["points"].dropna(subset="most_days")
    names = sorted(rows["score"].unique(), key=lambda name: name != study.score_in_force)
    return {"points": [_table(name, _horizon(name, study, findings), rows[rows["score"] == name]) for name in names]}


def _horizon(name: str, study: Study, findings: Findings) -> float:
    if study.urgency and name not in study.models:
        return study.urgency.horizon
    return float(findings.models[name]["score"]["horizon"])


def _table(name: str, horizon: float, rows: pd.DataFrame) -> PointsTable:
    """The cut-points are written in full, since a rounded one would give some candidates other points."""
    cuts = [np.format_float_positional(days, trim="-") for days in rows["most_days"][:-1]]
    days = [f"up to {cut}" for cut in cuts] + [f"over {cuts[-1]}"]
    lines, down = list(zip(rows["points"], days, strict=True)), math.ceil(len(rows) / _ACROSS)
    columns = [lines[first : first + down] for first in range(0, len(lines), down)]
    return PointsTable(name, horizon, columns, math.isinf(rows["most_days"].iloc[-1]))
