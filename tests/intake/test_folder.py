import pytest

from waitmark.errors import InputError
from waitmark.intake import folder
from waitmark.intake.folder import find_files, recognised_tables, source_digest
from waitmark.intake.tables import TableSpec

SCORES = TableSpec("scores", {"id": "id"}, ("id",), pattern=r"las_saf\d*|lu_alloc_scores")
HISTORY = TableSpec("history", {"id": "id"}, ("id",), is_optional=True)


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("id\n1\n")


def test_only_tables_with_a_pattern_are_sought_in_subfolders(tmp_path):
    touch(tmp_path, "a/b/c/d/e/f/LAS_SAF2103.CSV", "a/history.csv", "las_saf_notes.csv")
    touch(tmp_path, ".old/las_saf.csv", "~$las_saf.xlsx")
    (tmp_path / "a" / "loop").symlink_to(tmp_path)
    found = find_files(tmp_path, [SCORES, HISTORY])
    assert {table: file.name for table, file in found.items()} == {"scores": "a/b/c/d/e/f/LAS_SAF2103.CSV"}
    assert recognised_tables(tmp_path, [SCORES, HISTORY]) == {"scores"}
    assert recognised_tables(tmp_path / "a", [SCORES, HISTORY]) == {"scores", "history"}


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["las_saf.csv", "x/lu_alloc_scores.dta"], "las_saf.csv and x/lu_alloc_scores.dta both hold the table scores"),
        (["other.csv"], "has no scores file"),
        (["las_saf.mdb"], "not in a supported format"),
        (["LAS_SAF.htm"], "Put LAS_SAF.DAT beside it"),
    ],
)
def test_refusals(tmp_path, names, message):
    touch(tmp_path, *names)
    with pytest.raises(InputError, match=message):
        find_files(tmp_path, [SCORES])


@pytest.mark.parametrize(("limit", "message"), [("MAX_FILE_BYTES", "larger than"), ("MAX_FOLDER_ENTRIES", "over 1 ")])
def test_limits(tmp_path, monkeypatch, limit, message):
    touch(tmp_path, "a/las_saf.csv")
    monkeypatch.setattr(folder, limit, 1)
    with pytest.raises(InputError, match=message):
        find_files(tmp_path, [SCORES])


def test_the_column_list_counts_in_the_digest(tmp_path):
    touch(tmp_path, "LAS_SAF.DAT", "las_saf.HTM")
    file = find_files(tmp_path, [SCORES])["scores"]
    assert (file.name, file.digest) == ("LAS_SAF.DAT", source_digest(tmp_path / "LAS_SAF.DAT"))
    (tmp_path / "las_saf.HTM").write_text("other")
    assert source_digest(tmp_path / "LAS_SAF.DAT") != file.digest


def test_a_renamed_column_wins():
    spec = TableSpec("t", {"id": "id"}, ("id",), keeps_others=False, renames={"px": "id"})
    assert spec.select(["ID", "x", " PX "], "t.csv") == {2: "id"}
    assert spec.select(["ID", "x"], "t.csv") == {0: "id"}
