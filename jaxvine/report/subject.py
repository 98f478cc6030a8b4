"""What a report is about, and what its author asked for."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.comparison import Comparison, compare
from jaxvine.analysis.prediction import predictions
from jaxvine.analysis.quality import risks
from jaxvine.analysis.thresholds import ThresholdAccuracy, threshold_accuracy
from jaxvine.data import Studies
from jaxvine.data.judgements import judgements
from jaxvine.errors import InputError
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.kinds.options import Model
from jaxvine.kinds.thresholds import ThresholdModel

if TYPE_CHECKING:
    import pandas as pd

#: Past this many studies, whatever has a row or a refit for each study is left out.
MANY = 300


@dataclass
class Subject:
    """Results that several sections use are worked out once."""

    studies: Studies
    #: None for one or two studies, which are not pooled.
    pooled: Fit | None
    device: Any
    by: str | None
    blank: str | None
    prevalences: Any
    thresholds: Any
    curve: str | None
    quality: Any
    codes: Any
    fixed_effect: bool
    comparison: Future[Comparison] = field(init=False)

    @property
    def fit(self) -> Fit:
        assert self.pooled is not None
        return self.pooled

    @property
    def model(self) -> Any:
        return self.pooled and solution_of(self.pooled).model

    @property
    def plain(self) -> bool:
        """Whether it is one summary of one test at one threshold."""
        return isinstance(self.model, Model) and not solution_of(self.fit).terms

    @property
    def level(self) -> str:
        return f"{100 * (self.pooled.level if self.pooled else 0.95):g}%"

    @cached_property
    def along(self) -> ThresholdAccuracy:
        return threshold_accuracy(self.fit, self.thresholds)

    @cached_property
    def at(self) -> Any:
        """The thresholds that were asked for, or else the best."""
        if not isinstance(self.model, ThresholdModel):
            return None
        best = float(f"{self.along.best.estimate['threshold']:.3g}")
        return best if self.thresholds is None else self.thresholds

    @cached_property
    def measures(self) -> dict[Any, pd.DataFrame]:
        return accuracies(self.fit, at=self.at)

    @cached_property
    def new(self) -> dict[Any, pd.DataFrame]:
        return predictions(self.fit, None, self.at)

    @cached_property
    def judged(self) -> bool:
        """Whether columns hold judgements of quality, even if they cannot be read."""
        try:
            return bool(judgements(self.studies, self.quality, self.codes))
        except InputError:
            return True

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
        names = ("model", "prevalence", "quadrature", "nodes", "level")
        shared = {name: options[name] for name in names if name in options}
        shared |= {"roots": options.get("root", "sensitivity"), "device": self.device}
        pool = ThreadPoolExecutor(1)
        self.comparison = pool.submit(compare, self.studies, progress=False, **shared)
        pool.shutdown(wait=False)
