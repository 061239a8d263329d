"""`waitmark serve`: keeps Prefect's server running, to refresh studies on their schedules."""

import signal
import time
from contextlib import suppress
from typing import Annotated

from cyclopts import Parameter, validators

from waitmark.cli.options import Json, StudyFile, WorkspaceFolder
from waitmark.cli.output import note, say, say_json
from waitmark.errors import InputError, WaitmarkError
from waitmark.storage.faults import private_errors
from waitmark.storage.workspace import DEFAULT, Workspace

Port = Annotated[
    int, Parameter(validator=validators.Number(gte=0, lte=65535), help="On 127.0.0.1; 0 for any free one.")
]
_STOPS = (signal.SIGINT, signal.SIGTERM)


def serve(*studies: StudyFile, port: Port = 4200, workspace: WorkspaceFolder = DEFAULT, json: Json = False) -> int:
    """Run Prefect's server, its UI and the studies' schedules on loopback, until stopped."""
    from waitmark.flows.server.launch import page_address
    from waitmark.flows.server.serving import serving

    if not studies:
        raise InputError("Name at least one study file: waitmark serve STUDY.")
    place = Workspace.open(workspace)
    for stop in _STOPS:
        signal.signal(stop, _interrupt)
    with suppress(KeyboardInterrupt), private_errors(place.faults), serving(studies, place, port) as service:
        if json:
            say_json({"status": "serving", "address": service.address, "password": service.address and place.password})
        elif service.address:
            say(f"Serving at {service.address}\nPassword in {place.password}\nLog file {service.log}")
            for name in (study["name"] for study in service.studies):
                say(f"Reports of {name}, once published: {service.address}{page_address(f'reports/{name}/')}")
            say("To refresh a study now, open it under Deployments, beside the flow refresh, and press Run.")
        else:
            say("Serving on the server that PREFECT_API_URL names")
        while all(process.poll() is None for process in service.processes):
            time.sleep(0.5)
        raise WaitmarkError(f"Prefect stopped unexpectedly. See {service.log}, and start again.")
    note("Stopped.")
    return 0


def _interrupt(*_: object) -> None:
    for stop in _STOPS:
        signal.signal(stop, signal.SIG_IGN)
    raise KeyboardInterrupt
