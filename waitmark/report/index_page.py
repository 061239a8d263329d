"""Writes the page that lists a study's versions."""

import json
from pathlib import Path
from typing import Any

from waitmark.report.pages import render_page
from waitmark.storage.private_files import replacing
from waitmark.storage.workspace import Workspace


def write_index(workspace: Workspace, name: str) -> None:
    """Write the page that lists a study's versions, newest first, and marks the latest."""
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
        return {
            "version": path.parent.name,
            "published": str(manifest["published"]),
            "written": path.stat().st_mtime_ns,
            "release": manifest["release"],
            "synthetic": manifest["synthetic"],
            "warnings": len(manifest["warnings"]),
        }
    except (OSError, ValueError, KeyError, TypeError):
        return None
