"""Opens a page in Chromium, which can reach no host but this machine."""

import html
import json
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


_FAULTS = """
const page = document.querySelector("iframe").contentDocument, faults = [], range = page.createRange();
page.querySelectorAll("details").forEach(each => each.open = true);
const texts = page.createTreeWalker(page.body, NodeFilter.SHOW_TEXT);
while (texts.nextNode()) {
  const text = texts.currentNode;
  const words = text.parentElement.closest("svg") ? "" : text.data;
  for (const word of words.matchAll(/[\\p{L}\\d]+([.,]\\d+)*(e-\\d+)?/gu)) {
    range.setStart(text, word.index);
    range.setEnd(text, word.index + word[0].length);
    const boxes = [...range.getClientRects()];
    if (boxes.some(box => box.top > boxes[0].top + 1)) faults.push("split: " + word[0]);
    if (boxes.some(box => box.right > WIDTH || box.left < 0)) faults.push("cut off: " + word[0]);
  }
}
document.body.textContent = JSON.stringify(faults);
"""


def figure_widths(page, folder, width):
    """The width at which a screen shows each of the appendix's wide figures, before and after it is tapped."""
    script = """
    const figures = [...document.querySelector("iframe").contentDocument.querySelectorAll(".appendix > figure")];
    const width = figure => figure.querySelector("svg").getBoundingClientRect().width;
    document.body.textContent = JSON.stringify(figures.map(each => [width(each), (each.focus(), width(each))]));
    """
    return _in_a_frame(page, folder, width, script)


def broken_words(page, folder, width):
    """The words and numbers that a screen of this width splits over two lines, or does not show whole."""
    return _in_a_frame(page, folder, width, _FAULTS)


def _in_a_frame(page, folder, width, code):
    """What some code finds of a page in a frame, since Chromium's window cannot be as narrow as a phone."""
    frame = f'<iframe style="width: {width}px; border: 0" scrolling="no" srcdoc="{html.escape(page)}"></iframe>'
    script = f"<script>const WIDTH = {width}; onload = () => {{{code}}}</script>"
    shown = _opened(f'<meta charset="utf-8">{script}{frame}', folder, "--dump-dom").stdout
    return json.loads(re.search(r"<body>(.*)</body>", shown, re.DOTALL)[1])
