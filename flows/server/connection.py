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
from waitmark.tasks.prefect_internals import deliver_records

ANSWER_SECONDS = 15


@contextmanager
def connected(workspace: Workspace) -> Iterator[None]:
    """Connect Prefect to a server for the length of the block, starting a temporary one if need be.

    Prefect reads its settings when it is imported, so import the flows only inside the block. A program that has
    already imported Prefect keeps its own settings, and this does nothing.
    """
    if "prefect" in sys.modules:
        yield
        return
    use_workspace(workspace)
    with ExitStack() as stack:
        if url := os.environ.get("PREFECT_API_URL"):
            load_prefect(workspace)
            require_server(url)
        else:
            access = launch.served(workspace) or stack.enter_context(_temporary(workspace))
            os.environ.update(access.environment)
            load_prefect(workspace)
            launch.await_start(workspace, access)
        stack.callback(deliver_records, ANSWER_SECONDS)
        yield


@contextmanager
def _temporary(workspace: Workspace) -> Iterator[launch.Access]:
    with launch.listen(0) as listener:
        access = launch.Access(listener.getsockname()[1], launch.new_password())
        with launch.running(workspace, listener, access.password, is_temporary=True):
            os.environ[launch.TEMPORARY_API] = access.api
            yield access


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
                f"The Prefect server at {shown} refused the password. Set PREFECT_API_AUTH_STRING."
            ) from None
        raise InputError(
            f"Cannot reach a Prefect server at {shown}. Start it, correct PREFECT_API_URL (it ends in /api), "
            "or unset it to use the workspace's own."
        ) from None
