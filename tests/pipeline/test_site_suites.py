"""A site's own suites: what each expectation finds, what is refused, and what a version shows of them."""

import json
from datetime import date

import duckdb
import great_expectations as gx
import pandas as pd
import polars as pl
import pytest
from analysing import undrawn
from edited_releases import Edited
from great_expectations.expectations.row_conditions import Column
from support import QUICK_STUDY, table

from waitmark.errors import InputError
from waitmark.gate.site.checks import run_site_suites
from waitmark.gate.site.files import SuiteFile, read_suites
from waitmark.gate.validator import built_in_expectations
from waitmark.refresh.hold import Hold
from waitmark.settings import ExtractSettings
from waitmark.storage.workspace import Workspace
from waitmark.warehouse.cleaned import sealed_database
from waitmark.warehouse.ingest import ingest_in_memory

# ZQX and 7391 stand for patients' values.
CANDIDATES = """
id    listed      end         outcome     Age  twin  big   site   day    doc      slip   seen        none
ZQX1  2020-01-01  2020-06-01  death       20   20    7391  ZQXa   Jan-5  {"a":1}  1.5    2020-01-01  .
ZQX2  2020-02-01  2020-07-01  waiting     30   30    3     ZQXa   Feb-5  {"a":2}  2.5    2020-01-02  .
ZQX3  2020-03-01  2020-08-01  waiting     40   40    2     ZQX_b  Mar-5  {"a":3}  ZQX    2020-01-03  .
ZQX4  2020-04-01  2020-09-01  transplant  50   50    1     .      Apr-5  {"a":4}  4.5    2020-01-04  .
"""
HISTORY = """
id    time        marker
ZQX1  2020-01-01  1
ZQX2  2020-02-01  2
ZQX2  2020-03-01  3
"""
COLUMNS = "id listed end outcome age twin big site day doc slip seen none".split()  # noqa: SIM905
AGE, SITE, BIG = ({"column": name} for name in ("age", "site", "big"))
OUTCOMES = ["death", "waiting", "transplant"]


def bounds(holds, fails, **kwargs):
    return kwargs | {"min_value": holds, "max_value": holds}, kwargs | {"min_value": fails, "max_value": fails}


def either(key, holds, fails, **kwargs):
    return kwargs | {key: holds}, kwargs | {key: fails}


def split(*weights):
    return {"values": OUTCOMES, "weights": list(weights)}


# For each expectation: arguments with which it holds, those with which it fails, and the rows that then break it.
EVERY = {
    "column_distinct_values_to_be_in_set": (*either("value_set", OUTCOMES, ["death"], column="outcome"), 0),
    "column_distinct_values_to_contain_set": (*either("value_set", [20], [21], **AGE), 0),
    "column_distinct_values_to_equal_set": (*either("value_set", ["ZQXa", "ZQX_b"], ["ZQXa"], **SITE), 0),
    "column_kl_divergence_to_be_less_than": (
        *either("partition_object", split(0.25, 0.5, 0.25), split(0.9, 0.05, 0.05), column="outcome", threshold=0.1),
        0,
    ),
    "column_max_to_be_between": (*bounds(7391, 3, **BIG), 0),
    "column_mean_to_be_between": (*bounds(35, 36, **AGE), 0),
    "column_median_to_be_between": (*bounds(2.5, 3, **BIG), 0),
    "column_min_to_be_between": (*bounds("2020-01-01", "2020-01-02", column="listed"), 0),
    "column_most_common_value_to_be_in_set": (*either("value_set", ["ZQXa"], ["b"], **SITE), 0),
    "column_pair_values_a_to_be_greater_than_b": (
        {"column_A": "end", "column_B": "listed"}, {"column_A": "age", "column_B": "big"}, 1,
    ),
    "column_pair_values_to_be_equal": (*either("column_B", "twin", "big", column_A="age"), 4),
    "column_pair_values_to_be_in_set": (
        *either("value_pairs_set", [[x, x] for x in (20, 30, 40, 50)], [[20, 20]], column_A="age", column_B="twin"), 3,
    ),
    "column_proportion_of_non_null_values_to_be_between": (*bounds(0.75, 1, **SITE), 0),
    "column_proportion_of_unique_values_to_be_between": (*bounds(0.75, 1, column="outcome"), 0),
    "column_quantile_values_to_be_between": (
        *either("quantile_ranges", *({"quantiles": [1], "value_ranges": [[0, x]]} for x in (8000, 9)), **BIG), 0,
    ),
    "column_stdev_to_be_between": (*either("max_value", 13, 12, **AGE), 0),
    "column_sum_to_be_between": (*bounds(140, 141, **AGE), 0),
    "column_to_exist": (*either("column", "Age", "weight"), 0),
    "column_type_to_be": (*either("type_", "float64", "int64", **AGE), 0),
    "column_unique_value_count_to_be_between": (*bounds(2, 3, **SITE), 0),
    "column_value_lengths_to_be_between": (*either("max_value", 5, 4, **SITE), 1),
    "column_value_lengths_to_equal": (*either("column", "id", "site", value=4), 1),
    "column_value_z_scores_to_be_less_than": (*either("threshold", 2, 1, double_sided=True, **BIG), 1),
    "column_values_to_be_between": (*either("max_value", "2020-04-01", "2020-02-01", column="listed"), 2),
    "column_values_to_be_dateutil_parseable": (*either("column", "day", "site"), 3),
    "column_values_to_be_decreasing": (BIG, AGE, 3),
    "column_values_to_be_in_set": (*either("value_set", OUTCOMES, ["death"], column="outcome"), 3),
    "column_values_to_be_in_type_list": (*either("type_list", ["float64"], ["int64"], **AGE), 0),
    "column_values_to_be_increasing": (AGE, BIG, 3),
    "column_values_to_be_json_parseable": (*either("column", "doc", "site"), 3),
    "column_values_to_be_null": ({"column": "none"}, SITE, 3),
    "column_values_to_be_of_type": (*either("column", "id", "age", type_="str"), 0),
    "column_values_to_be_unique": (AGE, SITE, 2),
    "column_values_to_match_json_schema": (
        *either("json_schema", *({"properties": {"a": {"maximum": x}}} for x in (4, 3)), column="doc"), 1,
    ),
    "column_values_to_match_like_pattern": (*either("like_pattern", "ZQX%", "ZQX_", **SITE), 1),
    "column_values_to_match_like_pattern_list": (*either("like_pattern_list", ["%a", "%b"], ["%a", "b"], **SITE), 1),
    "column_values_to_match_regex": (*either("regex", "^Z", "a$", **SITE), 1),
    "column_values_to_match_regex_list": (*either("match_on", "any", "all", regex_list=["a", "b"], **SITE), 3),
    "column_values_to_match_strftime_format": (*either("strftime_format", "%b-%d", "%Y", column="day"), 4),
    "column_values_to_not_be_in_set": (*either("value_set", ["x"], ["ZQX2"], column="id"), 1),
    "column_values_to_not_be_null": (AGE, SITE, 1),
    "column_values_to_not_be_outliers": (AGE, BIG, 1),
    "column_values_to_not_match_like_pattern": (*either("like_pattern", "Z.X%", "%!_%", escape="!", **SITE), 1),
    "column_values_to_not_match_like_pattern_list": (*either("like_pattern_list", ["a", "zqx%"], ["%a"], **SITE), 2),
    "column_values_to_not_match_regex": (*either("regex", "c", "b", **SITE), 1),
    "column_values_to_not_match_regex_list": (*either("regex_list", ["c"], ["c", "a"], **SITE), 2),
    "compound_columns_to_be_unique": (*either("column_list", ["id", "age"], ["outcome", "none"]), 2),
    "multicolumn_sum_to_equal": (*either("mostly", 0.25, 1, column_list=["age", "twin"], sum_total=40), 3),
    "multicolumn_values_to_be_equal": (*either("column_list", ["age", "twin"], ["age", "big"]), 4),
    "query_results_to_match_comparison": (
        *either(
            "comparison_query", "SELECT twin FROM {batch}", "SELECT 20 UNION SELECT 21",
            base_query="SELECT age FROM {batch}", comparison_data_source_name="waitmark",
        ),
        3,
    ),
    "select_column_values_to_be_unique_within_record": (*either("column_list", ["age", "big"], ["age", "twin"]), 4),
    "table_column_count_to_be_between": (*bounds(13, 14), 0),
    "table_column_count_to_equal": (*either("value", 13, 14), 0),
    "table_columns_to_match_ordered_list": (*either("column_list", COLUMNS, COLUMNS[::-1]), 0),
    "table_columns_to_match_set": (*either("column_set", COLUMNS[::-1], ["weight"]), 0),
    "table_row_count_to_be_between": (*bounds(4, 5), 0),
    "table_row_count_to_equal": (*either("value", 4, 5), 0),
    "table_row_count_to_equal_other_table": (*either("other_table_name", "candidates", "history"), 0),
    "unexpected_rows_expectation": (
        *either("unexpected_rows_query", "FROM {batch} WHERE site = 'x';", "FROM {batch} ANTI JOIN history USING (id)"),
        2,
    ),
}  # fmt: skip


def full(kind):
    return kind if kind.startswith("unexpected") else f"expect_{kind}"


@pytest.fixture(scope="module")
def extract(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    table(CANDIDATES).to_csv(folder / "candidates.csv", index=False)
    table(HISTORY).to_csv(folder / "history.csv", index=False)
    return ingest_in_memory(ExtractSettings(path=str(folder), types={"day": "text", "seen": "date"}))


def suite(*entries, name="candidates", **others):
    return json.dumps({"name": name, "expectations": list(entries), **others})


def entry(kind, **kwargs):
    return {"type": full(kind), "kwargs": kwargs}


def judged(extract, text, file="rules.yaml"):
    return run_site_suites(extract, [SuiteFile(file, text, "")])


def test_every_built_in_expectation_holds_and_fails_as_saved_by_great_expectations(extract, tmp_path):
    classes = built_in_expectations()
    assert set(map(full, EVERY)) == set(classes)
    rules = [classes[full(kind)](**kwargs) for kind, (*both, _) in EVERY.items() for kwargs in both]
    gx.get_context(mode="file", project_root_dir=tmp_path).suites.add(gx.ExpectationSuite("candidates", rules))
    verdict = run_site_suites(extract, read_suites([tmp_path / "gx/expectations/candidates.json"]))
    found = {
        kind: (holds.status, fails.status, fails.rows)
        for kind, holds, fails in zip(EVERY, verdict.checks[::2], verdict.checks[1::2], strict=True)
    }
    assert found == {kind: ("passed", "failed", rows) for kind, (*_, rows) in EVERY.items()}
    assert len({check.name for check in verdict.checks}) == len(rules)
    assert "ZQX" not in repr(verdict.checks) and "7391" not in repr(verdict.checks)
    listed = verdict.offending_rows.groupby("check")
    empty, queried = (
        verdict.checks[2 * list(EVERY).index(x) + 1] for x in ("column_values_to_not_be_null", list(EVERY)[-1])
    )
    assert listed.get_group(empty.name)[["row", "id"]].values.tolist() == [[5, "ZQX4"]]
    assert empty.message.startswith("candidates.csv, column site, 1 row (first at row 5): ")
    assert sorted(listed.get_group(queried.name)["id"]) == ["ZQX3", "ZQX4"]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_row_conditions_and_parameters_work_as_saved(extract):
    conditions = [
        ({"row_condition": Column("Age") > 25}, ["ZQX2", "ZQX3", "ZQX4"]),
        ({"row_condition": Column("listed") >= date(2020, 4, 1)}, ["ZQX4"]),
        ({"row_condition": (Column("age") < Column("big")) | Column("site").is_null()}, ["ZQX1", "ZQX4"]),
        ({"row_condition": Column("outcome").is_in(["waiting"]) & (Column("age") != 30)}, ["ZQX3"]),
        ({"row_condition": 'col("age") <= 20', "condition_parser": "great_expectations"}, ["ZQX1"]),
        ({"row_condition": "outcome == 'waiting' & Age > 3e1", "condition_parser": "pandas"}, ["ZQX3"]),
        ({"row_condition": '`site`.isna() or id in ["ZQX1", "age"]', "condition_parser": "pandas"}, ["ZQX1", "ZQX4"]),
    ]
    make = gx.expectations.ExpectColumnValuesToBeBetween
    rules = [make(column="age", max_value={"$PARAMETER": "top"}, **condition) for condition, _ in conditions]
    saved = gx.ExpectationSuite("candidates", rules, suite_parameters={"top": 10}).to_json_dict()
    verdict = judged(extract, json.dumps(saved), "rules.json")
    listed = verdict.offending_rows.groupby("check")["id"].agg(list)
    assert [listed.get(check.name) for check in verdict.checks] == [ids for _, ids in conditions]


def conditioned(text):
    return suite(entry("column_values_to_not_be_null", row_condition=text, condition_parser="pandas", **AGE))


def queried(text):
    return suite(entry("unexpected_rows_expectation", unexpected_rows_query=text))


PLAIN = entry("column_values_to_not_be_null", **AGE)
REFUSED = [
    (suite(PLAIN, name="patients"), "is named 'patients', which is no table"),
    (suite(PLAIN, name="recipients"), "checks: candidates, history."),
    (suite(), "has no list of expectations"),
    ("", "has no list of expectations"),
    (
        suite(PLAIN, entry("column_values_to_be_betwen")),
        "expectation 2: .*'expect_column_values_to_be_betwen'. Did you",
    ),
    (suite({"expectation_type": PLAIN["type"], "kwargs": AGE}), "needs a type"),
    (suite(PLAIN | {"severty": "warning"}), "unknown key 'severty'"),
    (suite(PLAIN | {"severity": "error"}), "severity 'error'"),
    (
        suite(entry("column_values_to_be_null", column="agee")),
        "'agee' is not a column of candidates. Did you mean 'age'",
    ),
    (suite(entry("compound_columns_to_be_unique", column_list=["id", "marker"])), "'marker' is not a column"),
    (suite(entry("column_values_to_be_between", maximum=3, **AGE)), "no argument 'maximum'"),
    (suite(entry("column_values_to_be_between", **AGE)), "Great Expectations refuses"),
    (suite(entry("column_values_to_be_null", mostly=95, **AGE)), "mostly: "),
    (suite(entry("column_values_to_not_be_in_set", column="id", value_set=[7])), "id holds text"),
    (suite(entry("column_values_to_not_be_in_set", value_set=["20"], **AGE)), "age holds numbers"),
    (suite(entry("column_values_to_be_between", column="end", max_value=3)), "end holds dates"),
    (suite(entry("column_values_to_be_between", column="slip", max_value=3)), r"slip, 1 row \(first at row 4"),
    (suite(entry("column_values_to_be_unique", column="seen")), "seen cannot be checked"),
    (suite(entry("column_max_to_be_between", max_value={"$PARAMETER": "1 + 1"}, **AGE)), "'1 \\+ 1' has no value"),
    (suite(entry("table_row_count_to_equal_other_table", other_table_name="donors")), "'donors' is no table"),
    (suite(entry("column_values_to_match_json_schema", column="doc", json_schema={"not": {"$ref": "x.json"}})), "ref"),
    (conditioned("weight > 3"), "'weight' is not a column"),
    (conditioned('col("age") > 40 or col("big") > 3'), "only the first col"),
    (conditioned("age.to_csv('made')"), "may hold only"),
    (conditioned("@pd.DataFrame().to_csv('made')"), "may hold only"),
    (conditioned("age.isin(age.values.tofile('made'))"), "may hold only"),
    (conditioned("f'{age.to_csv(\"made\")}' == site"), "may hold only"),
    (queried("COPY candidates TO 'made'"), "one SELECT"),
    (queried("SELECT 1; COPY candidates TO 'made'"), "one SELECT"),
    (queried("FROM read_csv('own.csv')"), "its query is refused: Permission"),
    (queried("SELECT weight FROM {batch}"), "weight"),
    (queried("FROM donors"), "donors"),
    (queried("FROM {batch} WHERE seen > 0"), "it holds dates"),
    ("name: !!python/object/apply:os.mkdir [made]", "not plain YAML at line 1"),
    ("name: candidates\nname: history", "not plain YAML at line 2"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_bad_suite_is_refused_by_name(extract, tmp_path, monkeypatch, capsys, text, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.csv").write_text("a\n1\n")
    with pytest.raises(InputError, match=f"^rules.yaml.*{message}") as refusal:
        judged(extract, text)
    assert "ZQX" not in str(refusal.value) and not (tmp_path / "made").exists()
    assert not capsys.readouterr().out


def test_a_sealed_database_cannot_be_opened_again(tmp_path):
    with sealed_database({"rows": pd.DataFrame({"a": [1]})}) as database:
        for statement in ("SET enable_external_access = true", f"COPY rows TO '{tmp_path}/made'"):
            with pytest.raises(duckdb.Error):
                database.execute(statement)
    assert not list(tmp_path.iterdir())


def test_an_error_blocks_whatever_its_severity_and_a_rule_with_nothing_to_check_warns(extract):
    rules = [
        entry("column_mean_to_be_between", max_value=1, **SITE) | {"severity": "info"},
        entry("column_values_to_match_regex", regex="(", catch_exceptions=False, **SITE) | {"severity": "warning"},
        entry("unexpected_rows_expectation", unexpected_rows_query="SELECT id::INTEGER FROM {batch}"),
        entry("column_values_to_be_between", column="none", max_value=1),
        entry("column_values_to_not_be_null", row_condition="outcome == 'Death'", **AGE),
        entry("column_values_to_not_be_null", **SITE) | {"severity": "info"},
        PLAIN,
    ]
    verdict = judged(extract, suite(*rules))
    expected = [("not run", True)] * 3 + [("failed", False)] * 3 + [("passed", False)]
    assert [(check.status, check.blocks) for check in verdict.checks] == expected
    assert "ZQX" not in repr(verdict.checks) and "ZQX" in verdict.errors[-1].text


def test_a_registrys_history_comes_from_several_files_and_so_gives_no_row_number(shell):
    release = Edited(shell, "srtr-liver").read()
    rules = [
        entry("column_values_to_be_between", column="meld", max_value=30),
        entry("column_to_exist", column="active"),
    ]
    verdict = judged(release.extract, suite(*rules, name="history"))
    high = release.table("history").filter(pl.col("meld") > 30)
    assert [check.rows for check in verdict.checks] == [len(high), 0] and len(high) > 1
    assert verdict.reasons.startswith(f"The cleaned history, column meld, {len(high)} rows: the rule")
    assert sorted(map(int, verdict.offending_rows["id"])) == sorted(high["id"])


def test_yaml_as_people_type_it(extract, tmp_path):
    text = """name: Candidates
expectations:
- {type: expect_column_values_to_not_be_in_set, kwargs: {column: site, value_set: [no, yes]}, description: Größe}
- {type: expect_column_values_to_be_between, kwargs: {column: big, max_value: 1e4}, severity: Warning}
- {type: expect_column_values_to_be_between, kwargs: {column: LISTED, min_value: 2020-01-01}}
- {type: expect_column_values_to_not_be_in_set, kwargs: {column: end, value_set: [2020-07-01]}}
"""
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "rules.yml").write_text(text, encoding, newline="\r\n")
        checks = run_site_suites(extract, read_suites([tmp_path / "rules.yml"])).checks
        assert [x.rows for x in checks] == [0, 0, 0, 1] and checks[0].rule == "Größe"


RULES = """name: candidates
expectations:
  - type: expect_column_values_to_be_between
    description: "=1+1 <b>ZQX9</b>"
    meta: {check: old}
    kwargs: {column: old, max_value: 1}
"""


def test_a_rule_blocks_is_waived_and_is_recorded_and_an_edit_is_noticed(published, first_run):
    shell, rules = published, published.folder / "rules.yaml"
    study = f'{QUICK_STUDY}[gate]\nsuites = ["rules.yaml"]\n'
    shell.study.write_text(study)
    assert "Cannot read the suite" in shell.check().json["error"]
    rules.write_text(RULES.replace("max_value: 1", "max_value: 0"))
    blocked = shell.run()
    assert blocked.code == 3 and "candidates.csv, column old, " in blocked.json["error"]
    page = shell.workspace / blocked.json["gate_page"]
    assert "&lt;b&gt;" in page.read_text() and "<b>ZQX9" not in page.read_text()

    judging = ("validate", first_run.report, shell.extract, "--study", shell.study, "--output", shell.folder / "judged")
    assert "(rules.yaml, expectation 1) is broken" in shell(*judging).err

    hold = Hold(Workspace.open(shell.workspace), shell.study)
    assert not hold.due()
    rules.write_text(RULES)
    assert hold.due()
    assert shell.check().code == 0

    rules.write_text(RULES.replace("max_value: 1", "max_value: -1"))
    shell.study.write_text(study + 'waive."site.candidates.old" = "Known."')
    with undrawn():
        waived = shell.run()
        assert shell("export", waived.report, "--output", shell.folder / "out").code == 0
    assert "gate:site" in waived.json["computed"] and {"gate", "censoring"} <= set(waived.json["cached"])
    assert waived.manifest["waivers"] == {"site.candidates.old": "Known."}
    assert list(waived.manifest["suites"]) == ["rules.yaml"]
    assert "gate.suites" in set(waived.table("changes_settings")["setting"])
    assert waived.table("checks").set_index("name")["rule"]["site.candidates.old"].startswith("'=1+1")
    assert "&lt;b&gt;ZQX9" in (waived.report / "report.html").read_text()
    assert (shell.workspace / waived.json["private"] / "suites/rules.yaml").read_text() == rules.read_text()
    exported = b"".join(path.read_bytes() for path in (shell.folder / "out").rglob("*.*"))
    assert b"site.candidates.old" in exported and b"ZQX9" not in exported and b"rules.yaml" not in exported

    assert shell.run().json["status"] == "unchanged"
    rules.write_text(RULES.replace("column: old", "column: olde"))
    refused = shell.run()
    assert refused.code == 2 and "rules.yaml, expectation 1: 'olde' is not a column" in refused.json["error"]
