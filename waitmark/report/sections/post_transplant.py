from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.settings import Study


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    return {}
