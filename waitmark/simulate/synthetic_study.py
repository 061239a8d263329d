"""Writes a synthetic extract with its study file, and the latent death times in a folder of their own."""

from pathlib import Path
from typing import Literal

import polars as pl

from waitmark.errors import InputError
from waitmark.settings.study import LATEST_EDITION
from waitmark.simulate.registry.release import synthesize
from waitmark.simulate.registry.star import star_tables
from waitmark.simulate.registry.writing import write_tables
from waitmark.study.loading import SYNTHETIC_MARKER
from waitmark.study.starter import study_text


def write_synthetic_study(
    folder: Path,
    organ: str,
    candidates: int,
    seed: int,
    *,
    defects: bool = False,
    both_eras: bool = False,
    name: str | None = None,
    form: Literal["csv", "parquet", "star"] = "csv",
    edition: int = LATEST_EDITION,
) -> Path:
    """Write a synthetic extract, its latent death times and a study file into `folder`, and return the study file.

    The folder must be new or empty, so that no real extract is ever overwritten.
    """
    extract, truth, study = folder / "extract", folder / "truth" / "latent_deaths.csv", folder / "study.toml"
    try:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty. Choose a new folder.")
        release = synthesize(organ, candidates, seed, defects=defects, both_eras=both_eras)
        tables = star_tables(release) if form == "star" else release.srtr
        truth.parent.mkdir(parents=True)
        extract.mkdir()
        note = f"Synthetic data, made by Waitmark with seed {seed}. Nobody in these files is a real patient.\n"
        for place in (folder, extract):
            (place / SYNTHETIC_MARKER).write_text(note)
        write_tables(tables, extract, form="dat" if form == "star" else form)
        days = pl.col("death_days")
        release.truth.with_columns(pl.when(days.is_finite()).then(days)).write_csv(truth)
        layout = f"{'star' if form == 'star' else 'srtr'}-{organ}"
        study.write_text(
            study_text(extract, layout, study, name=name or f"synthetic-{organ}", truth=truth, edition=edition),
            encoding="utf-8",
        )
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or 'the write failed'}.") from None
    return study
