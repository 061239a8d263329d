"""Writes the folder `handover/` of a version or an export, from the `model.json` beside it and nothing else."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from waitmark.errors import InputError, ModelError
from waitmark.handover.calculator import calculator_of
from waitmark.handover.description import describe
from waitmark.handover.equation import Equation, equation_of
from waitmark.handover.patients import invented_patients
from waitmark.handover.sql import sql_of
from waitmark.layouts.editions import organ_of
from waitmark.report.verdict import model_name
from waitmark.scoring.published import PublishedModel, read_model
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.settings.study import MODEL_SECTIONS
from waitmark.storage.csv_files import write_csv
from waitmark.storage.published import read_document
from waitmark.wording import listing

FOLDER = "handover"


@dataclass(frozen=True)
class Handover:
    """By name, the scores that were written down, and why each other one was not."""

    equations: dict[str, Equation]
    unwritten: dict[str, str]


def write_handover(folder: Path, label: Callable[[str], str]) -> Handover:
    """Write the SQL, calculator and test patients of each score in `folder`. `label` names columns and terms."""
    model = read_document(folder / "model.json")
    names, withheld = _scores(model)
    handover = Handover({}, {name: f"The export withholds it. {why}" for name, why in withheld.items()})
    for name in names:
        try:
            published = read_model(folder, name)
            description = describe(published, label)
            patients, equation = invented_patients(description), equation_of(description, _caveat(published))
        except (InputError, ModelError) as error:
            handover.unwritten[name] = str(error)
            continue
        handover.equations[name], heading = equation, _heading(published)
        strata = model["settings"]["landmark"]["strata"] if name == "landmark" else ()
        if pooled := [label(x) for x in strata if x not in published.urgency.columns]:
            heading += f" It takes no account of {listing(pooled)}, over which its baseline is pooled."
        (target := folder / FOLDER).mkdir(exist_ok=True)
        (target / f"{name}.sql").write_text(sql_of(description, heading), encoding="utf-8", newline="\n")
        organ = organ_of(model["settings"]["extract"].get("layout", "plain"))
        cautions = [organ.cautions[x.name] for x in description.inputs if organ and x.name in organ.cautions]
        title = f"{published.name}: {_called(name, model['settings'])}"
        page = calculator_of(description, title, " ".join([heading, *cautions]), organ.levels if organ else {})
        (target / f"{name}.html").write_text(page, encoding="utf-8", newline="\n")
        write_csv(patients, target / f"{name}-tests.csv")
    return handover


def _scores(model: Mapping[str, Any]) -> tuple[list[str], dict[str, str]]:
    """The names of the scores of days without a transplant, and the reason for each that an export withholds."""
    names = [*model.get("urgency", {}).get("methods", ()), *(x for x in MODEL_SECTIONS if "score" in model.get(x, {}))]
    reasons = model.get("withheld", {})
    withheld = {key.removeprefix("urgency "): why for key, why in reasons.items() if key.startswith("urgency ")}
    return names, withheld | {x: reasons[f"{x} score"] for x in MODEL_SECTIONS if f"{x} score" in reasons}


def _called(name: str, settings: Mapping[str, Any]) -> str:
    """What the report calls a score."""
    is_comparison = name in URGENCY_METHODS and name != settings["urgency"]["primary"]
    return f"{URGENCY_METHODS[name].title}, for comparison" if is_comparison else f"the {model_name(name)}"


def _heading(published: PublishedModel) -> str:
    score = published.urgency
    days = "the geometric mean of the days" if score.is_geometric else "the expected days"
    return (
        f"The score {score.name} of the study {published.name}, version {published.version}. It gives {days} alive "
        f"without a transplant in the next {score.horizon:g}. This is a research estimate, and not an official "
        "allocation score or medical advice."
        + " It was fitted on synthetic data, and describes no real list." * published.is_synthetic
        + (f" {caveat}" if (caveat := _caveat(published)) else "")
    )


def _caveat(published: PublishedModel) -> str:
    moved = f"The export's rounding moves predictions by up to about {published.moved_days:.2f} days."
    caveats = {
        "The fit rests on few deaths for its number of terms.": "model" in published.few_deaths,
        moved: published.moved_days >= 0.005,
        "The export withholds its points.": published.points_withheld,
    }
    return " ".join(text for text, applies in caveats.items() if applies)
