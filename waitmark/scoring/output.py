"""Writes the scores, which hold ids, for their owner alone."""

from pathlib import Path

import pandas as pd

from waitmark.errors import InputError
from waitmark.settings import ExtractSettings
from waitmark.storage.csv_files import write_csv
from waitmark.storage.private_files import replacing
from waitmark.warehouse.ingest import source_files


def require_safe_output(output: Path, report: Path, extract: Path, settings: ExtractSettings) -> None:
    published = report.parents[1] if report.parent.parent.name == "reports" else report
    if output.is_relative_to(published):
        raise InputError(f"--output lies in {published}, which must hold no patient's id. Choose a private folder.")
    if output.exists() and not output.is_file():
        raise InputError(f"--output should name a file, and {output} is not one.")
    sources = source_files(settings.model_copy(update={"path": str(extract)}))
    if any(output == (extract / file.name).resolve() for file in sources.values()):
        raise InputError(f"--output would replace the extract's {output.name}. Choose another name.")


def write_scores(rows: pd.DataFrame, output: Path) -> None:
    try:
        with replacing(output) as draft:
            if output.suffix.lower() in (".parquet", ".pq"):
                rows.to_parquet(draft, index=False)
            else:
                write_csv(rows, draft)
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}. Choose another with --output.") from None
