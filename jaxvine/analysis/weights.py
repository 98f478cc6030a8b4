"""Each study's percentage weight in a summary (Burke and others 2018)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.effects import effects_of
from jaxvine.analysis.results import Result, stacked, summaries_of
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds.summary import Summary
from jaxvine.model.cells import SIDES, successes_and_failures
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd

#: The variance that stands for a proportion with no trials.
_NO_DATA = 1e12


def study_weights(result: Result, *, at: Any = None) -> pd.DataFrame:
    """Each study's weight in the summary sensitivity and specificity, in per cent.

    They follow from a normal approximation, and add up to 100 over the studies of each test or
    subgroup. With clustered rows, each row has its share of its study's. `at` is as for `accuracy`.
    """
    summaries = summaries_of(result, "study_weights", at)
    return stacked(summaries, [weights_of(summaries, summary) for summary in summaries])


def weights_of(summaries: Summaries, summary: Summary) -> pd.DataFrame:
    """A row for each of the summary's `observed` tables."""
    tables, model = summaries.observed(summary), summaries.model
    assert tables is not None
    yes, no = (part[:, :2] for part in successes_and_failures(tables.counts))
    # Half a count keeps the variance of a logit finite where a cell is empty.
    half = 0.5 * (yes * no == 0)
    binomial = np.where(yes + no > 0, 1 / (yes + half) + 1 / (no + half), _NO_DATA)

    # A study's rows pool to one pair of logits, which then shares the study's own effects.
    within = summary.within_variances(summaries.own(summary))
    between = effects_of(summaries, summary).covariance[:2, :2] - np.diag(within)
    study, precisions = model.study_of_row(tables), 1 / (binomial + within)
    of_study = np.array([np.bincount(study, column) for column in precisions.T]).T
    information = np.linalg.inv(between + np.eye(2) / of_study[:, None])

    covariance = np.linalg.inv(information.sum(0))
    weights = np.einsum("ja,sab,bj->sj", covariance, information, covariance) / np.diag(covariance)
    by_row = 100 * weights[study] * precisions / of_study[study]
    return frame(by_row, tables.labels, SIDES, "study")[list(summary.sides)]
