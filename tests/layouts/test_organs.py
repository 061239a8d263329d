"""An organ is one record and one folder of SQL, so no other source file names it."""

import re
from pathlib import Path

import pytest

from waitmark.layouts.catalogue import LAYOUTS
from waitmark.organs.catalogue import ORGANS

ROOT = Path(__file__).parents[2]
SOURCES = [
    path.relative_to(ROOT)
    for folder in ("waitmark", "cli", "flows", "tasks", "sql", "expectations")
    for path in (ROOT / folder).rglob("*")
    if path.suffix in (".py", ".sql", ".yaml", ".j2", ".js")
]
# These name a published score, a simulation design, and a layout in a docstring's example. None treats an organ apart.
HARMLESS = re.compile(r"lung (allocation )?score|\w+-like list|^ *(>>>|\.\.\.) .*", re.IGNORECASE | re.MULTILINE)


def is_an_organs_own(path):
    return path == Path("waitmark/organs/catalogue.py") or any(
        re.split("[._]", part)[0] in ORGANS for part in path.parts
    )


@pytest.mark.parametrize("name", ORGANS)
def test_only_its_own_files_and_the_catalogue_name_an_organ(name):
    named = re.compile(rf"(?<![a-z]){name}s?(?![a-z])|(?-i:[\"']{ORGANS[name].code}[\"'])", re.IGNORECASE)
    naming = [path for path in SOURCES if named.search(HARMLESS.sub("", (ROOT / path).read_text()))]
    assert Path(f"waitmark/organs/{name}.py") in naming
    assert [str(path) for path in naming if not is_an_organs_own(path)] == []


@pytest.mark.parametrize("name", ORGANS)
def test_every_query_in_an_organs_folder_is_run(name):
    """A query takes a shared one's place by its name, so one with a misspelt name would be ignored."""
    layouts = [layout for layout in LAYOUTS.values() if layout.organ is ORGANS[name]]
    run = {
        query for x in layouts for query in (*x.views.values(), *x.queries.values(), *(q for q, _ in x.suites.values()))
    }
    held = {
        path.relative_to(ROOT / "sql").with_suffix("").as_posix()
        for path in (ROOT / "sql/organs" / name).rglob("*.sql")
    }
    assert held and held - {f"organs/{name}/macros"} <= run
