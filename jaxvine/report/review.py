"""The review that a report is about: its studies, its fit, and what its author asked for."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.areas import Areas, areas
from jaxvine.analysis.availability import why_not
from jaxvine.analysis.comparison import Comparison, compare
from jaxvine.analysis.prediction import predictions
from jaxvine.analysis.quality import risks
from jaxvine.analysis.results import summaries_of
from jaxvine.analysis.thresholds import ThresholdAccuracy, threshold_accuracy
from jaxvine.data import Studies, data_findings
from jaxvine.data.judgements import Assessment, assessment
from jaxvine.errors import InputError
from jaxvine.findings import Finding
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds import KindModel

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
    #: None unless `start_comparison` was called.
    comparison: Future[Comparison] | None = field(default=None, init=False)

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

    @property
    def shows_areas(self) -> bool:
        return self.model.curve_is_the_answer or self.curve is not None

    @cached_property
    def areas(self) -> Areas:
        return areas(self.fit, at=self.at)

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

    def start_comparison(self) -> None:
        """Its models compile and are fitted while the rest is drawn."""
        options = self.fit.options
        kept = {name: options[name] for name in _KEPT_IN_COMPARISON if name in options}
        kept |= {"roots": options.get("root", "sensitivity"), "device": self.device}
        pool = ThreadPoolExecutor(1)
        self.comparison = pool.submit(compare, self.studies, progress=False, **kept)
        pool.shutdown(wait=False)
