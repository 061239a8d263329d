"""Writes the file of scores. It holds candidates' ids, so only its owner may read it."""

from pathlib import Path

import pandas as pd

from waitmark.errors import InputError
from waitmark.settings import ExtractSettings
from waitmark.storage.csv_files import write_csv
from waitmark.storage.permissions import PUBLISHED
from waitmark.storage.private_files import replacing
from waitmark.storage.workspace import is_workspace
from waitmark.warehouse.ingest import source_files


def require_safe_output(output: Path, report: Path, extract: Path, settings: ExtractSettings | None) -> None:
    """Refuse an output path that lies among the published reports, is not a file, or would overwrite the extract.

    `settings` is None if `extract` is a plain table.
    """
    published = [report.parents[1] if report.parent.parent.name == "reports" else report]
    published += [folder / name for folder in output.parents if is_workspace(folder) for name in PUBLISHED]
    for folder in filter(output.is_relative_to, published):
        raise InputError(f"--output lies in {folder}, which must hold no patient's id. Choose a private folder.")
    if output.exists() and not output.is_file():
        raise InputError(f"--output should name a file, and {output} is not one.")
    sources = source_files(settings.model_copy(update={"path": str(extract)})) if settings else {}
    if output in (extract.resolve(), *(file.within(extract).resolve() for file in sources.values())):
        raise InputError(f"--output would replace the extract's {output.name}. Choose another name.")


def write_scores(rows: pd.DataFrame, output: Path) -> None:
    """Write the scores whole or not at all: as Parquet if the file's suffix says so, and otherwise as CSV."""
    try:
        with replacing(output) as draft:
            if output.suffix.lower() in (".parquet", ".pq"):
                rows.to_parquet(draft, index=False)
            else:
                write_csv(rows, draft)
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}. Choose another with --output.") from None
