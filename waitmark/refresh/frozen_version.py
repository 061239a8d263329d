"""Reads what judging needs of a published version: its model, its settings and the tables that describe its cohort."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from waitmark.analyses.frozen.model import as_only_model
from waitmark.analyses.frozen.populations import DESCRIBING
from waitmark.analyses.scores.points import PointsScore
from waitmark.analyses.scores.score import Score
from waitmark.intake.dates import day_of
from waitmark.layouts.editions import layout_defaults
from waitmark.scoring.published import read_model
from waitmark.settings import Study
from waitmark.storage.published import read_document, reading

_SECTIONS = (
    "name", "edition", "seed", "synthetic", "extract", "cohort", "censoring", "urgency", "validation", "report", "gate",
)  # fmt: skip


@dataclass(frozen=True)
class FrozenVersion:
    """One model of a published version, with that version's manifest."""

    folder: Path
    score: Score
    manifest: dict[str, Any]
    points: PointsScore | None = None

    @classmethod
    def read(cls, folder: Path, method: str | None = None) -> "FrozenVersion":
        """Read the version in this folder. Without a `method`, its score in force is taken."""
        model = read_model(folder, method)
        return cls(folder, model.urgency, read_document(folder / "manifest.json"), model.points)

    @property
    def points_column(self) -> str | None:
        """The column on whose scale its points are, if it has any."""
        return str(self.manifest["settings"]["scoring"]["points"]) if self.points else None

    def study(self) -> Study:
        """The stored settings, with this model alone.

        Default censoring terms that the fitted extract could not support are put back, so that they are known as
        defaults, and trimmed afresh for another extract.
        """
        with reading(self.folder / "manifest.json"):
            stored = {name: value for name, value in self.manifest["settings"].items() if name in _SECTIONS}
            defaults = layout_defaults(stored["extract"]["layout"], stored.get("edition", 1))
            if stored.get("censoring"):
                stored["censoring"] = self._untrimmed("censoring", stored["censoring"], defaults.get("censoring", {}))
            return as_only_model(Study.model_validate(stored), self.score)

    def _untrimmed(self, name: str, section: dict[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
        """A stored section, with each default setting of which the version warned that it left something out."""
        restored = dict(section)
        for key, default in defaults.items():
            if isinstance(default, Mapping) and key in section:
                restored[key] = self._untrimmed(f"{name}.{key}", section[key], default)
            elif any(x["message"].startswith(f"The default {name}.{key} ") for x in self.manifest["warnings"]):
                restored[key] = " + ".join(default) if key == "formula" else default
        return restored

    def digests(self) -> set[str]:
        """The digests of the files on which it was fitted."""
        with reading(self.folder / "manifest.json"):
            return set(self.manifest["files"].values())

    def last_day(self) -> float | None:
        """The day to which its list was followed, or None if it had no calendar.

        Where the manifest gives only the month, this is that month's last day.
        """
        with reading(self.folder / "manifest.json"):
            extract = self.manifest["extract"]
            if not extract["is_dated"]:
                return None
            if stated := self.manifest.get("followed_to"):
                return day_of(date.fromisoformat(stated))
            return day_of(pd.Period(extract["tables"]["candidates"]["span"].split()[-1], "M").end_time.date())

    def last_listing(self) -> float | None:
        """The last day on which anyone in the fit can have been listed, or None if it had no calendar."""
        last, stated = self.last_day(), self.study().cohort.listed_to
        return min(last, day_of(stated)) if last is not None and stated else last

    def size(self) -> int:
        """The number of candidates on whom it was fitted."""
        with reading(self.folder / "manifest.json"):
            return int(self.manifest["cohort"]["candidates"])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Those of the tables in `DESCRIBING` that it holds. The spread of the predictions is that of one score."""
        with reading(self.folder / "manifest.json"):
            tables, described = {}, Study.model_validate(self.manifest["settings"]).leading_urgency
        for name, columns in DESCRIBING.items():
            path = self.folder / "tables" / f"{name}.csv"
            if path.exists() and (name != "urgency_percentiles" or described == self.score.name):
                with reading(path):
                    cells = pd.read_csv(path, dtype=str, keep_default_na=False)
                    tables[name] = pd.DataFrame({x: _typed(cells[x]) for x in columns})
        return tables


def has_score(folder: Path) -> bool:
    """Whether the version in this folder has a model that gives a score."""
    manifest = read_document(folder / "manifest.json")
    with reading(folder / "manifest.json"):
        return Study.model_validate(manifest["settings"]).has_score


def _typed(cells: pd.Series) -> pd.Series:
    if cells.name in ("outcome", "column", "level"):
        return cells.str.replace(r"^'(?= *[-=+@\t\r])", "", regex=True)  # undoes the guard against formulas
    return pd.to_numeric(cells)
