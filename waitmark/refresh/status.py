"""The state of each study in a workspace, and what in it needs attention. It only reads, and imports nothing heavy."""

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from waitmark.errors import InputError
from waitmark.storage.faults import DISK_FULL, is_full
from waitmark.storage.published import read_document, reading
from waitmark.storage.records import Record, Records
from waitmark.storage.versions import latest_damage
from waitmark.storage.workspace import Workspace

DAY = 86_400
_REFRESH_SECONDS = 7200  # the least that a refresh is allowed, however short max_wait is
DIED = "A run ended without a result, as when its process is killed or runs out of memory."


@dataclass(frozen=True)
class Alert:
    """Something that an operator should look at."""

    code: str
    message: str


@dataclass(frozen=True)
class StudyStatus:
    """What `waitmark status` says of one study. Times are in UTC, and docs/start/schedule.md lists the fields."""

    name: str
    latest: str | None
    release: str | None
    published: str | None
    age_days: float | None
    is_running: bool
    is_served: bool
    last_run: dict[str, str | None] | None
    hold: dict[str, str | None] | None
    skipped: list[dict[str, str]]
    alerts: list[Alert]

    @property
    def timed_alerts(self) -> list[Alert]:
        """The alerts that come from time passing, and so have no run to announce them."""
        return [alert for alert in self.alerts if alert.code in ("stalled", "overdue")]


def latest_release(workspace: Workspace, name: str, manifest: Mapping[str, Any]) -> str:
    """The release that the latest version stands for. A later release with the same contents has the same version."""
    last = Records(workspace).read(name).latest
    return str(last.get("release") if last.get("version") == manifest["version"] else manifest["release"])


def study_status(workspace: Workspace, name: str, *, checks_files: bool = False) -> StudyStatus:
    """The state of the study with this name. With `checks_files`, the latest version and the disk are examined too."""
    records, now = Records(workspace), time.time()
    notes = [note for note in records.run_notes() if note.name == name]
    record, latest = records.read(name), workspace.latest(name)
    if any(note.has_died for note in notes):  # nobody has recorded its death yet
        record.status, record.message, record.ended, record.retry_at = "crashed", DIED, None, None
    release = published = None
    alerts = []
    if latest:
        with suppress(InputError), reading(path := workspace.report(name, latest) / "manifest.json"):
            manifest = read_document(path)
            published = datetime.fromisoformat(manifest["published"]).timestamp()
            release = latest_release(workspace, name, manifest)
    if checks_files:
        if found := latest_damage(workspace, name):
            alerts.append(Alert("damaged", found))
        if is_full(workspace.root):
            alerts.append(Alert("disk-full", DISK_FULL))
    is_served = records.is_served(name)
    if record.serving != "dropped":
        alerts += _alerts(record, published, is_served, now)
    return StudyStatus(
        name,
        latest,
        release,
        _utc(published),
        None if published is None else round((now - published) / DAY, 2),
        any(note.is_alive for note in notes),
        is_served,
        {"status": record.status, "ended": _utc(record.ended)} if record.status else None,
        _hold(record) if record.is_held else None,
        record.skipped,
        alerts,
    )


def unannounced(workspace: Workspace, name: str) -> bool:
    """Whether one of a study's timed alerts has begun or ended since its events were last raised."""
    codes = [alert.code for alert in study_status(workspace, name).timed_alerts]
    return codes != Records(workspace).read(name).announced


def _hold(record: Record) -> dict[str, str | None]:
    is_done = record.status in ("published", "unchanged")
    return {
        "status": "waiting" if is_done else record.status,
        "reason": skipping(record.skipped) if is_done else record.message,
        "since": _utc(record.held_since),
        "retry_at": _utc(record.retry_at),
    }


def _alerts(record: Record, published: float | None, is_served: bool, now: float) -> Iterator[Alert]:
    if record.status in ("blocked", "failed", "crashed", "cancelled"):
        yield Alert(record.status, record.message)
    if record.waiting_since is not None and now - record.waiting_since > record.max_wait * DAY:
        reason = skipping(record.skipped) or record.message
        yield Alert("stalled", f"It has waited for a release since {_utc(record.waiting_since)}. {reason}")
    elif record.status == "accepted" and now - (record.ended or now) > max(record.max_wait * DAY, _REFRESH_SECONDS):
        yield Alert("stalled", f"Its files passed the gate at {_utc(record.ended)}, and no refresh has ended since.")
    since = max(published or 0, record.last_published or 0) or record.first_seen
    if record.max_age is not None and now - since > record.max_age * DAY:
        limit = f"schedule.max_age is {record.max_age:g} days"
        yield Alert("overdue", f"Nothing has been published since {_utc(since)}, and {limit}.")
    if record.serving == "serving" and not is_served:
        yield Alert("not-served", "waitmark serve ended without being stopped. Start it again.")


def skipping(skipped: list[dict[str, str]] | tuple[dict[str, str], ...]) -> str:
    """Say which releases were passed over, and why."""
    return " ".join(f"Release {each['release']} was skipped: {each['reason']}." for each in skipped)


def _utc(seconds: float | None) -> str | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")
