"""A family, rotated: as an edge of a vine, and as the copula that users see."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxvine.model import jets
from jaxvine.model.copulas.family import Family
from jaxvine.model.jets import Jet
from jaxvine.model.scales import rescale
from jaxvine.model.special import AnyArray


class Edge(NamedTuple):
    """A copula at its parameter, with its rotation as data: a sign of -1 reflects that variable.

    The conditioning variable is a normal score. The other one is on the family's scale.
    """

    family: Family
    given_sign: AnyArray
    sign: AnyArray
    #: What `Family.constants` gives: theta, and anything else that is computed from it.
    constants: tuple[Jet, ...]

    def swapped(self) -> "Edge":
        """The same edge, conditioned on its other variable."""
        return self._replace(given_sign=self.sign, sign=self.given_sign)

    def condition(self, z: Jet) -> Jet:
        """The `given` that `cdf` and `quantile` take, from the conditioning variable's score."""
        return self.family.condition(rescale(z, "score", self.family.scale) * self.given_sign)

    def cdf(self, v: Jet, given: Jet) -> Jet:
        return jets.lift(self.family.cdf, self.constants[0], v * self.sign, given) * self.sign

    def quantile(self, p: Jet, given: Jet) -> Jet:
        return self.family.quantile(self.constants, p * self.sign, given) * self.sign


@dataclass(frozen=True)
class PairCopula:
    """A copula of (first, second) by Kendall's tau. Variables and probabilities are normal scores.

    The methods condition on the first variable; those of `swapped()` condition on the second.
    """

    family: Family
    #: -1 for each of (first, second) that the rotation reflects.
    signs: tuple[float, float] = (1.0, 1.0)

    def swapped(self) -> "PairCopula":
        return PairCopula(self.family, (self.signs[1], self.signs[0]))

    def parameter(self, tau: AnyArray) -> AnyArray:
        return self.family.parameter(self.signs[0] * self.signs[1] * tau)

    def tau(self, theta: AnyArray) -> AnyArray:
        return self.signs[0] * self.signs[1] * self.family.tau(theta)

    def log_density(self, tau: Array, first: Array, second: Array) -> Array:
        edge, v, given = self._arguments(tau, second, first)
        return self.family.log_density(edge.constants[0].value, edge.sign * v.value, given.value)

    def cdf_given_first(self, tau: Array, second: Array, first: Array) -> Array:
        """The normal score of P(Second ≤ second | First = first)."""
        value = Edge.cdf(*self._arguments(tau, second, first)).value
        outside = jnp.isinf(value)  # Where the density is zero.
        score = rescale(Jet(jnp.where(outside, 0.0, value)), self.family.scale, "score").value
        return jnp.where(outside, value, score)

    def quantile_given_first(self, tau: Array, p: Array, first: Array) -> Array:
        """The inverse of `cdf_given_first`."""
        value = Edge.quantile(*self._arguments(tau, p, first))
        return rescale(value, self.family.scale, "score").value

    def cdf_given_second(self, tau: Array, first: Array, second: Array) -> Array:
        return self.swapped().cdf_given_first(tau, first, second)

    def quantile_given_second(self, tau: Array, p: Array, second: Array) -> Array:
        return self.swapped().quantile_given_first(tau, p, second)

    def _arguments(self, tau: Array, x: Array, first: Array) -> tuple[Edge, Jet, Jet]:
        """The edge at `tau`, `x` on its family's scale, and `first` as its `given`."""
        tau, x, first = (jnp.asarray(value, float) for value in (tau, x, first))
        constants = self.family.constants(self.signs[0] * self.signs[1] * tau)
        edge = Edge(self.family, *self.signs, tuple(map(Jet, constants)))
        return edge, rescale(Jet(x), "score", self.family.scale), edge.condition(Jet(first))
