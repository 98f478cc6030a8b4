"""Non-evaluable results: how many, what the conventions give, and what if they were harder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, ndtri

from jaxvine.analysis.accuracy import to_limits
from jaxvine.analysis.proportions import exact_interval
from jaxvine.analysis.results import ACCURACIES, fit_of, level_of, summaries_of
from jaxvine.errors import InputError
from jaxvine.fitting.batch import fit_many
from jaxvine.fitting.intervals import WITHOUT_SE, Uncertainty
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import fit as fit_model
from jaxvine.kinds import JointNonEvaluable
from jaxvine.presentation.tables import Tables, frame

if TYPE_CHECKING:
    import pandas as pd

#: The cells, of TP, FN, FP and TN, that each convention adds NEP and NEN to.
CONVENTIONS = {
    "exclude": (),
    "count as positive": (0, 2),
    "count as negative": (1, 3),
    "intention to diagnose": (1, 2),
}
_ODDS_RATIOS = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0)


@dataclass(frozen=True, eq=False, repr=False)
class NonEvaluable(Tables):
    """The three tables of `non_evaluable`.

    Attributes:
        probabilities: Of a non-evaluable result, in the diseased and the non-diseased.
        conventions: The estimates of the fit, the four usual conventions and the joint model.
        departures: The estimates by `odds_ratio`, as missing at random fails.
    """

    probabilities: pd.DataFrame
    conventions: pd.DataFrame
    departures: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "Probability of a non-evaluable result": self.probabilities,
            "Conventions for non-evaluable results": self.conventions,
            "If non-evaluable results had other odds of being wrong": self.departures,
        }


def non_evaluable(
    fit: Fit,
    *,
    odds_ratios: Sequence[float] = _ODDS_RATIOS,
    joint: bool = True,
    level: float | None = None,
) -> NonEvaluable:
    """How much the non-evaluable results matter.

    Args:
        fit: A fit of studies that have non-evaluable results.
        odds_ratios: The odds that a non-evaluable result would have been wrong, over the odds for
            an evaluable one. 1 is missing at random, which the fit assumes.
        joint: Whether to add the model `JointNonEvaluable` to the conventions. It takes most of the
            time. A fit of that model is always there, beside the default one.
        level: By default the fit's.
    """
    model, given = solution_of(fit_of(fit, "non_evaluable", draws=False)).model, None
    if not model.missing_at_random:
        shared = {name: fit.options[name] for name in ("penalised", "level")}
        given, fit = fit, fit_model(fit.studies, margin=model.margins[0], **shared)
    solution = solution_of(fit)
    level, counts, ratios = level_of(fit, level), fit.studies.counts, _checked(odds_ratios)
    if not fit.studies.has_non_evaluable:
        raise InputError(
            "These studies have no non-evaluable results. Give the columns NEP and NEN."
        )
    unread = counts[:, 4:]
    shares = _shares(fit, unread, unread + counts[:, :4].reshape(-1, 2, 2).sum(2), level)
    own = _accuracies(fit, level)[0]

    reviews = []
    for cells in CONVENTIONS.values():
        table = counts[:, :4].copy()
        table[:, list(cells)] += unread[:, : len(cells)]
        reviews.append(fit.studies.with_counts(table))
    options = {**vars(solution.method), "margin": solution.model.margins[:2], "level": level}
    rows, notes = {f"{'default' if given else 'this'} fit (missing at random)": own.ravel()}, []
    for name, other in zip(
        CONVENTIONS, fit_many(reviews, prevalence=False, progress=False, **options), strict=True
    ):
        rows[name] = np.full(len(ACCURACIES), np.nan)
        if isinstance(other, Fit) and other.converged:
            rows[name] = _accuracies(other, level)[0].ravel()
        else:
            notes.append(f"No estimate for '{name}': {other.findings[0].text}")
    if given or joint:
        margin = "beta" if solution.model.margins[0] == "beta" else "logit"
        options = {"margin": margin, "penalised": solution.method.penalised, "level": level}
        other = (
            given
            or fit_many([fit.studies], model=JointNonEvaluable(), progress=False, **options)[0]
        )
        if isinstance(other, Fit) and other.converged:
            names = summaries_of(other, "non_evaluable").names
            points = zip(names, _accuracies(other, level), strict=True)
            rows |= {f"joint model, {name}": found.ravel() for name, found in points}
        else:
            notes.append(f"No estimate for the joint model: {other.findings[0].text}")

    departures = [
        [_departure(*pair, r) for pair in zip(own, shares[:, 2:], strict=True)] for r in ratios
    ]
    columns = ["non_evaluable", "participants", "estimate", "lower", "upper"]
    probabilities = frame(shares, ["diseased", "non-diseased"], columns, "group")
    return NonEvaluable(
        probabilities.astype(dict.fromkeys(columns[:2], int)),
        frame(list(rows.values()), rows, ACCURACIES, "approach"),
        frame(np.reshape(departures, (len(ratios), -1)), ratios, ACCURACIES, "odds_ratio"),
        tuple(notes),
    )


def _accuracies(fit: Fit, level: float) -> np.ndarray:
    """Shape (summaries, 2 sides, 3): each estimate with its interval."""
    return expit(to_limits(summaries_of(fit, "non_evaluable").logits(level)[:, :2, WITHOUT_SE]))


def _checked(odds_ratios: Any) -> list[float]:
    try:
        ratios = np.array(odds_ratios, float).ravel()
    except (TypeError, ValueError):
        ratios = np.zeros(1)
    if not (ratios.size and (ratios > 0).all() and np.isfinite(ratios).all()):
        raise InputError(f"odds_ratios must be positive numbers; got {odds_ratios!r}.")
    return ratios.tolist()


def _shares(fit: Fit, unread: np.ndarray, sizes: np.ndarray, level: float) -> np.ndarray:
    """The pooled shares, with Korn and Graubard's intervals, which allow for studies to differ."""
    total, share = sizes.sum(0), unread.sum(0) / sizes.sum(0)
    variance = ((unread - share * sizes) ** 2).sum(0) / total**2
    uncertainty = Uncertainty.of(solution_of(fit), fit.studies)
    of_sensitivity = uncertainty.multipliers(level, np.eye(len(uncertainty.working))[:1])
    variance *= (of_sensitivity / ndtri((1 + level) / 2)) ** 2
    effective = total / np.maximum(variance * total / np.maximum(share * (1 - share), 1e-300), 1)
    return np.c_[
        unread.sum(0), total, exact_interval(share * effective, (1 - share) * effective, level)
    ]


def _departure(accuracy: np.ndarray, share: np.ndarray, ratio: float) -> np.ndarray:
    """The accuracy in all participants. Arguments and result are an estimate and its interval."""

    def overall(right: Any, unread: Any) -> Any:
        return (1 - unread) * right + unread * right / (right + ratio * (1 - right))

    estimate = overall(accuracy[0], share[0])
    # The likelihood's two factors are independent, so their distances to each end add in squares.
    gaps = (
        np.array([overall(accuracy[1:], share[0]), np.sort(overall(accuracy[0], share[1:]))])
        - estimate
    )
    return np.clip(estimate + np.r_[0, np.hypot(*gaps) * [-1, 1]], 0, 1)
