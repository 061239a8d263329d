"""Finds the file of each table in an extract's folder."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from waitmark.errors import InputError
from waitmark.fingerprint import file_digest
from waitmark.intake.readers import ENDINGS
from waitmark.intake.tables import MAX_FILE_BYTES, TableSpec
from waitmark.wording import listing, normal_name


@dataclass(frozen=True)
class SourceFile:
    name: str  # relative to the extract's folder
    digest: str


def find_files(folder: Path, specs: Iterable[TableSpec]) -> dict[str, SourceFile]:
    """The file of each table that has one, with the SHA-256 of its contents."""
    try:
        paths = sorted(path for path in folder.iterdir() if not path.is_dir())
    except OSError as error:
        raise InputError(f"Cannot open the extract's folder {folder}: {error.strerror}. Check extract.path.") from None
    found = {spec.name: path for spec in specs if (path := _file_of(spec, paths, folder))}
    return {table: SourceFile(path.relative_to(folder).as_posix(), _digest(path)) for table, path in found.items()}


def _file_of(spec: TableSpec, paths: list[Path], folder: Path) -> Path | None:
    named = [path for path in paths if normal_name(path.name.partition(".")[0]) == spec.name]
    readable = [path for path in named if "." + normal_name(path.name.partition(".")[2]) in ENDINGS]
    if len(readable) > 1:
        raise InputError(f"{listing(p.name for p in readable)} both hold the table {spec.name}. Keep one in {folder}.")
    if named and not readable:
        raise InputError(f"{named[0].name} is not in a supported format. Save it as CSV or Parquet.")
    if not readable and not spec.is_optional:
        raise InputError(f"{folder} has no {spec.name} file. Add {spec.name}.csv, or check extract.path and layout.")
    return readable[0] if readable else None


def _digest(path: Path) -> str:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path.name} is not a regular file. Save the table as one.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path.name} is larger than the limit of {MAX_FILE_BYTES // 2**30} GB. Export less.")
        return file_digest(path)
    except OSError as error:
        raise InputError(f"Cannot read {path.name}: {error.strerror}. Check the file and its permissions.") from None
