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
    barrier,
    exprel,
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
    """Symmetric in both tails. Theta is any real number, and has the sign of tau."""

    scale = "logit"
    _SERIES_RANGE = 0.97  # The series for the parameter holds for |tau| below this.

    def parameter(self, tau: AnyArray) -> AnyArray:
        xp = namespace(tau)
        series = self._series()
        angles = (
            xp.arccos(xp.asarray(tau) / self._SERIES_RANGE)[..., None] * 2 * np.arange(len(series))
        )
        return tau / (1 - tau**2) * (xp.cos(angles) * series).sum(-1)

    @classmethod
    @cache
    def _series(cls) -> np.ndarray:
        """Even Chebyshev coefficients of theta (1 - tau²) / tau: no root-finding at run time."""

        def smooth_part(x: AnyArray) -> AnyArray:
            """That function at tau = x times the range, with theta found by bisection."""
            tau = cls._SERIES_RANGE * np.abs(x)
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
        log_jacobians = softplus(v) + softplus(-v) - softplus(p) - softplus(-p)
        return log_jacobians + log_exprel(-theta) - below - above

    def cdf(self, theta: Array, v: Array, given: Array) -> Array:
        below, above = log_exprel(-theta * sigmoid(v)), log_exprel(-theta * sigmoid(-v))
        return v + theta * (sigmoid(v) - given) + below - above

    def quantile(self, constants: tuple[Jet, ...], p: Jet, given: Jet) -> Jet:
        (theta,) = constants
        t = p + theta * given
        # Putting θ - t for t gives 1 less the quantile. Whichever is below a half is computed.
        upper = 1.0 * (t.value > theta.value / 2)
        side = 1 - 2 * upper
        return _logit_of_quantile(theta, t * side + theta * upper) * side


@formula
def _logit_of_quantile(theta: Array, t: Array) -> Partials:
    """The logit of `_quantile`, continued as a straight line far into the lower tail."""
    near = jnp.where(t < _LINEAR_BELOW, _LINEAR_BELOW, t)
    v, v_first, v_second = _quantile(theta, near)
    logit_per_v = barrier(1 / (v * (1 - v)))
    first = barrier([logit_per_v * slope for slope in v_first])
    second = {
        (i, k): logit_per_v * b + (2 * v - 1) * first[i] * first[k]
        for (i, k), b in v_second.items()
    }
    return Partials(barrier(log(v * v * logit_per_v) + (t - near)), first, barrier(second))


def _quantile(theta: Array, t: Array) -> Partials:
    """The quantile, (softplus(t) - softplus(t - θ)) / θ, for t up to θ / 2."""
    theta = nonzero(theta)
    odds, shrink, mean_shrink = barrier((jnp.exp(t), jnp.exp(-theta), exprel(-theta)))
    q_at_t, q_shifted = barrier((1 / (1 + odds), 1 / (1 + odds * shrink)))
    # p is expit(t) or expit(t - θ), and q is its complement.
    p_at_t, p_shifted = odds * q_at_t, odds * shrink * q_shifted
    change = -theta * mean_shrink * p_at_t
    v = barrier(log1p_given_sum(change, (1 + odds * shrink) * q_at_t) * (-1 / theta))
    # The derivatives of expit(t), for the series at independence.
    first = p_at_t * q_at_t
    second, third = first * (q_at_t - p_at_t), first * (1 - 6 * first)
    by_t = p_at_t * q_shifted * mean_shrink
    by_theta = over_theta(theta, p_shifted - v, theta * second / 3 - first / 2)
    shifted_variance = p_shifted * q_shifted
    second_partials = {
        (0, 0): over_theta(theta, -shifted_variance - 2 * by_theta, second / 3 - theta * third / 4),
        (0, 1): over_theta(theta, shifted_variance - by_t, theta * third / 3 - second / 2),
        (1, 1): by_t * (q_at_t - p_shifted),
    }
    return Partials(v, (by_theta, by_t), second_partials)


@cache
def _unit_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
