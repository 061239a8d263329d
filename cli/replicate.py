"""`waitmark replicate`: reruns the simulation designs."""

from collections.abc import Mapping
from typing import Annotated

from cyclopts import Parameter, validators

from waitmark.cli.options import Dask, Json, Seed, Verbose, WorkspaceFolder
from waitmark.cli.output import note, report_result, say, say_json
from waitmark.flows.server.connection import connected
from waitmark.storage.faults import private_errors
from waitmark.storage.workspace import DEFAULT, Workspace
from waitmark.wording import counted

Designs = Annotated[str, Parameter(help="Designs, or families such as tayob or design-r. By default, all.")]
Replicates = Annotated[
    int | None,
    Parameter(validator=validators.Number(gte=1, lte=1_000_000), help="For each design. By default, its own number."),
]
ListOnly = Annotated[
    bool, Parameter(name="--list", negative="", show_default=False, help="List the designs; run none.")
]


def replicate(
    *designs: Designs,
    replicates: Replicates = None,
    seed: Seed = 1,
    workspace: WorkspaceFolder = DEFAULT,
    dask: Dask = None,
    list_only: ListOnly = False,
    verbose: Verbose = False,
    json: Json = False,
) -> int:
    """Rerun the papers' simulations beside their published figures."""
    from waitmark.simulate.replication import Plan
    from waitmark.tasks.dask.scheduler import require_cluster

    plan = Plan.of(designs, replicates, seed)
    if list_only:
        _list(plan.replicates, as_json=json)
        return 0
    place = Workspace.open(workspace)
    with private_errors(place.faults):
        if dask is not None:
            require_cluster(dask)
        note(f"Replicating {counted(len(plan.replicates), 'design')}. Prefect takes some seconds to start.")
        with connected(place):
            from waitmark.flows.replicate import run_replicate

            result = run_replicate(list(plan.replicates), place, replicates, seed, dask, verbose=verbose)
    return report_result(result, as_json=json)


def _list(replicates: Mapping[str, int], *, as_json: bool) -> None:
    from waitmark.simulate.catalogue import DESIGNS

    rows = [{"name": name, "replicates": count, "title": DESIGNS[name].title} for name, count in replicates.items()]
    if as_json:
        say_json({"designs": rows})
        return
    width = max(map(len, replicates))
    for row in rows:
        say(f"{row['name']:<{width}}  {row['replicates']:>5}  {row['title']}")
