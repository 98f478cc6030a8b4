"""Margins: how a latent proportion follows from its normal score.

Users see a proportion (`mean`) and a `dispersion`. The likelihood works with a `location` on a
link scale and a `spread` to which the latent variable is proportional near zero.
"""

import math
from abc import ABC, abstractmethod

import jax.numpy as jnp
from jax import Array

from jaxvine.model import beta
from jaxvine.model.jets import Jet, Partials, formula, seed
from jaxvine.model.scales import score_to_logit
from jaxvine.model.special import (
    LOG_SQRT_2PI,
    AnyArray,
    barrier,
    exprel,
    log,
    namespace,
    special_namespace,
    split_above,
    take,
)

#: A dispersion of zero is computed at this spread, which no study of allowed size can tell apart.
SPREAD_FLOOR = 1e-7


class Margin(ABC):
    """A distribution of the studies' true proportions. By default it is normal on a link scale."""

    #: Whether the parameter that users see as `mean` is the "median" or the "mean" proportion.
    centre = "median"
    #: The change in location that matches one logit near a proportion of a half.
    unit = 1.0
    #: The same for the spread.
    spread_unit = 1.0
    #: The largest spread that a fit may reach.
    spread_limit = 10.0

    @abstractmethod
    def location(self, mean: AnyArray) -> AnyArray:
        """The link function."""

    @abstractmethod
    def mean(self, location: AnyArray) -> AnyArray:
        """The inverse of the link."""

    @abstractmethod
    def mean_slope(self, location: AnyArray) -> AnyArray:
        """The derivative of `mean`."""

    def spread(self, dispersion: AnyArray) -> AnyArray:
        """The working value of a dispersion."""
        return dispersion

    def dispersion(self, spread: AnyArray) -> AnyArray:
        """The inverse of `spread`."""
        return spread

    def dispersion_slope(self, spread: AnyArray) -> AnyArray:
        """The derivative of `dispersion`."""
        return 1 + 0 * spread

    def link_sd_per_spread(self, location: AnyArray) -> AnyArray:
        """The SD of the latent proportion on the link scale, per unit of a small spread."""
        return 1 + 0 * location

    def curves(self, location: Array, spread: Array, order: int = 0) -> tuple[Jet, ...]:
        """Coefficients of the curve from normal score to logit, computed once for all nodes.

        The arguments have an entry for each *row* of parameters, and so has the last axis of each
        result. Those carry `order` derivatives by (location, spread).
        """
        return seed(location, 0, (0, 1), order), seed(spread, 1, (0, 1), order)

    def logit(self, curves: tuple[Jet, ...], row: Array, z: Jet) -> Jet:
        """The latent logit at normal scores `z`, each by its own `row` of the curves."""
        location, spread = (part.map(lambda table: take(table, row)) for part in curves)
        return self.link_to_logit(location + spread * z)

    def link_to_logit(self, linked: Jet) -> Jet:
        """From the link scale to the logit of the same proportion."""
        return linked

    def quantile_logit(self, mean: Array, dispersion: Array, z: Array) -> Array:
        """The logit of the latent proportion whose normal score is `z`."""
        mean, dispersion = jnp.asarray(mean, float), jnp.asarray(dispersion, float)
        spread = jnp.maximum(self.spread(dispersion), SPREAD_FLOOR)
        curves = self.curves(self.location(mean)[None], spread[None])
        return self.logit(curves, jnp.zeros((), int), Jet(jnp.asarray(z, float))).value


class Logit(Margin):
    def location(self, mean: AnyArray) -> AnyArray:
        xp = namespace(mean)
        return xp.log(mean) - xp.log1p(-mean)

    def mean(self, location: AnyArray) -> AnyArray:
        return special_namespace(location).expit(location)

    def mean_slope(self, location: AnyArray) -> AnyArray:
        return self.mean(location) * self.mean(-location)


class Probit(Margin):
    unit = spread_unit = 0.6
    spread_limit = 6.0

    def location(self, mean: AnyArray) -> AnyArray:
        return special_namespace(mean).ndtri(mean)

    def mean(self, location: AnyArray) -> AnyArray:
        return special_namespace(location).ndtr(location)

    def mean_slope(self, location: AnyArray) -> AnyArray:
        return namespace(location).exp(-(location**2) / 2 - LOG_SQRT_2PI)

    def link_to_logit(self, linked: Jet) -> Jet:
        return score_to_logit(linked)


class Cloglog(Margin):
    unit = spread_unit = 0.7
    spread_limit = 7.0

    def location(self, mean: AnyArray) -> AnyArray:
        xp = namespace(mean)
        return xp.log(-xp.log1p(-mean))

    def mean(self, location: AnyArray) -> AnyArray:
        xp = namespace(location)
        return -xp.expm1(-xp.exp(xp.minimum(location, 30.0)))

    def mean_slope(self, location: AnyArray) -> AnyArray:
        xp = namespace(location)
        return xp.exp(location - xp.exp(xp.minimum(location, 30.0)))

    def link_to_logit(self, linked: Jet) -> Jet:
        return _cloglog_to_logit(linked)


@formula
def _cloglog_to_logit(linked: Array) -> Partials:
    # Past the cap 1 - p is below exp(-400,000,000).
    hazard = barrier(jnp.exp(split_above(linked, 20.0)[0]))
    first = barrier(1 / exprel(-hazard))
    second = first * (1 + hazard - first)
    logit, inside = barrier(linked + hazard - log(first)), linked <= 20
    return Partials(
        logit, (jnp.where(inside, first, 1.0),), {(0, 0): jnp.where(inside, second, 0.0)}
    )


class Beta(Logit):
    """Beta(a, b), with mean a / (a + b), dispersion 1 / (a + b + 1) and spread 1 / √(a + b)."""

    centre = "mean"
    spread_unit = 0.4
    spread_limit = math.sqrt(0.9 / 0.1)  # A dispersion of 0.9.

    def spread(self, dispersion: AnyArray) -> AnyArray:
        return namespace(dispersion).sqrt(dispersion / (1 - dispersion))

    def dispersion(self, spread: AnyArray) -> AnyArray:
        return spread**2 / (1 + spread**2)

    def dispersion_slope(self, spread: AnyArray) -> AnyArray:
        return 2 * spread / (1 + spread**2) ** 2

    def link_sd_per_spread(self, location: AnyArray) -> AnyArray:
        return self.mean_slope(location) ** -0.5

    def curves(self, location: Array, spread: Array, order: int = 0) -> tuple[Jet, ...]:
        return (beta.curves(*super().curves(location, spread, order)),)

    def logit(self, curves: tuple[Jet, ...], row: Array, z: Jet) -> Jet:
        return beta.evaluate(curves[0], row, z)


class Score(Logit):
    """The normal score itself, with no parameters: for a latent factor, or an unused axis."""

    def logit(self, curves: tuple[Jet, ...], row: Array, z: Jet) -> Jet:
        return z


MARGINS: dict[str, Margin] = {
    "logit": Logit(),
    "probit": Probit(),
    "cloglog": Cloglog(),
    "beta": Beta(),
}
