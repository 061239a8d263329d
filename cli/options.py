"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

StudyFile = Annotated[Path, Parameter(help="The study file (TOML).")]
WorkspaceFolder = Annotated[Path, Parameter(help="The folder that holds reports, private files and the cache.")]
Json = Annotated[bool, Parameter(negative="", show_default=False, help="Print one JSON object on standard output.")]
