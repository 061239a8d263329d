"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter, validators

from waitmark.errors import InputError
from waitmark.organs.catalogue import ORGANS

if TYPE_CHECKING:  # a type checker cannot read the choices from the catalogue
    OrganName = str
else:
    OrganName = Literal[*ORGANS]

StudyFile = Annotated[Path, Parameter(help="The study file (TOML).")]
WorkspaceFolder = Annotated[Path, Parameter(help="The folder that holds reports, private files and the cache.")]
Organ = Annotated[OrganName, Parameter(help="Which waiting list to simulate.")]
Seed = Annotated[int, Parameter(validator=validators.Number(gte=0, lt=2**63), help="Fixes every random draw.")]
Candidates = Annotated[int, Parameter(validator=validators.Number(gte=1, lte=1_000_000), help="How many candidates.")]
Json = Annotated[bool, Parameter(negative="", show_default=False, help="Print one JSON object on standard output.")]
Verbose = Annotated[bool, Parameter(negative="", show_default=False, help="List each step, in place of each stage.")]
Dask = Annotated[
    str | None,
    Parameter(help="The address of a Dask scheduler, such as tcp://127.0.0.1:8786. By default all runs here."),
]
ScoreName = Annotated[str | None, Parameter(help="A fitted score, as named in the study. By default the one in force.")]


def one_score(score: str | None, method: str | None) -> str | None:
    """The name that `--score` or `--method` gives. Raises `InputError` if they give two."""
    if score and method and score != method:
        raise InputError("--score and --method both choose the score. Give one of them.")
    return score or method
