"""What allowing for an imperfect reference changes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxvine.analysis.uncertainty import Result, fit_of, model_of
from jaxvine.fitting.result import solution_of
from jaxvine.fitting.single import fit as fit_model
from jaxvine.kinds.imperfect import ImperfectModel
from jaxvine.model.cells import VARIABLES
from jaxvine.presentation.tables import records

if TYPE_CHECKING:
    import pandas as pd


def against_reference(result: Result) -> pd.DataFrame:
    """The estimates of a fit with `ImperfectReference`, beside those that trust the reference.

    The latter are the trivariate model's, with the same margins and normal copulas.
    """
    needs = "model=jv.ImperfectReference() (--model imperfect-reference)"
    model = model_of(result, "against_reference", ImperfectModel, needs)
    fit = fit_of(result, "against_reference", kinds=True)
    trusting = fit_model(
        fit.studies.with_counts(fit.studies.counts[:, :4]),
        margin=[model.margins[model.variables.index(name)] for name in VARIABLES],
        penalised=solution_of(fit).method.penalised,
        level=result.level,
    )
    columns = ["estimate", "lower", "upper"]
    rows = [
        [name, reference, *(one.estimates.loc[name, columns] * (1 if one.converged else np.nan))]
        for name in VARIABLES
        for reference, one in (("imperfect", result), ("trusted", trusting))
    ]
    return records(rows, ["measure", "reference"], columns)
