"""A version is determined by the extract's contents, the settings and the code."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from waitmark.fingerprint import code_digest, fingerprint
from waitmark.intake.folder import SourceFile
from waitmark.settings import Study
from waitmark.study import load_study
from waitmark.warehouse.ingest import source_files


@dataclass(frozen=True)
class Version:
    study: Study
    files: dict[str, SourceFile]

    @classmethod
    def of(cls, study_file: Path) -> "Version":
        study = load_study(study_file)
        return cls(study, source_files(study.extract))

    @property
    def settings(self) -> dict[str, Any]:
        """Everything that can change a result. Where the extract lies cannot."""
        return self.study.model_dump(exclude={"extract": {"path"}})

    @property
    def id(self) -> str:
        contents = {table: file.digest for table, file in self.files.items()}
        return fingerprint(contents, self.settings, code_digest())[:12]
