"""Starts a workspace's Prefect server, on loopback and behind a password, and finds one that is running."""

import fcntl
import os
import re
import secrets
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException
from subprocess import STDOUT, Popen
from typing import Any
from urllib.parse import quote, urlsplit

from waitmark.errors import InputError
from waitmark.flows.server.children import child
from waitmark.offline import site_proxies
from waitmark.storage.private_files import open_in_place, replacing
from waitmark.storage.workspace import Workspace

HOST = "127.0.0.1"
START_SECONDS = 300
PAGES = "/pages/"
TEMPORARY_API = "WAITMARK_TEMPORARY_API"  # the variable that holds the address of a run's temporary server

# The variables, in any case, that say where a site's own server keeps its data, queues and profiles.
_SITE_STORAGE = re.compile(
    r"PREFECT_.*(DATABASE|SQLALCHEMY|DOCKET|MESSAGING|REDIS|ORDERING|LEASE_STORAGE|MEMO_STORE|PROFILE)", re.IGNORECASE
)

# A temporary server serves one command. It needs no blocks, and writes the records of tasks in batches.
TEMPORARY_SETTINGS = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",  # or a later server would take them as registered
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "1",
}


@dataclass(frozen=True)
class Access:
    """The port and password of a Prefect server on this machine."""

    port: int
    password: str = field(repr=False)

    @property
    def address(self) -> str:
        return f"http://{HOST}:{self.port}"

    @property
    def api(self) -> str:
        return f"{self.address}/api"

    @property
    def environment(self) -> dict[str, str]:
        """The environment variables that point a Prefect client at this server."""
        return {"PREFECT_API_URL": self.api, "PREFECT_API_AUTH_STRING": self.password}


def page_address(path: str) -> str:
    """The address of the published page at this path in the workspace.

    It names no host or port, so it holds through a tunnel, and for a run that a temporary server recorded.
    """
    return PAGES + quote(path)


def new_password() -> str:
    """A random password, in the form `user:password` that Prefect takes."""
    return f"waitmark:{secrets.token_urlsafe(24)}"


def kept_password(workspace: Workspace) -> str:
    """The password of the workspace's own server. It is made on first use, and kept in an owner-only file."""
    path = workspace.password
    if not path.is_file() or not path.read_text().strip():
        with replacing(path) as draft:
            draft.write_text(new_password() + "\n")
    path.chmod(0o600)
    return path.read_text().strip()


def listen(port: int) -> socket.socket:
    """Open a listening socket on loopback. Port 0 means any free port."""
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"Cannot listen on port {port}: {reason}. Choose another with --port.") from None


@contextmanager
def running(
    workspace: Workspace, listener: socket.socket, password: str, *, is_temporary: bool, log: int | None = None
) -> Iterator[Popen[bytes]]:
    """Run a Prefect server in a child process for the length of the block.

    The child takes over the socket `listener`. A temporary server has no UI, pages or scheduler. The server keeps the
    site's proxies, for the notifications that it sends. Its output goes to the file descriptor `log`, or to server.log.
    """
    environment = {name: value for name, value in os.environ.items() if not _SITE_STORAGE.match(name)}
    environment |= site_proxies() | (TEMPORARY_SETTINGS if is_temporary else {})
    environment |= Access(listener.getsockname()[1], password).environment | {
        "PREFECT_HOME": str(workspace.prefect),
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": "sqlite+aiosqlite:///prefect.db",  # in the folder where it runs
        "PREFECT_SERVER_API_AUTH_STRING": password,
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_ENABLED": str(not is_temporary),
    }
    descriptor = listener.fileno()
    arguments = (descriptor, workspace.root, "temporary" if is_temporary else "lasting")
    options: dict[str, Any] = {"env": environment, "cwd": workspace.prefect, "pass_fds": [descriptor]}
    with (
        open_in_place(workspace.server_log) as file,
        child(
            "waitmark.flows.server.server_process", *arguments, stdout=log or file, stderr=STDOUT, **options
        ) as process,
    ):
        listener.close()
        yield process


def await_start(workspace: Workspace, access: Access) -> None:
    """Wait until the server answers, and raise `InputError` if it never does.

    One request is enough, since it waits in the socket's queue until the server takes it or dies.
    """
    connection = HTTPConnection(HOST, access.port, timeout=START_SECONDS)
    try:
        connection.request("GET", "/api/health")
        connection.getresponse().read()
    except (OSError, HTTPException):
        raise InputError(
            f"Prefect's server did not start. See the logs in {workspace.prefect}. If its database is damaged, delete "
            f"{workspace.prefect / 'prefect.db'}, which holds only the history of runs."
        ) from None
    finally:
        connection.close()


@contextmanager
def advertised(workspace: Workspace, port: int) -> Iterator[None]:
    """Record the server's port in the workspace for the length of the block, so that other commands can find it.

    The record counts only while its file is locked, so a server that has died cannot leave a stale one.
    """
    with open_in_place(workspace.served_port) as file:
        for _ in range(10):  # `served` holds the lock for an instant
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.05)
        else:
            raise InputError(
                f"{workspace.root} is already being served. Stop that server, or choose another workspace."
            )
        file.truncate(0)
        print(port, file=file, flush=True)
        yield


def served(workspace: Workspace) -> Access | None:
    """How to reach the server that `waitmark serve` runs for this workspace, or None if none is running."""
    with open_in_place(workspace.served_port) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            file.seek(0)
            if port := file.read().strip():
                return Access(int(port), kept_password(workspace))
    return None


def is_own_server(workspace: Workspace, api: str) -> bool:
    """Whether the server at `api` records its runs in this workspace, so that its UI has the workspace's pages."""
    if api == os.environ.get(TEMPORARY_API):
        return True
    access = served(workspace)
    return access is not None and urlsplit(api).netloc in (f"{HOST}:{access.port}", f"localhost:{access.port}")
