"""Starts, and stops in order, the two processes behind `waitmark serve`."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from subprocess import Popen
from typing import Any

from waitmark.errors import InputError, WaitmarkError
from waitmark.flows.deployments import describe, require_unclaimed
from waitmark.flows.server import launch
from waitmark.flows.server.children import child
from waitmark.flows.server.connection import require_server
from waitmark.flows.server.environment import load_prefect, use_workspace
from waitmark.flows.server.log import rotating_log
from waitmark.refresh.hold import Hold
from waitmark.storage.records import Records
from waitmark.storage.workspace import Workspace


@dataclass(frozen=True)
class Service:
    """What `waitmark serve` has started: the server's address, the studies' descriptions and the child processes."""

    address: str | None  # None if the server is the one that PREFECT_API_URL names
    studies: list[dict[str, Any]]
    processes: list[Popen[bytes]]
    log: Path


@contextmanager
def serving(files: Sequence[Path], workspace: Workspace, port: int) -> Iterator[Service]:
    """Serve the studies in these files for the length of the block.

    This starts Prefect's server, unless PREFECT_API_URL names one, and then the process that starts the studies' runs.
    """
    use_workspace(workspace)
    load_prefect(workspace)
    studies = _described(files, workspace)
    environment, address, processes = dict(os.environ), None, []
    with ExitStack() as stack:
        log = stack.enter_context(rotating_log(log_path := workspace.prefect / "serve.log"))
        if url := os.environ.get("PREFECT_API_URL"):
            require_server(url)
            for study in studies:
                require_unclaimed(study["name"], study["workspace"])
        else:
            listener = stack.enter_context(launch.listen(port))
            access = launch.Access(listener.getsockname()[1], launch.kept_password(workspace))
            stack.enter_context(launch.advertised(workspace, access.port))
            processes.append(
                stack.enter_context(launch.running(workspace, listener, access.password, is_temporary=False, log=log))
            )
            launch.await_start(workspace, access)
            environment, address = environment | access.environment, access.address
        for study in studies:
            stack.enter_context(_recorded_as_served(Hold(workspace, Path(study["study"])), study["name"]))
        server = "own" if address else "shared"
        processes.append(
            stack.enter_context(_runner(studies, workspace, server, env=environment, stdout=log, stderr=log))
        )
        for study in studies:
            when = (
                f"{study['cron']} ({study['timezone']})" if study["is_scheduled"] else "no schedule; start it in the UI"
            )
            os.write(log, f"{study['name']}: {when}\n".encode())
        try:
            yield Service(address, studies, processes, log_path)
        finally:
            os.write(log, b"Stopping.\n")


@contextmanager
def _recorded_as_served(hold: Hold, name: str) -> Iterator[None]:
    """Record that a study is served. Only an operator's stop takes that back, so `status` can tell one from a death."""
    records = Records(hold.workspace)
    with records.serving(name):
        with hold.editing() as record:
            record.serving = "serving"
        try:
            yield
        except KeyboardInterrupt:
            with records.editing(name) as record:
                record.serving = "stopped"
            raise


def _described(files: Sequence[Path], workspace: Workspace) -> list[dict[str, Any]]:
    studies = [describe(str(file), str(workspace.root)) for file in files]
    names = [study["name"] for study in studies]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two studies are named '{twice[0]}'. Give each its own name.")
    return studies


@contextmanager
def _runner(studies: list[dict[str, Any]], workspace: Workspace, server: str, **options: Any) -> Iterator[Popen[bytes]]:
    heard, ready = os.pipe()
    options |= {"cwd": workspace.prefect, "pass_fds": [ready]}
    with (
        open(heard, "rb") as pipe,
        child("waitmark.flows.server.serving_process", json.dumps(studies), ready, server, **options) as process,
    ):
        os.close(ready)
        if not pipe.read(1):
            raise WaitmarkError("The deployments could not be registered. The cause is printed above.")
        yield process
