"""`waitmark init`: writes a first study file for an extract."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from waitmark.cli.options import Json
from waitmark.cli.output import say, say_json
from waitmark.errors import InputError


def init(
    extract: Annotated[
        Path, Parameter(help="One file of candidates, or the folder that holds the extract or release.")
    ],
    /,
    *,
    output: Annotated[Path, Parameter(help="The study file to write; never overwritten.")] = Path("study.toml"),
    layout: Annotated[
        str | None, Parameter(help="plain, srtr-ORGAN or star-ORGAN. Needed when the folder fits several.")
    ] = None,
    json: Json = False,
) -> int:
    """Recognise an extract's layout, and write a commented study file."""
    from waitmark.study.starter import choose_layout, study_text

    chosen = choose_layout(extract, layout)
    text = study_text(extract, chosen, output)
    try:
        with output.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}. Choose another with --output.") from None
    to_do = "# to do:" in text.lower()
    if json:
        say_json({"study": output.resolve(), "layout": chosen, "needs_editing": to_do})
    else:
        review = "Fill in what is marked 'to do', and check each guess. " * to_do
        say(f"Wrote {output} for the {chosen} layout. {review}Next: waitmark check {output}")
    return 0
