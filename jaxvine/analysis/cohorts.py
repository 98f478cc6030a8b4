"""What the case-control studies add to a hybrid model's predictive values."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.results import INTERVAL, Result, fit_of, stacked, summaries_of
from jaxvine.data.groups import column_of
from jaxvine.fitting.result import solution_of
from jaxvine.fitting.single import fit as fit_model
from jaxvine.fitting.summaries import Summaries
from jaxvine.model.cells import VARIABLES
from jaxvine.presentation.tables import records

if TYPE_CHECKING:
    import pandas as pd

MEASURES = (*VARIABLES, "ppv", "npv")


def against_cohorts(result: Result, *, at: Any = None) -> pd.DataFrame:
    """The estimates of a fit with `Hybrid`, beside those of its cohort studies alone.

    Case-control studies say nothing of prevalence, but they move sensitivity and specificity, and
    so the predictive values. The cohorts are fitted with the model that the hybrid one has for
    them, with no parameter held. `at` is as for `accuracy`.
    """
    fit, own = fit_of(result, "against_cohorts"), summaries_of(result, "against_cohorts", at)
    model: Any = own.model
    is_cohort = model.kind.is_cohort(fit.studies)
    cohorts = fit.studies.take(is_cohort)
    varying = [x for x in model.covariate_columns if len(set(column_of(cohorts, x)[1])) > 1]
    covariates = {
        target: kept
        for target, columns in model.options["covariates"].items()
        if (kept := [column for column in columns if column in varying])
    }
    alone = fit_model(
        cohorts,
        **model.cohort_options(cohorts),
        covariates=covariates,
        penalised=own.solution.method.penalised,
        level=result.level,
    )
    tables = []
    for summary, found in zip(own, accuracies(own, result.level).values(), strict=True):
        parts = {"all": found.reindex(MEASURES), "cohorts": found.reindex(MEASURES) * np.nan}
        if alone.converged and is_cohort[own.rows(summary)].any():
            there = {name: x for name, x in summary.covariates.items() if name in varying}
            same = Summaries(solution_of(alone), alone.studies, there)
            (table,) = accuracies(same, result.level).values()
            parts["cohorts"] = table.reindex(MEASURES)
        rows = [[name, key, *part.loc[name]] for name in MEASURES for key, part in parts.items()]
        tables.append(records(rows, ["measure", "studies"], INTERVAL))
    return stacked(own, tables)
