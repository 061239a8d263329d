"""Chooses a run's Prefect server: the one in PREFECT_API_URL, the workspace's own, or else a temporary one."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from waitmark.errors import InputError
from waitmark.flows.server import launch
from waitmark.flows.server.environment import load_prefect, use_workspace
from waitmark.storage.workspace import Workspace
from waitmark.tasks.prefect_internals import deliver_records, stop_ephemeral_server

ANSWER_SECONDS = 15


class Connection(ExitStack):
    """A command's connection to a Prefect server, which lasts until its `with` block ends.

    Prefect reads its settings when it is imported, so import the flows only after `load`. A program that has
    already imported Prefect keeps its own settings, and so the server that they name or that Prefect starts.
    """

    def __init__(self) -> None:
        super().__init__()
        self._is_wanted = "prefect" not in sys.modules
        self._access: launch.Access | None = None  # of the workspace's own server, or a temporary one

    def start(self, workspace: Workspace) -> None:
        """Choose the server. If that is a temporary one, it starts now, and is not waited for."""
        if self._is_wanted and not self._access:
            use_workspace(workspace)
            if not os.environ.get("PREFECT_API_URL"):
                self._access = launch.served(workspace) or self.enter_context(_temporary(workspace))
                os.environ.update(self._access.environment)

    def load(self, workspace: Workspace) -> None:
        """Import Prefect, while a temporary server starts."""
        if "prefect" not in sys.modules:
            self.start(workspace)
            load_prefect(workspace)

    def wait(self, workspace: Workspace) -> None:
        """Return when the server answers, and raise `InputError` if it never does."""
        self.load(workspace)
        if not self._is_wanted:
            _await_ephemeral()
            return
        if self._access:
            launch.await_start(workspace, self._access)
        else:
            require_server(os.environ["PREFECT_API_URL"])
        self.callback(deliver_records, ANSWER_SECONDS)


@contextmanager
def connected(workspace: Workspace) -> Iterator[None]:
    """Connect Prefect to a server for the length of the block. Import the flows only inside it."""
    with Connection() as connection:
        connection.wait(workspace)
        yield


@contextmanager
def _temporary(workspace: Workspace) -> Iterator[launch.Access]:
    with launch.listen(0) as listener:
        access = launch.Access(listener.getsockname()[1], launch.new_password())
        with launch.running(workspace, listener, access.password, is_temporary=True):
            os.environ[launch.TEMPORARY_API] = access.api
            yield access


def _await_ephemeral() -> None:
    """Make a client. If the program's settings name no server, Prefect then starts one, and waits for it."""
    from prefect import get_client
    from prefect.settings import PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS, temporary_settings

    try:
        with temporary_settings(set_defaults={PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS: launch.START_SECONDS}):
            get_client(sync_client=True)
    except RuntimeError:
        stop_ephemeral_server()
        raise InputError(
            "Prefect's temporary server did not start in time, and has been stopped. Run again when the machine is "
            "less busy, or raise PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS."
        ) from None


def require_server(url: str) -> None:
    """Raise `InputError` unless the Prefect server in the settings answers. `url` names it in the message."""

    from prefect import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    try:
        with (
            temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}),
            get_client({"timeout": ANSWER_SECONDS}, sync_client=True) as client,
        ):
            client.hello().json()
    except Exception as error:
        shown = re.sub(r"//[^/]*@", "//", url)
        if getattr(getattr(error, "response", None), "status_code", None) in (401, 403):
            raise InputError(
                f"The Prefect server at {shown} refused the login. For a server of your own, set "
                "PREFECT_API_AUTH_STRING. For Prefect Cloud, set PREFECT_API_KEY and leave the other unset."
            ) from None
        raise InputError(
            f"Cannot reach a Prefect server at {shown}. Start it, correct PREFECT_API_URL (it ends in /api), "
            "or unset it to use the workspace's own."
        ) from None
