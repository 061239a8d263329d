"""On a site's own Prefect server, Waitmark touches only what is the workspace's."""

import asyncio
import logging
import os
import threading
from datetime import datetime, timedelta
from functools import partialmethod
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import product
from types import SimpleNamespace
from uuid import uuid4

import pytest
from pipeline.servers import STUDY, reply, starting
from prefect import get_client
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.states import Completed, Failed

from waitmark.errors import InputError
from waitmark.flows import oversight
from waitmark.flows.deployments import require_unclaimed
from waitmark.flows.server.connection import require_server
from waitmark.flows.server.registration import clear_up
from waitmark.storage.workspace import Workspace


@pytest.fixture
def client():
    with get_client(sync_client=True) as client:
        yield client


def deploy(client, name, workspace, flow="refresh"):
    return client.create_deployment(client.create_flow_from_name(flow), name, parameters={"workspace": str(workspace)})


def test_serve_refuses_a_name_that_another_workspace_has_deployed(shell, client):
    name = f"lung-{uuid4().hex}"
    other = deploy(client, name, "/data/other")
    password = {name: value for name, value in os.environ.items() if name == "PREFECT_API_AUTH_STRING"}
    with starting(shell.invented(STUDY.replace("quick", name))) as start:
        process = start("serve", PREFECT_API_URL=str(client.api_url), **password)
        assert "for the workspace /data/other" in reply(process)["error"] and process.returncode == 2
    found = client.read_deployment(other)
    assert (found.parameters, found.paused) == ({"workspace": "/data/other"}, False)


def test_the_build_step_of_a_workers_deployment_refuses_it_too(client):
    name = f"lung-{uuid4().hex}"
    assert require_unclaimed(name, "/data/ours") == {}
    deploy(client, name, "/data/ours")
    assert require_unclaimed(name, "/data/ours") == {}
    with pytest.raises(InputError, match="workspace /data/ours"):
        require_unclaimed(name, "/data/other")


def test_a_dropped_study_is_found_beyond_the_first_page_of_deployments(shell, client, monkeypatch):
    monkeypatch.setattr(PrefectClient, "read_deployments", partialmethod(PrefectClient.read_deployments, limit=2))
    workspace = Workspace.open(shell.workspace)
    ours = {deploy(client, uuid4().hex, workspace.root) for _ in range(5)}
    asyncio.run(clear_up(workspace, [], is_own_server=False))
    assert ours & {found.id for found in client.read_deployments()} == set()


def test_a_deployed_run_removes_the_old_runs_of_its_deployment_that_did_nothing(client, monkeypatch, caplog):
    ours, other = (deploy(client, uuid4().hex, "/data/ours", "recheck") for _ in range(2))

    states = [Completed(name="Idle"), Completed(name="Unchanged"), Completed(name="Published"), Failed(name="Blocked")]
    for deployment, state in product((ours, other), states):
        client.set_flow_run_state(client.create_flow_run_from_deployment(deployment).id, state, force=True)

    def kept(deployment):
        chosen = FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment]}})
        return sorted(run.state.name for run in client.read_flow_runs(flow_run_filter=chosen))

    def kept_after(days):
        monkeypatch.setattr(
            oversight, "datetime", SimpleNamespace(now=lambda zone: datetime.now(zone) + timedelta(days))
        )
        with caplog.at_level("INFO"):
            oversight.remove_empty_runs()
        return kept(ours)

    monkeypatch.setenv("PREFECT__RUNTIME__DEPLOYMENT__ID", str(ours))
    monkeypatch.setattr(oversight, "get_run_logger", logging.getLogger)
    assert kept_after(0.9) == ["Blocked", "Idle", "Published", "Unchanged"]
    assert kept_after(2) == ["Blocked", "Published", "Unchanged"]
    assert (kept_after(400), len(kept(other))) == (["Blocked", "Published"], 4)
    assert "Removed 1 Idle run older than 1 day." in caplog.text


@pytest.mark.parametrize("status", [401, 403])
def test_a_refused_login_is_given_the_advice_for_each_kind_of_server(status):
    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(status)

    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever).start()
        url = f"http://127.0.0.1:{server.server_port}/api"
        try:
            with temporary_settings({PREFECT_API_URL: url}), pytest.raises(InputError, match="set PREFECT_API_KEY and"):
                require_server(url)
        finally:
            server.shutdown()
