"""The summary of findings, in the layout of GRADE for tests."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.uncertainty import Result, fit_of
from jaxvine.analysis.views import kind_of, observed_groups, stacked
from jaxvine.data import Studies
from jaxvine.data.groups import first_rows
from jaxvine.errors import InputError
from jaxvine.fitting.intervals import check_level
from jaxvine.kinds.base import group_sizes
from jaxvine.kinds.hybrid import HybridModel
from jaxvine.kinds.thresholds import ThresholdModel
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
    """The quartiles of the studies' own, to two digits. In a hybrid fit, the cohorts' alone."""
    fit = fit_of(result, "summary_of_findings", covariates=True, kinds=True)
    counts, model = fit.studies.counts, kind_of(result, "")
    if isinstance(model, HybridModel):
        counts = counts[model.kind.cohorts(fit.studies)]
    elif model:
        counts = counts[first_rows(model.studies_by_row(fit.studies))]
    counts = counts[counts.any(1)]
    shares = np.quantile(counts[:, [0, 1, 4]].sum(1) / counts.sum(1), [0.25, 0.5, 0.75])
    return list(dict.fromkeys(float(f"{x:.2g}") for x in shares.clip(1e-4, 0.99)))


def checked_prevalences(result: Result, prevalences: Any) -> list[float]:
    if prevalences is None:
        return typical_prevalences(result)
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
    measures = [accuracies(result, x, level=level, at=at) for x in wanted]
    groups, model = observed_groups(result, "summary_of_findings", at), kind_of(result, "")
    columns = [f"at_{x:g}{end}" for x in wanted for end in ("", "_lower", "_upper")]
    tables = {}
    for name in measures[0]:
        values = np.hstack([one[name].loc[[*OUTCOMES.values()]] for one in measures])
        studies: Studies = fit_of(result, "", covariates=True, kinds=True).studies
        # Every study informs the accuracy at every threshold.
        studies = (
            model.heads(studies) if isinstance(model, ThresholdModel) else groups.get(name, studies)
        )
        sizes = np.repeat(group_sizes(studies), 2, 1)
        tables[name] = frame(values, OUTCOMES, columns, "outcome").assign(
            studies=(sizes > 0).sum(0), participants=sizes.sum(0), certainty=""
        )
    return stacked(result, tables)
