"""Opens a study's list as a run would, but in memory and with no gate."""

from waitmark.analyses.default_terms import supported_study
from waitmark.analyses.futures import Known
from waitmark.analyses.waitlist import Waitlist, open_waitlist
from waitmark.settings import Study
from waitmark.warehouse.ingest import ingest_in_memory


def open_study(study: Study) -> Waitlist:
    """The list has no weights yet. Its study lacks any default term that the extract cannot support."""
    extract = ingest_in_memory(study.extract)
    supported = supported_study(study, extract)
    return open_waitlist(Known(extract), supported.study, supported.default_terms)
