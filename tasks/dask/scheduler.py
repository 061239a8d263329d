"""Connects to an existing Dask cluster and checks it. Dask is imported only when a run asks for a cluster."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from importlib.util import find_spec
from typing import Any
from urllib.parse import urlsplit

from waitmark.errors import InputError
from waitmark.offline import stay_offline
from waitmark.storage.digests import code_digest
from waitmark.tasks.dask.worker import OTHER_CODE

CONNECT_SECONDS = 5
WORKER_SECONDS = 30


def require_cluster(address: str) -> None:
    """Raise `InputError` unless the cluster answers, has a worker and runs the same code as this command.

    The check starts no Prefect server.
    """
    if not (find_spec("distributed") and find_spec("prefect_dask")):
        raise InputError("--dask needs the extra `dask`. Install it with: pip install 'waitmark[dask]'")
    from distributed import Client

    with connected(Client, address) as client:
        require_workers(client)
        try:
            client.run_on_scheduler(stay_offline)
            digests = client.run(_digest, on_error="return")
        except Exception:
            raise InputError(f"The Dask scheduler at {address} cannot import Waitmark. Install it there.") from None
    if others := sorted(worker for worker, digest in digests.items() if digest != code_digest()):
        raise InputError(f"{OTHER_CODE} Those that differ: {', '.join(others)}.")


@contextmanager
def connected(kind: Any, address: str) -> Iterator[Any]:
    """Connect a Dask client of the class `kind` to `address` for the length of the block.

    The client never becomes Dask's default one, and never starts a cluster of its own.
    """
    _require_address(address)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = kind(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}. Check the address, that the scheduler is running and "
            "any TLS settings, or leave out --dask to run here."
        ) from None
    with closing(client):
        yield client


def require_workers(client: Any) -> None:
    """Wait for the cluster to have a worker, and raise `InputError` if none comes in time."""
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise InputError(
            f"The Dask cluster has had no worker for {WORKER_SECONDS} seconds. Start one and run again; "
            "finished parts are kept."
        ) from None


def _require_address(address: str) -> None:
    with suppress(ValueError):
        parts = urlsplit(address if "://" in address else f"tcp://{address}")
        if parts.scheme in ("tcp", "tls") and parts.hostname and parts.port:
            return
    raise InputError(f"--dask needs a scheduler's address, as tcp://HOST:PORT or tls://HOST:PORT, not '{address}'.")


def _digest() -> str:
    return code_digest()
