"""Switches off analytics on each Dask worker, one that joins late too, before a task makes it import Prefect."""

from distributed import Worker, WorkerPlugin

from waitmark.offline import stay_offline


class StayOffline(WorkerPlugin):
    def setup(self, worker: Worker) -> None:
        stay_offline()
