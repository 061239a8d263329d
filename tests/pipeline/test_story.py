"""An operator's year, against a real server. The tests run a short form; WAITMARK_STORY=year runs all twelve months."""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import httpx
import pandas as pd
import psutil
import pytest
from pipeline.servers import STUDY, Persistent, is_alive, is_listening, reply, starting, wait_for
from support import REFERENCE, documented_keys

MARK = "ZQX7"  # planted in every id
SCHEDULE = '[schedule]\ncron = "0 2 1 * *"\ntimezone = "Europe/Oslo"\n'
GATE = '[gate]\nsuites = ["rules.yaml"]\n'
RULES = """name: candidates
expectations:
  - {type: expect_column_values_to_be_in_set, kwargs: {column: old, value_set: [0, 1]}, description: Old is 0 or 1}
  - {type: expect_column_values_to_match_regex, kwargs: {column: id, regex: "[1-9]$"}, severity: warning}
"""
EVENTS = {
    "Published": "published",
    "Blocked": "blocked",
    "Accepted": "accepted",
    "Crashed": "crashed",
    "Failed": "failed",
}


class Story:
    """Acts as the operator does, and after each act compares all that the operator can see with what it should be."""

    def __init__(self, shell, start):
        self.shell, self.start = shell, start
        self.states, self.alerts, self.versions = Counter(), Counter(), {}
        shell.extract.mkdir()
        shell.study.write_text(STUDY + GATE + SCHEDULE)
        (shell.folder / "rules.yaml").write_text(RULES)

    def release(self, month):
        return self.shell.extract / f"2026-{month:02}"

    def deliver(self, month, *, is_bad=False, breaks_rule=False, tables=("candidates", "history", "recipients")):
        """Each month lists five more candidates."""
        draft = self.shell.folder / "draft"
        draft.mkdir()
        listed = pd.read_csv(REFERENCE / "invented/extract/candidates.csv", dtype=str)["id"][: 440 + 5 * month]
        for name in tables:
            rows = pd.read_csv(REFERENCE / f"invented/extract/{name}.csv", dtype=str)
            rows = rows[rows["id"].isin(listed)].assign(id=MARK + rows["id"])
            rows = pd.concat([rows, rows[:1]]) if is_bad and name == "candidates" else rows
            if breaks_rule and name == "candidates":
                rows.loc[3, "old"] = "2"
            rows.to_csv(draft / f"{name}.csv", index=False)
        shutil.copytree(draft, self.release(month), dirs_exist_ok=True)
        shutil.rmtree(draft)

    def serve(self, *others):
        self.server = self.start("serve", *others, "--port", 0)
        served = json.loads(self.server.stdout.readline())
        assert set(served) == documented_keys("serve")
        password = Path(served["password"])
        assert served["address"].startswith("http://127.0.0.1:") and not password.stat().st_mode & 0o077
        self.api = httpx.Client(base_url=served["address"] + "/api", timeout=60, transport=Persistent())
        assert self.api.post("/flow_runs/filter").status_code == 401
        self.api.auth = tuple(password.read_text().strip().split(":"))
        self.deployment = self.api.get("/deployments/name/refresh/quick").json()
        assert [each["schedule"]["timezone"] for each in self.deployment["schedules"]] == ["Europe/Oslo"]

    def stop(self, how=signal.SIGTERM, *, with_children=False):
        self.api.close()
        family = psutil.Process(self.server.pid).children(recursive=True)
        for process in [self.server, *family * with_children]:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(how)
        self.server.communicate(timeout=60)
        assert self.server.returncode == (0 if how == signal.SIGTERM else -how)
        wait_for(lambda: not any(map(is_alive, family)), 60)
        wait_for(lambda: not self.status()["is_running"] and not is_listening(self.api.base_url.port), 30)

    def fall_due(self):
        """Bring the schedule's next run forward to now."""
        own = {"deployment_id": {"any_": [self.deployment["id"]]}, "state": {"name": {"any_": ["Scheduled"]}}}
        run = wait_for(lambda: [x for x in self.runs(own) if x["auto_scheduled"]])[0]
        now = {"type": "SCHEDULED", "state_details": {"scheduled_time": pd.Timestamp.now("UTC").isoformat()}}
        self.api.post(f"/flow_runs/{run['id']}/set_state", json={"state": now, "force": True}).raise_for_status()

    def start_refresh(self):
        self.api.post(f"/deployments/{self.deployment['id']}/create_flow_run", json={}).raise_for_status()

    def paused_run(self, act):
        """Do something that leads to a refresh, and return its pid once it is halfway through publishing."""
        site = self.shell.folder / "site"
        (site / "paused").unlink(missing_ok=True)
        (site / "pause").touch()
        act()
        return int(wait_for(lambda: (site / "paused").exists() and (site / "paused").read_text()))

    def runs(self, which):
        return self.api.post("/flow_runs/filter", json={"flow_runs": which}).json()

    def last(self, state):
        return max(self.runs({"state": {"name": {"any_": [state]}}}), key=lambda run: run["state"]["timestamp"])

    def seen_states(self):
        runs = self.runs({"state": {"type": {"not_any_": ["SCHEDULED"]}}})
        return Counter(run["state"]["name"] for run in runs if run["state"]["name"] != "Idle")

    def seen_events(self):
        with closing(sqlite3.connect(self.shell.workspace / "prefect" / "prefect.db", timeout=60)) as database:
            events = database.execute("select event from events where event like 'waitmark.%'").fetchall()
        return Counter(event.rpartition(".")[2] for (event,) in events)

    def status(self):
        answer = self.shell("status", "--workspace", self.shell.workspace, "--json")
        (study,) = (each for each in answer.json["studies"] if each["name"] == "quick")
        assert answer.code == (5 if study["alerts"] else 0)
        return study

    def expect(self, *states, month, hold=None, alerts=()):
        """Wait for runs to end in these states and no others. Then `latest` must be from this month."""
        self.states.update(states)
        events = (
            Counter({EVENTS[state]: count for state, count in self.states.items() if state in EVENTS}) + self.alerts
        )
        try:
            wait_for(lambda: self.seen_states() == self.states and self.seen_events() == events)
        finally:
            assert (self.seen_states(), self.seen_events()) == (self.states, events)
        assert not self.api.post(
            "/task_runs/filter", json={"task_runs": {"state": {"type": {"any_": ["RUNNING"]}}}}
        ).json()
        self.check(month, hold, alerts)

    def check(self, month, hold=None, alerts=()):
        study, reports = self.status(), self.shell.workspace / "reports" / "quick"
        assert study["latest"] == (reports / "latest").read_text().strip()
        manifest = json.loads((reports / study["latest"] / "manifest.json").read_text())
        assert manifest["release"] == study["release"] == self.release(month).name
        assert manifest["extract"]["tables"]["candidates"]["rows"] == 440 + 5 * month
        assert (study["hold"] and study["hold"]["status"], [each["code"] for each in study["alerts"]]) == (
            hold,
            [*alerts],
        )
        assert f">{study['latest']}</a> <strong>latest" in (reports / "index.html").read_text()
        folders = [*reports.glob("*/"), *(self.shell.workspace / "private" / "quick").glob("*/")]
        now = {x.relative_to(self.shell.workspace): x.read_bytes() for own in folders for x in own.rglob("*.*")}
        assert self.versions.items() <= now.items()
        self.versions = now

    def ordinary_month(self, month):
        self.deliver(month)
        self.start_refresh()
        self.expect("Published", month=month)

    def half_copied(self, month):
        self.deliver(month, tables=["candidates"])
        self.start_refresh()
        self.expect("Waiting", month=month - 1, hold="waiting")
        skipped = {"release": self.release(month).name, "reason": "it has no file for history and recipients"}
        assert self.status()["skipped"] == [skipped]
        assert all(text in self.last("Waiting")["state"]["message"] for text in skipped.values())

    def restore(self, folder):
        """Back the workspace up as docs/running/workspace.md says, lose it, and restore it somewhere else."""
        backup, lost = self.shell.folder / "backup.tar", self.shell.workspace
        subprocess.run(["flock", lost / ".lock", "tar", "-cf", backup, "-C", lost, "."], check=True)
        shutil.rmtree(lost)
        self.shell.workspace = self.shell.folder / folder
        self.shell.workspace.mkdir()
        subprocess.run(["tar", "-xpf", backup, "-C", self.shell.workspace], check=True)
        return lost

    def end(self):
        keys = {artifact["key"] for artifact in self.api.post("/artifacts/filter").json()}
        assert keys >= {"quick-gate", "quick-cohort", "quick-estimates", "quick-report"}
        self.api.get("/block_types/slug/slack-webhook").raise_for_status()  # an operator's alerts need the blocks
        self.stop()
        assert not self.status()["alerts"]
        workspace = self.shell.workspace
        files = [path for path in workspace.rglob("*") if path.is_file() and MARK.encode() in path.read_bytes()]
        assert {path.relative_to(workspace).parts[0] for path in files} == {"private"}
        log = (self.shell.folder / "log").read_text()
        assert MARK not in log and "Traceback" not in log
        assert "quick: crashed" in (workspace / "prefect" / "serve.log").read_text()
        assert set((self.shell.folder / "site" / "connections").read_text().split()) == {"127.0.0.1"}


@pytest.fixture
def story(shell):
    with starting(shell) as start:
        yield Story(shell, start)


def test_the_short_story(story, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    other = story.shell.folder / "other.toml"
    other.write_text(STUDY.replace("quick", "other") + SCHEDULE)
    story.deliver(1)
    story.serve(other)
    assert "already being served" in story.shell("serve", other, "--workspace", story.shell.workspace, "--port", 0).err
    story.fall_due()
    story.expect("Published", month=1)
    assert story.last("Published")["name"].startswith("quick 2")

    story.half_copied(2)
    story.deliver(2, breaks_rule=True)
    story.expect("Blocked", month=1, hold="blocked", alerts=["blocked"])
    said = "candidates.csv, column old, 1 row (first at row 5): the rule 'Old is 0 or 1'"
    assert said in story.last("Blocked")["state"]["message"]
    assert any(
        f"| blocks | {said}" in artifact["data"]
        for artifact in story.api.post("/artifacts/filter").json()
        if artifact["key"] == "quick-gate"
    )

    story.paused_run(lambda: story.deliver(2))
    story.stop(signal.SIGKILL)
    story.check(1, "crashed", ["crashed", "not-served"])

    lost = story.restore("restored")
    story.serve()
    story.expect("Accepted", "Crashed", "Accepted", "Published", month=2)
    assert story.last("Published")["created_by"]["type"] == "AUTOMATION" and not lost.exists()
    assert {each["name"] for each in story.api.post("/deployments/filter").json()} == {"quick"}
    assert len(story.api.post("/automations/filter").json()) == 1
    story.end()


@pytest.mark.skipif(os.environ.get("WAITMARK_STORY") != "year", reason="takes ten minutes")
def test_the_whole_year(story):
    shell = story.shell
    story.deliver(1)
    story.serve()
    story.fall_due()
    story.expect("Published", month=1)
    story.ordinary_month(2)

    story.half_copied(3)  # and it stays so for two days
    record = shell.workspace / "status" / "quick.json"
    stored = json.loads(record.read_text())
    record.write_text(json.dumps(stored | {"waiting_since": stored["waiting_since"] - 2 * 86_400}))
    story.alerts["stalled"] += 1
    story.expect(month=2, hold="waiting", alerts=["stalled"])
    story.deliver(3)
    story.expect("Accepted", "Published", month=3)

    story.ordinary_month(4)
    (story.release(4) / "notes.tmp").touch()
    story.start_refresh()
    story.expect("Waiting", month=4, hold="waiting")
    (story.release(4) / "notes.tmp").unlink()
    story.expect("Accepted", "Unchanged", month=4)

    story.deliver(5, is_bad=True)
    assert reply(story.start("run"))["status"] == "blocked"
    story.expect("Blocked", month=4, hold="blocked", alerts=["blocked"])
    story.deliver(5)
    story.expect("Accepted", "Published", month=5)

    story.deliver(6)  # the run is killed, and so is the one that takes it up
    first = story.paused_run(story.start_refresh)
    os.kill(story.paused_run(lambda: os.kill(first, signal.SIGKILL)), signal.SIGKILL)
    story.expect("Crashed", "Accepted", "Crashed", "Accepted", "Published", month=6)

    story.deliver(7)  # a run started by hand is killed, so Prefect's runner cannot see it die
    os.kill(story.paused_run(lambda: story.start("run")), signal.SIGKILL)
    story.expect("Crashed", "Accepted", "Published", month=7)

    story.deliver(8)  # serve is killed, with its server, its runner and its run, as in a power cut
    story.paused_run(story.start_refresh)
    story.stop(signal.SIGKILL, with_children=True)
    story.check(7, "crashed", ["crashed", "not-served"])
    story.serve()
    story.expect("Crashed", "Accepted", "Published", month=8)

    story.deliver(9)  # serve is stopped in good order, in mid-run
    story.paused_run(story.start_refresh)
    story.stop()
    story.serve()
    story.expect("Crashed", "Accepted", "Published", month=9)

    story.stop()
    lost = story.restore("restored")
    story.check(9)
    story.serve()
    shell.study.write_text(STUDY.replace("marker + old", "marker * old") + SCHEDULE)
    assert {"ingest", "gate", "censoring"} <= set(reply(story.start("run"))["cached"])
    story.expect("Published", month=9)
    story.ordinary_month(10)
    assert not lost.exists()

    story.deliver(11)  # an operator cancels the run, so it is not tried again
    story.paused_run(story.start_refresh)
    cancel = {"state": {"type": "CANCELLING"}}
    story.api.post(f"/flow_runs/{story.last('Running')['id']}/set_state", json=cancel).raise_for_status()
    wait_for(lambda: story.status()["last_run"]["status"] == "cancelled")
    story.expect("Cancelled", month=10, hold="cancelled", alerts=["cancelled"])
    shell.study.write_text(STUDY + SCHEDULE + "max_age = 0.0001\n")
    story.alerts["overdue"] += 2  # once before the month is published, and again 9 seconds after
    story.expect("Accepted", "Published", month=11, alerts=["overdue"])

    shell.study.write_text(STUDY + SCHEDULE)
    story.ordinary_month(12)
    assert len(list((shell.workspace / "reports" / "quick").glob("*/"))) == 13
    story.end()
