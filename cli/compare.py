"""`waitmark compare`: shows what changed between two published versions."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from waitmark.cli.options import Json
from waitmark.cli.output import say, say_json

_SHOWN = 10
_RANKING_COUNTS = {
    "shared": "candidates in both",
    "added": "only in the later",
    "dropped": "only in the earlier",
    "entered_top": "moved into the most urgent tenth",
    "left_top": "moved out of it",
}


def compare(
    before: Annotated[Path, Parameter(help="The earlier version's report folder.")],
    after: Annotated[Path, Parameter(help="The later version's, or a study's folder for its latest.")],
    /,
    *,
    json: Json = False,
) -> int:
    """Show what changed between two versions: cohort, settings, survival, accuracy, coefficients and ranking."""
    from waitmark.report.changes import changes, read_snapshot
    from waitmark.storage.published import version_folder

    found = changes(read_snapshot(version_folder(before)), read_snapshot(version_folder(after)))
    if json:
        say_json(found)
        return 0
    say(f"{found['before']} -> {found['after']}")
    sections = {
        "Cohort (counts that both versions publish)": _pairs(found["cohort"], "count"),
        "Main results": _results(found),
        "Settings that changed": _pairs(found["settings"], "setting"),
        "Coefficients that changed, in the earlier version's standard errors": _coefficients(found),
        "Ranking by urgency at listing": _ranking(found["ranking"]),
    }
    for title, lines in sections.items():
        say("\n  ".join([f"{title}:", *(list(lines) or ["none"])]))
    return 0


def _pairs(rows: list[dict[str, Any]], key: str) -> Iterator[str]:
    for row in rows:
        before, after = ("not set" if row[side] is None else row[side] for side in ("before", "after"))
        yield f"{row[key]}: {before} -> {after}"


def _results(found: dict[str, Any]) -> Iterator[str]:
    from waitmark.report.headline import changed

    if deaths := found["deaths"]:
        yield f"Deaths: {deaths['before']:,} -> {deaths['after']:,}"
    yield from ("{}: {} -> {}".format(*changed(row)) for row in found["results"])


def _coefficients(found: dict[str, Any]) -> Iterator[str]:
    moved = [row for row in found["coefficients"] if row["shift"]]
    groups = (
        [f"{float(r['shift']):+.2f}  {_name(r)}: {float(r['before']):.4g} -> {float(r['after']):.4g}" for r in moved],
        [f"added  {_name(row)}" for row in found["terms_added"]],
        [f"removed  {_name(row)}" for row in found["terms_removed"]],
    )
    for model in found["rescaled"]:
        yield f"not compared: {model}, whose scale changed"
    for lines in groups:
        yield from lines[:_SHOWN]
        if len(lines) > _SHOWN:
            yield f"and {len(lines) - _SHOWN} more, which --json lists"


def _name(row: dict[str, Any]) -> str:
    return f"{row['model']}, {row['method']}, {row['term']}"


def _ranking(ranking: dict[str, Any]) -> Iterator[str]:
    if ranking["unavailable"]:
        yield f"not compared: {ranking['unavailable']}"
        return
    correlation = ranking["correlation"]
    yield f"rank correlation: {'not defined' if correlation is None else format(correlation, '.3f')}"
    for key, label in _RANKING_COUNTS.items():
        yield f"{label}: {'hidden, to protect a small count' if ranking[key] is None else format(ranking[key], ',')}"
