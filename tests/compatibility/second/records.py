"""What is run and recorded of the second release. That release and the tests both run this."""

import json
import shutil
from itertools import compress
from pathlib import Path

import pandas as pd
from compatibility.records import EXTRACT, lasting, read_table

HERE = Path(__file__).parent
STORED = HERE / "stored"
PUBLISHED = ("stated", "described", "lung", "liver", "kidney")
EXPORTED = ("stated", "lung")
ADDED_MEASURES = ("auc", "brier")  # their rows are new, and every other row is pinned in its order

# For each file of scores: the model's folder, the extract and the options.
SCORINGS = {
    "stated.csv": "workspace/reports/stated extract --on 2018-06-01",
    "landmark.csv": "workspace/reports/stated extract --on 2018-06-01 --method landmark --formula none",
    "described.csv": "workspace/reports/described patients.csv --on 900 --keep-unscored",
    "exported.csv": "exports/stated extract --on 2018-06-01",
    "lung.csv": "workspace/reports/lung lung --on 2009-06-01 --keep-unscored",
    "liver.csv": "workspace/reports/liver liver --on 2008-06-01 --keep-unscored --method landmark --formula none",
}
VALIDATIONS = {
    "later": "workspace/reports/stated extract --study later.toml",
    "exported": "exports/stated extract --method landmark",
}


def load(name):
    return json.loads((STORED / name).read_text(encoding="utf-8"))


def patients():
    """The invented candidates as one table: months, codes, an empty end for the longest waits, and some blanks."""
    candidates = pd.read_csv(EXTRACT / "candidates.csv", parse_dates=["listed", "end"]).set_index("id")
    history = pd.read_csv(EXTRACT / "history.csv", parse_dates=["time"]).dropna(subset="marker")
    days = (candidates["end"] - candidates["listed"]).dt.days
    worse = (history[history["marker"] > 2].groupby("id")["time"].min() - candidates["listed"]).dt.days
    is_open = days >= 900
    return pd.DataFrame(
        {
            "months": (days / 30.4375).mask(is_open),
            "status": candidates["outcome"].map({"waiting": 0, "transplant": 1, "death": 2, "removed": 3}) * ~is_open,
            "marker": history.groupby("id")["marker"].first().mask(candidates.index % 10 == 0),
            "worse": (worse / 30.4375).where((worse > 0) & (worse < days.clip(upper=900))),
            **candidates[["old", "small"]],
        }
    ).reset_index(names="pid")


def lay_out(shell):
    """A user's folder: the study files beside their extracts."""
    for folder in ("studies", "extracts"):
        shutil.copytree(HERE / folder, shell.folder, dirs_exist_ok=True)
    shutil.copytree(EXTRACT, shell.extract)
    patients().to_csv(shell.folder / "patients.csv", index=False)
    return shell


def _within(shell, line):
    """A command line, with each word that names something in the user's folder made a whole path."""
    return [shell.folder / word if (shell.folder / word).exists() else word for word in line.split()]


def score(shell, output):
    model, extract, *options = SCORINGS[output].split()
    paths = (shell.folder / model, shell.folder / extract)
    return shell("score", *paths, *options, "--output", shell.folder / output, "--json")


def validate(shell, name):
    return shell(
        "validate", *_within(shell, VALIDATIONS[name]), "--output", shell.folder / f"validated-{name}", "--json"
    )


def export(shell, name, output):
    return shell("export", shell.workspace / "reports" / name, "--output", output, "--json")


def commands(shell):
    """Those that only read, for a folder whose workspace holds the published studies."""
    workspace = ("--workspace", shell.workspace)
    return {
        "status": ["status", *workspace],
        "check": ["check", shell.folder / "lung.toml", *workspace],
        "init": ["init", shell.folder / "patients.csv", "--output", shell.folder / "first.toml"],
        "compare": ["compare", *(shell.workspace / "reports" / name for name in ("stated", "described"))],
    }


def answer(reply):
    """A reply without what may change: the first release's exceptions, the hour, and lists that may grow."""
    found = lasting(reply.json)
    for study in found.get("studies", ()):
        study |= {"age_days": "...", "last_run": study["last_run"]["status"]}
    if "withheld" in found:
        found |= {
            "withheld": "...",
            "files": dict.fromkeys(found["files"]),
            "models_withheld": list(found["models_withheld"]),
        }
    if "accuracy" in found:
        found["accuracy"] = [row for row in found["accuracy"] if row["measure"] not in ADDED_MEASURES]
    if "verdict" in found:
        found["verdict"] = bool(found["verdict"])
    return {"exit_code": reply.code, "json": found}


def tables(folder):
    """Every cell of a folder's tables. Of the checks, which may be added and reworded, only the status is kept."""
    found = {path.stem: read_table(path) for path in folder.glob("tables/*.csv")}
    for name in found.keys() & {"accuracy", "true_accuracy"}:
        is_old = [measure not in ADDED_MEASURES for measure in found[name]["measure"]]
        found[name] = {column: list(compress(cells, is_old)) for column, cells in found[name].items()}
    for name, key in (("checks", ["name"]), ("assumptions", ["assumption", "check"])):
        if rows := found.get(name):
            keys = [" / ".join(each) for each in zip(*(rows[column] for column in key), strict=True)]
            found[name] = dict.fromkeys(rows) | dict(zip(keys, rows["status"], strict=True))
    return found
