"""`waitmark validate`: judges a published model, frozen, on another period or registry."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from waitmark.cli.options import Json, ScoreName, one_score
from waitmark.cli.output import note, say, say_json
from waitmark.cli.score import FAULTS
from waitmark.storage.faults import private_errors
from waitmark.wording import counted


def validate(
    report_dir: Annotated[Path, Parameter(help="A published version, or a study's folder for its latest.")],
    extract_dir: Annotated[Path, Parameter(help="A folder or file, laid out as the model's own extract was.")],
    /,
    *,
    output: Annotated[Path | None, Parameter(help="A folder for the tables and a page.")] = None,
    study: Annotated[Path | None, Parameter(help="A study file for an extract that is laid out differently.")] = None,
    score: ScoreName = None,
    method: Annotated[str | None, Parameter(help="An urgency method, or a score such as landmark.")] = None,
    json: Json = False,
) -> int:
    """Judge a published model on another extract, with no refit of the model."""
    from waitmark.refresh.external_extract import read_external
    from waitmark.refresh.external_validation import validate_externally
    from waitmark.refresh.frozen_version import FrozenVersion
    from waitmark.report.external_page import PAGE, require_free_folder, write_validation
    from waitmark.storage.published import version_folder

    output = output and output.resolve()
    with private_errors((output.parent if output else Path.cwd()) / FAULTS):
        if output:
            require_free_folder(output, extract_dir)
        version = FrozenVersion.read(version_folder(report_dir), one_score(score, method))
        external = read_external(version, extract_dir, study)
        found = validate_externally(version, external)
        if output:
            write_validation(output, external.study, found.findings, found.summary, is_dated=external.extract.is_dated)
    for warning in found.summary["warnings"]:
        note(f"Warning ({warning['code']}): {warning['message']}")
    if json:
        say_json({"status": "validated", "output": output} | found.summary)
    else:
        lines = _description(found.summary, found.findings.facts["accuracy"])
        say("\n".join([*lines, f"validated: {output / PAGE}" if output else "validated"]))
    return 0


def _description(summary: dict[str, Any], accuracy: dict[str, Any]) -> Iterator[str]:
    from waitmark.report.external_page import MEASURES, compared, measured
    from waitmark.report.verdict import verdicts

    model = f"{summary['name']} {summary['version']}, {summary['method']}"
    yield f"Model: {model}, judged on {counted(summary['candidates'], 'candidate')} over {summary['horizon']:g} days"
    if summary["hold"]:
        held = (f"{name} = {x if isinstance(x, str) else format(x, 'g')}" for name, x in summary["hold"].items())
        yield f"Held the same for everyone: {', '.join(held)}"
    yield from (f"{verdict.headline} {verdict.detail}" for verdict in verdicts(accuracy))
    for at in dict.fromkeys(row["at"] for row in summary["accuracy"]):
        yield f"{'At' if at == 'listing' else 'On'} {at}, with 95% intervals:"
        for row in summary["accuracy"]:
            is_own_gain = (row["method"], row["measure"]) == (summary["score_in_use"], "concordance_gain")
            if row["at"] == at and not is_own_gain:
                yield f"  {row['method']}: {MEASURES[row['measure']]}: {measured(row)}"
    yield "Populations, published -> this extract (standardised difference):"
    for row in summary["populations"]:
        if not row["statistic"].endswith(("quartile", "_25", "_75")):
            label, before, after, shift = compared(row)
            yield f"  {label}: {before} -> {after}" + f" ({shift})" * bool(shift)
