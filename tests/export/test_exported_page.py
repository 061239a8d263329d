"""What an export's page and tables say of a study with a rare level, and with a level in which nobody died."""

import re

import numpy as np
import pandas as pd
import pytest
from analysing import analysed, gated_version
from matplotlib.figure import Figure
from support import Shell

from waitmark.export.export import make_export
from waitmark.refresh import gating, publishing
from waitmark.refresh.catalogue import report_sections
from waitmark.report import figures, report_page
from waitmark.stats.curves import Curve

RARE = "Tristan"
STUDY = f"""
name = "page"
edition = 2
validation.split = "none"
report.by = "site"
censoring.formula = "age + I(site == '{RARE}')"
urgency = {{ formula = "age + spared + site", methods = ["dr-windows"], windows = 1, working = "age" }}
sensitivity = {{ excess_risks = [2], weight_caps = [] }}
"""


def patients(size=402):
    rng = np.random.default_rng(19)
    age, spared = rng.uniform(20, 75, size), np.arange(size) % 10 == 9
    death, transplant = rng.exponential(600 * np.exp((50 - age) / 25)), rng.exponential(1500, size)
    times = np.ceil([np.where(spared, np.inf, death), np.where(spared, np.inf, transplant), np.full(size, 700)])
    rows = pd.DataFrame({"id": range(size), "listed": 0, "age": age, "spared": spared.astype(int)})
    rows = rows.assign(
        end=times.min(axis=0), outcome=np.array(["death", "transplant", "waiting"])[times.argmin(axis=0)]
    )
    rows["site"] = np.resize(["Leeds", "Oxford", "Perth"], size)
    early = (age > 55) & ~spared & (rng.random(size) < 0.5)  # so that the hazard of transplant drifts with age
    rows.loc[early, "end"], rows.loc[early, "outcome"] = rng.integers(1, 30, early.sum()), "transplant"
    rows.loc[:3, "site"] = RARE
    rows.loc[:3, "end"], rows.loc[:3, "outcome"] = [100, 200, 300, 700], ["death", "transplant", "death", "waiting"]
    return rows


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The version's folder, its export, the words of the export's page, and how each curve on it was drawn."""
    shell, drawn, draw = Shell(tmp_path_factory.mktemp("page")), [], figures.draw_curve
    shell.extract.mkdir(parents=True, exist_ok=True)
    patients().to_csv(shell.extract / "candidates.csv", index=False)
    shell.study.write_text(STUDY)

    def spied(axes, *args, **options):
        draw(axes, *args, **options)
        drawn.append(axes.lines[-1].get_drawstyle())

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gating, "validate", None)
        patch.setattr(publishing, "report_page", lambda *_: "")
        patch.setattr(figures, "draw_curve", spied)
        workspace, version, gated = gated_version(shell.study, shell.workspace)
        findings = analysed(gated, version.truth)[1]
        publishing.publish(workspace, version, gated, findings, {})
        export = make_export(report := workspace.report("page", version.id))
        page = report_page.report_page(export.study, export.findings, export.manifest, report_sections(export.study))
    return report, export, " ".join(re.sub(r"<svg.*?</svg>|<.*?>", " ", page, flags=re.DOTALL).split()), drawn


def test_the_check_of_hazards_does_not_name_a_rare_level(study):
    report, export, words, _ = study
    assert RARE in (report / "tables" / "hazard_drift.csv").read_text()
    assert "age" in export.findings.tables["hazard_drift"]["term"].tolist()
    assert RARE not in words + "".join(table.to_csv() for table in export.findings.tables.values())


def test_the_check_of_hazards_gives_no_day_of_an_event(study):
    report, export, words, _ = study
    assert pd.read_csv(report / "tables" / "hazard_drift.csv")["early_day"].notna().any()
    assert " on day " in (report / "tables" / "assumptions.csv").read_text()
    assert export.findings.tables["hazard_drift"][["early_day", "late_day"]].isna().all(axis=None)
    assert re.search(r"goes from [\d.]+ early on to [\d.]+ later\.", words) and not re.search(r"\d on day", words)


def test_an_effect_in_days_sums_up_predictions_and_goes_with_a_withheld_term(study):
    report, export, words, _ = study
    assert pd.read_csv(report / "tables" / "urgency_effects.csv")["days"].notna().all()
    effects = export.findings.tables["urgency_effects"]
    assert effects["days"].isna().all() and effects["ratio"].notna().all()
    assert "has the mean change" not in words


def test_a_penalised_term_does_not_lead_the_findings(study):
    _, export, words, _ = study
    assert export.findings.tables["estimates"].set_index("term")["p"]["spared"] < 0.05
    drivers = words.partition("What drives urgency?")[2].partition("How much does")[0]
    assert "age, per" in drivers and "spared" not in drivers and "or deaths are not ranked" in drivers


def test_a_stand_in_for_the_median_is_not_called_typical(study):
    words = study[2]
    assert "typical candidate" not in words and words.count("days, as an example") == 2


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("nobody was followed so long", "also stand for whatever else is withheld"),
        ("does not say how much it matters", "has what can be shown of how much it matters"),
        ("each significant term stays so", "each significant term in sensitivity.csv stays so"),
        ("We followed 405", "We followed about 405"),
    ],
)
def test_what_is_withheld_or_rounded_is_not_taken_for_a_finding(study, wrong, right):
    assert wrong not in study[2] and right in study[2]


def test_a_coarse_curve_does_not_say_that_nobody_died_before_its_first_time(study):
    assert set(study[3]) == {"default"}
    axes, curve = Figure().subplots(), Curve(np.array([200.0, 400]), np.array([0.9, 0.7]), np.full(2, 0.01), 900.0)
    for until in (300, 900):
        figures.draw_curve(axes, curve, "", "black", until=until, is_coarse=True)
    assert axes.lines[0].get_xydata() == pytest.approx(np.array([[0, 1], [200, 0.9], [300, 0.8]]))
    assert axes.lines[1].get_xydata()[-1].tolist() == [400, 0.7]
