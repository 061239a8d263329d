"""Chooses the extract from a folder of dated releases, and leaves alone files that are still being copied."""

import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from waitmark.errors import InputError, NotReady
from waitmark.intake.folder import recognised_tables
from waitmark.intake.tables import MAX_FOLDER_ENTRIES
from waitmark.layouts.catalogue import layout_of
from waitmark.layouts.layout import Layout
from waitmark.refresh.status import skipping
from waitmark.settings import ExtractSettings
from waitmark.storage.workspace import is_workspace
from waitmark.wording import listing

_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)(?:[-_.]?(0[1-9]|1[0-2]|(?<=[-_.])[1-9])(?:[-_.]?([0-3]\d))?|[-_ ]?q([1-4]))(?!\d)",
    re.IGNORECASE,
)
_SRTR_DATE = re.compile(r"(?<=[a-z_])(\d\d)(0[1-9]|1[0-2])$", re.IGNORECASE)  # year and month, as in pubsaf2603
_IN_TRANSIT = (".part", ".partial", ".tmp", ".filepart", ".crdownload")
_ARCHIVES = (".zip", ".7z", ".tar", ".tgz", ".tar.gz")

Signature = tuple[tuple[str, int, int], ...]


@dataclass(frozen=True)
class Release:
    """The extract that a run takes: whether it was chosen among dated releases, and the newer ones that were not."""

    path: Path
    is_chosen: bool = False
    skipped: tuple[dict[str, str], ...] = ()
    subfolder: str | None = None  # the dated one that holds the main files, where supplements lie beside it

    @property
    def name(self) -> str:
        return self.subfolder or self.path.name


def _files(folder: Path) -> Iterator[Path]:
    if folder.is_file():
        yield folder
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".") and not is_workspace(Path(parent, name))]
        yield from (Path(parent, name) for name in names)


def signature(folder: Path) -> Signature:
    """The name, size and time of last change of each file in a folder. It reads no file, so it is cheap to poll."""
    found = []
    for path in islice(_files(folder), MAX_FOLDER_ENTRIES):
        try:
            status = path.stat()
        except OSError:  # gone since it was listed
            continue
        found.append((str(path), status.st_size, status.st_ctime_ns))
    return tuple(sorted(found))


def why_unsettled(folder: Path, seconds: float) -> str | None:
    """Why a folder does not seem to be fully copied, or None if its files have stayed unchanged for `seconds`.

    If the last change was more recent, this waits for the rest of that time and looks again. A folder that holds a
    partial download, such as a `.part` file, is never settled.
    """
    before = signature(folder)
    if partial := [Path(name).name for name, _, _ in before if name.lower().endswith(_IN_TRANSIT)]:
        return f"it holds the temporary file {partial[0]}"
    quiet = time.time() - max((changed for _, _, changed in before), default=0) / 1e9
    if quiet >= seconds:
        return None
    time.sleep(min(seconds - quiet, seconds))
    return None if signature(folder) == before else "its files are still changing"


def release_date(name: str) -> tuple[int, int, int] | None:
    """The year, month and day in a release's name, or None if it holds no date.

    A quarter counts as its last month, and the day is 0 where the name gives none.
    """
    if match := _DATE.search(name):
        return int(match[1]), int(match[2] or 3 * int(match[4])), int(match[3] or 0)
    return (2000 + int(match[1]), int(match[2]), 0) if (match := _SRTR_DATE.search(name)) else None


def _releases(folder: Path, layout: Layout) -> list[Path]:
    """The dated subfolders, oldest first; none if the folder is itself an extract."""
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError:
        return []
    main = layout.specs[layout.sources["candidates"]]
    dated = {path: when for path in entries if path.is_dir() and (when := release_date(path.name))}
    if any(main.names_file(path.name.partition(".")[0]) for path in entries if path.is_file()):
        return []
    if layout.organ and len(set(dated.values())) < 2:  # one registry release, perhaps with its supplements beside it
        everything = recognised_tables(folder, layout.tables)
        return [path for path in dated if len(dated) == 1 and recognised_tables(path, layout.tables) == everything]
    return sorted(dated, key=lambda path: dated[path])


def _dated_holder(folder: Path, layout: Layout) -> str | None:
    """The name of the dated subfolder that holds a registry's candidates, if there is one."""
    main = [layout.specs[layout.sources["candidates"]]]
    dated = (path for path in folder.glob("[!.]*") if layout.organ and path.is_dir() and release_date(path.name))
    return next((path.name for path in sorted(dated) if recognised_tables(path, main)), None)


def _unopened(folder: Path, newest: Path) -> list[dict[str, str]]:
    """The archives in a folder of releases whose dates are later than that of its `newest` subfolder."""
    archives = [path for path in folder.iterdir() if path.name.lower().endswith(_ARCHIVES) and path.is_file()]
    since = release_date(newest.name) or ()
    later = sorted((path.name for path in archives if (release_date(path.stem) or ()) > since), reverse=True)
    return [{"release": name, "reason": "it is an archive, to be unpacked"} for name in later if name[0] != "."]


def choose_release(settings: ExtractSettings, *, unattended: bool) -> Release:
    """The folder to analyse: the newest complete release in the extract's path, or that path itself if it has none.

    A release is complete when it has every table of the one before it, and its files have stopped changing. A folder
    that is itself the extract is checked for changing files only in an `unattended` run, since someone who starts a run
    knows that the files are ready. Raises `NotReady` if nothing is complete.
    """
    folder, layout = Path(settings.path), layout_of(settings)
    releases = _releases(folder, layout)
    if not releases:
        if unattended and (reason := why_unsettled(folder, settings.settle_seconds)):
            raise NotReady(f"{folder} is still being copied: {reason}. Run again when it is complete.")
        return Release(folder, subfolder=_dated_holder(folder, layout))
    required = {spec.name for spec in layout.tables if not spec.is_optional}
    tables = {path: recognised_tables(path, layout.tables) for path in releases}
    usable = [path for path in releases if tables[path] >= required]
    if len(usable) > 1 and release_date(usable[-1].name) == release_date(usable[-2].name):
        raise InputError(f"{usable[-2].name} and {usable[-1].name} in {folder} have the same date. Move one away.")
    before = {later: tables[earlier] for earlier, later in pairwise(usable)}
    skipped = _unopened(folder, releases[-1])
    for path in reversed(releases):
        lacking = sorted(before.get(path, required) - tables[path])
        reason = f"it has no file for {listing(lacking)}" if lacking else why_unsettled(path, settings.settle_seconds)
        if not reason:
            return Release(path, is_chosen=True, skipped=tuple(skipped))
        skipped.append({"release": path.name, "reason": reason})
    naming = " Name each file after its table, as in candidates.csv or candidates.rds." * (
        not usable and not layout.organ
    )
    raise NotReady(f"No release in {folder} is complete. {skipping(skipped[:3])}{naming}")
