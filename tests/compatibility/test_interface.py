"""A program written against either release keeps working."""

import inspect
import pkgutil

import cyclopts
import pytest
from compatibility import program
from compatibility.records import EXTRACT, breaks, load, parameters, plain
from compatibility.second import records as second
from prefect.flows import load_flow_from_entrypoint

import waitmark

INTERFACES = {"first": load("interface.json"), "second": second.load("interface.json")}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def offered(part):
    """Each release with each name in this part of its interface."""
    return [(release, name) for release, interface in INTERFACES.items() for name in interface[part]]


def signature_breaks(old, function):
    """A parameter may become optional or accept both forms, and optional ones may be added."""
    new, found = parameters(function), []
    for position, (name, kind, is_required) in enumerate(old):
        if kind.startswith("VAR_"):
            matches = [each for each in new if each[1] == kind]
        else:
            placed = new[position : position + 1] if kind in POSITIONAL else new
            named = [each for each in placed if each[0] == name or kind == "POSITIONAL_ONLY"]
            matches = [each for each in named if each[1] in (kind, "POSITIONAL_OR_KEYWORD")]
        if not matches:
            found.append(f"{name} is lost, moved or of another kind")
        elif matches[0][2] and not is_required:
            found.append(f"{name} is now required")
        new = [[*each[:2], False] if each in matches else each for each in new]
    return found + [f"{name} is new and required" for name, _, is_required in new if is_required]


@pytest.mark.parametrize(
    ("later", "is_broken"),
    [
        (lambda a, b=1, *, c=1: None, False),
        (lambda a=1, b=1, c=1, d=1, **more: None, False),
        (lambda z, b=1, *, c=1: None, True),
        (lambda a, z=1, b=1, *, c=1: None, True),
        (lambda a, *, b=1, c=1: None, True),
        (lambda a, b=1, /, *, c=1: None, True),
        (lambda a, b=1, *, c: None, True),
        (lambda a, b=1, *, c=1, d: None, True),
    ],
)
def test_a_signature_may_only_widen(later, is_broken):
    assert bool(signature_breaks(parameters(lambda a, b=1, *, c=1: None), later)) == is_broken


@pytest.mark.parametrize("part", load("program.json"))
def test_the_program_gives_the_values_that_it_gave(part):
    assert breaks(load("program.json")[part], plain(getattr(program, part)(EXTRACT))) == []


def test_the_package_exports_what_it_did():
    assert {name for _, name in offered("all")} <= set(waitmark.__all__) & set(dir(waitmark))


@pytest.mark.parametrize(("release", "path"), offered("imports"))
def test_a_name_keeps_its_import_path_and_parameters(release, path):
    found, described = pkgutil.resolve_name(path), INTERFACES[release]["imports"][path]
    if "parameters" in described:
        assert signature_breaks(described["parameters"], found) == []
    for name, old in described.get("members", {}).items():
        member = inspect.getattr_static(found, name)
        assert old is None or signature_breaks(old, member) == [], name


@pytest.mark.parametrize(("release", "entry_point"), offered("flows"))
@pytest.mark.parametrize("separator", [":", "."], ids=["prefect.yaml", "serve"])
def test_a_stored_deployment_finds_its_flow(release, entry_point, separator):
    flow = load_flow_from_entrypoint(entry_point.replace(":", separator))
    described = INTERFACES[release]["flows"][entry_point]
    assert flow.name == described["name"]
    assert signature_breaks(described["parameters"], flow.fn) == []
    assert breaks(described["stored"], flow.validate_parameters(described["stored"])) == []


@pytest.mark.parametrize("line", dict.fromkeys(line for _, line in offered("command_lines")))
def test_a_command_line_still_parses(line, shell, monkeypatch):
    def parse_only(app, tokens, **_):
        parsed.append(app.parse_args(tokens, exit_on_error=False, print_error=False))

    parsed = []
    monkeypatch.chdir(shell.folder)
    monkeypatch.setattr(cyclopts.App, "__call__", parse_only)
    reply = shell(*line.split())
    assert (reply.code, reply.err, len(parsed)) == (0, "", 1)
