"""The parts of an export's manifest beside the facts: settings, warnings and changes since the last version."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from waitmark.export.policy import WITHHELD, ExportPolicy
from waitmark.export.terms import UNNAMED, SafeTerms
from waitmark.export.withheld import Withheld
from waitmark.gate.verdict import SITE
from waitmark.refresh.record import Record
from waitmark.report.declared.facts import MANIFEST, Keys
from waitmark.report.declared.kinds import Exact
from waitmark.report.declared.warnings import NOTICES, WARNINGS
from waitmark.report.disclosure import disclosed_facts
from waitmark.stats.rounding import significant

WHERE = "manifest.json"
_OWN_TREATMENT = ("settings", *NOTICES)
_OF_TERMS = ("settings", "results", "coefficients", "terms_added", "terms_removed")


def without_site_wording(record: Record, withheld: Withheld) -> Record:
    """The record with the name of each of a site's own rules in place of its description, which is free text."""
    checks = record.manifest["gate"]
    plain = [x | {"rule": f"The site's rule {x['name']}"} if x["name"].startswith(SITE) else x for x in checks]
    if plain != checks:
        withheld.add("withheld", "tables/checks.csv", "the wording of the site's rules", "It can describe a patient.")
    return replace(record, manifest=record.manifest | {"gate": plain})


def exported_manifest(facts: Mapping[str, Any], policy: ExportPolicy, previous: Record | None) -> dict[str, Any]:
    """The export's manifest, given its facts. `previous` is the version that `changes` compares with, if it may."""
    whole, rule = policy.record.manifest, policy.rule
    rest = {name: x for name, x in whole.items() if name not in (*_OWN_TREATMENT, *policy.record.findings.facts)}
    if changes := rest.get("changes"):
        rest["changes"] = {name: x for name, x in changes.items() if name not in _OF_TERMS}
    named = {name.partition(".")[0] for name in MANIFEST}
    for name in (*sorted(rest.keys() - named), "extract"):
        policy.withheld.add("withheld", WHERE, name, "It is the analyst's record, and the export does not need it.")
    rest["extract"] = {"is_dated": whole["extract"]["is_dated"]}
    manifest = disclosed_facts({x: rest[x] for x in rest if x in named}, MANIFEST, policy.exact, policy)
    if whole["extract"]["is_dated"] and (span := whole["extract"]["tables"].get("candidates", {}).get("span")):
        years = re.findall(r"\d{4}", span)  # `validate` warns of listings within these
        manifest["extract"]["tables"] = {"candidates": {"span": f"{years[0]}-01 to {years[-1]}-12"}}
    if changes:
        manifest["changes"] |= _changes(changes, policy, previous)
    export = {"small_counts": rule.threshold, "rounded_to": rule.unit}
    return (
        manifest
        | dict(facts)
        | {"settings": exported_settings(policy), **{kind: _notices(kind, policy) for kind in NOTICES}}
        | {"export": export}
    )


def _notices(kind: str, policy: ExportPolicy) -> list[dict[str, str]]:
    """A fixed sentence for each warning or remark, since its own can hold counts, levels and one patient's share."""
    manifest, found = policy.record.manifest, []
    checks = {x["name"]: f"A check of the data did not pass: {x['rule']}." for x in manifest["gate"]}
    for warning in manifest.get(kind, ()):
        code = warning["code"]
        message = WARNINGS.get(code) or checks.get(code) or "The full report has a warning that is withheld here."
        if code == "terms-left-out" and warning["message"].startswith("The default "):
            setting = warning["message"].split()[2]
            message = f"The default {setting} leaves out some terms that the extract cannot support."
        found.append(tuple((warning | {"message": message}).items()))
        policy.withheld.add("withheld", WHERE, code, "The details of a warning can give counts and levels.")
    return [dict(items) for items in dict.fromkeys(found)]


def _changes(changes: Mapping[str, Any], policy: ExportPolicy, previous: Record | None) -> dict[str, Any]:
    """The changes in settings, results and terms. A coefficient is compared only if it is safe in both versions."""
    terms, earlier = policy.terms, SafeTerms(previous, policy.threshold) if previous else None

    def shows(by: SafeTerms | None, row: Mapping[str, Any]) -> bool:
        return by is not None and by.shows(row["term"], row["model"], row["method"])

    def named(by: SafeTerms | None, row: Mapping[str, Any]) -> dict[str, Any]:
        return {"model": row["model"], "method": row["method"], "term": row["term"] if shows(by, row) else UNNAMED}

    def figures(row: Mapping[str, Any], *names: str) -> dict[str, Any]:
        return {x: row[x] and significant(float(row[x]), 4) for x in ("before", "after", *names)}

    def may_give(by: SafeTerms | None, result: Mapping[str, Any]) -> bool:
        """Survival may be given as a table gives it, and a model's concordance only with all of the model's terms."""
        if by is None or result["measure"] != "survival":
            return by is not None and by.are_whole((result["of"],))
        return policy.steps.has_curves and not Exact(policy.rule, {}, by.record.findings.facts).hidden_outcomes

    kept = [x for x in changes["coefficients"] if shows(terms, x) and shows(earlier, x)]
    if len(kept) < len(changes["coefficients"]):
        why = "A term is withheld in one of the versions, or the earlier has no record, or they differ by a few people."
        policy.withheld.add("withheld", WHERE, "some of changes.coefficients", why)
    results = [x for x in changes.get("results", ()) if may_give(terms, x) and may_give(earlier, x)]
    if len(results) < len(changes.get("results", ())):
        why = "A version withholds the model, or the earlier has no record, or they differ by a few people."
        policy.withheld.add("withheld", WHERE, "some of changes.results", why)
    settings = [_setting(x) for x in changes["settings"]]
    if settings != changes["settings"]:
        policy.withheld.add("withheld", WHERE, "some of changes.settings", "Free text can name a rare level.")
    return {
        "settings": settings,
        "results": [x | figures(x, "lower", "upper") for x in results],
        "coefficients": [named(terms, x) | figures(x, "se", "shift") for x in kept],
        "terms_added": [named(terms, x) for x in changes["terms_added"]],
        "terms_removed": [named(earlier, x) for x in changes["terms_removed"]],
    }


def _setting(row: Mapping[str, Any]) -> dict[str, Any]:
    """A changed setting, without any free text or quoted level in its name or its values."""
    section, _, rest = row["setting"].partition(".")
    is_free = section in ("extract", "report", "gate", "scoring") or rest.startswith("defaults") or ".hold." in rest

    def shown(value: Any) -> Any:
        texts = [x for x in (value if isinstance(value, list) else [value]) if isinstance(x, str)]
        return UNNAMED if texts and (is_free or any(mark in text for text in texts for mark in "'\"")) else value

    name = f"{section}.{rest.partition('.')[0]}" if is_free else row["setting"]
    return {"setting": name, "before": shown(row["before"]), "after": shown(row["after"])}


def exported_settings(policy: ExportPolicy) -> dict[str, Any]:
    """The study's settings, which are the analyst's own words, less the reasons for waivers and the rare levels' names.

    A formula that quotes a rare level keeps it if one of its coefficients is given, since scoring needs the name.
    """
    terms = policy.terms

    def without_names(value: Any, keys: Keys) -> Any:
        name = ".".join(keys[:2])
        if isinstance(value, Mapping):
            kept = {k: x for k, x in value.items() if keys[-1:] != ("labels",) or not terms.names_a_rare_level(k)}
            if len(kept) < len(value):
                policy.withheld.add("withheld", WHERE, f"part of {name}", "It names a rare level.")
            return {key: without_names(x, (*keys, key)) for key, x in kept.items()}
        if isinstance(value, list):
            return [without_names(x, keys) for x in value]
        if not isinstance(value, str) or len(keys) < 2:
            return value
        if name == "gate.waive":
            return WITHHELD
        for level in sorted(terms.rare_levels):
            quoted = re.compile(rf"""(['"]){re.escape(level)}\1""")
            if value == level or (quoted.search(value) and any(map(quoted.search, terms.given))):
                policy.withheld.add("to review", WHERE, name, "The study's own words name a rare level.")
            elif quoted.search(value):
                policy.withheld.add("withheld", WHERE, f"part of {name}", "It names a rare level.")
                value = quoted.sub(f"'{UNNAMED}'", value)
        return value

    settings: dict[str, Any] = without_names(policy.record.manifest["settings"], ())
    return settings
