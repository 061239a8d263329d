"""The process that loads Matplotlib while the command fits its models, and then draws some of the report's figures."""

import socket
import sys
from importlib import import_module

from waitmark.flows.ahead.imports import loading
from waitmark.flows.server.children import end_with_parent, kill_group
from waitmark.storage.standby import answer_calls


def main(descriptor: str) -> None:
    """Answer the calls that come on the socket with this file descriptor."""
    end_with_parent(kill_group)
    with loading():
        import_module("waitmark.report.report_page")
    answer_calls(socket.socket(fileno=int(descriptor)))


if __name__ == "__main__":
    main(*sys.argv[1:])
