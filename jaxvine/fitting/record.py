"""What a fit holds, and its numbers as tables. `Fit` adds display and storage to this."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.data import Studies
from jaxvine.findings import Finding, sentences
from jaxvine.fitting.intervals import COLUMNS
from jaxvine.fitting.solution import Solution
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    studies: Studies
    level: float
    findings: tuple[Finding, ...]
    _solution: Solution
    #: The values of `estimates`, by name.
    _rows: tuple[tuple[str, tuple[float, ...]], ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is doubtful about this fit, and what to do about it."""
        return sentences(self.findings)

    @property
    def estimates(self) -> pd.DataFrame:
        """A row a parameter: estimate, se, lower, upper. NaN where `status` says why."""
        return frame([row for _, row in self._rows], dict(self._rows), COLUMNS, "parameter")

    @property
    def status(self) -> dict[str, str]:
        """For each parameter, "estimated", "at limit", "not identified", or "fixed" by `hold`."""
        pairs = zip(self._solution.parameters, self._solution.status, strict=True)
        return {parameter.name: status for parameter, status in pairs if parameter.reported}

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the estimates, on their natural scale."""
        solution = self._solution
        slopes = [p.slope(x) for p, x in zip(solution.parameters, solution.working, strict=True)]
        known = np.where(np.isfinite(solution.errors), slopes, np.nan)
        shown = [parameter.reported for parameter in solution.parameters]
        matrix = (solution.covariance * np.outer(known, known))[np.ix_(shown, shown)]
        return frame(matrix, dict(self._rows), dict(self._rows))

    @property
    def notices(self) -> tuple[str, ...]:
        """What the model assumed of the data, and how to read its parameters."""
        model = self._solution.model
        return (*model.notes, *model.cells_of(self.studies).notices)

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
            values, self._solution.model.cells_of(self.studies).labels, ["loglik"], "study"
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
        """Those that are estimated."""
        return len(self._solution.names)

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
        return {**self._solution.model.options, **vars(self._solution.method), "level": self.level}
