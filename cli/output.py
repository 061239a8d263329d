"""Prints for the commands: results on standard output, and progress, warnings and errors on standard error."""

import json
from dataclasses import asdict
from typing import Any

from waitmark.errors import DataError, WaitmarkError
from waitmark.refresh.result import RunResult
from waitmark.storage.notices import notice, printable
from waitmark.storage.published import finding_of


def say(text: str) -> None:
    """Print a result on standard output."""
    print(printable(text), flush=True)


def note(text: str) -> None:
    """Print progress, a warning or an error on standard error."""
    notice(text)


def say_json(content: Any) -> None:
    """Print one line of JSON on standard output."""
    print(json.dumps(content, default=str), flush=True)


def report_result(result: RunResult, *, as_json: bool) -> int:
    """Print a run's result with its warnings and its finding or error, and return its exit code."""
    for warning in result.warnings:
        note(f"Warning ({warning['code']}): {warning['message']}")
    if result.error:
        note(f"{'Blocked by the data gate' if result.status == 'blocked' else 'Error'}: {result.error}")
    if result.gate_page:
        note(f"Details: {result.gate_page}")
    if as_json:
        say_json(asdict(result))
    elif result.report:
        for line in finding_of(result.report):  # standard output keeps to the one line that a script may read
            note(line)
        say(f"{result.status}: {result.report / 'report.html'}")
    return result.exit_code


def report_error(error: WaitmarkError, *, as_json: bool) -> int:
    """Print an error as the result of a blocked or failed run, and return its exit code."""
    is_blocked = isinstance(error, DataError)
    result = RunResult("blocked" if is_blocked else "failed", error=str(error), exit_code=error.exit_code)
    return report_result(result, as_json=as_json)
