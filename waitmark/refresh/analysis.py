"""All the models of one study, on an extract that has passed the gate."""

from waitmark.analyses.characteristics import characteristics_findings
from waitmark.analyses.cohort_findings import cohort_findings
from waitmark.analyses.findings import Findings
from waitmark.analyses.truth import latent_deaths, true_survival
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.waitlist import Waitlist
from waitmark.intake.folder import SourceFile
from waitmark.refresh.catalogue import Context, models_of


class Analysis:
    """The models of one study, each held as a chain: the object that runs that model's steps.

    A chain checks what it needs when it is made, so a missing table is reported here, before any long fit. `truth` is
    the file of latent death times that comes with a synthetic extract.
    """

    def __init__(self, waitlist: Waitlist, truth: SourceFile | None = None) -> None:
        self.waitlist, self._truth = waitlist, truth
        self._chains = [(model, model.chain(waitlist, settings)) for model, settings in models_of(waitlist.study)]
        self.urgency = next((chain for _, chain in self._chains if isinstance(chain, Urgency)), None)

    def findings(self) -> Findings:
        """Run every step that has not run yet, and gather all that the version will publish."""
        waitlist = self.waitlist
        findings = waitlist.findings()
        latent = waitlist.run("truth", latent_deaths, waitlist.cohort, self._truth) if self._truth else None
        if latent is not None:
            findings |= Findings(curves={"truth": true_survival(waitlist.cohort, latent)})
        for model, chain in self._chains:
            own = model.findings(chain, Context(self.urgency, latent))
            if unlisted := sorted(set(own.tables) - set(model.tables)):
                raise LookupError(f"The catalogue's entry for {model.settings.__name__} lacks the tables {unlisted}.")
            findings |= own
        findings |= characteristics_findings(waitlist, self.urgency) | cohort_findings(waitlist, self.urgency)
        return findings | Findings(warnings=tuple(waitlist.left_out))
