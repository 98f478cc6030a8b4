"""Clayton's copula."""

import jax.numpy as jnp
from jax import Array

from jaxvine.model.copulas.family import Family, nonzero, over_theta
from jaxvine.model.jets import Jet, Partials, formula
from jaxvine.model.special import (
    AnyArray,
    expm1_given_exp,
    keep,
    log,
    log1p_given_sum,
    softplus,
    split_above,
)

#: Above this logit, minus the log of a probability is about to underflow, and is carried apart.
_FAR = 300.0


class Clayton(Family):
    """Includes -1 < theta < 0, where the density is zero below a curve.

    With capitals for minus the logarithm and G(a, t) = log1p(expm1(θa) exp(θt)) / θ, the
    conditional cdf is P = (1 + θ) G(V, -U) and its inverse is V = G(P / (1 + θ), U).
    """

    scale = "logit"
    one_sided = True
    singular_below = -0.5

    def parameter(self, tau: AnyArray) -> AnyArray:
        return 2 * tau / (1 - tau)

    def tau(self, theta: AnyArray) -> AnyArray:
        return theta / (theta + 2)

    def constants(self, tau: Array) -> tuple[Array, ...]:
        return self.parameter(tau), (1 - tau) / (1 + tau)

    def condition(self, u: Jet) -> Jet:
        return _minus_log(u)

    def log_density(self, theta: Array, v: Array, given: Array) -> Array:
        g, inside = self._inverse_g(theta, v, given)
        value = jnp.log1p(theta) - theta * given + (1 + theta) * softplus(-v)
        return jnp.where(inside, value - (1 + 2 * theta) * g, -jnp.inf)

    def cdf(self, theta: Array, v: Array, given: Array) -> Array:
        near, beyond = split_above(v, _FAR)
        # Once G is tiny it is proportional to exp(-θU): take that out before it underflows.
        _, shrink = split_above(theta * (given - softplus(-near)), 40.0)
        g, inside = self._inverse_g(theta, near, given - shrink / jnp.where(shrink > 0, theta, 1.0))
        logit = _logit_of_minus_log(Jet((1 + theta) * g)).value
        return jnp.where(inside, beyond + shrink + logit, -jnp.inf)

    @staticmethod
    def _inverse_g(theta: Array, v: Array, given: Array) -> tuple[Array, Array]:
        """G(V, -U), and where it exists."""
        a = softplus(-v)
        negative = jnp.minimum(theta, 0.0)
        inside = jnp.exp(negative * a) + jnp.expm1(negative * given) > 0
        return _g(Jet(theta), Jet(a), Jet(jnp.where(inside, -given, 0.0))).value, inside

    def quantile(self, constants: tuple[Jet, ...], p: Jet, given: Jet) -> Jet:
        theta, shrink = constants
        logit = _logit_of_minus_log(_g(theta, shrink * _minus_log(p), given))
        # `_minus_log` holds its value past `_FAR`, where the quantile moves in step with p.
        return Jet(keep(logit.value + split_above(p.value, _FAR)[1]), logit.first, logit.second)


@formula
def _minus_log(logit: Array) -> Partials:
    near = split_above(logit, _FAR)[0]
    upper = near > 0
    odds = keep(jnp.exp(jnp.where(upper, -near, near)))
    larger = keep(1 / (1 + odds))
    value = keep(log1p_given_sum(odds, 1 + odds) - jnp.where(upper, 0.0, near))
    return Partials(value, (-jnp.where(upper, odds, 1.0) * larger,), {(0, 0): odds * larger**2})


@formula
def _logit_of_minus_log(x: Array) -> Partials:
    share = keep(jnp.exp(-x))
    rest = -expm1_given_exp(-x, share)
    slope = keep(-1 / rest)
    # The cap keeps the square finite.
    bend = share * jnp.maximum(slope, -1e150) ** 2
    return Partials(-x - log(rest), (slope,), {(0, 0): bend})


@formula
def _g(theta: Array, a: Array, t: Array) -> Partials:
    theta = nonzero(theta)
    # Past its cap the first exponent is as good in the second, and the logarithm is linear in that.
    first, moved = split_above(theta * a, 300.0)
    second, excess = split_above(theta * t + moved, 400.0)
    inner, outer = keep((jnp.exp(first), jnp.exp(second)))
    change = keep(expm1_given_exp(first, inner) * outer)
    total = jnp.where(change < -0.5, inner * outer - expm1_given_exp(second, outer), 1 + change)
    total = keep(total)
    g, rest = keep(((log1p_given_sum(change, total) + excess) * (1 / theta), 1 / total))
    by_a, by_t = inner * outer * rest, change * rest
    by_theta = keep(over_theta(theta, a * by_a + t * by_t - g, a * t * (1 + theta * (t - a))))
    growth = g + theta * by_theta
    by_theta_a, by_theta_t = by_a * (a + t - growth), rest * growth
    twice = a * by_theta_a + t * by_theta_t - 2 * by_theta
    bends = {
        (0, 0): over_theta(theta, twice, a * t * (t - a)),
        (0, 1): by_theta_a,
        (0, 2): by_theta_t,
        (1, 1): theta * by_a * (1 - by_a),
        (1, 2): theta * by_a * rest,
        (2, 2): theta * by_t * rest,
    }
    return Partials(g, (by_theta, by_a, by_t), keep(bends))
