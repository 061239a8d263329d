"""Identifies the version that a refresh publishes, from the extract's contents, the settings and the code."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from waitmark.gate.site.files import SuiteFile, read_suites
from waitmark.intake.folder import SourceFile, source_digest
from waitmark.refresh.releases import Release, choose_release
from waitmark.settings import Study
from waitmark.storage.digests import code_digest, fingerprint
from waitmark.study import load_study
from waitmark.warehouse.ingest import source_files


def resolved_settings(study: Study) -> dict[str, Any]:
    """The settings that can change a result: all but those that say where the files lie and when they are read."""
    places: Any = {"extract": {"path", "settle_seconds"}, "gate": {"suites"}, "truth": True, "schedule": True}
    return study.model_dump(exclude=places)


@dataclass(frozen=True)
class Version:
    """The inputs that determine a version: the study, the extract's files, any latent death times and any suites."""

    study: Study
    files: dict[str, SourceFile]
    truth: SourceFile | None
    release: Release
    suites: tuple[SuiteFile, ...] = ()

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
        return cls(study, files, truth, release, read_suites(study.gate.suites))

    @property
    def id(self) -> str:
        """The version's name: a 12-character digest of the files' contents, the settings and the code."""
        contents = {table: (file.digest, file.is_whole_extract) for table, file in self.files.items()}
        truth = self.truth and self.truth.digest
        return fingerprint(contents, truth, self.suites, resolved_settings(self.study), code_digest())[:12]
