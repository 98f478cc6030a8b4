"""The result of sampling the posterior. It needs no optional package."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.findings import Finding, sentences
from jaxvine.fitting.intervals import COLUMNS
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.storage import plain
from jaxvine.presentation.tables import Tables, frame

if TYPE_CHECKING:
    import pandas as pd

MAX_R_HAT = 1.01


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Tables):
    """Draws from the posterior of a fit's model.

    Attributes:
        fit: The fit that the chains were started from.
        level: The probability of the credible intervals.
        divergences: How many transitions diverged after warm-up.
        integration_error: The root mean square error in the log-likelihood, over some draws.
        findings: What is doubtful about the draws, with remedies. `warnings` has them as sentences.
    """

    fit: Fit
    level: float
    divergences: int
    integration_error: float
    findings: tuple[Finding, ...]
    #: Working values, of shape (chains, draws, parameters).
    _chains: np.ndarray
    #: R-hat, and the bulk and tail effective sample sizes, a row a parameter.
    _diagnostics: np.ndarray

    @property
    def warnings(self) -> tuple[str, ...]:
        return sentences(self.findings)

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """For each parameter, an array of shape (chains, draws), as ArviZ takes them."""
        columns = zip(
            solution_of(self.fit).parameters, np.moveaxis(self._chains, 2, 0), strict=True
        )
        return {p.name: np.array(p.natural(values)) for p, values in columns if p.estimated}

    @property
    def estimates(self) -> pd.DataFrame:
        """As a fit's: the posterior median, its SD as `se`, and an equal-tailed interval."""
        draws, ends = self.draws, [(1 - self.level) / 2, (1 + self.level) / 2]
        rows = [[np.median(x), x.std(ddof=1), *np.quantile(x, ends)] for x in draws.values()]
        return frame(rows, draws, COLUMNS, "parameter")

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Rank-normalised split R-hat, and the bulk and tail effective sample sizes."""
        columns = ["r_hat", "ess_bulk", "ess_tail"]
        return frame(self._diagnostics, solution_of(self.fit).names, columns, "parameter")

    @property
    def converged(self) -> bool:
        """Whether every R-hat is under 1.01."""
        return bool((self._diagnostics[:, 0] < MAX_R_HAT).all())

    def to_dict(self) -> dict[str, Any]:
        """As `Fit.to_dict`, with the posterior's parameters. The log-likelihood is the fit's."""
        fit = self.fit.to_dict()
        kept = ("n_studies", "n_parameters", "loglik", "aic", "bic", "options")
        own = ("converged", "warnings", "divergences", "integration_error")
        return plain(
            {name: fit[name] for name in kept}
            | {name: getattr(self, name) for name in own}
            | {"parameters": self.estimates.join(self.diagnostics).to_dict("index")}
        )

    @property
    def _working(self) -> np.ndarray:
        return self._chains.reshape(-1, self._chains.shape[-1])

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        chains, draws, _ = self._chains.shape
        title = f"Posterior of {self.fit.n_studies:,} studies: {solution_of(self.fit).model}"
        title += f" ({chains} chains of {draws:,} draws, {self.divergences} divergent)"
        sizes = self.diagnostics.fillna({"ess_bulk": 0, "ess_tail": 0})
        return {title: self.estimates.join(sizes.astype({"ess_bulk": int, "ess_tail": int}))}

    @property
    def _notes(self) -> tuple[str, ...]:
        return *self.fit.notices, *(f"Warning: {warning}" for warning in self.warnings)
