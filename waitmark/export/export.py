"""Makes an export of a published version, and writes it whole or not at all."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from waitmark.analyses.findings import Findings
from waitmark.analyses.frames import estimates_table, survival_table
from waitmark.analyses.shapes import score_name
from waitmark.errors import InputError
from waitmark.export.manifest import exported_manifest, exported_settings, without_site_wording
from waitmark.export.model import exported_estimates, exported_model, page_encodings, scores_of_few
from waitmark.export.policy import ExportPolicy
from waitmark.export.steps import Steps
from waitmark.export.terms import SafeTerms
from waitmark.export.withheld import Withheld
from waitmark.handover.files import FOLDER, write_handover
from waitmark.plain_data import plain_data
from waitmark.refresh.catalogue import report_sections
from waitmark.refresh.record import Record
from waitmark.report.declared.kinds import Private
from waitmark.report.declared.tables import TABLES
from waitmark.report.descriptive import change_tables, descriptive_tables
from waitmark.report.disclosure import disclose
from waitmark.report.external_page import require_unpublished
from waitmark.report.figure_files import write_figures
from waitmark.report.figures import curve_of
from waitmark.report.report_page import report_page, write_checklist
from waitmark.report.small_counts import SmallCounts
from waitmark.report.term_labels import TermLabels
from waitmark.report.verdict import is_main
from waitmark.settings import Study
from waitmark.stats.arrays import floats
from waitmark.storage.checksums import write_manifest
from waitmark.storage.csv_files import write_csv
from waitmark.storage.private_files import replacing
from waitmark.storage.published import read_document, reading

LIST = "withheld.csv"


@dataclass(frozen=True)
class Export:
    """Everything that an export holds. `against` is the earlier version that its curves were checked against."""

    study: Study
    findings: Findings
    manifest: dict[str, Any]
    model: dict[str, Any]
    withheld: pd.DataFrame
    against: str | None


def make_export(folder: Path, *, previous: Path | None = None, is_first: bool = False) -> Export:
    """Work out the export of the version in `folder`.

    `previous` is the version that last left the building. By default it is the nearest earlier one with other data or
    another cohort, and with `is_first` there is none. Raises `InputError` if the version's private files are missing.
    """
    withheld = Withheld()
    record = without_site_wording(Record.read(folder), withheld)
    with reading(folder / "manifest.json"):
        whole = Study.model_validate(record.manifest["settings"])
    rule = SmallCounts(whole.report.small_counts)
    if rule.any_small([record.manifest["cohort"]["people"]]):
        raise InputError(f"The cohort has fewer than {rule.threshold} people, so nothing of it can be exported.")
    against = None if is_first else previous or _earlier_cohort(folder, record.manifest)
    earlier = _record(against)
    has_curves = against is None or (earlier is not None and not _differ_by_few(record, earlier, rule))
    steps = Steps(record.events, earlier and earlier.events, _horizons(whole), rule.threshold, has_curves=has_curves)
    policy = ExportPolicy(rule.threshold, record, SafeTerms(record, rule.threshold), steps, withheld)
    _note_the_whole(policy, against, is_recorded=earlier is not None, has_curves=has_curves)

    estimates = exported_estimates(policy)
    model = exported_model(estimates, exported_settings(policy), policy)
    policy = replace(policy, withheld_scores=scores_of_few(record.model, model["withheld"]))
    shown = _shown(whole, policy)
    before = _record(folder.parent / x["before"]) if (x := record.manifest.get("changes")) else None
    before = None if before and _differ_by_few(record, before, rule) else before
    manifest = exported_manifest(shown.facts, policy, before)
    tables = {"estimates": estimates_table(estimates)} | shown.tables
    findings = Findings(
        estimates=estimates,
        curves={
            str(x): curve_of(own, own["time"].max()) for x, own in tables["survival"].groupby("method", sort=False)
        },
        tables=tables | change_tables(manifest),
        models=page_encodings(estimates, policy),
        facts=shown.facts,
    )
    study = Study.model_validate(manifest["settings"])
    return Export(
        study, findings, manifest, model, withheld.table().map(policy.terms.unnamed), against.name if against else None
    )


def _safe_shapes(policy: ExportPolicy) -> dict[str, pd.DataFrame]:
    """The table `shapes`, if there is one, without the curve of any term whose coefficients are withheld."""
    tables = policy.record.findings.tables
    if (shapes := tables.get("shapes")) is None:
        return {}
    terms = tables["smooth_terms"][["model", "method", "term", "column"]].itertuples(index=False)
    lost = [
        (score_name(model, method), column)
        for model, method, term, column in terms
        if not policy.terms.shows(term, model, method)
    ]
    if lost:
        policy.withheld.add("withheld", "tables/shapes.csv", "some rows", "Too few people stand behind the term.")
    return {"shapes": shapes[~shapes.set_index(["score", "column"]).index.isin(lost)]}


def _shown(study: Study, policy: ExportPolicy) -> Findings:
    """The version's tables and facts as the export gives them, with no verdict on a score that it withholds."""
    record, lost, times = policy.record, policy.withheld_scores, floats(policy.steps.of_curve("listing"))
    curves = {method: curve.at(times[times <= curve.end]) for method, curve in record.findings.curves.items()}
    described = descriptive_tables(study, record.findings, record.manifest | {"changes": None})
    exact = record.findings | Findings(tables={"survival": survival_table(curves)} | described | _safe_shapes(policy))
    if not (lost and (accuracy := exact.facts.get("accuracy"))):
        return disclose(exact, record.manifest, policy)[0]
    why = "The model itself is withheld."
    policy.withheld.add("withheld", "report.html", "the verdict and accuracy of a model", why)
    kept = {name: [x for x in accuracy[name] if x["method"] not in lost] for name in ("verdicts", "wronged")}
    kept["outdone"] = [x for x in accuracy.get("outdone", ()) if not {x["method"], x["against"]} & set(lost)]
    shown, _ = disclose(exact | Findings(facts={"accuracy": accuracy | kept}), record.manifest, policy)
    main = [name for name in lost if is_main(name, study)]
    return shown | Findings(facts={"accuracy": shown.facts["accuracy"] | {"withheld": main}})


def _earlier_cohort(folder: Path, manifest: Mapping[str, Any]) -> Path | None:
    """Follow the versions back to the first whose files or cohort differ from this one's."""
    own, seen = (manifest["files"], manifest["cohort"]), {folder.name}
    while (changes := manifest.get("changes")) and changes["before"] not in seen:
        seen.add((folder := folder.parent / str(changes["before"])).name)
        try:
            manifest = read_document(folder / "manifest.json")
        except InputError:
            return folder
        if (manifest.get("files"), manifest.get("cohort")) != own:
            return folder
    return None


def _record(folder: Path | None) -> Record | None:
    try:
        return Record.read(folder) if folder else None
    except InputError:
        return None


def _differ_by_few(record: Record, other: Record, rule: SmallCounts) -> bool:
    own, theirs = record.manifest["cohort"], other.manifest["cohort"]
    gaps = (own["candidates"] - theirs["candidates"], own["outcomes"]["death"] - theirs["outcomes"]["death"])
    return rule.any_small(map(abs, gaps))


def _horizons(study: Study) -> dict[str, float]:
    main, landmark = study.urgency or study.quality, study.landmark and study.landmark.horizon
    horizons = {
        "listing": main.horizon if main else 365.0,
        "landmark": landmark,
        "one cross-section": landmark,
        "transplant": study.post_transplant and study.post_transplant.horizon,
        "quality": study.quality and study.quality.horizon,
    }
    return {clock: float(horizon) for clock, horizon in horizons.items() if horizon}


def _note_the_whole(policy: ExportPolicy, against: Path | None, *, is_recorded: bool, has_curves: bool) -> None:
    """Tell the custodian what concerns the export as a whole, and what became of its curves."""
    note = policy.withheld.add
    why = "Formulas, labels, the notice, and the names of files and columns are given as the analyst wrote them."
    note("to review", "report.html", "the study's own words", why)
    if policy.rule.threshold <= 1:
        note("to review", "every file", "small counts", "The study's report.small_counts hides nothing.")
    if against is None:
        return
    if has_curves:
        why = f"No step differs by a small count from that of version {against.name}."
        note("coarsened", "tables", "the curves", why)
        return
    cause = "differs from this one by only a few people" if is_recorded else "has no record to check them against"
    advice = "If that version never left the building, export with --previous or --first."
    note("withheld", "tables", "every curve", f"Version {against.name} {cause}. {advice}")
    why = f"Beside those of version {against.name}, they can say something of the few who differ."
    note("to review", "every file", "the coefficients and means", why)


def require_new_folder(output: Path) -> None:
    """Refuse an output that holds anything already, or that lies among a workspace's published files."""
    try:
        if output.exists() and (not output.is_dir() or any(output.iterdir())):
            raise InputError(f"--output should name a new or empty folder, and {output} is not one.")
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}. Choose another with --output.") from None
    require_unpublished(output)


def write_export(export: Export, output: Path) -> list[str]:
    """Write the export as a new folder, and return the names of its files. A folder that holds files is left alone."""
    try:
        with replacing(output) as draft:
            (draft / "tables").mkdir(parents=True)
            for name, table in export.findings.tables.items():
                declared = TABLES[name].columns
                columns = [x for x in table if x in declared and not isinstance(declared[x], Private)]
                write_csv(table[columns], draft / "tables" / f"{name}.csv")
            model = json.dumps(plain_data(export.model), indent=1, allow_nan=False)
            (draft / "model.json").write_text(model + "\n", encoding="utf-8")
            handover = write_handover(draft, TermLabels(export.study, export.findings))
            scoring = [draft / "model.json", *draft.glob(f"{FOLDER}/*")]  # a custodian may edit the rest
            write_manifest(draft, plain_data(export.manifest), scoring)
            page = report_page(export.study, export.findings, export.manifest, report_sections(export.study), handover)
            (draft / "report.html").write_text(page, encoding="utf-8")
            write_figures(page, draft / "figures")
            write_checklist(draft, export.study, export.findings, export.manifest, report_sections(export.study))
            write_csv(export.withheld, draft / LIST)
            files = sorted(path.relative_to(draft).as_posix() for path in draft.rglob("*") if path.is_file())
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}. Choose another with --output.") from None
    return files
