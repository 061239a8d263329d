"""Writes the page that lists a study's versions."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from waitmark.errors import InputError
from waitmark.report import headline, numbers
from waitmark.report.pages import render_page
from waitmark.storage.private_files import replacing
from waitmark.storage.published import read_document
from waitmark.storage.workspace import Workspace
from waitmark.wording import listing

_SETTINGS_NAMED = 3


def write_index(workspace: Workspace, name: str) -> None:
    """Write the page that lists a study's versions, newest first, with what changed in each, and marks the latest."""
    folder = workspace.reports(name)
    versions = [entry for path in folder.glob("*/manifest.json") if (entry := _entry(path))]
    versions.sort(key=lambda entry: (entry["published"], entry["written"]), reverse=True)
    page = render_page("index", name=name, versions=versions, latest=workspace.latest(name))
    with replacing(folder / "index.html", private=False, drafts=workspace.drafts) as draft:
        draft.write_text(page, encoding="utf-8")


def _entry(path: Path) -> dict[str, Any] | None:
    """One version's line of the list, or None if its manifest is damaged, which must not stop a new version."""
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        changes = manifest.get("changes")
        return {
            "version": path.parent.name,
            "published": str(manifest["published"]),
            "written": path.stat().st_mtime_ns,
            "release": manifest["release"],
            "synthetic": manifest["synthetic"],
            "warnings": len(manifest["warnings"]),
            "finding": manifest.get("finding", ()),
            "before": changes and changes["before"],
            "changes": [*_causes(manifest, path.parents[1]), *_effects(changes)] if changes else [],
        }
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _causes(manifest: Mapping[str, Any], folder: Path) -> Iterator[str]:
    """Which of the data, the settings and the software differ from those of the version that this one replaced."""
    names = [row["setting"] for row in manifest["changes"]["settings"]]
    if len(names) > _SETTINGS_NAMED + 1:
        names = [*names[:_SETTINGS_NAMED], f"{len(names) - _SETTINGS_NAMED} more"]
    yield f"The settings changed: {listing(names)}." if names else "The settings are the same."
    try:
        before = read_document(folder / manifest["changes"]["before"] / "manifest.json")
        has_same_data = set(before["files"].values()) == set(manifest["files"].values())
        has_same_code = before["code"] == manifest["code"]
    except (InputError, KeyError):
        yield "That version can no longer be read, so its data files and software are not compared."
        return
    yield "The data are the same." if has_same_data else "The data changed."
    if not has_same_code:
        yield "Waitmark or its libraries changed."


def _effects(changes: Mapping[str, Any]) -> Iterator[str]:
    """The main counts and results that moved. The comparison has already left out any count that is small."""
    counts = {"The cohort": next((row for row in changes["cohort"] if row["count"] == "candidates"), None)}
    counts["Deaths"] = changes.get("deaths")
    moved = [(name, numbers.whole(row["before"]), numbers.whole(row["after"])) for name, row in counts.items() if row]
    results = [headline.changed(row) for row in changes.get("results", ()) if row["measure"] != "concordance_gain"]
    for name, before, after in (*moved, *results):
        if before != after:
            yield f"{name} went from {before} to {after}."
