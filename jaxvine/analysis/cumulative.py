"""How the estimates have moved as studies appeared."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.refits import refit
from jaxvine.analysis.results import accuracy_columns, fit_of, summaries_of
from jaxvine.data import Studies
from jaxvine.data.groups import column_of, covariate_names, first_rows, rows_named
from jaxvine.data.names import is_year
from jaxvine.errors import InputError
from jaxvine.fitting.result import Fit
from jaxvine.model.base import MIN_STUDIES
from jaxvine.presentation.quoting import listed
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd


def years_of(studies: Studies, by: str | None = None) -> np.ndarray:
    """From the column `by`, a column of years, or the studies' names."""
    by = by or next((name for name in covariate_names(studies) if is_year(name)), None)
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


def cumulative(
    fit: Fit, by: str | None = None, *, at: Any = None, progress: bool | None = None
) -> pd.DataFrame:
    """The estimates from all studies up to each year, from the first year that has three.

    Args:
        by: A numeric column to order by. By default a column of years, or those in the names.
        at: As for `accuracy`. Several summaries stand side by side, as in `sensitivity[CT]`.
    """
    summaries = summaries_of(fit_of(fit, "cumulative", draws=False), "cumulative", at)
    study = summaries.model.study_of_row(fit.studies)
    years = years_of(fit.studies, by)[first_rows(study)]
    steps = np.unique(np.sort(years)[MIN_STUDIES - 1 :])
    refits = refit(fit, summaries, [years[study] <= step for step in steps], progress)
    columns = [name for names in accuracy_columns(summaries).values() for name in names]
    table = frame(refits.accuracies.reshape(len(steps), -1), steps.tolist(), columns, by or "year")
    table = table[[name for name in columns if name.startswith(summaries[0].sides)]]
    table.insert(0, "studies", (years <= steps[:, None]).sum(1))
    return table.assign(converged=[one.converged for one in refits.fits])
