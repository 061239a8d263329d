"""What changed between two versions: cohort, settings, main results, coefficients and ranking.

The comparison holds no ids and hides small counts, so it can be published.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from waitmark.analyses.frames import rescaled_fits
from waitmark.errors import InputError
from waitmark.formulas.syntax import is_smooth_coefficient
from waitmark.plain_data import flattened, plain_data
from waitmark.report import headline
from waitmark.report.small_counts import SmallCounts
from waitmark.settings import Study
from waitmark.storage.checksums import require_sound
from waitmark.storage.published import read_document, reading
from waitmark.storage.workspace import Workspace

TOP_SHARE = 0.1
_KEY = ["model", "method", "term"]
# Python's parser is exact, so a number that has not changed shows no change.
_EXACT = dict.fromkeys(("estimate", "se", "survival", "lower", "upper"), lambda cell: float(cell or "nan"))
_UNSTORED: Any = {"extract": {"path", "settle_seconds"}}


@dataclass(frozen=True)
class Snapshot:
    """What a comparison needs of one version.

    `urgency` holds each candidate's predicted days at listing, by id, so it is private. It is None if the version's
    private scores cannot be read.
    """

    version: str
    settings: dict[str, Any]
    counts: dict[str, Any]
    estimates: pd.DataFrame
    urgency: pd.Series | None
    small_counts: int
    deaths: int | None
    results: dict[tuple[str, str, str], dict[str, Any]]

    @classmethod
    def of(cls, manifest: Mapping[str, Any], tables: headline.Tables, private: Path | None) -> "Snapshot":
        """Make a snapshot from a version's manifest, its published tables and its private folder, if known."""
        cohort = {name: manifest["cohort"].get(name) for name in ("candidates", "outcomes", "excluded")}
        # A setting that an earlier release lacked has its default, and so is no change.
        study = Study.model_validate(manifest["settings"])
        settings = dict(flattened(plain_data(study.model_dump(exclude=_UNSTORED))))
        settings["gate.suites"] = [f"{name} ({digest[:8]})" for name, digest in manifest.get("suites", {}).items()]
        return cls(
            str(manifest["version"]),
            settings,
            dict(flattened(cohort)),
            tables["estimates"].set_index(_KEY)[["estimate", "se"]].astype(float),
            _urgency_at_listing(private) if private else None,
            settings["report.small_counts"],
            headline.deaths(tables),
            headline.results(tables, study),
        )


def read_snapshot(folder: Path) -> Snapshot:
    """Read a snapshot from a published version's folder, with its private scores if they can be found."""
    manifest, table = read_document(folder / "manifest.json"), folder / "tables" / "estimates.csv"
    names = [f"tables/{name}.csv" for name in ("estimates", *headline.HEADLINE_TABLES)]
    require_sound(folder, only=names)
    with reading(folder / "tables"):
        paths = (folder / name for name in names[1:])
        tables = {path.stem: pd.read_csv(path, converters=_EXACT | {"method": str}) for path in paths if path.exists()}
    with reading(table):
        estimates = pd.read_csv(table, converters=_EXACT | dict.fromkeys(_KEY, str))
        estimates["term"] = estimates["term"].str.replace(r"^'(?= *[-=+@\t\r])", "", regex=True)
    reports = folder.parent.parent
    private = Workspace(reports.parent).private(folder.parent.name, folder.name) if reports.name == "reports" else None
    with reading(folder / "manifest.json"):
        return Snapshot.of(manifest, tables | {"estimates": estimates}, private)


def changes_since(previous: Path | None, after: Snapshot) -> dict[str, Any] | None:
    """Compare a version that is being published with the one in the folder `previous`, if that is there to be read."""
    try:
        return changes(read_snapshot(previous), after) if previous else None
    except InputError:
        return None


def changes(before: Snapshot, after: Snapshot) -> dict[str, Any]:
    """Compare two versions, as data ready for JSON. Small counts are hidden by the stricter of their thresholds."""
    rule = SmallCounts(max(before.small_counts, after.small_counts))
    rescaled = rescaled_fits(before.settings, after.settings, after.estimates.reset_index())
    found: dict[str, Any] = plain_data(
        {
            "before": before.version,
            "after": after.version,
            "small_counts": rule.threshold,
            "cohort": _cohort(before.counts, after.counts, rule),
            "deaths": _deaths(before.deaths, after.deaths, rule),
            "results": _results(before, after),
            "settings": _settings(before.settings, after.settings),
            **_coefficients(before.estimates, after.estimates, rescaled),
            "rescaled": list(dict.fromkeys(model for model, _ in rescaled)),
            "ranking": _ranking(before.urgency, after.urgency, rule),
        }
    )
    return found


def _urgency_at_listing(private: Path) -> pd.Series | None:
    try:
        rows = pd.read_parquet(private / "scores.parquet", columns=["id", "window_start", "urgency_days"])
    except (OSError, ValueError, KeyError):
        return None
    return rows.sort_values("window_start", kind="stable").drop_duplicates("id").set_index("id")["urgency_days"]


def _cohort(before: Mapping[str, Any], after: Mapping[str, Any], rule: SmallCounts) -> list[dict[str, Any]]:
    """The counts that both manifests publish.

    A small count is left out together with the rest of its group, since it could otherwise be worked out from the
    total.
    """
    groups: dict[str, list[object]] = {}
    for name, count in (*before.items(), *after.items()):
        groups.setdefault(name.partition(".")[0], []).append(count)
    hidden = {group for group, counts in groups.items() if rule.together(counts)}
    return [
        {"count": name, "before": before[name], "after": count}
        for name, count in after.items()
        if isinstance(count, int) and isinstance(before.get(name), int) and name.partition(".")[0] not in hidden
    ]


def _deaths(before: int | None, after: int | None, rule: SmallCounts) -> dict[str, int] | None:
    if before is None or after is None or rule.together([before, after]):
        return None
    return {"before": before, "after": after}


def _results(before: Snapshot, after: Snapshot) -> list[dict[str, Any]]:
    """The main results that both versions publish over the same days, with the later one's interval."""
    return [
        dict(zip(("measure", "of", "at"), key, strict=True))
        | {
            "before": before.results[key]["estimate"],
            "after": row["estimate"],
            "lower": row["lower"],
            "upper": row["upper"],
        }
        for key, row in after.results.items()
        if key in before.results and before.results[key].get("horizon") == row.get("horizon")
    ]


def _settings(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [
        {"setting": name, "before": before.get(name), "after": after.get(name)}
        for name in sorted({*before, *after})
        if json.dumps(before.get(name)) != json.dumps(after.get(name))
    ]


def _coefficients(
    before: pd.DataFrame, after: pd.DataFrame, rescaled: list[tuple[str, str]]
) -> dict[str, list[dict[str, Any]]]:
    """The coefficients that both versions have, largest change first, and the terms that were added or removed.

    `shift` is the change, measured in the earlier version's standard errors.
    """
    both = before.join(after.add_suffix("_after"), how="inner")
    both = both.loc[[key[:2] not in rescaled and not is_smooth_coefficient(key[2]) for key in both.index]]
    rows = pd.DataFrame({"before": both["estimate"], "after": both["estimate_after"], "se": both["se"]})
    rows["shift"] = (rows["after"] - rows["before"]) / rows["se"].where(rows["se"] > 0)
    return {
        "coefficients": rows.sort_values("shift", key=abs, ascending=False, kind="stable")
        .reset_index()
        .to_dict("records"),
        "terms_added": [dict(zip(_KEY, key, strict=True)) for key in after.index if key not in before.index],
        "terms_removed": [dict(zip(_KEY, key, strict=True)) for key in before.index if key not in after.index],
    }


def _ranking(before: pd.Series | None, after: pd.Series | None, rule: SmallCounts) -> dict[str, Any]:
    """How the ranking by urgency changed among the candidates who are in both versions.

    Counts that can be worked out from one another are hidden together, as None, if any of them is small.
    """
    if before is None or after is None:
        return {"unavailable": "the private scores of both versions could not be found"}
    both = pd.concat({"before": before, "after": after}, axis=1, join="inner")
    if len(both) < max(rule.threshold, 3):
        return {"unavailable": "the versions have too few candidates in common"}
    is_top = both.rank(method="min") <= math.ceil(TOP_SHARE * len(both))
    was, now = is_top["before"], is_top["after"]
    counts = {"shared": len(both), "added": len(after) - len(both), "dropped": len(before) - len(both)}
    moves = {"entered_top": int((now & ~was).sum()), "left_top": int((was & ~now).sum())}
    ranked = both.rank()
    return {
        "unavailable": None,
        "correlation": ranked["before"].corr(ranked["after"]) if both.nunique().min() > 1 else None,
        **(dict.fromkeys(counts) if rule.together(counts.values()) else counts),
        **(dict.fromkeys(moves) if rule.together([*moves.values(), (was & now).sum()]) else moves),
    }
