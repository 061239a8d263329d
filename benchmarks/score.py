"""`waitmark score` on 100,000 waiting candidates with ten measurements each, as CSV."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import waitmark

from waitmark.analyses.findings import Findings
from waitmark.analyses.futures import Known
from waitmark.analyses.waitlist import open_waitlist, with_weights
from waitmark.refresh.analysis import analyse
from waitmark.refresh.fits import fit_models, fitted
from waitmark.refresh.gating import gate_extract, read_extract
from waitmark.refresh.publishing import publish
from waitmark.refresh.version import Version
from waitmark.storage.workspace import Workspace

CANDIDATES, MEASUREMENTS = 100_000, 10
TRAINING = Path(__file__).resolve().parents[1] / "tests" / "reference" / "invented" / "extract"
STUDY = f"""
extract.path = '{TRAINING}'
censoring.formula = "marker + small"
post_transplant.formula = "old + marker"
urgency = {{formula = "bs(marker, df=4) + C(old) + small", methods = ["ipcw-po", "ipcw-cox"]}}
"""


def publish_model(folder: Path) -> Path:
    (folder / "study.toml").write_text(STUDY)
    version, workspace = Version.of(folder / "study.toml"), Workspace.open(folder / "workspace")
    gated = gate_extract(workspace, version, read_extract(workspace, Known(version))).result()
    fits = fitted(fit_models(with_weights(open_waitlist(Known(gated.extract), gated.study))))
    findings = Findings.merged(part.result() for part in analyse(fits))
    publish(workspace, version, gated, findings, {})
    return workspace.report(version.study.name, version.id)


def write_list(folder: Path) -> None:
    folder.mkdir()
    rng, ids = np.random.default_rng(1), np.arange(CANDIDATES)
    listed = np.datetime64("2020-01-01") + rng.integers(0, 365, CANDIDATES)
    old, small = rng.integers(0, 2, (2, CANDIDATES))
    candidates = {"id": ids, "listed": listed, "end": "2021-12-31", "outcome": "waiting", "old": old, "small": small}
    pd.DataFrame(candidates).to_csv(folder / "candidates.csv", index=False)
    times = (listed[:, None] + 30 * np.arange(MEASUREMENTS)).ravel()
    history = {"id": ids.repeat(MEASUREMENTS), "time": times, "marker": rng.normal(1, 1, len(times)).round(3)}
    pd.DataFrame(history).to_csv(folder / "history.csv", index=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        report = publish_model(folder)
        write_list(folder / "list")
        for method in ("ipcw-po", "ipcw-cox"):
            options = ("--on", "2021-12-31", "--output", folder / "scores.csv", "--method", method)
            print(f"{method}:", waitmark("score", report, folder / "list", *options))
