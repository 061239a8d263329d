"""How far the SQL and the calculator of each score are from Waitmark, in PostgreSQL, DuckDB, SQLite and Chromium.

python benchmarks/handover.py [VERSION_FOLDER ...]

It checks a formula with every function, and each score in those folders. With no folder, it runs synthetic lung, liver
and kidney lists of 2,000. It starts a PostgreSQL server of its own, which listens only on a socket in a private folder.
`initdb`, `pg_ctl` and `psql` must be on the PATH. Since the server refuses to run as root, root runs it as `nobody`.
"""

import io
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from measure import waitmark

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import handing_over

from waitmark.handover.files import write_handover
from waitmark.simulate.synthetic_study import write_synthetic_study
from waitmark.storage.published import version_folder

FAR = 3000  # random patients for each score
TYPES = {"i": "INTEGER", "f": "DOUBLE PRECISION"}


@contextmanager
def postgresql():
    """Yield a function that runs a query on a table of candidates."""
    with TemporaryDirectory() as folder:
        user = "nobody" if os.geteuid() == 0 else None
        if user:
            shutil.chown(folder, user)

        def run(*command, given=None):
            options = {"user": user, "cwd": folder, "stdout": subprocess.PIPE, "encoding": "utf-8"}
            return subprocess.run(command, input=given, check=True, **options).stdout

        def in_postgresql(sql, table):
            columns = ", ".join(f'"{name}" {TYPES.get(own.dtype.kind, "TEXT")}' for name, own in table.items())
            script = f"CREATE TEMP TABLE candidates ({columns});\nCOPY candidates FROM STDIN (FORMAT csv);\n"
            script += table.to_csv(index=False, header=False) + f"\\.\n{sql}"
            psql = ("psql", "-X", "-q", "--csv", "-v", "ON_ERROR_STOP=1", "-h", folder, "-p", "5432", "postgres")
            return pd.read_csv(io.StringIO(run(*psql, given=script)))

        run("initdb", "-D", "data", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync")
        run("pg_ctl", "-D", "data", "-l", "log", "-o", f"-k {folder} -p 5432 -c listen_addresses=", "-w", "start")
        try:
            print(run("postgres", "--version"), end="")
            yield in_postgresql
        finally:
            run("pg_ctl", "-D", "data", "-w", "stop")


def demos(scratch):
    for organ in ("lung", "liver", "kidney"):
        waitmark("run", write_synthetic_study(scratch / organ, organ, 2000, 1), "--workspace", scratch / "workspace")
        yield version_folder(scratch / "workspace" / "reports" / f"synthetic-{organ}")


def check(folder, engines):
    began = time.process_time()
    handover = write_handover(folder, str)
    print(f"{folder.name}: written in {time.process_time() - began:.2f} CPU s. Not written: {list(handover.unwritten)}")
    for name, equation in handover.equations.items():
        own, sql = equation.description, (folder / "handover" / f"{name}.sql").read_text(encoding="utf-8")
        sets = (handing_over.stored_patients(folder, name, own), handing_over.far_patients(own, FAR))
        found = {
            engine.__name__: max(
                handing_over.largest_difference(engine(sql, handing_over.candidates(x, own)), x) for x in sets
            )
            for engine in engines
        }
        patients, seen = handing_over.in_chromium(folder, name, own, folder)
        results = [x for x in ("urgency_days", "urgency_lower", "urgency_upper", "points") if x in patients]
        assert (seen[results].isna() == patients[results].isna()).all(axis=None) and seen["overflow"].max() <= 0
        found["in_chromium"] = np.nanmax(np.abs(seen[results].astype(float) - patients[results].astype(float)))
        points = "equal points" if own.points else "no points"
        print(
            f"  {name}, {len(sets[0])} test patients, {points}:",
            *(f"{x} {y:.0e}" for x, y in found.items()),
            flush=True,
        )


if __name__ == "__main__":
    with TemporaryDirectory() as scratch, postgresql() as server:
        databases = (server, handing_over.in_duckdb, handing_over.in_sqlite)
        (every := Path(scratch, "every-function")).mkdir()
        check(handing_over.write_model(every, defaults={"sodium": 137, "site": "plain"}), databases)
        for number, version in enumerate(map(Path, sys.argv[1:]) if sys.argv[1:] else demos(Path(scratch))):
            (copy := Path(scratch, f"{number} {version.parent.name}")).mkdir()
            shutil.copy(version / "model.json", copy)
            check(copy, databases)
