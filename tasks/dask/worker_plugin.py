"""Switches off analytics on every Dask worker, even one that joins late, before a task makes it import Prefect."""

from distributed import Worker, WorkerPlugin

from waitmark.offline import stay_offline


class StayOffline(WorkerPlugin):
    """The Dask plugin that calls `stay_offline` on each worker."""

    def setup(self, worker: Worker) -> None:
        stay_offline()
