"""Helpers for the tests that start Waitmark's commands as real processes."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import psutil
from support import FITS_ALONE

STUDY = FITS_ALONE.replace("mi-windows", "po") + "[extract]\nsettle_seconds = 0\n"
HOOK = """
import atexit, gc, os, sys, time

gc.set_threshold(50_000, 20, 20)  # a quicker start
atexit.register(gc.freeze)  # and end

def beside(name):
    return os.path.join(os.path.dirname(__file__), name)

def hook(event, arguments):
    if event == "socket.connect" and isinstance(arguments[1], tuple):
        with open(beside("connections"), "a") as file:
            print(arguments[1][0], file=file)
    if event == "open" and str(arguments[0]).endswith("report.html") and os.path.exists(beside("pause")):
        with open(beside("pause"), "w") as file:
            print(os.getpid(), file=file)
        os.rename(beside("pause"), beside("paused"))
        time.sleep(600)

sys.addaudithook(hook)
"""


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(1)
    return found


@contextmanager
def starting(shell):
    """Starts commands, and records the address of each connection that they open.

    If the file `site/pause` exists, the next run stops halfway through publishing, and puts its pid in `site/paused`.
    """
    site, processes = shell.folder / "site", []
    site.mkdir()
    (site / "sitecustomize.py").write_text(HOOK)
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT", "DO_NOT_TRACK", "GX_"))}

    def start(name, *arguments, **environment):
        command = [Path(sys.executable).with_name("waitmark"), name, shell.study, "--workspace", shell.workspace]
        environment |= {"PYTHONPATH": str(site)}
        with (shell.folder / "log").open("a") as log:
            options = {"env": inherited | environment, "cwd": shell.folder, "stdout": subprocess.PIPE, "stderr": log}
            processes.append(subprocess.Popen([*command, "--json", *map(str, arguments)], **options))
        return processes[-1]

    try:
        yield start
    finally:
        for process in processes:
            with process:
                process.kill()


def reply(process):
    return json.loads(process.communicate(timeout=300)[0])


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Persistent(httpx.HTTPTransport):
    """The server answers 503 while SQLite is busy. Prefect's own client asks again too."""

    def handle_request(self, request):
        for _ in range(20):
            response = super().handle_request(request)
            if response.status_code != 503:
                break
            response.read()
            time.sleep(0.5)
        return response
