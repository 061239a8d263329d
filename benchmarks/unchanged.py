"""An unchanged refresh of a lung-sized synthetic extract, against a running server whose time is not counted."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import measure, waitmark

STUDY = """
[extract]
path = "extract"
layout = "srtr-lung"
[urgency]
formula = "age + female"
methods = ["po"]
"""
SCHEDULED = """
import sys
from waitmark.flows.refresh import refresh
assert refresh(*sys.argv[1:], unattended=True, return_state=True).name == "Unchanged"
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        study, workspace = Path(scratch, "lung", "study.toml"), Path(scratch, "workspace")
        waitmark("synthesize", study.parent, "--organ", "lung", "--candidates", 10_740)
        study.write_text(STUDY)
        command = [Path(sys.executable).with_name("waitmark"), "serve", study, "--workspace", workspace, "--json"]
        with subprocess.Popen([*command, "--port", "0"], stdout=subprocess.PIPE) as server:
            try:
                served = json.loads(server.stdout.readline())
                print("First run:", waitmark("run", study, "--workspace", workspace))
                print("Unchanged, by command:", waitmark("run", study, "--workspace", workspace))
                os.environ["PREFECT_HOME"] = str(workspace / "prefect")
                os.environ["PREFECT_API_URL"] = served["address"] + "/api"
                os.environ["PREFECT_API_AUTH_STRING"] = Path(served["password"]).read_text().strip()
                print("Unchanged, as a flow run:", measure(sys.executable, "-P", "-c", SCHEDULED, study, workspace))
            finally:
                server.terminate()
