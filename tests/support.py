"""Helpers that several test modules share."""

import contextlib
import io
import json
import re
import shutil
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd

from waitmark.cli.main import main
from waitmark.stats.arrays import floats, ints
from waitmark.stats.cox_fit import Baseline
from waitmark.stats.weights import hazard_paths

REFERENCE = Path(__file__).parent / "reference"
DOCUMENTED = Path(__file__).parents[1] / "docs" / "data"

QUICK_STUDY = """
name = "quick"

[censoring]
formula = "marker + small"

[urgency]
formula = "marker + old"
spacing = 180
windows = 3
methods = ["mi-windows"]
imputations = 3
"""
FITS_ALONE = (
    f'validation.split = "none"\nsensitivity.weight_caps = []{QUICK_STUDY}'  # the same estimates, with no refits
)


def table(text):
    """A frame from a small table written with spaces between cells and a dot for an empty one."""
    return pd.read_csv(io.StringIO(text.strip()), sep=r"\s+", na_values=".", dtype={"id": str})


@dataclass
class Reply:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def report(self):
        return Path(self.json["report"])

    @property
    def manifest(self):
        return json.loads((self.report / "manifest.json").read_text())

    def table(self, name):
        return pd.read_csv(self.report / "tables" / f"{name}.csv")

    def private(self, name):
        return pd.read_parquet(Path(self.json["private"]) / f"{name}.parquet")


class Shell:
    """The command line, run in this process on a scratch folder."""

    def __init__(self, folder):
        self.folder = folder
        self.study, self.extract, self.workspace = folder / "study.toml", folder / "extract", folder / "workspace"

    def __call__(self, *arguments):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            code = main([str(argument) for argument in arguments])
        assert "Traceback" not in err.getvalue()
        return Reply(code, out.getvalue(), err.getvalue())

    def run(self, study=None):
        return self("run", study or self.study, "--workspace", self.workspace, "--json")

    def check(self, study=None):
        return self("check", study or self.study, "--workspace", self.workspace, "--json")

    def invented(self, study=QUICK_STUDY):
        shutil.copytree(REFERENCE / "invented" / "extract", self.extract, dirs_exist_ok=True)
        self.study.write_text(study)
        return self

    def edit(self, name, change):
        """Rewrite one file of the extract. `change` alters a frame of text, or returns a new one."""
        path = self.extract / f"{name}.csv"
        rows = pd.read_csv(path, dtype=str)
        changed = change(rows)
        (rows if changed is None else changed).to_csv(path, index=False)


def put(column, value, rows=0):
    def change(frame):
        frame.loc[rows, column] = value

    return change


@dataclass
class WeightedCohort:
    """Generated patients with tied times and a censoring hazard, and their weights by the literal definition."""

    time: np.ndarray
    died: np.ndarray
    spells: list  # for each patient: (start, stop, rate, stratum)
    jumps: list  # for each stratum: (times, hazards)
    cap: float

    @classmethod
    def generate(cls, seed, n=30, cap=np.inf, days=12):
        rng = np.random.default_rng(seed)
        time = floats(rng.integers(1, days + 1, n))
        spells = []
        for end in time:
            edges = [0, *np.unique(rng.integers(1, end + 1, 3))]
            edges += [end] * int(edges[-1] < end)
            pairs = pairwise(edges)
            spells.append([(a, b, rng.exponential() * (rng.random() < 0.8), rng.integers(2)) for a, b in pairs])
        jumps = [(times := np.unique(rng.integers(1, days + 1, 7)), rng.uniform(0, 0.3, len(times))) for _ in range(2)]
        return cls(time, rng.random(n) < 0.6, spells, jumps, cap)

    @property
    def paths(self):
        start, stop, rate, stratum = map(floats, zip(*(spell for own in self.spells for spell in own), strict=True))
        times, hazards = (floats(np.concatenate(part)) for part in zip(*self.jumps, strict=True))
        baseline = Baseline(times, hazards, ints([0, len(self.jumps[0][0]), len(times)]), floats([]))
        offsets = ints(np.cumsum([0, *map(len, self.spells)]))
        return hazard_paths(offsets, start, stop, rate, ints(stratum), baseline, cap=self.cap)

    def weight(self, patient, since, at):
        hazard = sum(
            rate * jump
            for start, stop, rate, stratum in self.spells[patient]
            for time, jump in zip(*self.jumps[stratum], strict=True)
            if start < time <= stop and since < time < at
        )
        return min(np.exp(hazard), self.cap)

    def hazards(self, who, since, until, case_weight=None):
        """The weighted Nelson-Aalen jumps among `who`, as (time, jump)."""
        for at in np.unique([self.time[i] for i in who if self.died[i] and since < self.time[i] <= until]):
            weight = {i: self.weight(i, since, at) * (case_weight or {}).get(i, 1) for i in who if self.time[i] >= at}
            yield at, sum(w for i, w in weight.items() if self.died[i] and self.time[i] == at) / sum(weight.values())


def linked_files(page):
    """The files to which a page links. Each must exist, and so must the place in it that the link names."""
    linked = set()
    for link in set(re.findall(r'<a [^>]*?href="(.*?)"', page.read_text(encoding="utf-8"))):
        name, _, anchor = link.partition("#")
        path = page.parent / unquote(name) if name else page
        assert path.is_file() and (not anchor or f'id="{anchor}"' in path.read_text(encoding="utf-8")), link
        linked.add(path)
    return linked


def documented_keys(source):
    """The keys that the manual gives for a command's JSON reply, or for another source of JSON."""
    rows = pd.read_csv(DOCUMENTED / "json-keys.csv")
    (keys,) = (row.keys for row in rows.itertuples() if source in row.source.split(", "))
    return set(keys.split())


def documented_columns(name):
    """The columns that the manual gives for a table."""
    return set(pd.read_csv(DOCUMENTED / "tables.csv", index_col="table")["columns"][name].split())
