"""What a copula family must supply."""

from abc import ABC, abstractmethod

import jax.numpy as jnp
from jax import Array

from jaxvine.model.jets import Jet
from jaxvine.model.scales import Scale
from jaxvine.model.special import AnyArray

#: Below this size of theta, derivatives by theta come from their series at independence.
_NEAR_INDEPENDENCE = 1e-5


class Family(ABC):
    """Formulas for an unrotated, exchangeable copula with parameter theta.

    Variables and probabilities are on the `scale` that suits the family. `v` is the variable whose
    distribution is meant. `given` is the other one, after `condition`, so that loops can reuse it.
    """

    scale: Scale
    #: Whether the conditional quantile is linear in normal scores.
    linear = False
    #: Whether a negative tau is an extension of the family, better served by a rotation.
    one_sided = False
    #: Below this parameter the density is unbounded, and a likelihood has spikes.
    singular_below: float | None = None

    @abstractmethod
    def parameter(self, tau: AnyArray) -> AnyArray:
        """Theta, from Kendall's tau."""

    @abstractmethod
    def tau(self, theta: AnyArray) -> AnyArray:
        """Kendall's tau, from theta."""

    def constants(self, tau: Array) -> tuple[Array, ...]:
        """The parameter, and whatever else `quantile` would work out from it at every node."""
        return (self.parameter(tau),)

    def condition(self, u: Jet) -> Jet:
        """What the formulas need of the conditioning variable."""
        return u

    @abstractmethod
    def log_density(self, theta: Array, v: Array, given: Array) -> Array:
        """The logarithm of the copula's density."""

    @abstractmethod
    def cdf(self, theta: Array, v: Array, given: Array) -> Array:
        """The conditional distribution function of `v`, often called the h-function."""

    @abstractmethod
    def quantile(self, constants: tuple[Jet, ...], p: Jet, given: Jet) -> Jet:
        """The inverse of `cdf`: the `v` that has the conditional probability `p`."""


def nonzero(theta: Array) -> Array:
    """Theta, kept off zero. Formulas made of expm1 and log1p then give their limit there."""
    return jnp.where(jnp.abs(theta) < 1e-30, 1e-30, theta)


def over_theta(theta: Array, numerator: Array, series: Array) -> Array:
    """numerator / theta, or its `series` near independence, where that ratio is 0 / 0."""
    near = jnp.abs(theta) < _NEAR_INDEPENDENCE
    return jnp.where(near, series, numerator * (1 / nonzero(theta)))
