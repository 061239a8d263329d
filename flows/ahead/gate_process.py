"""The process that loads Great Expectations while the command reads the data, and then runs the suites."""

import socket
import sys
from importlib import import_module

from waitmark.flows.ahead.imports import defer, loading
from waitmark.flows.server.children import end_with_parent, kill_group
from waitmark.storage.standby import answer_calls


def main(descriptor: str) -> None:
    """Answer the calls that come on the socket with this file descriptor."""
    end_with_parent(kill_group)
    # A third of the import goes on what no suite uses: charts, tests of distributions, and the optional SQL engines.
    defer("altair")
    defer("scipy.stats")
    sys.modules["sqlalchemy"] = None  # type: ignore[assignment]  # Python's way to say that it is not installed
    with loading():
        import_module("great_expectations")
    answer_calls(socket.socket(fileno=int(descriptor)))
    kill_group()  # unloading the libraries would take a second


if __name__ == "__main__":
    main(*sys.argv[1:])
