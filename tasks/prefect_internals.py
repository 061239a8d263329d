"""The uses of Prefect that its public interface does not cover. A test fails if these names leave Prefect."""


def deliver_records(seconds: float) -> None:
    """Wait for Prefect's events and logs, which are sent in the background, for at most `seconds` each.

    A temporary server stops with its command, and would otherwise miss the last of them.
    """
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for service in (EventsWorker, APILogWorker):
        service.drain_all(timeout=seconds)


def stop_ephemeral_server() -> None:
    """Stop the server that Prefect starts by itself. Prefect leaves it running when it gives up waiting for it."""
    from prefect.server.api.server import SubprocessASGIServer

    SubprocessASGIServer().stop()
