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
    """Formulas for the unrotated, exchangeable copula, on the `scale` that suits it.

    `given` is always the conditioning variable after `condition`, so loops can reuse it.
    """

    scale: Scale
    #: Whether the conditional quantile is linear in normal scores.
    linear = False
    #: Whether a negative tau is an extension of the family, better served by a rotation.
    one_sided = False
    #: Below this parameter the density is unbounded, and a likelihood has spikes.
    singular_below: float | None = None

    @abstractmethod
    def parameter(self, tau: AnyArray) -> AnyArray: ...

    @abstractmethod
    def tau(self, theta: AnyArray) -> AnyArray: ...

    def constants(self, tau: Array) -> tuple[Array, ...]:
        """The parameter, and whatever else `quantile` would work out from it at every node."""
        return (self.parameter(tau),)

    def condition(self, u: Jet) -> Jet:
        """What the formulas need of the conditioning variable."""
        return u

    @abstractmethod
    def log_density(self, theta: Array, v: Array, given: Array) -> Array: ...

    @abstractmethod
    def cdf(self, theta: Array, v: Array, given: Array) -> Array: ...

    @abstractmethod
    def quantile(self, constants: tuple[Jet, ...], p: Jet, given: Jet) -> Jet: ...


def nonzero(theta: Array) -> Array:
    """Formulas made of expm1 and log1p give the value at independence from a tiny theta."""
    return jnp.where(jnp.abs(theta) < 1e-30, 1e-30, theta)


def over_theta(theta: Array, numerator: Array, series: Array) -> Array:
    near = jnp.abs(theta) < _NEAR_INDEPENDENCE
    return jnp.where(near, series, numerator * (1 / nonzero(theta)))
