"""Keeps a version's exact results among its private files, and reads them back for an export."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings
from waitmark.analyses.support.fits import SUPPORT, Key, Support
from waitmark.errors import InputError
from waitmark.plain_data import plain_data
from waitmark.stats.arrays import floats
from waitmark.stats.curves import Curve
from waitmark.stats.estimate import Estimate
from waitmark.storage.checksums import require_sound
from waitmark.storage.published import read_document, reading
from waitmark.storage.workspace import Workspace

EXACT = "exact_results.json"
_NEEDED = (EXACT, "fit_support.parquet", "event_times.parquet")


def write_exact(folder: Path, findings: Findings) -> None:
    """Write the tables, estimates and curves before any count is hidden. The manifest has the facts."""
    content = {
        "format": 1,
        "facts": list(findings.facts),
        "tables": {
            name: [(x, own.dtype.kind, np.where(own.isna(), None, own.to_numpy(object))) for x, own in table.items()]
            for name, table in findings.tables.items()
        },
        "estimates": [(*key, x.terms, x.coef, x.cov, x.df) for key, x in findings.estimates.items()],
        "curves": {method: (x.times, x.survival, x.se, x.end, x.df) for method, x in findings.curves.items()},
    }
    (folder / EXACT).write_text(json.dumps(plain_data(content), allow_nan=False), encoding="utf-8")


@dataclass(frozen=True)
class Record:
    """A published version with its exact results, the people behind each fit, and the times of its events."""

    manifest: dict[str, Any]
    model: dict[str, Any]
    findings: Findings
    supports: dict[Key, Support]
    events: pd.DataFrame

    @classmethod
    def read(cls, folder: Path) -> "Record":
        """Read the version in this folder. Raises `InputError` if its private files are not there to be read."""
        manifest = read_document(folder / "manifest.json")
        if "export" in manifest:
            raise InputError(f"{folder} is an export already. Give a version's folder, WORKSPACE/reports/NAME/VERSION.")
        private = (
            Workspace(folder.parents[2]).private(folder.parent.name, folder.name) if len(folder.parents) > 2 else folder
        )
        if "small_terms" not in manifest:
            raise InputError(
                f"{folder} was published by an earlier release, which did not record what an export needs. "
                "Run the study again, and export the new version."
            )
        if not all(_is_readable(private / name) for name in _NEEDED):
            raise InputError(
                f"An export needs the version's private files, and cannot read them in {private}. Export as the "
                "workspace's owner, from WORKSPACE/reports/NAME/VERSION. If they are gone, run the study in a new "
                "workspace."
            )
        require_sound(folder, private=private)
        model, exact = read_document(folder / "model.json"), read_document(private / EXACT)
        with reading(private):
            rows = pd.read_parquet(private / "fit_support.parquet").itertuples(index=False)
            supports = {(name, method): SUPPORT.validate_json(text) for name, method, text in rows}
            events = pd.read_parquet(private / "event_times.parquet")
            return cls(manifest, model, _findings(exact, manifest), supports, events)


def _is_readable(path: Path) -> bool:
    try:
        path.open("rb").close()
    except OSError:
        return False
    return True


def _numbers(values: Any) -> Any:
    return float(values) if np.ndim(values) == 0 else np.array(values, float)


def _column(kind: str, values: list[Any]) -> pd.Series:
    if kind == "f":
        return pd.Series(floats(np.array(values, float)))
    whole = "Int64" if None in values else "int64"
    return pd.Series(
        values, dtype={"i": whole, "u": whole, "b": "boolean" if None in values else bool}.get(kind, object)
    )


def _findings(exact: Mapping[str, Any], manifest: Mapping[str, Any]) -> Findings:
    return Findings(
        tables={
            name: pd.DataFrame({column: _column(kind, values) for column, kind, values in columns})
            for name, columns in exact["tables"].items()
        },
        estimates={
            (model, method): Estimate(
                terms=tuple(terms),
                coef=_numbers(coef),
                cov=_numbers(cov).reshape(len(terms), len(terms)),
                df=_numbers(df),
            )
            for model, method, terms, coef, cov, df in exact["estimates"]
        },
        curves={method: Curve(*map(_numbers, parts)) for method, parts in exact["curves"].items()},
        facts={name: manifest[name] for name in exact["facts"]},
    )
