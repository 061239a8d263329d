"""Sets the environment variables that configure Prefect, and then imports it.

Prefect reads its settings, and starts its analytics, when it is imported, so the variables must be set first.
"""

import os
import sys
from contextlib import chdir
from importlib import import_module

from waitmark.offline import ignore_proxies, is_loopback, stay_offline
from waitmark.storage.limits import duckdb_limits
from waitmark.storage.workspace import Workspace


def use_workspace(workspace: Workspace) -> None:
    """Make Prefect keep its database in the workspace and stay offline. Once Prefect is imported, this does nothing."""
    if "prefect" in sys.modules:
        return
    duckdb_limits()  # a bad limit is named now, and not by each run that the server starts
    stay_offline()
    if not (url := os.environ.get("PREFECT_API_URL")) or is_loopback(url):
        ignore_proxies()
    os.umask(0o077)  # for the files that Prefect itself writes, here and in child processes
    os.environ["PREFECT_HOME"] = str(workspace.prefect)
    os.environ["PREFECT_SERVER_UI_STATIC_DIRECTORY"] = str(workspace.prefect / "ui")
    os.environ["PREFECT_SERVER_EPHEMERAL_ENABLED"] = "true"
    os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "300")
    # Waitmark prints its own progress and errors. Prefect's log, with its tracebacks, still goes to its database.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_SERVER_LOGGING_LEVEL", "CRITICAL")


def load_prefect(workspace: Workspace) -> None:
    """Import Prefect from inside the workspace.

    If it were imported in the working folder, it would obey any .env, prefect.toml or pyproject.toml there.
    """
    with chdir(workspace.prefect):
        import_module("prefect.main")
