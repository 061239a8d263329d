"""All the models of one study, on an extract that has passed the gate."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from operator import or_
from typing import Any, get_args

from waitmark.analyses.assumptions.findings import assumption_findings
from waitmark.analyses.characteristics import characteristics_findings
from waitmark.analyses.cohort_findings import cohort_findings
from waitmark.analyses.concurrency import together, turn
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.held import require_held_columns, require_held_values
from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.left_out import cause_of, left_out
from waitmark.analyses.missing.findings import imputed_findings, information_table
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.steps import Labelled
from waitmark.analyses.truth import latent_deaths, true_survival
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.validation.findings import require_usable_settings
from waitmark.analyses.views.findings import view_findings
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import DataError, InputError, ModelError, WaitmarkError
from waitmark.intake.folder import SourceFile
from waitmark.refresh.catalogue import Context, Model, models_of
from waitmark.refresh.export.support import support_findings
from waitmark.settings import Study
from waitmark.stats.arrays import Floats
from waitmark.stats.estimate import Estimate

Estimates = dict[tuple[str, str], Estimate]  # by model and method


class Analysis:
    """The models of one study, each held as a chain: the object that runs that model's steps.

    A chain checks what it needs when it is made, so a missing table is reported here, before any long fit. `truth` is
    the file of latent death times that comes with a synthetic extract.
    """

    def __init__(self, waitlist: Waitlist, truth: SourceFile | None = None) -> None:
        self.waitlist, self._truth = waitlist, truth
        self._chains = [(model, model.chain(waitlist, settings)) for model, settings in models_of(waitlist.study)]
        for model, settings in models_of(waitlist.study):
            if not model.pools_sets and waitlist.imputes(waitlist.columns_of(settings)):
                raise InputError(
                    f'The model of {model.settings.__name__} cannot use imputed covariates. Set missing = "exclude".'
                )
        self.urgency = next((chain for _, chain in self._chains if isinstance(chain, Urgency)), None)
        self.landmark = next((chain for _, chain in self._chains if isinstance(chain, Landmark)), None)
        if self.urgency or (self.landmark and self.landmark.settings.horizon):
            require_usable_settings(waitlist)
        require_held_columns(waitlist.study, waitlist.extract)
        for _, chain in self._chains if waitlist.study.scoring.hold else ():
            require_held_values(chain)

    @property
    def chains(self) -> list[Any]:
        """Each model's chain, in the study's order. The first is the primary model's."""
        return [chain for _, chain in self._chains]

    def head_start(self) -> None:
        """Run the long fits of the other models that need nothing from the urgency model."""
        for model, chain in self._chains:
            with suppress(ModelError):  # `findings` meets it again, and decides what it means
                model.head_start(chain)

    def _fitted(self, model: Model[Any, Any], chain: Any, context: Context) -> Findings | Notice:
        """A model's findings or, if it cannot be fitted and is not the study's first, a warning that says so."""
        try:
            return _listed(model, model.findings, chain, context)
        except ModelError as error:
            if chain is self.chains[0]:
                raise
            return left_out(error, f"all of [{_section(model)}]")

    def _keep_fitted(self, results: list[Findings | Notice]) -> None:
        """Take what could not be fitted out of the chains and of the study, so that nothing later speaks of it."""
        pairs = list(zip(self._chains, results, strict=True))
        kept = {_section(model): chain.settings if isinstance(x, Findings) else None for (model, chain), x in pairs}
        self._chains = [pair for pair, found in pairs if isinstance(found, Findings)]
        self.landmark = self.landmark if kept.get("landmark") else None
        self.waitlist.study = self.waitlist.study.model_copy(update=kept)

    def findings(self) -> Findings:
        """Run every step that has not run yet, and gather all that the version will publish.

        Afterwards, the waitlist's `study` lacks any model or method that had to be left out.
        """
        waitlist, urgency = self.waitlist, self.urgency
        waitlist.require_deaths()
        latent = waitlist.run("truth", latent_deaths, waitlist.cohort, self._truth) if self._truth else None
        own: list[Callable[[], Any]] = [partial(self._fitted, *x, Context(urgency, latent)) for x in self._chains]
        of_list, *results, described = together([waitlist.findings, *own, self._description])
        self._keep_fitted(results)
        fits, landmark = [found for found in results if isinstance(found, Findings)], self.landmark
        of_list |= Findings(warnings=tuple(found for found in results if isinstance(found, Notice)))
        context = Context(urgency, latent, landmark)
        if latent is not None:
            of_list |= Findings(curves={"truth": true_survival(waitlist.cohort, latent)})
        fitted = Findings.merged([of_list, *fits, described])

        after = next((chain for _, chain in self._chains if isinstance(chain, PostTransplant)), None)
        *judgements, checks, views, complete_cases = together(
            [
                *(partial(_listed, model, model.judgement, chain, context) for model, chain in self._chains),
                partial(assumption_findings, fitted, waitlist, urgency, landmark, after),
                partial(self._views_and_support, fitted, latent),
                partial(self._complete_cases, fitted.estimates),
            ]
        )
        findings = Findings.merged([of_list, *map(or_, fits, judgements), described, checks, views, complete_cases])
        trimmed = tuple(sorted(waitlist.left_out, key=lambda notice: notice.message))
        return findings | Findings(facts={"fitted_defaults": waitlist.fitted_defaults}, warnings=trimmed)

    def _description(self) -> Findings:
        return characteristics_findings(self.waitlist, self.urgency) | cohort_findings(self.waitlist, self.urgency)

    def _views_and_support(self, fitted: Findings, latent: Floats | None) -> Findings:
        """The views, and then the records that an export needs, which cover the views' curves too."""
        views = view_findings(fitted, self.waitlist, self.urgency, self.landmark, latent)
        with turn():
            return views | support_findings(fitted | views, self.waitlist, self.chains)

    def _complete_cases(self, published: Estimates) -> Findings:
        """Refit each model's main method as `missing = "exclude"` would, and tabulate it beside the published fit.

        The refits are only for comparison, so one that fails gives a warning.
        """
        if not self.waitlist.imputed:
            return Findings()
        study, run = self.waitlist.study, Labelled(self.waitlist.run, "complete cases")
        excluding = study.model_copy(update={"cohort": study.cohort.model_copy(update={"missing": "exclude"})})
        waitlist, notices = Waitlist(run, self.waitlist.extract, excluding), []
        imputed: Estimates = {}
        complete: Estimates = {}
        for model, chain in self._chains:
            if model.main_fit is None:
                continue
            own = model.main_fit(chain)
            imputed[own.key] = published[own.key]
            try:
                if not len(waitlist.cohort):
                    raise DataError("No candidate has every covariate.")
                complete[own.key] = model.main_fit(model.chain(waitlist, chain.settings)).comparable_with(own)
            except WaitmarkError as error:
                message = f"The complete cases give no {own.key[0]} model to compare with. {cause_of(error)}"
                notices.append(Notice("no-complete-cases", message))
        tables = {"missing_information": information_table(imputed, complete)} if imputed else {}
        facts = {"complete_cases": {"candidates": len(waitlist.cohort)}}
        return imputed_findings(self.waitlist.imputed) | Findings(tables=tables, facts=facts, warnings=tuple(notices))


def _section(model: Model[Any, Any]) -> str:
    """The name of a model's section of the study file."""
    return next(name for name, field in Study.model_fields.items() if model.settings in get_args(field.annotation))


def _listed(model: Model[Any, Any], find: Callable[[Any, Context], Findings], chain: Any, context: Context) -> Findings:
    """Some of a model's findings, which may hold only the tables that its entry in the catalogue lists."""
    found = find(chain, context)
    if unlisted := sorted(set(found.tables) - set(model.tables)):
        raise LookupError(f"The catalogue's entry for {model.settings.__name__} lacks the tables {unlisted}.")
    return found
