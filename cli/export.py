"""`waitmark export`: writes the copy of a published version that may leave the building."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from waitmark.cli.options import Json
from waitmark.cli.output import note, say, say_json
from waitmark.cli.score import FAULTS
from waitmark.errors import InputError
from waitmark.storage.faults import private_errors
from waitmark.wording import counted

NOTICE = "The export does not replace the custodian's review."


def export(
    report_dir: Annotated[Path, Parameter(help="A published version, or a study's folder for its latest.")],
    /,
    *,
    output: Annotated[Path, Parameter(help="A new or empty folder.")],
    previous: Annotated[
        Path | None, Parameter(help="The version that was last given out. By default the last with other data.")
    ] = None,
    first: Annotated[bool, Parameter(negative="", help="No earlier version of the study was given out.")] = False,
    json: Json = False,
) -> int:
    """Write the page, tables and model with nothing that describes a few people, and list what was withheld."""
    from waitmark.export.export import LIST, make_export, require_new_folder, write_export
    from waitmark.storage.published import read_document, version_folder

    if previous and first:
        raise InputError("Give --previous or --first, and not both.")
    output, previous = output.resolve(), previous and version_folder(previous)
    require_new_folder(output)
    if previous and "export" in read_document(previous / "manifest.json"):
        raise InputError("--previous should name the version in WORKSPACE/reports, and not its export.")
    with private_errors(output.parent / FAULTS):
        found = make_export(version_folder(report_dir), previous=previous, is_first=first)
        files = write_export(found, output)
    lost, actions = found.model["withheld"], found.withheld["action"]
    for name, why in lost.items():
        note(f"Warning (model-withheld): the model {name} is withheld. {why}")
    for row in found.withheld[found.withheld["what"] == "every curve"].itertuples():
        note(f"Warning (curves-withheld): every curve is withheld. {row.why}")
    if json:
        version = {name: found.manifest[name] for name in ("name", "version")} | found.manifest["export"]
        listed = {"models_withheld": lost, "withheld": found.withheld.to_dict("records"), "notice": NOTICE}
        say_json(
            {"status": "exported", "output": output, **version, "previous": found.against, "files": files} | listed
        )
        return 0
    say(f"exported: {output}")
    tally = (f"{(actions == action).sum()} {action}" for action in ("withheld", "coarsened", "to review"))
    say(f"{counted(len(files), 'file')}. {output / LIST} lists {', '.join(tally)}.")
    say(NOTICE)
    return 0
