"""The `waitmark` command. Each command imports what it needs when it runs, so `--help` is quick."""

import atexit
import gc
import logging
import os
import sys
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError, UnusedCliTokensError

from waitmark.cli.check import check
from waitmark.cli.compare import compare
from waitmark.cli.demo import demo
from waitmark.cli.export import export
from waitmark.cli.init import init
from waitmark.cli.output import report_error
from waitmark.cli.prune import prune
from waitmark.cli.replicate import replicate
from waitmark.cli.run import run
from waitmark.cli.score import score
from waitmark.cli.serve import serve
from waitmark.cli.share import share
from waitmark.cli.status import status
from waitmark.cli.synthesize import synthesize
from waitmark.cli.validate import validate
from waitmark.errors import InputError, WaitmarkError

app = App(name="waitmark", help="Transplant waitlist urgency, from a registry extract to a versioned report.")
COMMANDS: tuple[Callable[..., int], ...] = (
    demo,
    init,
    check,
    run,
    score,
    compare,
    validate,
    export,
    synthesize,
    replicate,
    serve,
    status,
    prune,
    share,
)
for position, command in enumerate(COMMANDS):
    app.command(command, sort_key=position)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, and return its exit code.

    The code is 0 when the command is done, 2 for a bad call, a bad study file or an unreadable file, 3 when the gate
    blocks the data, 4 when a model fails, 5 when `status` finds that a study needs attention, and 130 after Ctrl-C.
    """
    tokens = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:  # the process ends with the command, and need not scan its libraries for garbage then
        atexit.register(gc.freeze)
        gc.set_threshold(50_000, 20, 20)  # by default, it would scan them again and again while the command runs
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are narrow, and idle threads burn CPU
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    try:
        return int(app(tokens, exit_on_error=False, print_error=False, result_action="return_value") or 0)
    except UnusedCliTokensError as error:
        command = " ".join(["waitmark", *(error.command_chain or ())])
        message = f"{command} does not take {' '.join(error.unused_tokens or ())}. See {command} --help."
        return report_error(InputError(message), as_json="--json" in tokens)
    except CycloptsError as error:
        return report_error(InputError(f"{error} See waitmark --help."), as_json="--json" in tokens)
    except WaitmarkError as error:
        return report_error(error, as_json="--json" in tokens)
    except KeyboardInterrupt:
        return 130
