"""What travels between the command and a Dask worker, and the worker's side of the exchange. It imports no Prefect."""

import pickle
import traceback
from typing import Any

from waitmark.errors import InputError, WaitmarkError
from waitmark.storage.digests import code_digest

OTHER_CODE = (
    "A Dask worker runs other code than this command. Install the same Waitmark and the same library versions "
    "on every worker, and restart them."
)


class Pickled:
    """A value on its way to or from a worker, held as bytes.

    Prefect looks through a task's arguments, and Dask logs them on a failure. Neither can see into this, so no patient
    data reach their records.
    """

    def __init__(self, content: object) -> None:
        self._pickled = pickle.dumps(content, protocol=5)

    def load(self) -> Any:
        return pickle.loads(self._pickled)


class WorkerFault(Exception):
    """An unexpected error on a worker. Its text is the traceback, which may quote a patient's value."""


def work(call: Pickled, digest: str) -> Pickled:
    """Run one part of a step on a worker, and return its value or its error, pickled.

    An error is returned, not raised, so that its message, which may quote patient data, reaches no log on the cluster.
    """
    try:
        if code_digest() != digest:  # a worker may have joined since the cluster was checked
            raise InputError(OTHER_CODE)
        step, args, kwargs = call.load()
        return Pickled((step(*args, **kwargs), None))
    except WaitmarkError as error:
        return Pickled((None, type(error)(str(error))))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic in Rust is not an Exception
        return Pickled((None, WorkerFault(traceback.format_exc())))


def result_of(reply: Pickled) -> Any:
    """The value in a worker's reply. If the reply holds an error, that is raised here."""
    value, error = reply.load()
    if error is not None:
        raise error
    return value
