"""The numbers of a finished fit, on the working scale. `Fit` presents them; analyses use them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxvine.estimation.covariance import AT_LIMIT, DIVERGING_INFORMATION, ESTIMATED
from jaxvine.fitting.ridges import Ridge
from jaxvine.fitting.sandwich import Sandwich, Scores
from jaxvine.kinds import KindModel
from jaxvine.model.copulas import COPULAS
from jaxvine.model.parameters import Parameter

#: How near to 0 or 1 a mean must be to count among the `diverging_means`.
_DIVERGING_WITHIN = 0.01


@dataclass(frozen=True)
class Method:
    """How a model is fitted."""

    quadrature: str = "adaptive"
    nodes: int | None = None
    penalised: bool = False


@dataclass(frozen=True, eq=False)
class Solution:
    """Vectors run over `parameters`, which include those that are not estimated."""

    model: KindModel
    method: Method
    working: np.ndarray
    #: Zero in the rows and columns of parameters that were held while the Hessian was inverted.
    covariance: np.ndarray
    status: tuple[str, ...]
    study_loglik: np.ndarray
    integration_error: float
    #: The log-likelihood that a Newton step would still gain.
    shortfall: float
    converged: bool
    #: How much higher the search got at a point that it could not confirm as a maximum.
    passed_over: float = 0.0
    #: Other local maxima that it reached, each with how much lower it is. They are not saved.
    rivals: tuple[tuple[np.ndarray, float], ...] = ()
    #: The profile likelihoods of the model's weakly identified proportions.
    ridges: tuple[Ridge, ...] = ()
    #: The name of the optimiser, if the user chose one.
    optimiser: str | None = None
    #: For the model's `pooled_means` and their effects. Files before version 3 lack them.
    scores: Scores | None = None

    def __post_init__(self) -> None:
        # An array over bytes can never be made writable again.
        for name in ("working", "covariance", "study_loglik"):
            array = np.asarray(getattr(self, name), float)
            object.__setattr__(self, name, np.frombuffer(array.tobytes()).reshape(array.shape))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.model.parameters

    @property
    def names(self) -> list[str]:
        """Of the parameters that are estimated."""
        return [parameter.name for parameter in self.parameters if parameter.estimated]

    @property
    def edges(self) -> dict[str, tuple[str, float, float]]:
        """By its tau's name, each edge's copula, tau, and unrotated family's own parameter."""
        taus = self.natural
        return {
            self.parameters[i].name: (name, taus[i], float(COPULAS[name].parameter(taus[i])))
            for i, name in self.model.edges.items()
        }

    @property
    def correlation(self) -> np.ndarray | None:
        """Of the random effects, or None if they have no one normal distribution."""
        model = self.model
        if model.groups or (matrix := model.correlation(self.working[: model.own_count])) is None:
            return None
        spreads = self.natural[model.positions("dispersion")[: len(matrix)]]
        matrix[np.outer(spreads, spreads) == 0] = np.nan
        np.fill_diagonal(matrix, 1.0)
        return matrix

    @property
    def diverging_means(self) -> list[int]:
        """The means that were still on their way to 0 or 1 when nothing was left to gain."""
        return [
            j
            for j in self.model.positions("mean")
            if self.covariance[j, j] * DIVERGING_INFORMATION > self.parameters[j].unit ** 2
            # A mean that is merely not identified has as large a variance, and can be anywhere.
            and min(self.natural[j], 1 - self.natural[j]) < _DIVERGING_WITHIN
        ]

    @property
    def has_priors(self) -> bool:
        """Whether something other than the likelihood was maximised."""
        return self.method.penalised or any(p.prior for p in self.parameters)

    @property
    def loglik(self) -> float:
        return float(self.study_loglik.sum())

    @cached_property
    def natural(self) -> np.ndarray:
        """The estimates as users see them. One at its limit is exactly that limit."""
        values, held = [], dict(self.model.held)
        for parameter, working, status in zip(
            self.parameters, self.working, self.status, strict=True
        ):
            value = float(parameter.natural(working))
            nearest = min(parameter.limits, key=lambda limit: abs(limit - value))
            # A tau is its own working value, and may rest on a narrower bound than its limit.
            at_limit = status == AT_LIMIT and parameter.kind != "tau"
            at_limit |= parameter.kind == "dispersion" and working < 1e-6
            values.append(held.get(parameter.name, nearest if at_limit else value))
        return np.frombuffer(np.array(values).tobytes())

    @cached_property
    def sandwich(self) -> Sandwich | None:
        return Sandwich.of(self.scores, self.covariance) if self.scores else None

    @property
    def errors(self) -> np.ndarray:
        """Working standard errors, NaN where there is no honest one."""
        variances = np.diag(self.covariance)
        known = (np.array(self.status) == ESTIMATED) & (variances > 0)
        return np.sqrt(np.where(known, variances, np.nan))
