"""How results are recorded, and when a later one still meets the record. The release and the tests both run this."""

import hashlib
import inspect
import json
import math
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from support import REFERENCE

HERE = Path(__file__).parent
STUDIES, STORED, EXTRACT = HERE / "studies", HERE / "stored", REFERENCE / "invented" / "extract"
PUBLISHED = ("defaults", "stated")
WHOLE_ROWS = 12

SCORINGS = {
    "las.csv": "defaults",
    "weighted.csv": "defaults --method dr-windows --formula las --urgency-weight 3 --post-transplant-weight 2",
    "cas.csv": "stated --keep-unscored",
    "cox.csv": "stated --method ipcw-cox --post-transplant-method selection-cox --formula cas",
    "urgency.parquet": "stated --method cox --post-transplant-method cox --formula none",
}
# The wording of these may change, and those depend on the machine, the hour or the code.
_PROSE = {"message", "rule", "how", "interval", "notice", "title", "error"}
_CIRCUMSTANCES = {"format", "published", "code", "packages", "timings", "computed", "cached", "changes", "bytes"}
_PATHS = {"report", "private", "gate_page", "output", "study"}
_NAMED_BY = {"warnings": "code", "gate": "name", "checks": "name", "designs": "name"}


def load(name):
    return json.loads((STORED / name).read_text(encoding="utf-8"))


def plain(value):
    """As JSON. A long column becomes its length, its first values and a checksum."""
    if isinstance(value, pd.DataFrame):
        columns = {name: _column(value[name]) for name in value}
        return plain({"index": _column(value.index.to_series()), "index_name": value.index.name, "columns": columns})
    if isinstance(value, pd.Series):
        return plain({"index": _column(value.index.to_series()), "values": _column(value)})
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.12g}") if math.isfinite(value) else str(value)
    return value.isoformat() if isinstance(value, date) else value


def _column(values):
    if len(values) <= WHOLE_ROWS:
        return values.tolist()
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.to_numpy(float, na_value=np.nan)
        checksum = np.nansum(numbers * np.linspace(1, 2, len(numbers)))
    else:
        checksum = hashlib.sha256(json.dumps(list(map(str, values))).encode()).hexdigest()[:12]
    return {"rows": len(values), "missing": values.isna().sum(), "first": values.tolist()[:2], "checksum": checksum}


def lasting(document):
    """A reply or a manifest without the values that may change. Lists that may grow become mappings."""
    if isinstance(document, list):
        return [lasting(item) for item in document]
    if not isinstance(document, dict):
        return document
    kept = {}
    for key, value in document.items():
        is_path = key in _PATHS and isinstance(value, str)
        if is_path or key in _PROSE | _CIRCUMSTANCES:
            kept[key] = "..."
        elif key in _NAMED_BY and isinstance(value, list):
            kept[key] = {item[_NAMED_BY[key]]: lasting(item) for item in value}
        else:
            kept[key] = lasting(value)
    return kept


def breaks(old, new, where=""):
    """Where `new` departs from `old`. It may have more keys, and its numbers may differ by rounding."""
    if isinstance(old, dict) and isinstance(new, dict):
        lost = [f"{where}/{key} is lost" for key in old if key not in new]
        return lost + [line for key in old if key in new for line in breaks(old[key], new[key], f"{where}/{key}")]
    if isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            return [f"{where} had {len(old)} items, and has {len(new)}"]
        return [line for i, pair in enumerate(zip(old, new, strict=True)) for line in breaks(*pair, f"{where}/{i}")][:3]
    if isinstance(old, int | float) and isinstance(new, int | float):
        is_same = math.isclose(old, new, rel_tol=1e-7, abs_tol=1e-10)
    else:
        is_same = old == new
    return [] if is_same else [f"{where} was {old!r:.200}, and is {new!r:.200}"]


def read_table(path):
    """Every cell, by column."""
    rows = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
    return plain(rows.to_dict("list"))


def private_files(folder):
    readers = {".parquet": pd.read_parquet, ".csv": pd.read_csv}
    return {
        path.name: plain(readers[path.suffix](path))["columns"] for path in folder.iterdir() if path.suffix in readers
    }


def parameters(function):
    """Each as [name, kind, whether it is required], in order."""
    return [
        [each.name, each.kind.name, each.default is each.empty and not each.kind.name.startswith("VAR_")]
        for each in inspect.signature(function).parameters.values()
    ]


def lay_out(shell):
    """A user's folder: the study files beside their extract."""
    shutil.copytree(STUDIES, shell.folder, dirs_exist_ok=True)
    shutil.copytree(EXTRACT, shell.extract)
    return shell


def score(shell, output):
    name, *options = SCORINGS[output].split()
    report = shell.workspace / "reports" / name
    return shell(
        "score", report, shell.extract, "--on", "2017-06-01", "--output", shell.folder / output, *options, "--json"
    )


def commands(shell):
    """Those that need no server, for a folder whose workspace holds the two published studies."""
    folder, workspace = shell.folder, ("--workspace", shell.workspace)
    return {
        "init": ["init", shell.extract, "--output", folder / "first.toml"],
        "check": ["check", folder / "defaults.toml", *workspace],
        "compare": ["compare", *(shell.workspace / "reports" / name for name in PUBLISHED)],
        "prune": ["prune", "--dry-run", *workspace],
        "synthesize": ["synthesize", folder / "synthetic", "--organ", "kidney", "--candidates", 20],
        "replicate": ["replicate", "--list"],
        "refusal": ["run", folder / "absent.toml", *workspace],
    }


def answer(reply):
    return {"exit_code": reply.code, "json": lasting(reply.json)}
