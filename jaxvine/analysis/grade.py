"""The summary of findings, in the layout of GRADE for tests."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.results import ENDINGS, Result, fit_of, level_of, stacked, summaries_of
from jaxvine.errors import InputError
from jaxvine.fitting.intervals import check_level
from jaxvine.fitting.result import solution_of
from jaxvine.kinds.drawing import group_sizes
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd

OUTCOMES = {
    "True positives": "tp_per_1000",
    "False negatives": "fn_per_1000",
    "True negatives": "tn_per_1000",
    "False positives": "fp_per_1000",
}


def typical_prevalences(result: Result) -> list[float]:
    """The quartiles of the cohorts' own, to two digits."""
    fit = fit_of(result, "summary_of_findings")
    cohorts = solution_of(fit).model.cohorts(fit.studies)
    counts = fit.studies.counts[cohorts] if len(cohorts) else fit.studies.counts
    counts = counts[counts.any(1)]
    shares = np.quantile(counts[:, [0, 1, 4]].sum(1) / counts.sum(1), [0.25, 0.5, 0.75])
    return list(dict.fromkeys(float(f"{x:.2g}") for x in shares.clip(1e-4, 0.99)))


def checked_prevalences(result: Result, prevalences: Any) -> list[float]:
    return typical_prevalences(result) if prevalences is None else given_prevalences(prevalences)


def given_prevalences(prevalences: Any) -> list[float]:
    given = np.atleast_1d(prevalences).tolist()
    if not 1 <= len(given) <= 3:
        raise InputError(
            f"The summary of findings takes one to three prevalences; got {len(given)}."
        )
    return list(dict.fromkeys(check_level(value, "prevalence") for value in given))


def summary_of_findings(
    result: Result,
    prevalences: float | Sequence[float] | None = None,
    *,
    at: Any = None,
    level: float | None = None,
) -> pd.DataFrame:
    """True and false positives and negatives per 1,000 tested, as GRADE lays them out.

    There are three columns for each prevalence, such as `at_0.2`, `at_0.2_lower` and
    `at_0.2_upper`. Participants are those with an evaluable result, in the outcome's own group.
    `certainty` is empty: it is the authors' judgement.

    Args:
        result: A fit or a posterior.
        prevalences: Up to three. By default the quartiles of the studies' own, which need not be
            those of your setting.
        at, level: As for `accuracy`.
    """
    wanted = checked_prevalences(result, prevalences)
    summaries = summaries_of(result, "summary_of_findings", at)
    measures = [accuracies(summaries, level_of(result, level), x) for x in wanted]
    columns = [f"at_{x:g}{ending}" for x in wanted for ending in ENDINGS]
    tables = []
    for summary in summaries:
        values = np.hstack([one[summary.name].loc[[*OUTCOMES.values()]] for one in measures])
        sizes = np.repeat(group_sizes(summaries.evidence(summary)), 2, 1)
        table = frame(values, OUTCOMES, columns, "outcome")
        tables.append(
            table.assign(studies=(sizes > 0).sum(0), participants=sizes.sum(0), certainty="")
        )
    return stacked(summaries, tables)
