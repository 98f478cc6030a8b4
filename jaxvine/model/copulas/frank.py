"""Frank's copula."""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.model.copulas.family import Family, nonzero, over_theta
from jaxvine.model.jets import Jet, Partials, formula
from jaxvine.model.scales import expit
from jaxvine.model.special import (
    AnyArray,
    exprel,
    keep,
    log,
    log1p_given_sum,
    log_exprel,
    namespace,
    sigmoid,
    softplus,
)

#: Below this argument, the quantile's logit is linear in it.
_LINEAR_BELOW = -120.0


class Frank(Family):
    scale = "logit"
    _REACH = 0.97  # The series for the parameter holds for |tau| below this.

    def parameter(self, tau: AnyArray) -> AnyArray:
        xp = namespace(tau)
        series = self._series()
        angles = xp.arccos(xp.asarray(tau) / self._REACH)[..., None] * 2 * np.arange(len(series))
        return tau / (1 - tau**2) * (xp.cos(angles) * series).sum(-1)

    @classmethod
    @cache
    def _series(cls) -> np.ndarray:
        """Even Chebyshev coefficients of theta (1 - tau²) / tau: no root-finding at run time."""

        def smooth_part(x: AnyArray) -> AnyArray:
            tau = cls._REACH * np.abs(x)
            low, high = np.zeros_like(tau), np.full_like(tau, 200.0)
            for _ in range(64):
                middle = (low + high) / 2
                below = cls().tau(middle) < tau
                low, high = np.where(below, middle, low), np.where(below, high, middle)
            return low * (1 - tau**2) / tau

        return np.polynomial.chebyshev.chebinterpolate(smooth_part, 127)[::2]

    def tau(self, theta: AnyArray) -> AnyArray:
        # Debye's integral, rearranged to theta ∫ s² g(theta s / 2) ds with g even and smooth.
        xp = namespace(theta)
        s, weights = _unit_legendre(48)
        x = xp.asarray(theta)[..., None] * s / 2
        small = xp.abs(x) < 0.05
        safe = xp.where(small, 1.0, x)
        series = 1 / 3 - x**2 * (1 / 45 - x**2 * (2 / 945 - x**2 / 4725))
        g = xp.where(small, series, (safe / xp.tanh(safe) - 1) / safe**2)
        return theta * (weights * s**2 * g).sum(-1)

    def condition(self, u: Jet) -> Jet:
        return expit(u)

    def log_density(self, theta: Array, v: Array, given: Array) -> Array:
        below, above = log_exprel(-theta * sigmoid(v)), log_exprel(-theta * sigmoid(-v))
        p = self.cdf(theta, v, given)
        spread = softplus(v) + softplus(-v) - softplus(p) - softplus(-p)
        return spread + log_exprel(-theta) - below - above

    def cdf(self, theta: Array, v: Array, given: Array) -> Array:
        below, above = log_exprel(-theta * sigmoid(v)), log_exprel(-theta * sigmoid(-v))
        return v + theta * (sigmoid(v) - given) + below - above

    def quantile(self, constants: tuple[Jet, ...], p: Jet, given: Jet) -> Jet:
        (theta,) = constants
        t = p + theta * given
        # Putting θ - t for t gives the complement, so the side below a half is worked out.
        upper = 1.0 * (t.value > theta.value / 2)
        side = 1 - 2 * upper
        return _logit_of_share(theta, t * side + theta * upper) * side


@formula
def _logit_of_share(theta: Array, t: Array) -> Partials:
    near = jnp.where(t < _LINEAR_BELOW, _LINEAR_BELOW, t)
    v, slopes, bends = _share(theta, near)
    rate = keep(1 / (v * (1 - v)))
    moves = keep([rate * slope for slope in slopes])
    turns = {(i, k): rate * b + (2 * v - 1) * moves[i] * moves[k] for (i, k), b in bends.items()}
    return Partials(keep(log(v * v * rate) + (t - near)), moves, keep(turns))


def _share(theta: Array, t: Array) -> Partials:
    """The quantile, (softplus(t) - softplus(t - θ)) / θ, for t up to θ / 2."""
    theta = nonzero(theta)
    odds, shrink, mean_shrink = keep((jnp.exp(t), jnp.exp(-theta), exprel(-theta)))
    rest, later_rest = keep((1 / (1 + odds), 1 / (1 + odds * shrink)))
    now, later = odds * rest, odds * shrink * later_rest
    change = -theta * mean_shrink * now
    v = keep(log1p_given_sum(change, (1 + odds * shrink) * rest) * (-1 / theta))
    # The derivatives of expit(t), for the series at independence.
    first = now * rest
    second, third = first * (rest - now), first * (1 - 6 * first)
    by_t = now * later_rest * mean_shrink
    by_theta = over_theta(theta, later - v, theta * second / 3 - first / 2)
    pull = later * later_rest
    bends = {
        (0, 0): over_theta(theta, -pull - 2 * by_theta, second / 3 - theta * third / 4),
        (0, 1): over_theta(theta, pull - by_t, theta * third / 3 - second / 2),
        (1, 1): by_t * (rest - later),
    }
    return Partials(v, (by_theta, by_t), bends)


@cache
def _unit_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
