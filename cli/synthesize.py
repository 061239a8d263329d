"""`waitmark synthesize`: writes a synthetic registry extract."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from waitmark.cli.options import Candidates, Json, Organ, Seed
from waitmark.cli.output import say, say_json
from waitmark.organs.catalogue import DEFAULT_ORGAN


def synthesize(
    folder: Annotated[Path, Parameter(help="A new or empty folder.")],
    /,
    *,
    organ: Organ = DEFAULT_ORGAN,
    candidates: Candidates = 10_740,
    seed: Seed = 1,
    defects: Annotated[bool, Parameter(negative="", help="Plant the defects that real files have.")] = False,
    both_eras: Annotated[bool, Parameter(negative="", help="Span a change in the rules of allocation.")] = False,
    form: Annotated[
        Literal["csv", "parquet", "star"], Parameter(name="--format", help="SRTR tables, or STAR's.")
    ] = "csv",
    json: Json = False,
) -> int:
    """Write a synthetic registry extract, its study file and the true death times."""
    from waitmark.simulate.synthetic_study import write_synthetic_study

    study = write_synthetic_study(folder, organ, candidates, seed, defects=defects, both_eras=both_eras, form=form)
    if json:
        say_json({"study": study.resolve(), "synthetic": True})
    else:
        say(f"Wrote a synthetic {organ} extract. Next: waitmark run {study}")
    return 0
