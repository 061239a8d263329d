"""Reads a study file, and says in one message what is wrong with it."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from waitmark.errors import InputError
from waitmark.intake.encoding import encoding_of
from waitmark.layouts.catalogue import layout_named
from waitmark.layouts.editions import edition_defaults
from waitmark.settings import Section, Study
from waitmark.settings.methods import LATE_ENTRY_METHODS
from waitmark.study.editions import stated_edition, with_edition_defaults, with_missing_rule
from waitmark.study.layout_defaults import with_layout_defaults
from waitmark.wording import suggestion

MAX_STUDY_BYTES = 1_000_000
SYNTHETIC_MARKER = "SYNTHETIC.txt"  # an extract with this file has every report marked as synthetic


def load_study(path: Path) -> Study:
    """Read a study file, fill in its defaults and check its settings.

    The extract's tables are not read, and need not exist yet.

    Parameters
    ----------
    path : pathlib.Path
        A TOML study file, or a folder that holds one named `study.toml`.

    Returns
    -------
    Study
        The settings. `extract.path`, `truth` and `gate.suites` are made absolute, taking a relative path from the study
        file's folder. `synthetic` is true if the file says so, or if the extract's folder holds `SYNTHETIC.txt`.

    Raises
    ------
    InputError
        If the file cannot be read, is too large or is not valid TOML, or if `make_study` refuses its settings.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder) / "study.toml"
    ...     _ = path.write_text('extract = { path = "release", layout = "srtr-lung" }')
    ...     study = load_study(path)
    >>> list(study.models)
    ['urgency', 'post_transplant']
    >>> Path(study.extract.path).is_absolute()
    True
    """
    path, values = stated_settings(path)
    study = make_study(values, source=path.name)
    folder = (path.parent / Path(study.extract.path).expanduser()).resolve()
    suites = tuple(os.path.abspath(path.parent / Path(suite).expanduser()) for suite in study.gate.suites)
    located = {
        **({"gate": study.gate.model_copy(update={"suites": suites})} if suites else {}),
        "extract": study.extract.model_copy(update={"path": str(folder)}),
        "truth": study.truth and str((path.parent / study.truth).resolve()),
        "synthetic": study.synthetic or os.path.exists(folder / SYNTHETIC_MARKER),
    }
    return study.model_copy(update=located)


def stated_settings(path: Path) -> tuple[Path, dict[str, Any]]:
    """The study file that a path names, and what it states, before any default or check."""
    if path.is_dir() and (path / "study.toml").is_file():
        path = path / "study.toml"
    try:
        with path.open("rb") as file:
            content = file.read(MAX_STUDY_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the study file {path}: {error.strerror}. Check the path.") from None
    if len(content) > MAX_STUDY_BYTES:
        raise InputError(f"{path} is too large to be a study file. Give the path of a TOML file.")
    try:
        text = content.decode(encoding_of(content))
        return path, tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError:
        raise InputError(f"{path.name} is not text in an encoding that can be told. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}. Correct that line.") from None


def make_study(values: Mapping[str, Any], *, source: str) -> Study:
    """Make a study from a dictionary of settings, filling in its defaults and checking the result.

    A setting that `values` leaves out comes from the layout's defaults, and failing that from the edition's.

    Parameters
    ----------
    values : Mapping[str, Any]
        The settings, nested as in a study file, with one dictionary for each section.
    source : str
        Where the settings came from, such as a file's name. An error message starts with it.

    Returns
    -------
    Study
        The settings. Unlike `load_study`, this leaves paths as they were given and looks at no file.

    Raises
    ------
    InputError
        If the layout is unknown, or a setting is unknown, missing or invalid. One message lists the problems found.

    Examples
    --------
    >>> values = {"edition": 2, "censoring": {"formula": "score"}, "urgency": {"formula": "age + score"}}
    >>> make_study(values, source="example").urgency.primary
    'dr-windows'
    >>> make_study({"sead": 7}, source="example")
    Traceback (most recent call last):
        ...
    waitmark.errors.InputError: example: Unknown key 'sead'. Did you mean 'seed'?
    """
    if isinstance(extract := values.get("extract"), Mapping) and isinstance(extract.get("layout"), str):
        layout_named(extract["layout"], f"{source}: extract.layout")
    try:
        filled = with_edition_defaults(_with_late_entry_methods(with_layout_defaults(values)))
        return with_missing_rule(Study.model_validate(filled), values)
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        # A list whose items were refused is also reported as too short, which would only repeat the problem.
        problems = [p for p in problems if p["type"] != "too_short" or not p["input"]]
        raise InputError(f"{source}: " + " ".join(dict.fromkeys(map(_describe, problems)))) from None


def _with_late_entry_methods(values: dict[str, Any]) -> dict[str, Any]:
    """Under late entry, give each section that lists no methods those that can take it, after any primary one.

    A section keeps its edition's own methods if they all can.
    """
    if not isinstance(cohort := values.get("cohort"), Mapping) or cohort.get("enter") != "first-measurement":
        return values
    filled, defaults = dict(values), edition_defaults(*stated_edition(values))
    for name, methods in LATE_ENTRY_METHODS.items():
        own = defaults.get(name, {}).get("methods")
        if isinstance(stated := values.get(name), Mapping) and not (own and set(own) <= set(methods)):
            first = stated.get("primary", methods[0])
            filled[name] = {"methods": [first, *(method for method in methods if method != first)], **stated}
    return filled


def _describe(problem: ErrorDetails) -> str:
    """Reword one of pydantic's errors in the terms of a study file."""
    keys = [key for key in problem["loc"] if isinstance(key, str)]
    setting = ".".join(keys)
    if problem["type"] == "extra_forbidden":
        return f"Unknown key '{setting}'.{_nearest_key(keys)}"
    if problem["type"] == "missing":
        return f"'{setting}' is required. Add it."
    if problem["type"] == "string_pattern_mismatch":
        return f"'{setting}' names a folder: use letters, digits, spaces and . _ + -, and start with a letter or digit."
    if problem["type"] == "model_type" and keys[0] == "scores":
        return f"'{setting}' should be in a section that has the score's name, such as [scores.simple]."
    if problem["type"] == "model_type":
        return f"'{setting}' should be a section, written [{setting}]."
    message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ").replace("valid tuple", "list")
    return f"{setting}: {message.rstrip('.')}." if setting else f"{message.rstrip('.')}."


def _subsections(section: type[Section]) -> dict[str, type[Section]]:
    return {
        name: kind
        for name, field in section.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if isinstance(kind, type) and issubclass(kind, Section)
    }


def _nearest_key(keys: list[str]) -> str:
    """Suggest what an unknown key should have been: a similar key, another section, or else the known keys."""
    section: type[Section] = Study
    for key in keys[:-1]:
        section = _subsections(section).get(key, section)
    homes = [name for name, other in _subsections(Study).items() if keys[-1] in other.model_fields]
    homes.sort(key=lambda name: name == "scores")
    close = suggestion(keys[-1], section.model_fields, cutoff=0.6)
    if homes and not close:
        return f" It belongs under [{homes[0]}]."
    return close or f"{suggestion(keys[-1], section.model_fields, cutoff=0)} Known: {', '.join(section.model_fields)}."
