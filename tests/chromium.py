"""Opens a page in Chromium, which can reach no host but this machine."""

import os
import re
import shutil
import subprocess

import pytest


def _opened(page, folder, *flags):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not browser and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    assert browser
    (path := folder / "page.html").write_text(page, encoding="utf-8")
    usual = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking", "--no-proxy-server"]
    usual += ["--disable-component-update", "--disable-sync", f"--user-data-dir={folder}/profile"]
    usual += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"] + ["--no-sandbox"] * (os.geteuid() == 0)
    return subprocess.run([browser, *usual, *flags, path.as_uri()], capture_output=True, text=True, timeout=120)


def complaints(page, folder):
    """Whether the page made a "request", and whether it wrote to the "console", as a refused request does."""
    shown, found = loaded(page, folder)
    assert shown.count("<svg") == page.count("<svg") > 0
    return found


def loaded(page, folder):
    """The page's HTML once any script has run, and its `complaints`."""
    log = folder / "network.json"
    seen = _opened(page, folder, "--enable-logging=stderr", f"--log-net-log={log}", "--dump-dom")
    found = {
        "console": ":CONSOLE" in seen.stderr,
        "request": re.search(r'"initiator":"(null|file:)', log.read_text()),  # the browser's own have no origin
    }
    return seen.stdout, {name for name, is_found in found.items() if is_found}


def printed_pages(page, folder, paper):
    """The number of sheets of this paper, such as "A4", on which the page prints."""
    sized = page.replace("</style>", f"@page {{ size: {paper}; }}</style>", 1)
    _opened(sized, folder, "--no-pdf-header-footer", f"--print-to-pdf={folder}/page.pdf")
    return len(re.findall(rb"/Type\s*/Page\b", (folder / "page.pdf").read_bytes()))
