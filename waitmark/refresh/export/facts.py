"""Turns the report's facts and manifest into the export's, as each fact is declared."""

import math
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from waitmark.refresh.export.policy import UNDECLARED, UNNAMED, WITHHELD, Policy
from waitmark.refresh.export.record import Record
from waitmark.refresh.export.tables import OUTER, PREDICTS, SAYS, rounded_because
from waitmark.report.declared import kinds
from waitmark.report.declared.facts import DROP, FACTS, MANIFEST, Keys, mapped
from waitmark.report.declared.kinds import Kind
from waitmark.report.declared.warnings import WARNINGS
from waitmark.report.small_counts import UNDISCLOSED
from waitmark.stats.rounding import significant

WHERE = "manifest.json"
_OWN_TREATMENT = ("settings", "warnings")
_OF_TERMS = ("settings", "results", "coefficients", "terms_added", "terms_removed")
_FIGURES = ("before", "after", "lower", "upper")


def exported_facts(facts: Any, policy: Policy, declared: Mapping[str, Kind] = FACTS, where: str = WHERE) -> Any:
    """The declared facts, from those that `disclose` gives. A withheld number becomes NaN, and a count a phrase."""
    return mapped(facts, declared, partial(_fact, policy, where))


def _fact(policy: Policy, where: str, value: Any, kind: Kind | None, keys: Keys, item: Any) -> Any:
    name, rule = ".".join(keys if kind else keys[:2]).replace(".*", ""), policy.rule
    if isinstance(kind, kinds.Fixed) or (kind and value is None):
        return value
    if isinstance(kind, kinds.Sentence):
        if not policy.says(value, kind):
            policy.withheld.add("withheld", where, name, SAYS)
            return WITHHELD.rstrip(".").lower() if keys[-1] != "*" else WITHHELD
        return value
    if isinstance(kind, kinds.Term):
        return value if policy.shows(value, kind.model) else DROP
    if isinstance(kind, kinds.Day):
        policy.withheld.add("coarsened", where, name, "One patient's record may have set it.")
        return policy.day(value)
    if isinstance(kind, kinds.Statistic):
        return _statistic(policy, where, name, value, kind)
    if isinstance(kind, kinds.Count | kinds.Amount | kinds.Share):
        if isinstance(value, str):
            policy.withheld.add("withheld", where, name, "It is a small count, or would give one back.")
            return value
        policy.withheld.add("coarsened", where, name, rounded_because(policy))
        if isinstance(kind, kinds.Share):
            total = item[kind.of] if item else policy.exact.fact(kind.of, 0)
            share = math.nan if isinstance(total, str) else rule.rounded(round(value * total)) / rule.rounded(total)
            return UNDISCLOSED if math.isnan(share) else float(share)
        return rule.worded(value) if rule.any_small([value]) else int(rule.rounded(value))
    if value or kind is None:
        policy.withheld.add("withheld", where, name, kind.why if isinstance(kind, kinds.Private) else UNDECLARED)
    if kind is None:
        return DROP
    return [] if isinstance(value, list | tuple) else WITHHELD if isinstance(value, str) else math.nan


def _statistic(policy: Policy, where: str, name: str, value: Any, kind: kinds.Statistic) -> Any:
    is_outer = isinstance(kind, kinds.Quantile) and not policy.is_inner(
        kind, kind.level, policy.exact.fact(kind.among, 0)
    )
    if is_outer or not policy.may_predict(kind):
        policy.withheld.add("withheld", where, name, OUTER if is_outer else PREDICTS)
        return UNNAMED if isinstance(value, str) else math.nan
    if isinstance(value, str):  # a level, or infinity
        return value
    policy.withheld.add("coarsened", where, name, f"It is rounded to {kind.digits} figures.")
    return significant(value, kind.digits)


def exported_manifest(facts: Mapping[str, Any], policy: Policy, previous: Record | None) -> dict[str, Any]:
    """The export's manifest, given its facts. `previous` is the version that `changes` compares with, if it may."""
    whole, rule = policy.record.manifest, policy.rule
    rest = {name: x for name, x in whole.items() if name not in (*_OWN_TREATMENT, *policy.record.findings.facts)}
    if changes := rest.get("changes"):
        rest["changes"] = {name: x for name, x in changes.items() if name not in _OF_TERMS}
    named = {name.partition(".")[0] for name in MANIFEST}
    for name in sorted(rest.keys() - named):
        policy.withheld.add("withheld", WHERE, name, "It is the analyst's record, and the export does not need it.")
    rest["extract"] = {"is_dated": whole["extract"]["is_dated"]}
    policy.withheld.add("withheld", WHERE, "extract", "It is the analyst's record, and the export does not need it.")
    manifest: dict[str, Any] = exported_facts({x: rest[x] for x in rest if x in named}, policy, MANIFEST)
    if whole["extract"]["is_dated"] and (span := whole["extract"]["tables"].get("candidates", {}).get("span")):
        years = re.findall(r"\d{4}", span)  # `validate` warns of listings within these
        manifest["extract"]["tables"] = {"candidates": {"span": f"{years[0]}-01 to {years[-1]}-12"}}
    if changes:
        manifest["changes"] |= _changes(changes, policy, previous)
    export = {"small_counts": rule.threshold, "rounded_to": rule.unit}
    return (
        manifest
        | dict(facts)
        | {"settings": exported_settings(policy), "warnings": _warnings(policy), "export": export}
    )


def _warnings(policy: Policy) -> list[dict[str, str]]:
    """A fixed sentence for each warning, since its own can hold counts, levels and one patient's share."""
    manifest, found = policy.record.manifest, []
    checks = {x["name"]: f"A check of the data did not pass: {x['rule']}." for x in manifest["gate"]}
    for warning in manifest["warnings"]:
        code = warning["code"]
        message = WARNINGS.get(code) or checks.get(code) or "The full report has a warning that is withheld here."
        if default := re.match(r"The default [\w.]+ (?=leaves out)", warning["message"]):
            message = f"{default[0]}leaves out some terms that the extract cannot support."
        found.append((code, message))
        policy.withheld.add("withheld", WHERE, code, "The details of a warning can give counts and levels.")
    return [{"code": code, "message": message} for code, message in dict.fromkeys(found)]


def _changes(changes: Mapping[str, Any], policy: Policy, previous: Record | None) -> dict[str, Any]:
    """The earlier coefficient must be safe by the earlier version's record, as well as the later by this one's."""
    earlier = Policy(previous, policy.rule, policy.steps, policy.withheld) if previous else None

    def shows(by: Policy | None, row: Mapping[str, Any]) -> bool:
        return by is not None and by.shows(row["term"], row["model"], row["method"])

    def named(by: Policy | None, row: Mapping[str, Any]) -> dict[str, Any]:
        return {"model": row["model"], "method": row["method"], "term": row["term"] if shows(by, row) else UNNAMED}

    def figures(row: Mapping[str, Any]) -> dict[str, Any]:
        return {x: row[x] and significant(float(row[x]), 4) for x in ("before", "after", "se", "shift")}

    kept = [named(policy, x) | figures(x) for x in changes["coefficients"] if shows(policy, x) and shows(earlier, x)]
    if len(kept) < len(changes["coefficients"]):
        why = "A term is withheld in one of the versions, or the earlier has no record, or they differ by a few people."
        policy.withheld.add("withheld", WHERE, "some of changes.coefficients", why)
    results = [x for x in changes.get("results", ()) if earlier and _may_give(x, policy) and _may_give(x, earlier)]
    if len(results) < len(changes.get("results", ())):
        why = "A version withholds the model, or the earlier has no record, or they differ by a few people."
        policy.withheld.add("withheld", WHERE, "some of changes.results", why)
    settings = [_setting(x) for x in changes["settings"]]
    if settings != changes["settings"]:
        policy.withheld.add("withheld", WHERE, "some of changes.settings", "Free text can name a rare level.")
    return {
        "settings": settings,
        "results": [x | {k: x[k] and significant(x[k], 4) for k in _FIGURES} for x in results],
        "coefficients": kept,
        "terms_added": [named(policy, x) for x in changes["terms_added"]],
        "terms_removed": [named(earlier, x) for x in changes["terms_removed"]],
    }


def _may_give(result: Mapping[str, Any], policy: Policy) -> bool:
    """Survival may be given as a table gives it, and a model's concordance only with all of the model's terms."""
    if result["measure"] == "survival":
        return policy.steps.has_curves and not policy.exact.hidden_outcomes
    return policy.may_predict(kinds.Statistic(predicted_by=(result["of"],)))


def _setting(row: Mapping[str, Any]) -> dict[str, Any]:
    section, _, rest = row["setting"].partition(".")
    is_free = section in ("extract", "report", "gate", "scoring") or rest.startswith("defaults")

    def shown(value: Any) -> Any:
        texts = [x for x in (value if isinstance(value, list) else [value]) if isinstance(x, str)]
        return UNNAMED if texts and (is_free or any(mark in text for text in texts for mark in "'\"")) else value

    name = f"{section}.{rest.partition('.')[0]}" if is_free else row["setting"]
    return {"setting": name, "before": shown(row["before"]), "after": shown(row["after"])}


def exported_settings(policy: Policy) -> dict[str, Any]:
    """The study's settings, which are the analyst's own words, less the reasons for waivers and the rare levels' names.

    A formula that quotes a rare level keeps it if one of its coefficients is given, since scoring needs the name.
    """
    given = [x for own in policy.record.supports.values() for x in own.terms if x not in own.small]

    def without_names(value: Any, keys: Keys) -> Any:
        name = ".".join(keys[:2])
        if isinstance(value, Mapping):
            kept = {k: x for k, x in value.items() if keys[-1:] != ("labels",) or not policy.names_a_rare_level(k)}
            if len(kept) < len(value):
                policy.withheld.add("withheld", WHERE, f"part of {name}", "It names a rare level.")
            return {key: without_names(x, (*keys, key)) for key, x in kept.items()}
        if isinstance(value, list):
            return [without_names(x, keys) for x in value]
        if not isinstance(value, str) or len(keys) < 2:
            return value
        if name == "gate.waive":
            return WITHHELD
        for level in sorted(policy.rare_levels):
            quoted = re.compile(rf"""(['"]){re.escape(level)}\1""")
            if value == level or (quoted.search(value) and any(map(quoted.search, given))):
                policy.withheld.add("to review", WHERE, name, "The study's own words name a rare level.")
            elif quoted.search(value):
                policy.withheld.add("withheld", WHERE, f"part of {name}", "It names a rare level.")
                value = quoted.sub(f"'{UNNAMED}'", value)
        return value

    settings: dict[str, Any] = without_names(policy.record.manifest["settings"], ())
    return settings
