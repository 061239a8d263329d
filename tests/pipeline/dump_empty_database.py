"""Prints `flows/server/empty_database.sql`, by having the installed Prefect migrate a new database.

Run it under the oldest Prefect that pyproject.toml allows, since an older one could not upgrade the result.
"""

import asyncio
import os
import sqlite3
from contextlib import closing
from tempfile import TemporaryDirectory

from waitmark.offline import stay_offline

if __name__ == "__main__":
    with TemporaryDirectory() as home:
        stay_offline()
        os.environ["PREFECT_HOME"] = home
        import prefect
        from prefect.server.database import provide_database_interface

        asyncio.run(provide_database_interface().create_db())
        print(f"-- The new database of Prefect {prefect.__version__} (Apache-2.0).")
        print("-- Written by tests/pipeline/dump_empty_database.py.")
        with closing(sqlite3.connect(f"{home}/prefect.db")) as database:
            print("\n".join(database.iterdump()), flush=True)
