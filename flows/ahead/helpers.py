"""Starts the processes that work ahead of a command. Each ends with its block, or with the command if that is killed.

The command never depends on one: whatever a helper has not done, the command does itself.
"""

import socket
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from subprocess import DEVNULL, Popen
from tempfile import TemporaryDirectory
from typing import Any

from waitmark.errors import InputError
from waitmark.flows.server.children import child
from waitmark.stats import kernel_cache
from waitmark.storage.limits import step_threads
from waitmark.storage.standby import is_standing_by, standing_by

_is_allowed = False


def allow_helpers() -> None:
    """Let this process start helpers, if it has a second core and `WAITMARK_THREADS` lets it use that.

    This is for a process that ends with its one command. One that lives on gains more by loading a library itself.
    """
    global _is_allowed
    with suppress(InputError):  # a command that needs the limit names the fault
        _is_allowed = step_threads() > 1


def _helper(module: str, *arguments: object, **options: Any) -> AbstractContextManager["Popen[bytes]"]:
    """Its output is dropped: an error could quote a cell, and will recur when the command makes the same call."""
    return child(f"{__package__}.{module}", *arguments, is_killed=True, stdout=DEVNULL, stderr=DEVNULL, **options)


@contextmanager
def _standing_by(process: str, module: str) -> Iterator[None]:
    if not _is_allowed or is_standing_by(module):
        yield
        return
    ours, theirs = socket.socketpair()
    with ours, theirs, _helper(process, theirs.fileno(), pass_fds=[theirs.fileno()]):
        theirs.close()
        with standing_by(module, ours):
            yield


def gate_loading() -> AbstractContextManager[None]:
    """Load Great Expectations in another process, which runs the gate's suites for the length of the block."""
    return _standing_by("gate_process", "waitmark.gate.validation_run")


def figures_loading() -> AbstractContextManager[None]:
    """Load Matplotlib in another process, which shares the drawing of the report for the length of the block."""
    return _standing_by("figure_process", "waitmark.report.report_page")


@contextmanager
def kernels_compiling(organ: str) -> Iterator[None]:
    """Compile, in another process, the kernels that this organ's default models use, if none is compiled yet."""
    if not _is_allowed or not kernel_cache.is_empty():
        yield
        return
    with TemporaryDirectory(prefix="waitmark-") as folder, _helper("kernel_process", organ, folder):
        yield
