"""The normal copula, and independence."""

import math

import jax.numpy as jnp
from jax import Array

from jaxvine.model.copulas.family import Family
from jaxvine.model.jets import Jet
from jaxvine.model.special import AnyArray, namespace


class Normal(Family):
    """On normal scores the copula is a bivariate normal, with correlation theta."""

    scale = "score"
    linear = True

    def parameter(self, tau: AnyArray) -> AnyArray:
        return namespace(tau).sin(math.pi / 2 * tau)

    def tau(self, theta: AnyArray) -> AnyArray:
        return 2 / math.pi * namespace(theta).arcsin(theta)

    def constants(self, tau: Array) -> tuple[Array, ...]:
        theta = self.parameter(tau)
        return theta, jnp.sqrt(1 - theta**2)

    def log_density(self, theta: Array, v: Array, given: Array) -> Array:
        return (v**2 - self.cdf(theta, v, given) ** 2 - jnp.log1p(-(theta**2))) / 2

    def cdf(self, theta: Array, v: Array, given: Array) -> Array:
        return (v - theta * given) / jnp.sqrt(1 - theta**2)

    def quantile(self, constants: tuple[Jet, ...], p: Jet, given: Jet) -> Jet:
        theta, conditional_sd = constants
        return theta * given + conditional_sd * p


class Independence(Normal):
    """The normal copula with its correlation held at zero."""

    def parameter(self, tau: AnyArray) -> AnyArray:
        return 0.0 * tau

    def tau(self, theta: AnyArray) -> AnyArray:
        return 0.0 * theta
