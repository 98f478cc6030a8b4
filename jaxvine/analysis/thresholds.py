"""Accuracy along a marker's thresholds, the best of them, and the area under the curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, logit

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.areas import area_logits
from jaxvine.analysis.curve_check import COMMON, misfit, plain_summaries
from jaxvine.analysis.prediction import predictions
from jaxvine.analysis.results import ENDINGS, INTERVAL, Result, level_of, model_of, summaries_of
from jaxvine.errors import InputError
from jaxvine.findings import Finding, sentences
from jaxvine.fitting.intervals import WITHOUT_SE, check_level
from jaxvine.fitting.summaries import Summaries
from jaxvine.model.cells import SIDES
from jaxvine.presentation.quoting import listed
from jaxvine.presentation.tables import Tables, frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class ThresholdAccuracy(Tables):
    """The result of `threshold_accuracy`. With subgroups, each table has an outer index of them.

    Attributes:
        thresholds: The summary accuracy at each threshold, with confidence intervals.
        predictions: The range of a new study's true accuracy there.
        best: The best usable cut-off with its interval, and the accuracy at that threshold.
        auc: The area under the summary ROC curve.
        plain: At each commonly reported cut-off, the bivariate summary of the studies that report
            it, and the curve's value.
        findings: Whether the curve misfits, or the best threshold is at the end of the range.
            `warnings` has them as sentences.
    """

    thresholds: pd.DataFrame
    predictions: pd.DataFrame
    best: pd.DataFrame
    auc: pd.DataFrame
    criterion: str
    warnings: tuple[str, ...]
    plain: pd.DataFrame
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]

    @property
    def _notes(self) -> Sequence[str]:
        return [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "Accuracy by threshold": self.thresholds,
            "Prediction intervals for a new study": self.predictions,
            f"Best threshold, by {self.criterion}": self.best,
            "Area under the summary ROC curve": self.auc,
        }
        if len(self.plain):
            tables["Check of fit: each common cut-off on its own, beside the curve"] = self.plain
        return tables


def threshold_accuracy(
    result: Result,
    thresholds: float | Sequence[float] | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    prevalence: float | None = None,
    cost_ratio: float | None = None,
    level: float | None = None,
) -> ThresholdAccuracy:
    """Accuracy at any threshold, the best usable one, the area under the curve, and its fit.

    Args:
        result: A fit with `Thresholds`, or its posterior.
        thresholds: By default, the quartiles of those in the data.
        at: The values of any covariates, as for `accuracy`.
        prevalence: Adds predictive values at this prevalence.
        cost_ratio: The cost of a false negative over that of a false positive. With it and a
            `prevalence`, the best threshold has the least expected cost. Otherwise it has the
            highest Youden index.
        level: By default the result's.
    """
    import pandas as pd

    model, level = model_of(result, "threshold_accuracy"), level_of(result, level)
    weight, criterion = _weight(prevalence, cost_ratio)
    if not isinstance(at, Mapping | None):
        raise InputError(f'at maps covariates to values, as in {{"year": 2020}}; got {at!r}.')
    chosen = [summary.subject for summary in model.summaries(thresholds)]
    every = summaries_of(result, "threshold_accuracy", {"threshold": chosen, **(at or {})})
    lowest, highest = model.quartiles[0], model.quartiles[-1]
    doubts, span = [], f"the observed thresholds, {lowest:g} to {highest:g}"
    if outside := [f"{x:g}" for x in every.at["threshold"] if not lowest <= x <= highest]:
        text = f"The accuracy at {listed(outside)} is extrapolated beyond {span}."
        doubts.append(Finding("extrapolated", text))

    def at_thresholds(values: Any, covariates: Mapping[str, Any]) -> Summaries:
        return summaries_of(result, "threshold_accuracy", {**covariates, "threshold": values})

    measures = list(SIDES) if prevalence is None else [*SIDES, "ppv", "npv"]
    tables, gaps, bests = {}, [], []
    for setting, subgroup in {one.setting: one for one in every}.items():
        covariates = subgroup.covariates
        own = at_thresholds(every.at["threshold"], covariates)
        found, new = accuracies(own, level, prevalence).values(), predictions(own, level).values()
        best = _best(own, own.centre[None], weight)[0]
        ends = np.quantile(
            _best(own, own.plausible(2000, result.level), weight),
            [(1 - level) / 2, (1 + level) / 2],
            method="inverted_cdf",
        )
        if np.isclose([best, *ends], model.usable[[0, -1], None]).any():
            text = (
                f"The best threshold or its interval reaches the end of {span}, and may lie beyond."
            )
            # An interval that is merely wide already says what the reader needs.
            at_end = best in model.usable[[0, -1]]
            doubts.append(Finding("best-at-end", text, bears_on_conclusion=at_end))
        plain, own_gaps = plain_summaries(result, subgroup)
        gaps += own_gaps
        bests.append(best)
        (there,) = accuracies(at_thresholds(best, covariates), level, prevalence).values()
        area = expit(own.intervals(area_logits(own, own[:1]), level)[:, WITHOUT_SE])
        tables[setting] = (
            frame(
                [table.loc[measures].to_numpy().ravel() for table in found],
                own.at["threshold"],
                [name + ending for name in measures for ending in ENDINGS],
                "threshold",
            ),
            frame(
                [table[["lower", "upper"]].to_numpy().ravel() for table in new],
                own.at["threshold"],
                [name + ending for name in SIDES for ending in ENDINGS[1:]],
                "threshold",
            ),
            frame(
                np.vstack([[best, *ends], there.loc[measures]]),
                ["threshold", *measures],
                INTERVAL,
                "measure",
            ),
            frame(area, ["auc"], INTERVAL, "measure"),
            plain,
        )
    by_threshold, new_study, best_threshold, auc, plain = (
        pd.concat(parts, keys=list(tables), names=["at"]) if len(parts) > 1 else parts[0]
        for parts in zip(*tables.values(), strict=True)
    )
    findings = tuple(dict.fromkeys([*misfit(every, gaps), *doubts]))
    notes = [_on_cutoffs(model, bests)]
    if plain.empty:
        notes.append(f"No cut-off has {COMMON} studies that can be pooled to set beside the curve.")
    return ThresholdAccuracy(
        by_threshold,
        new_study,
        best_threshold,
        auc,
        criterion,
        sentences(findings),
        plain,
        findings,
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


def _best(summaries: Summaries, working: np.ndarray, weight: float) -> np.ndarray:
    """For each row of `working` parameters, at the covariates of the first summary."""
    model: Any = summaries.model
    usable = model.usable
    logits = model.logits(summaries.own(summaries[0], working), model.standard(usable))
    return usable[(expit(logits) @ [weight, 1 - weight]).argmax(1)]


def _on_cutoffs(model: Any, best: Sequence[float]) -> str:
    """Which cut-offs were candidates, and what a positive result at the best one is."""
    lowest, highest = model.quartiles[0], model.quartiles[-1]
    text = f"The best threshold is chosen from {lowest:g} to {highest:g}"
    if len(model.usable) > (highest - lowest) / model.step:
        text += f", in steps of {model.step:g}"
    if model.kind.inclusive is None:
        return f"{text}. A value at the cut-off itself counts as it does in the studies."
    return f"{text}. It is {listed(map(model.cutoff_in_words, dict.fromkeys(best)))}."
