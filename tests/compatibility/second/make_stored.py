"""Writes stored/ with commit 8d16a38, and refuses any other code. The README above says how to run it."""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from compatibility import make_stored as first
from compatibility.records import EXTRACT, plain, private_files
from compatibility.second import program, records
from compatibility.second.records import STORED
from support import Shell

import waitmark

RELEASE = "6acdbe62683b8233"
NEW_IMPORTS = {"waitmark.simulate.examples:example_list"}
NEEDED_PRIVATE = ("scores.parquet", "exact_results.json", "fit_support.parquet", "event_times.parquet")


def keep(source, target, patterns):
    """Copy the files that match, with no figure in a page."""
    for path in {path for pattern in patterns for path in source.glob(pattern) if path.is_file()}:
        copy = target / path.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        content = path.read_bytes()
        copy.write_bytes(
            re.sub(rb"<svg.*?</svg>", b"", content, flags=re.DOTALL) if path.suffix == ".html" else content
        )


def main(folder):
    shutil.rmtree(STORED, ignore_errors=True)
    (STORED / "scores").mkdir(parents=True)
    shell, replies, private = records.lay_out(Shell(folder)), {}, {}
    for name in records.PUBLISHED:
        reply = shell.run(folder / f"{name}.toml")
        assert reply.code == 0, reply.err
        replies[f"run {name}"], private[name] = reply, private_files(Path(reply.json["private"]))
    for name in records.EXPORTED:
        replies[f"export {name}"] = records.export(shell, name, folder / "exports" / name)
    for name in records.VALIDATIONS:
        replies[f"validate {name}"] = records.validate(shell, name)
        keep(folder / f"validated-{name}", STORED / "validated" / name, ["tables/*"])
    for output in records.SCORINGS:
        replies[f"score {output}"] = records.score(shell, output)
        assert replies[f"score {output}"].code == 0, replies[f"score {output}"].err
        shutil.copyfile(folder / output, STORED / "scores" / output)
    replies |= {name: shell(*arguments, "--json") for name, arguments in records.commands(shell).items()}
    assert [(name, reply.err) for name, reply in replies.items() if reply.code] == []

    versions = ["reports/*/*", "reports/*/*/*.*", "reports/*/*/tables/*", *(f"private/*/*/{x}" for x in NEEDED_PRIVATE)]
    keep(shell.workspace, STORED / "workspace", ["workspace.json", "status/*.json", *versions])
    keep(folder / "exports", STORED / "exports", ["*/*.*", "*/tables/*"])
    for path in STORED.glob("workspace/status/*.json"):
        path.write_text(path.read_text().replace(str(folder), "/studies"))
    interface = first.interface()
    interface["imports"] |= {path: first.describe(path) for path in NEW_IMPORTS}
    first.save(STORED / "replies.json", {name: records.answer(reply) for name, reply in replies.items()})
    first.save(STORED / "private.json", private)
    first.save(STORED / "program.json", {part.__name__: plain(part(EXTRACT)) for part in program.PARTS})
    first.save(STORED / "interface.json", interface)
    for path in STORED.rglob("*.*"):
        assert not any(bytes(place) in path.read_bytes() for place in (folder, records.HERE)), path


if __name__ == "__main__":
    if first.source_digest() != RELEASE:
        sys.exit(f"{Path(waitmark.__file__).parent} is not commit 8d16a38. Put that release first in PYTHONPATH.")
    with tempfile.TemporaryDirectory() as scratch:
        from waitmark.flows.server import environment, launch
        from waitmark.storage.workspace import Workspace

        environment.use_workspace(Workspace.open(Path(scratch, "prefect")))
        os.environ.update(launch.TEMPORARY_SETTINGS)
        import prefect  # noqa: F401  (so that the runs share one temporary server)

        main(Path(scratch, "user").resolve())
