"""What Prefect's UI says of the flows and their parameters, to an operator who is about to start a run."""

from typing import Annotated

from pydantic import Field

REFRESH = """\
Reads the study's newest complete release, checks it, fits the models and publishes a report.
To refresh now, start a run and leave its parameters as they are.

| A run ends as | When |
|---|---|
| Published | There is a new version. The run's report artifact gives its finding, and where to read it |
| Unchanged | The data, settings and software are those of a published version. The same artifact leads to it |
| Waiting | The files are still arriving. The study is tried again by itself |
| Blocked | A data check failed, and nothing was published. The run's gate artifact says which |
| Failed | Something else stopped it. The run's log says what is wrong, and what to do |
"""
RECHECK = """\
Starts by itself when a study is on hold and is due for another try, as when its files have been corrected.
It checks the files and, if they pass, starts `refresh`. You need not start it.

A run ends as Accepted if the files pass, Blocked if they do not, Waiting if they are still arriving,
and Idle if there is nothing new to check.
"""
SIGNING_IN = (
    "The browser asks you to sign in to the pages. The user name is `waitmark`, and the password is what follows the "
    "colon in the workspace's file `prefect/password`."
)

_AS_DEPLOYED = "The deployment fills this in, so leave it as it is."
StudyPath = Annotated[str, Field(description=f"The path of the study's TOML file. {_AS_DEPLOYED}")]
WorkspacePath = Annotated[str, Field(description=f"The folder of the reports, private files and cache. {_AS_DEPLOYED}")]
Dask = Annotated[
    str | None,
    Field(description="The address of a Dask scheduler, to share the long steps with. Without one, all runs here."),
]
Unattended = Annotated[
    bool,
    Field(
        description="If on, the run ends as Waiting while the files are changing, and is tried again later. "
        "Switch it off only if you know that they are complete."
    ),
]
GoBack = Annotated[
    bool,
    Field(
        description="If on, a report from earlier data may replace the one in force, as when a release is withdrawn."
    ),
]
Verbose = Annotated[
    bool,
    Field(
        description="If on, the server's own log lists each step, and not each stage. The run's log here always does."
    ),
]
