"""Runs the checks that suit a study's models, and puts their lines in one table."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import get_args

import pandas as pd

from waitmark.analyses.assumptions.caps import cap_findings
from waitmark.analyses.assumptions.hazards import hazards_findings
from waitmark.analyses.assumptions.overlap import overlap_findings
from waitmark.analyses.assumptions.shape import shape_findings
from waitmark.analyses.assumptions.transplants import transplant_findings
from waitmark.analyses.assumptions.unrecorded import unrecorded_findings
from waitmark.analyses.findings import Findings, Part, Status
from waitmark.analyses.futures import Future
from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.waitlist import Waitlist


def assumption_findings(
    waitlist: Waitlist,
    urgency: Urgency | None,
    landmark: Landmark | None,
    after: PostTransplant | None,
    fitted: Sequence[Future[Findings]],
) -> list[Part]:
    """Submit the checks of the assumptions behind the `fitted` models' findings."""
    parts: list[Part] = [hazards_findings(waitlist, urgency, landmark, after)]
    if urgency:
        parts += [check(waitlist, urgency) for check in (shape_findings, transplant_findings, overlap_findings)]
        parts += [unrecorded_findings(waitlist, urgency, fitted), cap_findings(waitlist, urgency)]
    return parts


def gather_checks(parts: Sequence[Findings]) -> Findings:
    """Join the checks' findings, and add the table `assumptions`, which lists those that fail first."""
    found = Findings.merged(parts)
    if not found.checks:
        return found
    checks = sorted(found.checks, key=lambda check: get_args(Status).index(check.status))
    counts = {status: sum(check.status == status for check in checks) for status in get_args(Status)}
    return found | Findings(tables={"assumptions": pd.DataFrame(map(asdict, checks))}, facts={"assumptions": counts})
