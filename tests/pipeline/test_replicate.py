import re

import pytest

from waitmark.errors import InputError, ModelError
from waitmark.report.numbers import DASH
from waitmark.simulate.catalogue import DESIGNS
from waitmark.simulate.designs import Design, Draw, PaperFigures, run_replicates
from waitmark.simulate.performance import performance


def replicate(shell, *arguments):
    return shell("replicate", *arguments, "--workspace", shell.workspace, "--json")


@pytest.fixture
def toy(monkeypatch):
    def register(sample, truth=0.0):
        design = Design("toy", "A toy", sample, {"x": truth}, {("mean", "x"): PaperFigures(0.25, 1, 1, 0.95)})
        monkeypatch.setitem(DESIGNS, "toy", design)
        return design

    return register


def normal(rng):
    value = rng.normal()
    return {"mean": lambda: {"x": Draw(value, 1, value - 1.96, value + 1.96)}}


def test_designs_are_listed_by_family(shell):
    names = [row["name"] for row in replicate(shell, "tayob", "tayob-1", "--list").json["designs"]]
    assert names == ["tayob-1-null", "tayob-1", "tayob-2", "tayob-3"]
    assert len(shell("replicate", "--list").out.splitlines()) == len(DESIGNS)


def test_bad_calls_are_refused_before_any_work(shell):
    reply = replicate(shell, "tayob-9")
    assert reply.code == 2 and all(name in reply.json["error"] for name in DESIGNS)
    assert replicate(shell, "tayob", "--replicates", 0).code == 2
    assert not shell.workspace.exists()


def test_more_replicates_reuse_the_earlier_batches(shell, toy):
    design = toy(normal)
    assert replicate(shell, "toy", "--replicates", 20).json["computed"] == ["toy", "publishing"]
    reply = replicate(shell, "toy", "--replicates", 45)
    assert reply.json["cached"] == ["toy[1-20]"] and reply.report.parent == shell.workspace / "replications"
    row, direct = reply.table("performance").iloc[0], performance(design, [run_replicates(design, 0, 45, 1)]).iloc[0]
    assert (row["bias"], row["sd"], row["paper_bias"]) == pytest.approx((direct["bias"], direct["sd"], 0.25))
    page = (reply.report / "report.html").read_text()
    assert "Synthetic data" in page and "<svg" in page and not re.search("https?:", page)
    assert replicate(shell, "toy", "--replicates", 45).json["status"] == "unchanged"


def test_the_page_gives_the_mean_of_a_term_that_has_no_true_value(shell, toy):
    changes = iter([-97.0, -101.0])
    toy(lambda _: {"better": lambda: {"x": Draw(next(changes))}}, truth=float("nan"))
    page = (replicate(shell, "toy", "--replicates", 2).report / "report.html").read_text()
    headings = re.findall("<th[^>]*>(.*?)</th>", page.partition("<tbody>")[0].partition("<tr>")[2])
    cells = [
        re.sub("<.*?>", "", x).strip() for x in re.findall("<t[hd].*?</t[hd]>", page.partition("<tbody>")[2], re.S)
    ]
    row = dict(zip(headings, cells, strict=True))
    assert (row["Truth"], row["Mean"], row["Bias"]) == (DASH, "\u221299.0 (2.0)", DASH) and "<svg" not in page


def test_a_stopped_study_publishes_nothing_and_resumes(shell, toy):
    first_batch = []
    run_replicates(toy(lambda rng: first_batch.append(rng.random()) or normal(rng)), 0, 20, 1)
    toy(lambda rng: normal(rng) if rng.random() in first_batch else 1 / 0)
    assert replicate(shell, "toy", "--replicates", 40).json["status"] == "failed"
    assert not (shell.workspace / "replications").exists()
    toy(normal)
    reply = replicate(shell, "toy", "--replicates", 40)
    assert (reply.json["cached"], reply.json["computed"]) == (["toy[1-20]"], ["toy[21-40]", "publishing"])


def test_failed_replicates_are_counted_and_shown(shell, toy):
    def diverge():
        raise ModelError("It <diverged>.")

    def sample(rng):
        if next(calls) < 2:
            raise InputError("No sample.")
        return normal(rng) | {"hopeless": diverge}

    calls = iter(range(10))
    toy(sample)
    reply = replicate(shell, "toy", "--replicates", 10)
    counts = reply.table("performance")[["method", "replicates", "failed"]].to_numpy().tolist()
    assert counts == [["mean", 8, 2], ["hopeless", 0, 10]] and len(reply.table("failures")) == 10
    assert "It &lt;diverged&gt;." in (reply.report / "report.html").read_text()
    assert "10 of 10" in reply.json["warnings"][0]["message"]
