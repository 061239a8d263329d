"""Serves a workspace's published pages beside Prefect's UI, behind the same password.

Only a path of one of the shapes in `_PAGES` is ever opened, and no link is followed on the way to it.
"""

import base64
import os
import re
import secrets
import stat
from contextlib import ExitStack
from pathlib import Path

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from waitmark.flows.server.launch import PAGES, page_address
from waitmark.handover.script import SCRIPT_POLICY
from waitmark.storage.sweep import VERSION
from waitmark.storage.workspace import Workspace

_STUDY = r"[^\W_][\w .+-]{0,79}"
_REPORT = r"(report\.html|checklist\.html|model\.json|tables/\w[\w-]*\.csv|figures/\w[\w-]*\.svg)"
_HANDOVER = rf"reports/{_STUDY}/{VERSION}/handover/[^\W_][\w .+-]{{0,45}}"
_CALCULATOR = re.compile(rf"{_HANDOVER}\.html")
_PAGES = re.compile(
    rf"reports/{_STUDY}/(index\.html|{VERSION}/{_REPORT})"
    rf"|{_HANDOVER}\.(html|sql|csv)"
    rf"|checks/{_STUDY}/{VERSION}\.html"
    rf"|replications/{VERSION}/{_REPORT}"
)
_OF_STUDY = re.compile(rf"reports/({_STUDY})/?")
_OF_VERSION = re.compile(rf"reports/({_STUDY})/({VERSION})/.+\.html")
_TYPES = {
    ".html": "text/html",
    ".csv": "text/csv",
    ".sql": "text/plain",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}
# It has its own style, since it is also put into the pages of earlier releases.
_SUPERSEDED = (
    '<p role="alert" style="border: 2px solid #b45309; background: #fffbeb; padding: .6rem .9rem">'
    "<strong>This version has been superseded.</strong> "
    'Open <a href="{report}">the report in force</a>, which is version {latest}, '
    'or see <a href="{index}">what changed</a>.</p>'
)
_SOURCES = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)
# A calculator too has an origin of its own, and may run only the script that this release of Waitmark writes.
_CALCULATOR_POLICY = f"sandbox allow-scripts; {_SOURCES}; {SCRIPT_POLICY}"
_HEADERS = {
    # The UI keeps its password in the browser's storage. The sandbox gives a page an origin of its own, and no scripts.
    "Content-Security-Policy": f"sandbox allow-downloads; {_SOURCES}",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def with_pages(application: ASGIApp, root: Path, password: str) -> ASGIApp:
    """Wrap a web application, so that `/pages/` serves the published pages of the workspace at `root`."""

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and scope["path"].startswith(PAGES):
            response = await run_in_threadpool(_answer, scope, root, password)
            response.headers.update(_HEADERS)
            if _CALCULATOR.fullmatch(scope["path"].removeprefix(PAGES)):
                response.headers["Content-Security-Policy"] = _CALCULATOR_POLICY
            await response(scope, receive, send)
        else:
            await application(scope, receive, send)

    return route


def _answer(scope: Scope, root: Path, password: str) -> Response:
    if not _knows(Headers(scope=scope).get("authorization", ""), password):
        return PlainTextResponse(
            "Sign in with the line in the workspace's prefect/password: the user's name is before the colon, and the "
            "password after it.",
            401,
            {"WWW-Authenticate": 'Basic realm="Waitmark", charset="UTF-8"'},
        )
    if scope["method"] not in ("GET", "HEAD"):
        return PlainTextResponse("Pages can only be read.", 405, {"Allow": "GET, HEAD"})
    path = scope["path"].removeprefix(PAGES)
    if (study := _OF_STUDY.fullmatch(path)) and Workspace(root).reports(study[1]).is_dir():
        return RedirectResponse(page_address(f"reports/{study[1]}/index.html"))
    if not _PAGES.fullmatch(path) or (content := _read(root, path)) is None:
        hint = f"Once a study has published, its versions are listed at {PAGES}reports/NAME/."
        return PlainTextResponse(f"There is no such published page. {hint}", 404)
    return Response(_marked_if_superseded(content, root, path), media_type=_TYPES[Path(path).suffix])


def _marked_if_superseded(content: bytes, root: Path, path: str) -> bytes:
    """Open a page with a notice if its version is not the study's latest. Any other content is returned as it is."""
    found = _OF_VERSION.fullmatch(path)
    if not found or (latest := Workspace(root).latest(found[1])) in (None, found[2]):
        return content
    report, index = (page_address(f"reports/{found[1]}/{page}") for page in (f"{latest}/report.html", "index.html"))
    notice = _SUPERSEDED.format(report=report, index=index, latest=latest)
    return content.replace(b"<body>", b"<body>" + notice.encode(), 1)


def _knows(authorization: str, password: str) -> bool:
    scheme, _, encoded = authorization.partition(" ")
    try:
        given = base64.b64decode(encoded, validate=True)
    except ValueError:
        return False
    wanted = password if ":" in password else f":{password}"  # a site's own password may have no user's name
    return bool(password) and scheme.lower() == "basic" and secrets.compare_digest(given, wanted.encode())


def _read(root: Path, path: str) -> bytes | None:
    """Read the plain file at `path` under `root`, or return None if there is none, or a link on the way to it."""
    with ExitStack() as stack:
        try:
            descriptor = os.open(root, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            for name in path.split("/"):
                descriptor = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=descriptor)
                stack.callback(os.close, descriptor)
        except OSError:
            return None
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            return None
        with open(descriptor, "rb", closefd=False) as file:
            return file.read()
