"""Prefect reads its settings, and starts its analytics, on import. These must be in place before that."""

import os
import sys
from contextlib import chdir
from importlib import import_module

from waitmark.offline import stay_offline
from waitmark.storage.workspace import Workspace


def use_workspace(workspace: Workspace) -> None:
    """Keep Prefect's database in the workspace."""
    if "prefect" in sys.modules:
        return
    stay_offline()
    os.environ["PREFECT_HOME"] = str(workspace.prefect)
    os.environ["PREFECT_SERVER_UI_STATIC_DIRECTORY"] = str(workspace.prefect / "ui")
    os.environ["PREFECT_SERVER_EPHEMERAL_ENABLED"] = "true"
    os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "300")
    # Waitmark prints its own progress and errors. Prefect's log, with its tracebacks, still goes to its database.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_SERVER_LOGGING_LEVEL", "CRITICAL")


def load_prefect(workspace: Workspace) -> None:
    """Away from the working folder, where Prefect would obey a .env, prefect.toml or pyproject.toml."""
    with chdir(workspace.prefect):
        import_module("prefect.main")
