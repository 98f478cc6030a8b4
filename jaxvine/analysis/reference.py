"""What allowing for an imperfect reference changes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.results import INTERVAL, Result, fit_of, stacked, summaries_of
from jaxvine.fitting.result import solution_of
from jaxvine.fitting.single import fit as fit_model
from jaxvine.fitting.summaries import Summaries
from jaxvine.model.cells import VARIABLES
from jaxvine.presentation.tables import records

if TYPE_CHECKING:
    import pandas as pd


def against_reference(result: Result, *, at: Any = None) -> pd.DataFrame:
    """The estimates of a fit with `ImperfectReference`, beside those that trust the reference.

    The latter are the trivariate model's, with the same margins and covariates, and with normal
    copulas. `at` is as for `accuracy`.
    """
    fit, own = fit_of(result, "against_reference"), summaries_of(result, "against_reference", at)
    model = own.model
    trusting = fit_model(
        fit.studies.with_counts(fit.studies.counts[:, :4]),
        margin=[model.margins[model.variables.index(name)] for name in VARIABLES],
        covariates={k: v for k, v in model.options["covariates"].items() if k in VARIABLES},
        penalised=own.solution.method.penalised,
        level=result.level,
    )
    tables = []
    for summary, found in zip(own, own.proportions(result.level), strict=True):
        trusted = np.full_like(found, np.nan)
        if trusting.converged:
            same = Summaries(solution_of(trusting), trusting.studies, dict(summary.covariates))
            trusted = same.proportions(result.level)[0]
        rows = [
            [name, reference, *values[j]]
            for j, name in enumerate(VARIABLES)
            for reference, values in (("imperfect", found), ("trusted", trusted))
        ]
        tables.append(records(rows, ["measure", "reference"], INTERVAL))
    return stacked(own, tables)
