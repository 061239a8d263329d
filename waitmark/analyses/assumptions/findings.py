"""Runs the checks that suit a study's models, and puts their lines in one table."""

from dataclasses import asdict
from functools import partial
from typing import get_args

import pandas as pd

from waitmark.analyses.assumptions.caps import cap_findings
from waitmark.analyses.assumptions.hazards import hazards_findings
from waitmark.analyses.assumptions.overlap import overlap_findings
from waitmark.analyses.assumptions.shape import shape_findings
from waitmark.analyses.assumptions.transplants import transplant_findings
from waitmark.analyses.assumptions.unrecorded import unrecorded_findings
from waitmark.analyses.concurrency import together
from waitmark.analyses.findings import Findings, Status
from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.waitlist import Waitlist


def assumption_findings(
    published: Findings,
    waitlist: Waitlist,
    urgency: Urgency | None,
    landmark: Landmark | None,
    post_transplant: PostTransplant | None,
) -> Findings:
    """Check the assumptions behind what is `published`. The table `assumptions` lists the checks that fail first."""
    branches = [partial(hazards_findings, waitlist, urgency, landmark, post_transplant)]
    if urgency:
        branches += [partial(check, urgency) for check in (shape_findings, transplant_findings, overlap_findings)]
        branches.append(partial(unrecorded_findings, urgency, published))
        branches.append(partial(cap_findings, urgency, published.estimates["urgency", urgency.settings.primary]))
    found = Findings.merged(together(branches))
    if not found.checks:
        return found
    checks = sorted(found.checks, key=lambda check: get_args(Status).index(check.status))
    counts = {status: sum(check.status == status for check in checks) for status in get_args(Status)}
    return found | Findings(tables={"assumptions": pd.DataFrame(map(asdict, checks))}, facts={"assumptions": counts})
