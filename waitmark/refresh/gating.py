"""Reads an extract and puts it through the gate. `waitmark check` and the flows share these steps."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

from waitmark.analyses.default_terms import DefaultTerms, Supported, supported_study
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.futures import Future, derive
from waitmark.analyses.held import require_held_columns
from waitmark.analyses.steps import submit, submit_uncached
from waitmark.gate.checks import run_gate
from waitmark.gate.drift import data_drift, model_drift, read_previous
from waitmark.gate.losses import loss_checks
from waitmark.gate.policy import for_columns, require_known_checks, with_checks
from waitmark.gate.site.checks import run_site_suites
from waitmark.gate.times import times_check
from waitmark.gate.validator import validate
from waitmark.gate.verdict import SITE, Check, Verdict
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.refresh.version import Version
from waitmark.report.gate_page import write_gate_page
from waitmark.settings import CohortSettings, Study
from waitmark.storage.digests import Place
from waitmark.storage.private_files import replacing
from waitmark.storage.pruning import remove_drafts
from waitmark.storage.versions import previous_version
from waitmark.storage.workspace import Workspace
from waitmark.warehouse.blanks import Blanks, find_blanks
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.ingest import ingest_release
from waitmark.warehouse.needs import Needs, factor_columns, needs_score
from waitmark.warehouse.score_end import SCORE


@dataclass(frozen=True)
class GatedExtract:
    """An extract, and what the gate found in it.

    `study` is the version's study, with its default models trimmed to what the extract supports, and `notices` say what
    was trimmed. `page` is the HTML file that shows the gate's verdict.
    """

    study: Study
    extract: Extract
    verdict: Verdict
    notices: tuple[Notice, ...]
    page: Path
    default_terms: DefaultTerms

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The notices about trimmed models, followed by the gate's warnings."""
        return (*self.notices, *(Notice(check.name, check.warning) for check in self.verdict.warnings))


def run_suites(extract: Extract, columns: dict[str, tuple[str, ...]], settings: CohortSettings) -> Verdict:
    """Run every suite of data checks through Great Expectations, and return the verdict."""
    return run_gate(extract, columns, settings, validate)


def read_extract(workspace: Workspace, version: Future[Version]) -> Future[Extract]:
    """Submit the step that reads a version's files into the warehouse. The caller must hold the workspace's lock."""
    remove_drafts(workspace)
    study = version.result().study
    release, warehouse = Place(Path(study.extract.path)), Place(workspace.warehouse)
    settings = study.extract.model_copy(update={"path": "", "settle_seconds": 0})
    extract = submit("ingest", ingest_release, version.part("files"), settings, release, warehouse)
    return derive(Extract.with_factors, extract, sorted(factor_columns(study)))


def gate_extract(workspace: Workspace, version: Version, extract: Future[Extract]) -> Future[GatedExtract]:
    """Submit the suites, the count of who is lost to missing values, and the step that draws the verdict from them."""
    supported = supported_study(version.study, extract.result())
    study = supported.study
    columns = {section: tuple(sorted(names)) for section, names in study.columns.items()}  # order is no cause to rerun
    checked = submit("gate", run_suites, extract, columns, study.cohort)
    is_sound = can_be_counted(_with_waivers(checked.result(), version.study))
    if version.suites and extract.result().has_structure:
        site = submit("gate:site", run_site_suites, extract, version.suites)
        site.result()  # a suite that is refused ends the run here
        checked = derive(Verdict.joined, checked, site)
    blanks = count_blanks(study, extract) if is_sound else None
    return submit_uncached("verdict", draw_verdict, workspace, version, supported, extract, checked, blanks)


def _with_waivers(verdict: Verdict, study: Study) -> Verdict:
    return with_checks(for_columns(verdict, Needs.of(study).everything), (), study.gate)


def draw_verdict(
    workspace: Workspace,
    version: Version,
    supported: Supported,
    extract: Extract,
    verdict: Verdict,
    blanks: Blanks | None,
) -> GatedExtract:
    """Apply the study's rules to the checks, compare the data with the last version's, and write the gate's page."""
    study, notices, default_terms = supported
    if verdict.has_errors:
        verdict = _with_errors_filed(verdict, workspace.faults / f"{time.strftime('%Y%m%dT%H%M%S')}-gate.txt")
    if extract.has_structure:
        require_known_checks(verdict, study.gate)
        for setting in ("defaults", "post_transplant_defaults"):
            extract.require_fitting_values(getattr(study.scoring, setting), f"scoring.{setting}")
        require_held_columns(study, extract)
    verdict, lost = _with_waivers(verdict, version.study), losses(study, extract, blanks) if blanks else []
    previous = previous_version(workspace, study.name, version.id)
    verdict = with_checks(verdict, [*lost, *data_drift(read_previous(previous), verdict, study)], study.gate)
    notices += _passed_over(workspace, version, previous)
    page = write_gate_page(workspace, study, version.id, extract, verdict)
    return GatedExtract(study, extract, verdict, notices, page, default_terms)


def _passed_over(workspace: Workspace, version: Version, previous: Path | None) -> tuple[Notice, ...]:
    """Warn if the study has been published, and its latest version is too damaged to be compared with."""
    folder, latest = workspace.reports(version.study.name), workspace.latest(version.study.name)
    is_first = latest is None and previous is None and not (folder / "latest").exists()
    if is_first or latest == version.id or (previous and previous.name == latest):
        return ()
    instead = f"version {previous.name}" if previous else "no earlier version"
    message = f"The study's latest version is damaged or cannot be found, so these data are compared with {instead}."
    return (Notice("previous-damaged", message),)


def _with_errors_filed(verdict: Verdict, path: Path) -> Verdict:
    """Move the text of a verdict's errors to a private file, and name that file in the messages of their checks."""
    remedy = " Run again."
    if verdict.errors:
        with replacing(path) as draft:
            draft.write_text("\n\n".join(error.text for error in verdict.errors), encoding="utf-8")
        remedy = f" Run again, and if it recurs see {path}, which may hold patient data."
    checks = tuple(replace(x, message=x.message + remedy) if x.has_error else x for x in verdict.checks)
    return replace(verdict, checks=checks, errors=())


def can_be_counted(verdict: Verdict) -> bool:
    """Whether the records are sound enough to count a cohort, even if its make-up or a site's rule blocks."""
    blocking = [check for check in verdict.checks if check.blocks]
    return not verdict.has_errors and all(check.name.startswith(("cohort.", "change.", SITE)) for check in blocking)


def count_blanks(study: Study, extract: Future[Extract]) -> Future[Blanks]:
    """Submit the step that counts the candidates who lack a value that the study needs."""
    return submit("tables:blanks", find_blanks, extract, Needs.of(study), study.cohort, needs_score=needs_score(study))


def losses(study: Study, extract: Extract, blanks: Blanks) -> list[Check]:
    """The checks of the cohort: whether its times are plausible, and who is lost to missing values."""
    organ = LAYOUTS[extract.layout].organ
    has_score = needs_score(study) and organ is not None and organ.score == SCORE
    return [times_check(extract, study), *loss_checks(blanks, study, is_dated=extract.is_dated, has_score=has_score)]


def gate_models(
    workspace: Workspace, version: Version, gated: GatedExtract, study: Study, findings: Findings
) -> GatedExtract:
    """Add the checks that need the fitted models, such as how far the coefficients moved since the last version.

    `study` lacks any model or method that had to be left out, and takes the place of the gated one.
    """
    more = model_drift(read_previous(previous_version(workspace, study.name, version.id)), findings, study)
    verdict = with_checks(gated.verdict, more, study.gate)
    write_gate_page(workspace, study, version.id, gated.extract, verdict, is_fitted=True)
    return replace(gated, study=study, verdict=verdict)
