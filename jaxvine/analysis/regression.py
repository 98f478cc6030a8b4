"""Meta-regression: tests of study-level covariates, and the means that they predict."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis import nested
from jaxvine.errors import InputError
from jaxvine.estimation.covariance import ESTIMATED
from jaxvine.fitting.diagnosis import data_doubts
from jaxvine.fitting.intervals import multiplier
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import fit as fit_model
from jaxvine.fitting.terms import Covariates
from jaxvine.presentation.tables import Tables, records

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class MetaRegression(Tables):
    """The result of `meta_regression`.

    Attributes:
        fit: The model with all covariates. Its `estimates` hold the effects.
        tests: Likelihood-ratio tests of each covariate, on each mean and on all together.
        predictions: The means at each level, or at the quartiles of a numeric covariate, with the
            other covariates at their first level or their average.
    """

    fit: Fit
    tests: pd.DataFrame
    predictions: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Likelihood-ratio tests": self.tests, "Predicted means": self.predictions}


def meta_regression(studies: Any, covariates: Covariates, **options: Any) -> MetaRegression:
    """Regress the means on study columns: numbers as a slope, text as levels.

    Args:
        studies, options: As for `fit`.
        covariates: Columns that shift sensitivity and specificity, or a mapping from any of the
            three means to its columns.
    """
    return examine(fit_model(studies, covariates=covariates, **options))


def examine(fit: Fit) -> MetaRegression:
    solution = solution_of(fit)
    if not solution.terms:
        raise InputError("Name at least one covariate: a column of the studies, such as 'year'.")
    variables, first = solution.model.variables, len(solution.model.parameters)
    groups: dict[tuple[str, ...], list[int]] = {}
    for column in dict.fromkeys(term.column for term in solution.terms):
        own = {i: t for i, t in enumerate(solution.terms, first) if t.column == column}
        for i, term in own.items():
            groups.setdefault((column, variables[term.variable]), []).append(i)
        if len({term.variable for term in own.values()}) > 1:
            groups[column, "all"] = list(own)

    tests, notes = [], []
    if solution.method.penalised:
        notes.append("A penalised fit has no likelihood-ratio tests. Read the effects' intervals.")
    else:
        held = {key: {"held": dict.fromkeys(places, 0.0)} for key, places in groups.items()}
        tests = nested.ratio_tests(fit, held, notes)
        if fit.n_studies < 10 * np.bincount([t.variable for t in solution.terms]).max():
            notes.append(
                "With under ten studies a term, these p-values are too small. The effects' "
                "intervals allow for the few studies: rely on them."
            )
    predictions = [
        row
        for key, places in groups.items()
        if key[1] != "all"
        for row in _predict(fit, key[0], key[1], places)
    ]
    return MetaRegression(
        fit,
        records(tests, ["covariate", "on"], nested.COLUMNS),
        records(predictions, ["covariate", "value", "mean"], ["estimate", "lower", "upper"]),
        (*notes, *data_doubts(solution, fit.studies)),
    )


def _predict(fit: Fit, column: str, mean: str, places: list[int]) -> list[list[Any]]:
    solution = solution_of(fit)
    terms = [solution.terms[i - len(solution.model.parameters)] for i in places]
    j, values = terms[0].variable, fit.studies.to_dict()["covariates"][column]
    if terms[0].level is None:
        points: list[Any] = sorted(
            set(np.quantile(values, [0, 0.25, 0.5, 0.75, 1], method="nearest").tolist())
        )
    else:
        points = sorted(set(map(str, values)))
    weights = np.zeros((len(points), len(solution.working)))
    weights[:, j], weights[:, places] = 1, np.transpose([term.encode(points) for term in terms])
    reach = multiplier(solution, fit.level) * np.sqrt(
        (weights @ solution.covariance * weights).sum(1)
    )
    # Where an effect has run off to infinity, its levels have an estimate and no interval.
    reach[(weights[:, np.array(solution.status) != ESTIMATED] != 0).any(1) | (reach == 0)] = np.nan
    linked = (weights @ solution.working)[:, None] + np.c_[np.zeros(len(points)), -reach, reach]
    natural = solution.parameters[j].natural(linked)
    return [[column, point, mean, *row] for point, row in zip(points, natural, strict=True)]
