"""Runs the parts of a step as Prefect tasks on a Dask cluster."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from contextvars import copy_context
from typing import Any
from uuid import uuid4

import httpx
from distributed import KilledWorker
from prefect import Task, get_client
from prefect.cache_policies import NO_CACHE
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect_dask.client import PrefectDaskClient

from waitmark.analyses.futures import Known, map_futures
from waitmark.errors import InputError
from waitmark.library_warnings import ignoring_warnings
from waitmark.storage.digests import code_digest
from waitmark.tasks.dask.scheduler import connected, require_workers
from waitmark.tasks.dask.worker import Pickled, result_of, work
from waitmark.tasks.dask.worker_plugin import StayOffline
from waitmark.tasks.prefect_internals import deliver_records

_PARTS_PER_THREAD = 2  # each part under way carries its own copy of the arguments
_POLL_SECONDS = 0.1
_LOST = "The connection to the Dask scheduler was lost. Run again; finished parts are kept."


class Cluster:
    """A connection to a Dask cluster, on which the parts of a step can be run.

    Workers report their tasks to this run's Prefect server. If any worker cannot reach it, the parts run as plain Dask
    tasks, and only this process records them in Prefect.
    """

    def __init__(self, client: Any) -> None:
        self.client = client
        self.api = str(get_client(sync_client=True).api_url)
        self.reaches_api = all(answer is True for answer in client.run(_reaches, self.api, on_error="return").values())
        self.places = threading.Semaphore(_PARTS_PER_THREAD * self._threads())
        self._in_flow = copy_context()  # Prefect sends its context to the worker, and a task's would hold its arguments

    def run(self, name: str, step: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        """Run one part on the cluster, and return its result. If its worker is lost, Dask gives it to another."""
        call, future = Pickled((step, *map_futures((args, kwargs), lambda own: Known(own.result())))), None
        try:
            future = self._in_flow.copy().run(self._submit, name, call)
            while not future.done() or (reply := _reply(name, future)) is None:
                time.sleep(_POLL_SECONDS)
                self._threads()
            return result_of(reply)
        except (OSError, CancelledError):
            raise InputError(_LOST) from None
        finally:
            if future and not future.done():
                with suppress(Exception):
                    future.cancel()

    def _threads(self) -> int:
        if self.client.status != "running":
            raise InputError(_LOST)
        while not (threads := sum(self.client.nthreads().values())):
            require_workers(self.client)
        return int(threads)

    def _submit(self, name: str, call: Pickled) -> Any:
        arguments = {"call": call, "digest": code_digest()}
        options = {"key": f"waitmark-{uuid4().hex}", "pure": False}
        with ignoring_warnings():  # Dask would advise sending the data ahead, but they would die with their worker
            if not self.reaches_api:
                return self.client.submit(work, **arguments, **options)
            title = f"{name} on Dask"
            task = Task(work, name=title, task_run_name=title, cache_policy=NO_CACHE, persist_result=False)
            with temporary_settings({PREFECT_API_URL: self.api}):  # or each worker would start a server of its own
                return self.client.submit(task, parameters=arguments, **options)


@contextmanager
def open_cluster(address: str) -> Iterator[Cluster]:
    """Connect to the cluster at `address` for the length of the block, with analytics switched off on its workers."""
    with connected(PrefectDaskClient, address) as client:
        plugin = f"waitmark-{uuid4().hex}"
        client.register_plugin(StayOffline(), name=plugin)
        try:
            yield Cluster(client)
        finally:
            if client.status == "running":
                with suppress(Exception):
                    client.unregister_worker_plugin(plugin)
                    client.run(_flush_records, on_error="ignore")


def _reply(name: str, future: Any) -> Pickled | None:
    """A finished part's reply, or None if it was lost with its worker and is being computed again."""
    try:
        reply: Pickled = future.result(timeout=1)
    except TimeoutError:
        return None
    except KilledWorker:
        raise InputError(
            f"Several Dask workers died while running {name}; they may need more memory. Finished parts are kept."
        ) from None
    return reply


async def _reaches(api: str) -> bool:
    async with httpx.AsyncClient(timeout=10) as http:
        return (await http.get(f"{api.rstrip('/')}/health")).is_success


async def _flush_records() -> None:
    """Send a worker's remaining events and logs now, since it will outlive a temporary Prefect server."""
    await asyncio.to_thread(deliver_records, 5)
