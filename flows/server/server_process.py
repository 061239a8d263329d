"""The process of a Prefect server. It is handed a bound socket, and runs in the workspace's `prefect` folder."""

import fcntl
import gc
import os
import socket
import sys
from functools import partial
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp

from waitmark.flows.loading import loading
from waitmark.flows.server.children import end_with_parent, kill_group
from waitmark.flows.server.database import create_database, migrate
from waitmark.flows.server.pages import with_pages
from waitmark.storage.sweep import Sweep


class Server(uvicorn.Server):
    """The web server that runs Prefect's API, with a start that is safe to interrupt or to attempt twice at once."""

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        """Start under a lock, so that servers which share a database create or migrate it one at a time.

        A database whose creation was interrupted is deleted and made again.
        """
        unfinished = Path("creating")
        with Path("start.lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if unfinished.exists() or not Path("prefect.db").exists():
                unfinished.touch()
                for path in (*Path().glob("prefect.db*"), Path("memo_store.toml")):
                    path.unlink(missing_ok=True)
                await create_database(Path("prefect.db"))
            await migrate(Path("prefect.db"))
            await super().startup(sockets)
            if self.started:
                unfinished.unlink(missing_ok=True)

    def stop(self) -> None:
        """Ask the server to exit, or kill it if it has not finished starting."""
        if not self.started:
            kill_group()
        self.should_exit = True


def _application(root: Path, *, is_temporary: bool) -> ASGIApp:
    with loading():
        from prefect.server.api.server import create_app

    application = create_app(ephemeral=is_temporary, final=True)
    if is_temporary:
        return application
    Sweep().tree(Path("ui"), None)  # Prefect has copied its UI here, with the modes that it was installed with
    return with_pages(application, root, os.environ["PREFECT_SERVER_API_AUTH_STRING"])


def main(descriptor: str, root: str, kind: str) -> None:
    """Serve Prefect on the socket with this file descriptor, until the parent process ends or stops it.

    `root` is the workspace, and `kind` is "temporary" or "lasting".
    """
    os.umask(0o077)
    os.environ["PREFECT_SERVER_DATABASE_MIGRATE_ON_START"] = "false"  # `startup` does that, where it is needed
    gc.set_threshold(50_000, 20, 20)  # FastAPI goes on building its routes as they are first used
    application = partial(_application, Path(root), is_temporary=kind == "temporary")
    server = Server(uvicorn.Config(application, factory=True, log_level="error", timeout_graceful_shutdown=2))
    end_with_parent(server.stop)
    server.run([socket.socket(fileno=int(descriptor))])
    os._exit(0)  # unloading Prefect takes seconds, for which the parent would wait


if __name__ == "__main__":
    main(*sys.argv[1:])
