"""Accuracy by a study-level column, with a test of whether it differs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.regression import examine
from jaxvine.analysis.unevaluable import ACCURACIES
from jaxvine.analysis.views import observed_groups
from jaxvine.data import as_studies
from jaxvine.data.groups import column_of, is_blank, with_columns
from jaxvine.data.table import as_text
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import fit as fit_model
from jaxvine.presentation.tables import Tables, frame

if TYPE_CHECKING:
    import pandas as pd

#: A numeric column with at most this many values is taken to hold groups.
_MOST_CODES = 5


@dataclass(frozen=True, eq=False, repr=False)
class Subgroups(Tables):
    """The result of `subgroups`.

    Attributes:
        fit: The model with the column as a covariate of sensitivity and specificity.
        groups: Each group's size and accuracy. For a numeric column, the accuracy at its quartiles.
        tests: Likelihood-ratio tests of a difference, in each measure and in both.
    """

    fit: Fit
    groups: pd.DataFrame
    tests: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            f"Accuracy by {self.groups.index.name}": self.groups,
            "Tests of a difference": self.tests,
        }


def subgroups(studies: Any, by: str, *, blank: str | None = None, **options: Any) -> Subgroups:
    """Fit groups of studies with their own means and common dispersions, and test the difference.

    Args:
        studies, options: As for `fit`.
        by: A column. Text, or up to five different numbers, gives groups. More give a slope.
        blank: As for `fit`. By default, blanks are a group, or are left out of a slope.
    """
    review = as_studies(studies)
    column, values = column_of(review, str(by))
    known = {value for value in values if not is_blank(value)}
    numeric = len(known) > _MOST_CODES and not any(isinstance(value, str) for value in known)
    if not numeric:
        review = with_columns(review, {column: [None if x is None else as_text(x) for x in values]})
    blank = blank or ("omit" if numeric else "group")
    fit = fit_model(review, covariates=column, blank=blank, **options)
    points, regression = column_of(fit.studies, column)[1], examine(fit)
    if solution_of(fit).terms[0].level is None:
        points = np.quantile(np.array(points), [0.25, 0.5, 0.75], method="nearest").tolist()
    at = {column: sorted(set(points), key=lambda x: (str(x), 0) if isinstance(x, str) else ("", x))}
    rows = [table.iloc[:2].to_numpy().ravel() for table in accuracies(fit, at=at).values()]
    table = frame(rows, at[column], ACCURACIES, column)
    if not numeric:
        groups = observed_groups(fit, "subgroups", at).values()
        table.insert(0, "participants", [group.counts.sum() for group in groups])
        table.insert(0, "studies", list(map(len, groups)))
    notices = [text for text in fit.studies.notices if text not in review.notices]
    notes = dict.fromkeys([*notices, *regression.notes])
    return Subgroups(fit, table, regression.tests.droplevel(0), tuple(notes))
