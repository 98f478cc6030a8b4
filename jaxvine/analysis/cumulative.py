"""How the estimates have moved as studies appeared."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from jaxvine.analysis.uncertainty import fit_of
from jaxvine.analysis.unevaluable import ACCURACIES
from jaxvine.data import Studies
from jaxvine.data.groups import column_of, rows_named
from jaxvine.data.names import is_year
from jaxvine.errors import InputError
from jaxvine.fitting.batch import fit_many
from jaxvine.fitting.result import Fit, rows_of
from jaxvine.model.base import MIN_STUDIES
from jaxvine.presentation.quoting import listed
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd


def years_of(studies: Studies, by: str | None = None) -> np.ndarray:
    """From the column `by`, a column of years, or the studies' names."""
    by = by or next((name for name in studies.to_dict()["covariates"] if is_year(name)), None)
    if by:
        values = list(column_of(studies, by)[1])
    else:
        found = (re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", label) for label in studies.labels)
        values = [int(years[-1]) if years else None for years in found]
    if lacking := [i for i, value in enumerate(values) if not isinstance(value, int | float)]:
        raise InputError(
            "There is no year, as a number, for "
            f"{listed((rows_named(studies, [i]) for i in lacking), 3)}. "
            'Add a column "year", or name the column to order by with by (--cumulative-by).'
        )
    return np.array(values)


def cumulative(fit: Fit, by: str | None = None, *, progress: bool | None = None) -> pd.DataFrame:
    """The estimates from all studies up to each year, from the first year that has three.

    Args:
        by: A numeric column to order by. By default a column of years, or those in the names.
    """
    years = years_of(fit_of(fit, "cumulative", draws=False).studies, by)
    steps = np.unique(np.sort(years)[MIN_STUDIES - 1 :])
    refits = fit_many(
        [fit.studies.take(years <= x) for x in steps], progress=progress, **fit.options
    )
    values = np.full((len(steps), 2, 4), np.nan)
    for row, refit in zip(values, refits, strict=True):
        if isinstance(refit, Fit) and refit.converged:
            row[:] = list(rows_of(refit).values())[:2]
    table = frame(
        values[..., [0, 2, 3]].reshape(len(steps), -1), steps.tolist(), ACCURACIES, by or "year"
    )
    table.insert(0, "studies", (years <= steps[:, None]).sum(1))
    return table.assign(converged=[refit.converged for refit in refits])
