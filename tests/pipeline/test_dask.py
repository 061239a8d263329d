"""Against a real scheduler and two worker processes, all on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from analysing import without_tasks
from distributed import Client
from numpy.testing import assert_array_equal
from prefect import flow, get_client
from prefect.client.schemas.filters import TaskRunFilter
from support import FITS_ALONE, QUICK_STUDY

from waitmark.analyses.futures import results
from waitmark.analyses.steps import batches, submit_parts
from waitmark.analyses.urgency.bootstrap import refit
from waitmark.analyses.urgency.chain import with_bootstrap
from waitmark.analyses.urgency.refits import Refittable
from waitmark.errors import WaitmarkError
from waitmark.simulate.designs import fit_urgency_with
from waitmark.simulate.realistic import design_r, generate, open_realistic
from waitmark.simulate.replication import replicate_batch
from waitmark.storage.workspace import Workspace
from waitmark.tasks.dask import cluster as cluster_module
from waitmark.tasks.dask import scheduler
from waitmark.tasks.runner import TaskRunner, thread_pool

pytestmark = pytest.mark.usefixtures("blank_page")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
STEPS = """
import os, pathlib, time

def echo(part, value):
    return part.start, value, os.getpid()

def leak(part, value):
    raise KeyError(value)

def stall_once(part, marker):
    if part.start == 3 and not os.path.exists(marker):
        pathlib.Path(marker + ".draft").write_text(str(os.getpid()))
        os.rename(marker + ".draft", marker)
        time.sleep(120)
    return part.start
"""
ON_THREADS = """
import os, sys
from waitmark.simulate.replication import replicate_batch
os.environ["WAITMARK_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"]
replicate_batch(range(2), "xiang-a", 7).draws.to_pickle(sys.argv[1])
"""


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


class Dask:
    def __init__(self, folder):
        self.folder, self.processes, self.file = folder, {}, folder / "scheduler.json"
        (folder / "dask_steps.py").write_text(STEPS)

    def start(self, role, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, "--scheduler-file", self.file]
        environment = os.environ | {"PREFECT_HOME": str(self.folder / "prefect"), "OPENBLAS_NUM_THREADS": "1"}
        environment["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "false"
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen([*command, *arguments], cwd=self.folder, env=environment, stdout=log, stderr=log)
        self.processes[process.pid] = process

    @property
    def address(self):
        return json.loads(self.file.read_text())["address"]

    def map(self, workspace, step, count, *arguments):
        """Prefect sends the flow to the workers, so the job stays out of its closure."""

        def job():
            run = TaskRunner(Workspace.open(workspace))
            with run.running(self.address):
                found.extend(results(submit_parts(step.__name__, step, batches(count, 1), *arguments)))

        @flow(task_runner=thread_pool())
        def mapping():
            __import__("dask_steps").job()

        found, sys.modules["dask_steps"].job = [], job
        mapping()
        return found


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    dask = Dask(tmp_path_factory.mktemp("dask"))
    try:
        dask.start("scheduler", "--port", "0")
        for _ in range(2):
            dask.start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", dask.folder)
        wait_for(lambda: dask.file.exists() and dask.file.read_text().rstrip().endswith("}"))
        with Client(dask.address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield dask
    finally:
        for process in dask.processes.values():
            process.kill()
            process.wait()


@pytest.fixture
def steps(dask, monkeypatch):
    monkeypatch.syspath_prepend(dask.folder)
    return __import__("dask_steps")


def test_an_unreachable_scheduler_is_named_within_seconds(shell, monkeypatch):
    monkeypatch.setattr(scheduler, "CONNECT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
    for command in (("replicate", "xiang-a"), ("run", shell.invented().study)):
        began = time.monotonic()
        reply = shell(*command, "--workspace", shell.workspace, "--dask", address)
        assert reply.code == 2 and f"Cannot reach a Dask scheduler at {address}" in reply.err
        assert "Prefect" not in reply.err and time.monotonic() - began < 15


@pytest.mark.parametrize("address", ["", "127.0.0.1", "tcp://127.0.0.1:port"])
def test_a_malformed_address_is_refused(shell, address):
    reply = shell("replicate", "xiang-a", "--workspace", shell.workspace, "--dask", address)
    assert reply.code == 2 and "tcp://HOST:PORT" in reply.err


def test_a_missing_extra_is_named(shell, monkeypatch):
    monkeypatch.setattr(scheduler, "find_spec", lambda name: None)
    reply = shell("replicate", "xiang-a", "--workspace", shell.workspace, "--dask", "")
    assert reply.code == 2 and "waitmark[dask]" in reply.err


def test_workers_with_other_code_are_refused(shell, dask, monkeypatch):
    monkeypatch.setattr(scheduler, "code_digest", lambda: "other")
    reply = shell("replicate", "xiang-a", "--workspace", shell.workspace, "--dask", dask.address)
    assert reply.code == 2 and "other code" in reply.err


def test_one_seed_gives_the_same_numbers_on_one_thread_two_and_dask(shell, dask):
    def on_threads(count):
        path = shell.folder / f"{count}.pickle"
        environment = os.environ | {"OPENBLAS_NUM_THREADS": count}
        subprocess.run([sys.executable, "-P", "-c", ON_THREADS, path], env=environment, check=True)
        return pd.read_pickle(path)

    command = ("replicate", "xiang-a", "--replicates", 2, "--seed", 7, "--json", "--workspace")
    local = shell(*command, shell.workspace)  # first, so that the other processes find its kernels compiled
    remote = shell(*command, shell.folder / "w", "--dask", dask.address)
    here = replicate_batch(range(2), "xiang-a", 7).draws
    for count in "12":
        pd.testing.assert_frame_equal(on_threads(count), here, check_exact=True)
    assert remote.code == 0, remote.err
    assert len({(reply.report / "tables" / "performance.csv").read_bytes() for reply in (local, remote)}) == 1
    named = TaskRunFilter(name={"any_": ["xiang-a on Dask"]})
    wait_for(lambda: get_client(sync_client=True).read_task_runs(task_run_filter=named), 30)


def test_no_value_reaches_prefect_or_a_log(shell, dask, steps, prefect_folder):
    secret = "patient-" + "8675309"
    results = dask.map(shell.workspace, steps.echo, 4, secret)
    assert [result[:2] for result in results] == [(k, secret) for k in range(4)]
    assert {result[2] for result in results} <= set(dask.processes)
    assert dask.map(shell.workspace, steps.echo, 4, secret) == results
    with pytest.raises(WaitmarkError, match="Unexpected WorkerFault"):
        dask.map(shell.workspace, steps.leak, 1, secret)
    assert secret in next(Workspace(shell.workspace).faults.iterdir()).read_text()
    wait_for(lambda: any(b"Unexpected WorkerFault" in x.read_bytes() for x in prefect_folder.glob("prefect.db*")), 30)
    for path in (*prefect_folder.glob("prefect.db*"), *dask.folder.rglob("*")):
        assert not path.is_file() or secret.encode() not in path.read_bytes()


def test_workers_that_cannot_reach_prefect_still_compute(shell, dask, steps, monkeypatch):
    monkeypatch.setattr(cluster_module, "_reaches", lambda api: False)
    assert {result[2] for result in dask.map(shell.workspace, steps.echo, 2, 0)} <= set(dask.processes)


def test_run_spreads_its_imputations(shell, dask, first_run):
    shell.invented(FITS_ALONE)
    remote = shell("run", shell.study, "--json", "--workspace", shell.workspace, "--dask", dask.address)
    assert remote.code == 0, remote.err
    pd.testing.assert_frame_equal(first_run.table("estimates"), remote.table("estimates"), check_exact=True)
    named = TaskRunFilter(name={"like_": "imputation:% on Dask"})
    wait_for(lambda: get_client(sync_client=True).read_task_runs(task_run_filter=named), 30)


def test_the_bootstrap_gives_the_same_errors_on_dask(shell, dask, steps):
    sample = generate(np.random.default_rng(1), design_r, 300)
    waitlist = open_realistic(np.random.default_rng(1), sample, bootstrap=10, scale="logit")
    urgency = with_bootstrap(fit_urgency_with(waitlist, "dr-windows"))
    inputs = Refittable.of({"dr-windows": urgency.primary})
    parts = dask.map(shell.workspace, refit, 10, inputs, urgency.models["dr-windows"])
    here = urgency.published["dr-windows"].result().model.estimate.cov
    assert_array_equal(np.cov(np.vstack([coefs for coefs, _ in parts]), rowvar=False), here)


def test_a_replay_gives_the_same_table_on_dask(shell, dask):
    study = QUICK_STUDY + '[replay]\npriority = "marker"\nruns = 60\n'
    command = ("run", shell.invented(study).study, "--json", "--workspace")
    with without_tasks():
        local = shell(*command, shell.workspace)
    remote = shell(*command, shell.folder / "w", "--dask", dask.address)
    assert remote.code == 0, remote.err
    pd.testing.assert_frame_equal(local.table("replay"), remote.table("replay"), check_exact=True)
    named = TaskRunFilter(name={"like_": "replay:runs% on Dask"})
    wait_for(lambda: get_client(sync_client=True).read_task_runs(task_run_filter=named), 30)


def test_a_killed_worker_loses_no_result(shell, dask, steps):
    marker = Path(shell.folder / "stalled")

    def kill():
        wait_for(marker.exists, 45)
        dask.processes[int(marker.read_text())].kill()

    with ThreadPoolExecutor() as pool:
        killing = pool.submit(kill)
        assert dask.map(shell.workspace, steps.stall_once, 8, str(marker)) == list(range(8))
        killing.result()
    assert len(list(Workspace(shell.workspace).cache.glob("*.seal"))) == 8
