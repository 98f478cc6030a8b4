"""What to expect of a new study."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, ndtr, ndtri

from jaxvine.analysis import effects
from jaxvine.analysis.accuracy import to_limits
from jaxvine.analysis.results import INTERVAL, Result, level_of, stacked, summaries_of, thinned
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds.summary import Summary
from jaxvine.model.cells import VARIABLES
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd

#: New studies are simulated from so many of a posterior's draws.
_DRAWS = 512


def predict(result: Result, *, at: Any = None, level: float | None = None) -> pd.DataFrame:
    """Prediction intervals for the true proportions of a new study, around their medians.

    They allow for the uncertainty of the estimates, that of the dispersions included. `at` is as
    for `accuracy`. With another kind of review than the default, `estimate` is the summary point.
    """
    summaries = summaries_of(result, "predict", at)
    return stacked(summaries, list(predictions(summaries, level_of(result, level)).values()))


def predictions(summaries: Summaries, level: float) -> dict[Any, pd.DataFrame]:
    """`predict` for each summary, by name."""

    @cache
    def simulated(covariates: tuple[Any, ...]) -> np.ndarray:
        """Seeded new studies, which serve every test or threshold at these covariates."""
        summary = next(one for one in summaries if tuple(one.covariates.items()) == covariates)
        draws = (
            summaries.centre[None] if summaries.draws is None else thinned(summaries.draws, _DRAWS)
        )
        random, count = np.random.default_rng(0), effects.NEW_STUDIES // len(draws)
        own = summaries.own(summary, draws)
        return np.vstack([effects.new_values(summaries, values, count, random) for values in own])

    def new_logits(summary: Summary) -> np.ndarray:
        return effects.new_logits(summary, simulated(tuple(summary.covariates.items())))

    tables = {}
    for summary in summaries:
        # Only the default model, which has centres, also predicts prevalence.
        names = summary.measures if summary.centres else summary.sides
        logits = _predict(summaries, summary, level, new_logits)
        rows = [logits[VARIABLES.index(name)] for name in names]
        tables[summary.name] = frame(expit(rows), names, INTERVAL, "measure")
    return tables


def _predict(
    summaries: Summaries, summary: Summary, level: float, new_logits: Callable[..., np.ndarray]
) -> np.ndarray:
    """A row for each of the first two or three logits: the estimate, and the interval's ends."""
    medians, score = effects.medians_of(summaries, summary), ndtri((1 + level) / 2)
    estimates, errors, *own_ends = summaries.intervals(medians, level).T
    scores = np.array([-score, 0.0, score])
    if summaries.draws is not None:
        lower, _, upper = np.quantile(new_logits(summary), ndtr(scores), axis=0)
        return np.c_[estimates, lower, upper]

    if found := effects.exact_effects(summaries, summary, summaries.own(summary)):
        lower, median, upper = found.logits(scores)
    else:
        lower, median, upper = np.quantile(new_logits(summary)[:, :2], ndtr(scores), axis=0)
    size, uncertainty = len(median), summaries.uncertainty.by_model
    jacobian = medians.linearised(uncertainty.working)[1][:size]
    stretch = uncertainty.multipliers(level, jacobian) / score
    if found and summary.centres:
        # Every study gives all the logits alike, so their whole covariance can be widened.
        between, together = found.covariance, [[*range(size)]]
    else:
        between, together = np.diag((upper - lower) / 2 / score) ** 2, [[j] for j in range(size)]
    added = np.concatenate(
        [
            np.diag(effects.added_covariance(summaries, summary, between, stretch[own[0]], own))
            for own in together
        ]
    )
    # New studies vary as the model says. Their centre is as uncertain as its own interval says.
    wider = summaries.uncertainty.multipliers(level, jacobian) / score
    added += (wider**2 - stretch**2) * uncertainty.errors_of(jacobian) ** 2
    reach = np.hypot(stretch * (np.array([lower, upper]) - median), score * np.sqrt(added))
    if uncertainty.region:
        # Along the likelihood's ridges, the centre is less certain than its curvature says.
        of_centre = np.abs(np.array(own_ends) - estimates)[:, :size]
        reach = np.maximum(reach, np.hypot(np.array([lower, upper]) - median, of_centre))
    table = np.c_[estimates[:size], median - reach[0], median + reach[1]]
    if uncertainty.limits:
        # A mean at its limit has no spread to speak of, and only its own exact interval.
        exact = to_limits(np.c_[estimates, *own_ends][:size])
        table = np.where(np.isnan(errors[:size, None]), exact, table)
    return table
