"""Identifies the version that a refresh publishes, from the extract's contents, the settings and the code."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from waitmark.intake.folder import SourceFile, source_digest
from waitmark.refresh.releases import Release, choose_release
from waitmark.settings import Study
from waitmark.storage.digests import code_digest, fingerprint
from waitmark.study import load_study
from waitmark.warehouse.ingest import source_files


def resolved_settings(study: Study) -> dict[str, Any]:
    """The settings that can change a result: all but those that say where the files lie and when they are read."""
    return study.model_dump(exclude={"extract": {"path", "settle_seconds"}, "truth": True, "schedule": True})


@dataclass(frozen=True)
class Version:
    """The inputs that determine a version: the study, the extract's files and any file of latent death times."""

    study: Study
    files: dict[str, SourceFile]
    truth: SourceFile | None
    release: Release

    @classmethod
    def of(cls, study_file: Path, *, unattended: bool = False) -> "Version":
        """The version that a study file gives with its newest complete release.

        Raises `NotReady` while the files are still arriving.
        """
        study = load_study(study_file)
        release = choose_release(study.extract, unattended=unattended)
        study = study.model_copy(update={"extract": study.extract.model_copy(update={"path": str(release.path)})})
        files = source_files(study.extract)
        truth = SourceFile(study.truth, source_digest(Path(study.truth))) if study.truth else None
        return cls(study, files, truth, release)

    @property
    def id(self) -> str:
        """The version's name: a 12-character digest of the files' contents, the settings and the code."""
        contents = {table: (file.digest, file.is_whole_extract) for table, file in self.files.items()}
        return fingerprint(contents, self.truth and self.truth.digest, resolved_settings(self.study), code_digest())[
            :12
        ]
