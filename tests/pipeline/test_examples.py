"""Every worked example publishes."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import real_extracts

EXAMPLES = Path(real_extracts.__file__).parent


NAMES = {path.parent.name for path in EXAMPLES.glob("*/study.toml")} - {"colon"}  # which its page in the manual runs


@pytest.mark.parametrize("name", sorted(NAMES))
def test_an_example_publishes(shell, name):
    shutil.copytree(EXAMPLES, shell.folder / "examples", ignore=shutil.ignore_patterns("extract"))
    real_extracts.write_extract(name.partition("-")[0], shell.folder / "examples" / name.partition("-")[0] / "extract")
    reply = shell.run(shell.folder / "examples" / name / "study.toml")
    assert (reply.code, reply.json["status"]) == (0, "published")
    if name == "pbc-auxiliary":
        assert set(reply.table("survival")["method"]) == {"km", "ipcw", "kmi", "kmib"}
        assert reply.table("group_survival")["group"].nunique() == 2
        assert reply.table("log_rank")["p"].between(0.3, 1).all()  # the trial found no effect
        assert len(pd.read_csv(Path(reply.json["private"]) / "completed_kmib.csv")) == 11 * 312
