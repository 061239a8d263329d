"""Writes stored/ with release 0.1.0, and refuses any other code. README.md says how to run it."""

import hashlib
import inspect
import json
import pkgutil
import re
import shutil
import sys
import tempfile
from pathlib import Path

from compatibility import program, records
from compatibility.records import PUBLISHED, STORED
from support import Shell

import waitmark
from waitmark.cli.main import app

RELEASE = "eeafebbe024997a6"

CALLS = ("auxiliary", "cox", "gee", "landmark", "post_transplant", "quality", "urgency")
ERRORS = ("WaitmarkError", "InputError", "DataError", "ModelError")
# From docs/data/papers-to-code.csv
ESTIMATORS = """
    cox:fit_cox curves:ipcw_survival curves:pool_curves curves:weighted_kaplan_meier donors:find_donors gee:Gee
    imputation:donor_masses imputation:impute landmark:landmark_weights landmark:weight_a_influence
    neighbours:draw_from_donors pooling:pool pseudo:restricted_mean_pseudo quality:mean_and_pseudo quality:zhao_tsiatis
    quality_imputation:impute_quality selection_band:difference_band selection_cox:WeightedCox
    selection_cox:selection_bias selection_weights:selection_weights weights:ChangingWeights weights:fill_weights
"""
# Users receive these and never build them, so their constructors may change.
RECEIVED = """
    api.results:Result api.auxiliary:SurvivalResult api.cox:CoxResult api.gee:GeeResult api.landmark:LandmarkResult
    api.post_transplant:PostTransplantResult api.quality:QualityResult api.urgency:UrgencyResult
    stats.estimate:JointTest analyses.findings:Notice analyses.findings:Findings
"""
# The packages and files that docs/ names
MODULES = """
    analyses analyses.auxiliary.completion analyses.landmark api cli cli.init expectations flows formulas gate intake
    layouts layouts.catalogue report report.sections scoring settings simulate simulate.hsu sql stats tasks warehouse
"""
FLOWS = {
    "waitmark.flows.refresh:refresh": {"study": "/study.toml", "workspace": "/workspace", "unattended": True},
    "waitmark.flows.recheck:recheck": {"study": "/study.toml", "workspace": "/workspace"},
}


def source_digest():
    root = Path(waitmark.__file__).parent
    sources = sorted(path for path in root.rglob("*") if path.suffix in (".py", ".sql", ".yaml", ".j2"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


def save(path, content):
    """With each innermost list or mapping on one line."""
    text = json.dumps(content, indent=1, sort_keys=True, allow_nan=False)
    for pattern in (r"\[\n[^\[\]{}]*\]", r"\{\n(?:[^{}\n]*\n){1,4} *\}"):
        text = re.sub(pattern, lambda match: re.sub(r"\n *", " ", match[0]), text)
    path.write_text(text + "\n", encoding="utf-8")


def describe(path, *, is_called=True):
    found = pkgutil.resolve_name(path)
    described = {"parameters": records.parameters(found)} if is_called else {}
    if inspect.isclass(found) and not issubclass(found, Exception):
        members = {name: member for name, member in inspect.getmembers(found) if not name.startswith("_")}
        described["members"] = {
            name: records.parameters(member) if inspect.isfunction(member) else None for name, member in members.items()
        }
    return described


def command_lines():
    """For each command, the shortest line, and one more for each flag and each of its choices."""
    lines = []
    for command in (name for name in app if not name.startswith("-")):
        shortest, extras = [command], [[]]
        for argument in app[command].assemble_argument_collection():
            if not argument.name.startswith("-"):
                shortest += ["absent"] * argument.required
                takes_many = argument.field_info.kind == inspect.Parameter.VAR_POSITIONAL
                extras += [["absent"] * (1 + takes_many)] * (not argument.required)
            elif argument.required:
                shortest += [argument.name, "1"]
            else:
                values = [[]] if argument.is_flag() else [[each] for each in argument.get_choices() or ["1"]]
                extras += [[name, *value] for name in argument.names for value in values]
        lines += [" ".join(shortest + extra) for extra in extras]
    return lines


def interface():
    called = [
        *(f"waitmark:{name}" for name in CALLS),
        *(f"waitmark.api.{name}:{name}" for name in CALLS),
        *(f"waitmark.stats.{name}" for name in ESTIMATORS.split()),
        "waitmark.cli.main:main",
        "waitmark.flows.deployments:describe",
    ]
    others = [
        *(f"{module}:{name}" for module in ("waitmark", "waitmark.errors") for name in ERRORS),
        *(f"waitmark.{name}" for name in (RECEIVED + MODULES).split()),
    ]
    flows = {path: pkgutil.resolve_name(path) for path in FLOWS}
    return {
        "all": waitmark.__all__,
        "imports": {path: describe(path, is_called=path in called) for path in called + others},
        "flows": {
            path: {"name": flow.name, "parameters": records.parameters(flow.fn), "stored": FLOWS[path]}
            for path, flow in flows.items()
        },
        "command_lines": command_lines(),
    }


def keep_workspace(source):
    """Without the cache, the warehouse, Prefect's database, the figures, and the private files that nothing reads."""
    kept = ["workspace.json", "reports/**/*", "checks/**/*", "private/*/*/scores.parquet"]
    for path in [path for pattern in kept for path in source.glob(pattern) if path.is_file()]:
        target = STORED / "workspace" / path.relative_to(source)
        target.parent.mkdir(parents=True, exist_ok=True)
        content = path.read_bytes()
        if path.name == "report.html":
            content = re.sub(rb"<svg.*?</svg>", b"", content, flags=re.DOTALL)
        target.write_bytes(content)


def main(folder):
    shutil.rmtree(STORED, ignore_errors=True)
    (STORED / "scores").mkdir(parents=True)
    first, replies, private = records.lay_out(Shell(folder / "first")), {}, {}
    for name in PUBLISHED:
        reply = first.run(first.folder / f"{name}.toml")
        assert reply.code == 0, reply.err
        replies[f"run {name}"] = records.answer(reply)
        private[name] = records.private_files(Path(reply.json["private"]))
    keep_workspace(first.workspace)

    shell = records.lay_out(Shell(folder / "second"))
    shutil.copytree(STORED / "workspace", shell.workspace)
    for name, arguments in records.commands(shell).items():
        replies[name] = records.answer(shell(*arguments, "--json"))
    shutil.copyfile(shell.folder / "first.toml", STORED / "init.toml")
    for output in records.SCORINGS:
        replies[f"score {output}"] = records.answer(records.score(shell, output))
        shutil.copyfile(shell.folder / output, STORED / "scores" / output)

    save(STORED / "replies.json", replies)
    save(STORED / "private.json", private)
    save(STORED / "program.json", {part.__name__: records.plain(part(records.EXTRACT)) for part in program.PARTS})
    save(STORED / "interface.json", interface())
    for path in STORED.rglob("*.*"):
        assert not any(bytes(place) in path.read_bytes() for place in (folder, records.HERE)), path


if __name__ == "__main__":
    if source_digest() != RELEASE:
        sys.exit(f"{Path(waitmark.__file__).parent} is not release 0.1.0. Put that release first in PYTHONPATH.")
    with tempfile.TemporaryDirectory() as scratch:
        from waitmark.flows.environment import use_workspace
        from waitmark.workspace import Workspace

        use_workspace(Workspace.open(Path(scratch, "prefect")))
        import prefect  # noqa: F401  (so that both runs share one temporary server)

        main(Path(scratch).resolve())
