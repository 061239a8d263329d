"""The rotating log of `waitmark serve`."""

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path

MAX_BYTES = 2_000_000
EARLIER_FILES = 5


class _PrivateLog(RotatingFileHandler):
    def doRollover(self) -> None:
        super().doRollover()
        Path(self.baseFilename).touch(0o600)


@contextmanager
def rotating_log(path: Path) -> Iterator[int]:
    """Yield a file descriptor. Each line written to it is copied to standard error, and to the log with its time."""
    path.touch(0o600)
    handler = _PrivateLog(path, maxBytes=MAX_BYTES, backupCount=EARLIER_FILES, encoding="utf-8", delay=True)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S%z"))
    source, sink = os.pipe()

    def copy() -> None:
        with closing(handler), open(source, encoding="utf-8", errors="replace") as lines:
            for line in lines:
                handler.handle(logging.makeLogRecord({"msg": line.rstrip("\n")}))
                with suppress(OSError):  # a closed terminal must not stop the log, on which the writers would block
                    print(line, end="", file=sys.stderr, flush=True)

    copier = threading.Thread(target=copy, daemon=True)
    copier.start()
    try:
        yield sink
    finally:
        os.close(sink)
        copier.join(5)
