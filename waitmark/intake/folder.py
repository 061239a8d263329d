"""Finds the file of each table in an extract's folder."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from waitmark.errors import InputError
from waitmark.intake.column_list import column_list_of
from waitmark.intake.file_names import split_name
from waitmark.intake.readers import ENDINGS
from waitmark.intake.statistical import refuse_cport
from waitmark.intake.tables import MAX_FILE_BYTES, MAX_FOLDER_ENTRIES, TableSpec
from waitmark.storage.digests import file_digest, fingerprint
from waitmark.storage.workspace import is_workspace
from waitmark.wording import listing, normal_name

_SKIPPED = (".", "~$", "__MACOSX")  # hidden files and folders, Office's lock files, and what a Mac adds to a zip


@dataclass(frozen=True)
class SourceFile:
    """One file of an extract, and the digest of its contents."""

    name: str  # relative to the extract's folder
    digest: str
    is_whole_extract: bool = False  # whether the extract's path names this file, and not a folder

    def within(self, extract: Path) -> Path:
        """The file's path, given the extract's."""
        return extract if self.is_whole_extract else extract / self.name


def one_file(path: Path) -> SourceFile:
    """Take a file of any name as the whole extract."""
    if split_name(path)[1] not in ENDINGS:
        raise _unsupported(path, path.name)
    return SourceFile(path.name, source_digest(path), is_whole_extract=True)


def ignored_files(folder: Path, specs: Iterable[TableSpec], used: Iterable[SourceFile]) -> list[str]:
    """Name what an extract's folder holds besides its tables' files, their column lists, studies and workspaces."""
    if not folder.is_dir():
        return []
    specs, read = list(specs), {folder / file.name for file in used}
    read |= {companion for path in read if (companion := column_list_of(path))}
    names = [x.as_posix() for x in _files_under(folder, specs) if folder / x not in read and x.suffix != ".toml"]
    if not any(spec.pattern for spec in specs):
        unsearched = (path for path, is_folder in _entries(folder, is_top=True) if is_folder and not is_workspace(path))
        names += [f"{path.name}/" for path in unsearched if not path.name.startswith(_SKIPPED)]
    return sorted(names)


def find_files(folder: Path, specs: Iterable[TableSpec]) -> dict[str, SourceFile]:
    """Find the file of each table, and return it under the table's name with the digest of its contents.

    Raises `InputError` if a required table has no file, or if a table has several.
    """
    specs = list(specs)
    paths = _files_under(folder, specs)
    found = {spec.name: path for spec in specs if (path := _file_of(spec, paths, folder))}
    return {table: SourceFile(path.as_posix(), source_digest(folder / path)) for table, path in found.items()}


def recognised_tables(folder: Path, specs: Iterable[TableSpec]) -> set[str]:
    """Return the names of the tables that have a file in a supported format. No file is opened."""
    specs = list(specs)
    paths = _files_under(folder, specs)
    return {spec.name for spec in specs if any(map(_is_readable, _named(spec, paths)))}


def source_digest(path: Path) -> str:
    """Return the digest of a file's contents. For a `.DAT` file it also covers the list of its columns."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path.name} is not a regular file. Save the table as one.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path.name} is larger than the limit of {MAX_FILE_BYTES // 2**30} GB. Export less.")
        companion = column_list_of(path)
        return fingerprint(file_digest(path), file_digest(companion)) if companion else file_digest(path)
    except OSError as error:
        name = Path(error.filename or path).name
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the file and its permissions.") from None


def _files_under(folder: Path, specs: Sequence[TableSpec]) -> list[Path]:
    """List the files in a folder, as paths relative to it.

    Subfolders are searched, to any depth, only if a table may lie in one. Each is entered once, however many links lead
    to it.
    """
    is_deep = any(spec.pattern for spec in specs)
    files, queue, seen, count = [], [folder], {folder.resolve()}, 0
    for current in queue:
        entries = _entries(current, is_top=current == folder)
        if (count := count + len(entries)) > MAX_FOLDER_ENTRIES:
            raise InputError(
                f"{folder} holds over {MAX_FOLDER_ENTRIES:,} files and folders. Set extract.path to the release's own."
            )
        for path, is_folder in entries:
            if path.name.startswith(_SKIPPED):
                continue
            if not is_folder:
                files.append(path.relative_to(folder))
            elif is_deep and path.resolve() not in seen and not is_workspace(path):
                seen.add(path.resolve())
                queue.append(path)
    return files


def _entries(folder: Path, *, is_top: bool) -> list[tuple[Path, bool]]:
    """List each path in a folder, and whether it is a folder. A subfolder closed to this user counts as empty."""
    try:
        return sorted((path, path.is_dir()) for path in islice(folder.iterdir(), MAX_FOLDER_ENTRIES + 1))
    except OSError as error:
        if isinstance(error, PermissionError) and not is_top:
            return []
        raise InputError(f"Cannot open the extract's folder {folder}: {error.strerror}. Check extract.path.") from None


def _named(spec: TableSpec, paths: list[Path]) -> list[Path]:
    return [path for path in paths if (spec.pattern or len(path.parts) == 1) and spec.names_file(_stem(path))]


def _stem(path: Path) -> str:
    return path.name.partition(".")[0]


def _is_readable(path: Path) -> bool:
    return "." + normal_name(path.name.partition(".")[2]) in ENDINGS


def _file_of(spec: TableSpec, paths: list[Path], folder: Path) -> Path | None:
    named = _named(spec, paths)
    readable = list(filter(_is_readable, named))
    if len(readable) > 1:
        names, each = listing(path.as_posix() for path in readable), "both" if len(readable) == 2 else "all"
        raise InputError(f"{names} {each} hold the table {spec.name}. Keep one in {folder}.")
    if named and not readable:
        if normal_name(named[0].suffix) in (".htm", ".html"):
            raise InputError(f"{named[0].as_posix()} only lists columns. Put {_stem(named[0])}.DAT beside it.")
        raise _unsupported(folder / named[0], named[0].as_posix())
    if not readable and not spec.is_optional:
        raise InputError(
            f"{folder} has no {spec.name} file. Add {spec.name}.csv, or check extract.path and layout."
            + " To read one file of another name, give its own path." * (not spec.pattern)
        )
    return readable[0] if readable else None


def _unsupported(path: Path, name: str) -> InputError:
    with suppress(OSError):
        if path.is_file():
            refuse_cport(path)
    return InputError(f"{name} is not in a supported format. Save it as CSV or Parquet.")
