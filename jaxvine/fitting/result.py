"""The result of a fit."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.data import Studies
from jaxvine.errors import InputError
from jaxvine.files import PathLike
from jaxvine.fitting import display, storage
from jaxvine.fitting.intervals import COLUMNS
from jaxvine.fitting.solution import Solution
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model. It cannot be changed: each table is a new copy.

    Attributes:
        studies: The data that were fitted.
        level: The confidence level of the intervals.
        warnings: What is doubtful about this fit, and what to do about it.
    """

    studies: Studies
    level: float
    warnings: tuple[str, ...]
    _solution: Solution
    #: The values of `estimates`, by name.
    _rows: tuple[tuple[str, tuple[float, ...]], ...]

    @property
    def estimates(self) -> pd.DataFrame:
        """A row a parameter: estimate, se, lower, upper. NaN where `status` says why."""
        return frame([row for _, row in self._rows], self._solution.names, COLUMNS, "parameter")

    @property
    def status(self) -> dict[str, str]:
        """For each parameter, "estimated", "at limit" or "not identified"."""
        pairs = zip(self._solution.parameters, self._solution.status, strict=True)
        return {parameter.name: status for parameter, status in pairs if parameter.estimated}

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the estimates, on their natural scale."""
        solution = self._solution
        slopes = [p.slope(x) for p, x in zip(solution.parameters, solution.working, strict=True)]
        known = np.where(np.isfinite(solution.errors), slopes, np.nan)
        shown = [parameter.estimated for parameter in solution.parameters]
        matrix = (solution.covariance * np.outer(known, known))[np.ix_(shown, shown)]
        return frame(matrix, self._solution.names, self._solution.names)

    @property
    def notices(self) -> tuple[str, ...]:
        """What the model assumed of the data, and how to read its parameters."""
        model = self._solution.model
        return (*getattr(model, "notes", ()), *model.arrange(self.studies).notices)

    @property
    def converged(self) -> bool:
        """Whether the gradient and the Hessian were checked and show a maximum."""
        return self._solution.converged

    @property
    def loglik(self) -> float:
        """The log-likelihood, with binomial coefficients and without any penalty."""
        return self._solution.loglik

    @property
    def study_loglik(self) -> pd.Series:
        """Each study's share of `loglik`."""
        values = self._solution.study_loglik[:, None]
        return frame(
            values, self._solution.model.arrange(self.studies).labels, ["loglik"], "study"
        )["loglik"]

    @property
    def integration_error(self) -> float:
        """An estimate of how far `loglik` is from the exact integral."""
        return self._solution.integration_error

    @property
    def n_studies(self) -> int:
        """A study with several rows counts once, unless the model takes them as independent."""
        return len(self._solution.study_loglik)

    @property
    def n_parameters(self) -> int:
        return len(self._rows)

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """With the number of studies as the sample size."""
        return math.log(self.n_studies) * self.n_parameters - 2 * self.loglik

    @property
    def copulas(self) -> pd.DataFrame:
        """A row an edge: the copula, Kendall's tau, and the unrotated family's own parameter."""
        edges = self._solution.edges
        return frame(list(edges.values()), list(edges), ["copula", "tau", "parameter"], "edge")

    @property
    def correlation(self) -> pd.DataFrame | None:
        """The random effects' correlation matrix, or None if the model is not a normal GLMM."""
        if (matrix := self._solution.correlation) is None:
            return None
        spreads = [p.name for p in self._solution.parameters if p.kind == "dispersion"]
        names = [name.removeprefix("dispersion_") for name in spreads[: len(matrix)]]
        return frame(matrix, names, names)

    @property
    def options(self) -> dict[str, Any]:
        """Arguments with which `fit` and `fit_many` fit the same model in the same way."""
        solution = self._solution
        covariates: dict[str, tuple[str, ...]] = {}
        for term in solution.terms:
            name = solution.model.variables[term.variable]
            covariates[name] = tuple(dict.fromkeys([*covariates.get(name, ()), term.column]))
        method = vars(solution.method)
        return {**solution.model.options, **method, "covariates": covariates, "level": self.level}

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values for strict JSON, as `jaxvine fit --json` prints them."""
        return storage.summary(self)

    def save(self, path: PathLike) -> None:
        """Write the fit and its data as JSON, which `Fit.load` of any later release opens."""
        storage.save(self, path)

    @classmethod
    def load(cls, path: PathLike) -> Fit:
        return cls(*storage.load(path))

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def solution_of(fit: Fit) -> Solution:
    """The numbers behind a fit. With `rows_of` and `problem_of`, all that other layers may use."""
    return fit._solution


def rows_of(fit: Fit) -> dict[str, tuple[float, ...]]:
    """`fit.estimates` without pandas."""
    return dict(fit._rows)


@dataclass(frozen=True)
class FailedFit:
    """What `fit_many` returns for a review that could not be fitted. `error` says why."""

    error: str
    _cause: Exception | None = field(default=None, repr=False, compare=False)
    converged = False
    loglik = aic = bic = math.nan

    @property
    def warnings(self) -> tuple[str, ...]:
        return (self.error,)

    @property
    def estimates(self) -> pd.DataFrame:
        raise InputError(f"This review has no estimates. {self.error}")


def cause_of(failure: FailedFit) -> Exception | None:
    """The exception, where the fault was not the review's."""
    return failure._cause
