"""Accuracy along a marker's thresholds, the best of them, and the area under the curve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, logit

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.prediction import predictions
from jaxvine.analysis.uncertainty import Result, host_intervals, level_of, model_of, plausible
from jaxvine.analysis.views import centre_of
from jaxvine.errors import InputError
from jaxvine.fitting.intervals import check_level
from jaxvine.kinds.thresholds import ThresholdModel
from jaxvine.model.cells import SIDES
from jaxvine.presentation.quoting import listed
from jaxvine.presentation.tables import Tables, frame

if TYPE_CHECKING:
    import pandas as pd

#: Steps over the observed thresholds, on which the best is sought. A parabola then refines it.
_GRID = 201
#: The trapezoid rule over a standard logistic variable.
_LOGITS = np.linspace(-24, 24, 385)


@dataclass(frozen=True, eq=False, repr=False)
class ThresholdAccuracy(Tables):
    """The result of `threshold_accuracy`.

    Attributes:
        thresholds: The summary accuracy at each threshold, with confidence intervals.
        predictions: The range of a new study's true accuracy there.
        best: The best threshold with its interval, and the accuracy at that threshold.
        auc: The area under the summary ROC curve.
    """

    thresholds: pd.DataFrame
    predictions: pd.DataFrame
    best: pd.DataFrame
    auc: pd.DataFrame
    criterion: str
    warnings: tuple[str, ...]

    @property
    def _notes(self) -> Sequence[str]:
        return [f"Warning: {warning}" for warning in self.warnings]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "Accuracy by threshold": self.thresholds,
            "Prediction intervals for a new study": self.predictions,
            f"Best threshold, by {self.criterion}": self.best,
            "Area under the summary ROC curve": self.auc,
        }


def threshold_model(result: Result, what: str) -> ThresholdModel:
    return model_of(
        result, what, ThresholdModel, "model=jv.Thresholds(COLUMN) (--thresholds COLUMN)"
    )


def threshold_accuracy(
    result: Result,
    thresholds: float | Sequence[float] | None = None,
    *,
    prevalence: float | None = None,
    cost_ratio: float | None = None,
    level: float | None = None,
) -> ThresholdAccuracy:
    """Accuracy at any threshold, the best threshold, and the area under the curve.

    Args:
        result: A fit with `Thresholds`, or its posterior.
        thresholds: By default, the quartiles of those in the data.
        prevalence: Adds predictive values at this prevalence.
        cost_ratio: The cost of a false negative over that of a false positive. With it and a
            `prevalence`, the best threshold has the least expected cost. Otherwise it has the
            highest Youden index.
        level: By default the result's.
    """
    model, level = threshold_model(result, "threshold_accuracy"), level_of(result, level)
    weight, criterion = _weight(prevalence, cost_ratio)
    measures = [*SIDES, *["ppv", "npv"] * (prevalence is not None)]
    found = accuracies(result, prevalence, level=level, at=thresholds)
    new = predictions(result, level, thresholds)
    lowest, highest = model.quartiles[0], model.quartiles[-1]
    notes, span = [], f"the observed thresholds, {lowest:g} to {highest:g}"
    if outside := [f"{x:g}" for x in found if not lowest <= x <= highest]:
        notes.append(f"The accuracy at {listed(outside)} is extrapolated beyond {span}.")

    best = float(_best(model, centre_of(result)[None], weight)[0])
    ends = np.quantile(
        _best(model, plausible(result, 2000), weight), [(1 - level) / 2, (1 + level) / 2]
    )
    if np.isclose([best, *ends], [[lowest], [highest]]).any():
        notes.append(
            f"The best threshold or its interval reaches the end of {span}, and may lie beyond."
        )
    there = accuracies(result, prevalence, level=level, at=best)[best].loc[measures].to_numpy()
    area = expit(host_intervals(result, lambda rows: _area(model, rows), level)[:, [0, 2, 3]])
    columns, ends_of = ["estimate", "lower", "upper"], ("", "_lower", "_upper")
    return ThresholdAccuracy(
        frame(
            [table.loc[measures].to_numpy().ravel() for table in found.values()],
            found,
            [name + end for name in measures for end in ends_of],
            "threshold",
        ),
        frame(
            [table.to_numpy()[:, 1:].ravel() for table in new.values()],
            new,
            [name + end for name in SIDES for end in ends_of[1:]],
            "threshold",
        ),
        frame(np.vstack([[best, *ends], there]), ["threshold", *measures], columns, "measure"),
        frame(area, ["auc"], columns, "measure"),
        criterion,
        tuple(notes),
    )


def _weight(prevalence: float | None, cost_ratio: float | None) -> tuple[float, str]:
    """Sensitivity's share of what the best threshold maximises."""
    if cost_ratio is None:
        return 0.5, "Youden's index"
    if not isinstance(cost_ratio, Real) or not 0 < cost_ratio < np.inf or prevalence is None:
        raise InputError(
            "cost_ratio (--cost-ratio) must be a positive number, and needs a prevalence "
            f"(--at-prevalence); got {cost_ratio!r} and {prevalence!r}."
        )
    odds = logit(check_level(prevalence, "prevalence")) + np.log(cost_ratio)
    return float(expit(odds)), f"a cost ratio of {cost_ratio:g} at a prevalence of {prevalence:g}"


def _best(model: ThresholdModel, working: np.ndarray, weight: float) -> np.ndarray:
    grid = model.grid(_GRID)
    scores = expit(model.logits(model.centre(working), grid)) @ [weight, 1 - weight]
    top = scores.argmax(1)
    inner = top.clip(1, _GRID - 2)
    left, middle, right = np.take_along_axis(scores, inner[:, None] + [-1, 0, 1], 1).T
    shift = (right - left) / np.maximum(2 * (2 * middle - left - right), 1e-300)
    return model.threshold(grid[top] + np.where(top == inner, shift, 0) * (grid[1] - grid[0]))


def _area(model: ThresholdModel, working: np.ndarray) -> np.ndarray:
    """The logit of the chance that a diseased person's marker is the more positive."""
    healthy, diseased, *logs = working.T[:4, :, None]
    above = expit((diseased - healthy - np.exp(logs[0]) * _LOGITS) / np.exp(logs[1]))
    area = np.average(above, 1, expit(_LOGITS) * expit(-_LOGITS))
    return logit(area)[:, None] * (1 if model.kind.positive == "high" else -1)
