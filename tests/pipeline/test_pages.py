"""The pages that `waitmark serve` serves, the links to them, and the proxies that its processes use."""

import asyncio
import base64
import os
import socket
from mimetypes import guess_type
from urllib.request import proxy_bypass

import httpx
import pytest
from prefect.settings import PREFECT_API_URL, temporary_settings
from starlette.responses import PlainTextResponse

from waitmark.flows.artifacts import page_links
from waitmark.flows.dialogs import SIGNING_IN
from waitmark.flows.server import launch
from waitmark.flows.server.pages import with_pages
from waitmark.handover.script import SCRIPT_POLICY
from waitmark.offline import ignore_proxies, is_loopback, site_proxies, stay_offline
from waitmark.report.pages import render_page
from waitmark.storage.workspace import Workspace

PASSWORD, VERSION = "waitmark:secret", "0123456789ab"
SIGNED_IN = "Basic " + base64.b64encode(PASSWORD.encode()).decode()
PUBLISHED = [
    "reports/Süd 2.0+/index.html",
    f"reports/lung/{VERSION}/report.html",
    f"reports/lung/{VERSION}/tables/estimates.csv",
    f"reports/lung/{VERSION}/checklist.html",
    f"reports/lung/{VERSION}/model.json",
    f"reports/lung/{VERSION}/figures/01-survival.svg",
    f"checks/lung/{VERSION}.html",
    f"replications/{VERSION}/report.html",
    f"replications/{VERSION}/tables/performance.csv",
]
WITHHELD = [
    "workspace.json",
    "index.html",
    "prefect/password",
    f"private/lung/{VERSION}/report.html",
    f"private/lung/{VERSION}/tables/estimates.csv",
    f"private/_checks/lung/{VERSION}.csv",
    f".drafts/.tmp-a/{VERSION}/report.html",
    f"checks/.tmp-a/{VERSION}.html",
    f"checks/lung/.tmp-a/{VERSION}.html",
    f"reports/lung/{VERSION}/scores.csv",
    f"reports/lung/{VERSION}/manifest.json",
    f"private/lung/{VERSION}/model.json",
    f"private/lung/{VERSION}/figures/01-survival.svg",
    "reports/lung/model.json",
    "reports/lung/notes/report.html",
]


@pytest.fixture
def get(tmp_path):
    """Asks for a path exactly as written, since an HTTP client would tidy its dots away."""
    for name in PUBLISHED + WITHHELD:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(name, encoding="utf-8")
    application = with_pages(PlainTextResponse("Prefect"), tmp_path, PASSWORD)

    def get(path, authorization=SIGNED_IN, method="GET"):
        sent, headers = asyncio.Queue(), [(b"authorization", authorization.encode())]
        asyncio.run(application({"type": "http", "method": method, "path": path, "headers": headers}, None, sent.put))
        start, body = sent.get_nowait(), sent.get_nowait()
        return httpx.Response(start["status"], headers=start["headers"], content=body["body"])

    return get


def test_published_pages_are_served_in_a_sandbox_and_the_rest_is_prefects(get):
    for name in PUBLISHED:
        answer = get(f"/pages/{name}")
        assert (answer.text, answer.headers["content-type"].partition(";")[0]) == (name, guess_type(name)[0])
        assert answer.headers["content-security-policy"].startswith("sandbox allow-downloads; default-src 'none';")
    assert get("/api/health").text == "Prefect"
    assert get(f"/pages/{PUBLISHED[0]}", method="DELETE").status_code == 405


@pytest.mark.parametrize("ending", ["", "/"])
def test_a_studys_folder_leads_to_its_index(get, ending):
    assert get(f"/pages/reports/Süd 2.0+{ending}").headers["location"] == "/pages/reports/S%C3%BCd%202.0%2B/index.html"


def test_only_a_calculator_may_run_a_script_and_only_waitmarks_own(get, tmp_path):
    (folder := tmp_path / f"reports/lung/{VERSION}/handover").mkdir()
    policies = {}
    for name in ("my score.html", "my score.sql", "my score-tests.csv"):
        (folder / name).write_text(name, encoding="utf-8")
        answer = get(f"/pages/reports/lung/{VERSION}/handover/{name}")
        policies[answer.text] = answer.headers["content-security-policy"]
    own = policies.pop("my score.html")
    assert own.startswith("sandbox allow-scripts; default-src 'none';") and own.endswith(f"; {SCRIPT_POLICY}")
    assert len(policies) == 2 and "script" not in "".join(policies.values())


@pytest.mark.parametrize("name", ["report.html", "checklist.html", "handover/po.html"])
def test_a_superseded_page_says_so_and_its_file_is_left_alone(get, tmp_path, name):
    workspace, stored, newer = Workspace(tmp_path), render_page("base"), "f" * 12
    (page := workspace.report("Süd 2", VERSION) / name).parent.mkdir(parents=True)
    page.write_text(stored, encoding="utf-8")
    address = f"/pages/reports/Süd 2/{VERSION}/{name}"
    (workspace.reports("Süd 2") / "latest").write_text(VERSION)
    assert get(address).text == stored
    (workspace.reports("Süd 2") / "latest").write_text(newer)
    notice = get(address).text.partition("<body>")[2]
    assert "has been superseded" in notice and f'href="/pages/reports/S%C3%BCd%202/{newer}/report.html"' in notice
    assert page.read_text(encoding="utf-8") == stored


@pytest.mark.parametrize("given", ["", "Basic", "Basic é", "Basic d2FpdG1hcms6", SIGNED_IN.replace("Basic", "Bearer")])
def test_without_the_password_nothing_is_told(get, given):
    for name in (PUBLISHED[1], "missing"):
        answer = get(f"/pages/{name}", given)
        assert answer.status_code == 401 and answer.headers["www-authenticate"].startswith("Basic")


def test_no_other_path_is_served(get, tmp_path):
    private = f"private/lung/{VERSION}/report.html"
    paths = [
        *WITHHELD,
        "",
        "reports/liver/",
        "reports/../",
        "reports/../index.html",
        f"reports/../{private}",
        f"{tmp_path}/{private}",
    ]
    paths += [f"reports/%2e%2e/{private}", f"reports/..\\{private}", "reports/a\0/index.html", PUBLISHED[1] + "\n"]
    paths += [f"reports/lung/{VERSION}/tables/../scores.csv", f"reports/{'字' * 80}/index.html"]
    assert [path for path in paths if get(f"/pages/{path}").status_code != 404] == []


@pytest.mark.parametrize("depth", range(4))
def test_no_link_is_followed(get, tmp_path, depth):
    page = tmp_path / PUBLISHED[1]
    linked = (page, *page.parents)[depth]
    linked.symlink_to(linked.rename(tmp_path / "private" / "moved"))
    assert page.is_file() and get(f"/pages/{PUBLISHED[1]}").status_code == 404


def test_links_name_no_port_and_are_left_out_on_another_server(tmp_path, monkeypatch):
    workspace, access = Workspace.open(tmp_path), launch.Access(4200, PASSWORD)

    def links(api):
        with temporary_settings({PREFECT_API_URL: api}):
            return page_links(workspace.root, {"Gate": workspace.gate_page("lung 2", VERSION)})

    link = f"[Gate](/pages/checks/lung%202/{VERSION}.html)\n\n{SIGNING_IN}"
    assert links(access.api) == ""
    with launch.advertised(workspace, access.port):
        assert (links(access.api), links("http://127.0.0.1:4201/api")) == (link, "")
    monkeypatch.setenv(launch.TEMPORARY_API, access.api)
    assert links(access.api) == link


@pytest.mark.parametrize("exempt", ["", "intranet.invalid", "*"])
def test_a_client_ignores_every_proxy_and_the_server_gets_the_sites_back(monkeypatch, exempt):
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        address = f"127.0.0.1:{proxy.getsockname()[1]}"
        site = {"ALL_PROXY": f"socks4://{address}", "https_proxy": f"http://{address}", "NO_PROXY": exempt}
        monkeypatch.setattr(os, "environ", site)
        stay_offline()
        for _ in range(2):
            ignore_proxies()
            stay_offline()
        with httpx.Client() as client:  # raises if it is told of a kind of proxy that it lacks
            assert client.trust_env and proxy_bypass("elsewhere.invalid")
        site |= site_proxies()
        direct = [bool(proxy_bypass(host)) for host in ("127.0.0.1:4200", "intranet.invalid", "elsewhere.invalid")]
        assert direct == [True, exempt != "", exempt == "*"]


def test_which_addresses_are_loopback():
    assert all(is_loopback(f"http://{host}:4200/api") for host in ("127.0.0.1", "127.0.0.2", "LOCALHOST", "[::1]"))
    assert not any(is_loopback(f"http://{host}/api") for host in ("localhost.invalid", "127.0.0.1@a.invalid", "["))
