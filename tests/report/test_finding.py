"""The two lines with which a run ends, and what the index says of each version."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest

from waitmark.analyses.findings import Findings
from waitmark.flows import artifacts
from waitmark.report.finding import finding
from waitmark.report.index_page import write_index
from waitmark.storage.workspace import Workspace
from waitmark.study import make_study

STUDY = make_study({"urgency": {"formula": "age", "methods": ["po"]}}, source="test")
ALIVE = pd.DataFrame(
    [("km", 365.0, 0.9, 0.88, 0.92), ("ipcw", 365.0, 0.8, 0.77, 0.83)],
    columns=["method", "time", "survival", "lower", "upper"],
)
CORRECTED = "Without transplants, an estimated 80.0% would be alive after 365 days (95% interval 77.0% to 83.0%)."


def replayed(change, missed=()):
    """Findings with a replay over four years, in which the urgency model changes the deaths by `change`."""
    table = pd.DataFrame([{"score": "po", "by": "all", "group": "all", "measure": "deaths_change"}])
    table = table.assign(estimate=change, lower=change - 20, upper=change + 20)
    facts = {"in_use": "meld", "scores": ["po"], "years": 4.0, "missed": list(missed)}
    tables = {"survival_at_horizon": ALIVE, "replay": table}
    return Findings(tables=tables, facts={"replay": facts}, curves=dict.fromkeys(ALIVE["method"]))


def test_a_faithful_replay_gives_its_change_for_one_year():
    assert finding(STUDY, replayed(-48.0))[1] == (
        "Offering the same organs by the urgency model would have meant "
        "12 fewer deaths a year while waiting (95% interval 7 to 17)."
    )


@pytest.mark.parametrize(("found", "why"), [(replayed(-48.0, ["all"]), "no verdict"), (replayed(np.nan), "is hidden")])
def test_an_unfaithful_or_hidden_replay_says_so_and_gives_the_survival(found, why):
    line = finding(STUDY, found)[1]
    assert why in line and line.endswith(CORRECTED) and "a year" not in line


def test_without_a_replay_the_survival_is_given_and_is_called_uncorrected_if_it_is():
    def lines(*methods):
        rows = ALIVE[ALIVE["method"].isin(methods)]
        return finding(STUDY, Findings(tables={"survival_at_horizon": rows}, curves=dict.fromkeys(methods)))

    assert lines("km", "ipcw") == ["No score was tested against one in use.", CORRECTED]
    assert "90.0%" in lines("km")[1] and "not corrected" in lines("km")[1]
    assert "no estimate" in lines()[1]


def stored(workspace, number, **stated):
    manifest = {"format": 1, "name": "x", "version": f"v{number}", "published": f"2026-0{number}-01T00:00:00"}
    manifest |= {"release": "", "synthetic": False, "warnings": [], "files": {"a.csv": "1"}, "code": "1"}
    (folder := workspace.report("x", f"v{number}")).mkdir(parents=True)
    (folder / "manifest.json").write_text(json.dumps(manifest | stated))
    return folder


def test_the_index_says_what_changed_in_each_version(tmp_path):
    workspace, same = Workspace.open(tmp_path), {"cohort": [], "settings": []}
    grown = {"cohort": [{"count": "candidates", "before": 900, "after": 1200}], "deaths": None}
    stored(workspace, 1)
    stored(workspace, 2, files={"a.csv": "2"}, changes=same | grown | {"before": "v1"}, finding=["<b>Better.</b>"])
    stored(workspace, 3, code="2", changes=same | {"before": "v1", "settings": [{"setting": "urgency.formula"}]})
    stored(workspace, 4, changes=same | {"before": "lost"})
    write_index(workspace, "x")
    page = (workspace.reports("x") / "index.html").read_text()
    fourth, third, second, first = (html.unescape(re.sub("<.*?>", "", x)) for x in page.split("<h2>")[1:])
    assert "not compared with an earlier version" in first
    assert "The settings are the same. The data changed. The cohort went from 900 to 1,200.\n" in second
    assert "<b>Better.</b>" in second
    assert "The settings changed: urgency.formula. The data are the same. Waitmark or its libraries changed." in third
    assert "can no longer be read" in fourth and "The data" not in fourth


def test_an_unchanged_run_links_to_the_report_in_force_and_says_how_to_sign_in(tmp_path, monkeypatch):
    made = {}
    monkeypatch.setattr(artifacts, "create_markdown_artifact", lambda text, key, **_: made.update({key: text}))
    monkeypatch.setattr(artifacts, "is_own_server", lambda *_: True)
    artifacts.show_unchanged(stored(Workspace.open(tmp_path), 1, finding=["It beats <script>."]))
    assert "[Open the report](/pages/reports/x/v1/report.html)" in made["x-report"]
    assert "prefect/password" in made["x-report"] and "It beats &#60;script" in made["x-report"]


def test_prefect_is_shown_no_count_that_the_report_hides(tmp_path, monkeypatch):
    made = []
    monkeypatch.setattr(artifacts, "create_markdown_artifact", lambda text, **_: made.append(text))
    exact = {"candidates": 304, "outcomes": {"death": 200, "removed": 7, "waiting": 97}}
    warnings = [{"code": "few-donors", "message": "It was relaxed for 7 candidates."}]
    report = stored(
        Workspace.open(tmp_path), 1, cohort=exact, warnings=warnings, settings=STUDY.model_dump(mode="json")
    )
    (tables := report / "tables").mkdir()
    (tables / "cohort_flow.csv").write_text("action,reason,count\nexcluded,young,50\nanalysed,,304\n")
    (tables / "outcomes.csv").write_text("outcome,candidates\ndeath,200\nremoved,\nwaiting,\n")
    (tables / "estimates.csv").write_text("model,method,term,estimate,lower,upper\n")
    artifacts.show_report(report)
    text = "".join(made).replace(str(tmp_path), "")
    assert "| Candidates | 304 |\n| Outcome: death | 200 |\n| Outcome: removed | hidden |" in text
    assert "short of like donors" in text and "7" not in text
