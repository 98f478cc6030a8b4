"""The review that a report is about: its studies, its fit, and what its author asked for."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.areas import Areas, areas
from jaxvine.analysis.availability import why_not
from jaxvine.analysis.comparison import Comparison, compare, load_programs
from jaxvine.analysis.contrasts import differences
from jaxvine.analysis.glmm import i_squared
from jaxvine.analysis.prediction import predictions
from jaxvine.analysis.quality import risks
from jaxvine.analysis.results import summaries_of
from jaxvine.analysis.thresholds import ThresholdAccuracy, threshold_accuracy
from jaxvine.analysis.unevaluable import NonEvaluable, non_evaluable
from jaxvine.data import Studies, data_findings
from jaxvine.data.judgements import Assessment, assessment
from jaxvine.errors import InputError
from jaxvine.findings import Finding
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds import KindModel
from jaxvine.plan import Plan
from jaxvine.plan.running import Job, Outcome, prepare, result_of, run_one
from jaxvine.report.about import About
from jaxvine.report.record import Record, record_of_arguments, record_of_plan

if TYPE_CHECKING:
    import pandas as pd

#: Past this many studies, whatever has a row or a refit for each study is left out.
MANY = 300
#: The options of a fit that every model of its comparison keeps.
_KEPT_IN_COMPARISON = (
    "model",
    "prevalence",
    "covariates",
    "variances",
    "hold",
    "enrolled",
    "quadrature",
    "nodes",
    "level",
)


@dataclass(kw_only=True)
class Review:
    """Results that several sections use are worked out once. The options are `write_report`'s."""

    #: The main analysis, and the plan's others.
    job: Job
    further: Sequence[Job] = ()
    about: About
    #: It gives the `record`, which only the appendix needs.
    recorded: Callable[[], Record]
    studies: Studies
    #: None for one or two studies, which are not pooled.
    pooled: Fit | None
    device: Any
    by: str | None
    blank: str | None
    #: Of the subgroups that `by` names, if the author said.
    subgroup_variances: str | None
    prevalences: Any
    thresholds: Any
    curve: str | None
    quality: Mapping[str, str] | None
    codes: Mapping[Any, str] | None
    fixed_effect: bool
    weights: bool
    #: Of the `further` analyses that have been run, by number from 0.
    outcomes: dict[int, Outcome] = field(default_factory=dict, init=False)
    _of_outcomes: dict[str, Review] = field(default_factory=dict, init=False)

    @classmethod
    def of_plan(cls, plan: Plan, device: Any = None) -> Review:
        """This fits the main analysis."""
        main, *further = prepare(plan)
        record = record_of_plan(plan)
        return replace(cls.of_job(main, device), further=further, recorded=lambda: record)

    @classmethod
    def of_job(
        cls, job: Job, device: Any, reading: Mapping[str, Any] | None = None, fit: Fit | None = None
    ) -> Review:
        """`reading` and `fit` are as for `record_of_arguments`."""
        options, result = job.options, fit or result_of(job.without_subgroups, device)
        pooled = result if isinstance(result, Fit) else None
        assert job.studies is not None
        studies = pooled.studies if pooled else job.studies
        return cls(
            job=job,
            about=About.of(options, studies),
            recorded=partial(record_of_arguments, job.studies, reading or {}, options, fit),
            studies=studies,
            pooled=pooled,
            device=options.get("device") if device is None else device,
            by=options.get("by"),
            blank=options.get("blank"),
            subgroup_variances=options.get("variances") if options.get("by") else None,
            prevalences=options.get("prevalences"),
            thresholds=options.get("thresholds"),
            curve=options.get("curve"),
            quality=options.get("quality"),
            codes=options.get("codes"),
            fixed_effect=bool(options.get("fixed_effect")),
            weights=bool(options.get("weights")),
        )

    @cached_property
    def record(self) -> Record:
        return self.recorded()

    def outcome(self, number: int) -> Outcome:
        if number not in self.outcomes:
            at = self.at if self.pooled else None
            self.outcomes[number] = run_one(self.further[number], self.device, at)
        return self.outcomes[number]

    def of_outcome(self, outcome: Outcome) -> Review | None:
        """A further analysis as a review of its own, or None if it failed.

        Unless it names thresholds, it is at the main analysis's, so that the two can be compared.
        """
        job, fit = outcome.job, outcome.fit
        if fit is None:
            return None
        if job.analysis.name not in self._of_outcomes:
            own = replace(self.with_fit(fit), job=job, about=About.of(job.options, fit.studies))
            thresholds = job.options.get("thresholds", self.at)
            own.thresholds = thresholds if own.has("threshold_accuracy") else None
            wants_areas = "curve" in job.options or (self.pooled and self.leads_with_curve)
            own.curve = "hsroc" if wants_areas and own.has("areas") else None
            self._of_outcomes[job.analysis.name] = own
        return self._of_outcomes[job.analysis.name]

    @property
    def fit(self) -> Fit:
        assert self.pooled is not None
        return self.pooled

    @property
    def model(self) -> KindModel:
        return solution_of(self.fit).model

    def has(self, analysis: str) -> bool:
        """Whether there is a fit, and this analysis applies to it."""
        return self.pooled is not None and why_not(self.model, analysis) is None

    def with_fit(self, fit: Fit) -> Review:
        """The same choices for another fit of these studies, at the same thresholds."""
        return replace(self, studies=fit.studies, pooled=fit, thresholds=self.at)

    @property
    def level(self) -> str:
        """Such as "95%"."""
        return f"{100 * (self.pooled.level if self.pooled else 0.95):g}%"

    @property
    def study_count(self) -> int:
        """A study with several rows counts once, if the model knows of them."""
        if self.pooled is None:
            return len(self.studies)
        return len(set(self.model.study_of_row(self.studies)))

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Those of the fit and its data."""
        if self.pooled is None:
            return data_findings(self.studies, prevalence=False)
        return self.fit.findings

    @cached_property
    def by_threshold(self) -> ThresholdAccuracy:
        return threshold_accuracy(self.fit, self.thresholds)

    @property
    def is_at_best_threshold(self) -> bool:
        """Subgroups each have their own best, so they are shown at the median threshold."""
        return (
            self.has("threshold_accuracy")
            and self.thresholds is None
            and all(term.level is None for term in self.model.terms)
        )

    @cached_property
    def at(self) -> Any:
        """The thresholds to report, or None for a model that has none."""
        if self.is_at_best_threshold:
            return float(self.by_threshold.best.estimate["threshold"])
        if not self.has("threshold_accuracy"):
            return None
        return self.model.main_subjects if self.thresholds is None else self.thresholds

    @cached_property
    def summaries(self) -> Summaries:
        return summaries_of(self.fit, "write_report", self.at)

    @cached_property
    def measures(self) -> dict[Any, pd.DataFrame]:
        """Each summary's `accuracy`, by name."""
        return accuracies(self.summaries, self.fit.level)

    @cached_property
    def predictions(self) -> dict[Any, pd.DataFrame]:
        return predictions(self.summaries, self.fit.level)

    @cached_property
    def leads_with_curve(self) -> bool:
        """Where thresholds differ between studies, no one point is the answer."""
        if self.has("threshold_accuracy"):
            return True
        pooled = any(finding.code == "pooled-thresholds" for finding in self.findings)
        differ = pooled or self.model.curve_is_the_answer
        return differ and self.has("areas") and bool(self.areas.areas.estimate.notna().all())

    @property
    def shows_areas(self) -> bool:
        return self.curve is not None or self.leads_with_curve

    @cached_property
    def areas(self) -> Areas:
        return areas(self.fit, at=self.at)

    def areas_of(self, summaries: Summaries) -> Areas:
        return self.areas if summaries is self.summaries else areas(self.fit, at=summaries.at)

    @property
    def shows_i_squared(self) -> bool:
        """Whether every summary has one."""
        try:
            i_squared(self.fit)
        except InputError:
            return False
        return True

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Between the tests."""
        return differences(self.fit, self.fit.level)

    @cached_property
    def assessment(self) -> Assessment | None:
        """The judgements of quality, which may be empty. None if their columns cannot be read."""
        try:
            return assessment(self.studies, self.quality, self.codes)
        except InputError:
            return None

    @property
    def is_judged(self) -> bool:
        """Whether columns hold judgements of quality, even if they cannot be read."""
        return self.assessment is None or bool(self.assessment.judged)

    @cached_property
    def marks(self) -> dict[str, Any]:
        """The arguments that mark the risk of bias in a plot, if it can be."""
        try:
            risks(self.studies, self.quality, self.codes)
        except InputError:
            return {}
        return {"quality": self.quality or True, "codes": self.codes}

    @property
    def compares(self) -> bool:
        """Whether the report has a comparison of models."""
        if self.pooled is None:
            return False
        usual = "roots" in self.model.offers and not self.model.terms
        return bool(self.job.options.get("compare", usual))

    @property
    def compared(self) -> dict[str, Any]:
        """The arguments of `compare`."""
        options = self.fit.options
        kept = {name: options[name] for name in _KEPT_IN_COMPARISON if name in options}
        return kept | {"roots": options.get("root", "sensitivity")}

    def prepare_comparison(self) -> None:
        """Have another core load its cached programs, which takes a third of its time."""
        options = {name: value for name, value in self.compared.items() if name != "roots"}
        _in_background(partial(load_programs, self.studies, self.device, **options))

    @cached_property
    def comparison(self) -> Future[Comparison]:
        """Asking starts it. Its models compile and are fitted while an early copy is written."""
        arguments: dict[str, Any] = self.compared | {"device": self.device, "progress": False}
        return _in_background(partial(compare, self.studies, **arguments))

    @property
    def shows_non_evaluable(self) -> bool:
        return self.studies.has_non_evaluable and self.has("non_evaluable")

    @cached_property
    def non_evaluable(self) -> Future[NonEvaluable]:
        """Asking starts it. It compiles two further models, which is half of a first report."""
        return _in_background(partial(non_evaluable, self.fit))


def _in_background(work: Callable[[], Any]) -> Future[Any]:
    pool = ThreadPoolExecutor(1)
    future = pool.submit(work)
    pool.shutdown(wait=False)
    return future
