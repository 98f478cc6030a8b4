"""Clayton's copula."""

import jax.numpy as jnp
from jax import Array

from jaxvine.model.copulas.family import Family, nonzero, over_theta
from jaxvine.model.jets import Jet, Partials, formula
from jaxvine.model.special import (
    AnyArray,
    barrier,
    expm1_given_exp,
    log,
    log1p_given_sum,
    softplus,
    split_above,
)

#: Above this logit, minus the log of a probability is about to underflow. The excess is then
#: split off, and added back to the result.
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
        _, taken_out = split_above(theta * (given - softplus(-near)), 40.0)
        g, inside = self._inverse_g(
            theta, near, given - taken_out / jnp.where(taken_out > 0, theta, 1.0)
        )
        logit = _logit_of_minus_log(Jet((1 + theta) * g)).value
        return jnp.where(inside, beyond + taken_out + logit, -jnp.inf)

    @staticmethod
    def _inverse_g(theta: Array, v: Array, given: Array) -> tuple[Array, Array]:
        """G(V, -U), and whether (u, v) is inside the support, where that exists."""
        a = softplus(-v)
        negative = jnp.minimum(theta, 0.0)
        inside = jnp.exp(negative * a) + jnp.expm1(negative * given) > 0
        return _g(Jet(theta), Jet(a), Jet(jnp.where(inside, -given, 0.0))).value, inside

    def quantile(self, constants: tuple[Jet, ...], p: Jet, given: Jet) -> Jet:
        theta, over_one_plus_theta = constants
        logit = _logit_of_minus_log(_g(theta, over_one_plus_theta * _minus_log(p), given))
        # `_minus_log` holds its value past `_FAR`, where the quantile moves in step with p.
        return Jet(barrier(logit.value + split_above(p.value, _FAR)[1]), logit.first, logit.second)


@formula
def _minus_log(logit: Array) -> Partials:
    """-log p, from the logit of p. It is constant for a logit past `_FAR`."""
    near = split_above(logit, _FAR)[0]
    upper = near > 0
    odds = barrier(jnp.exp(jnp.where(upper, -near, near)))
    larger = barrier(1 / (1 + odds))
    value = barrier(log1p_given_sum(odds, 1 + odds) - jnp.where(upper, 0.0, near))
    return Partials(value, (-jnp.where(upper, odds, 1.0) * larger,), {(0, 0): odds * larger**2})


@formula
def _logit_of_minus_log(x: Array) -> Partials:
    """The logit of p, from x = -log p."""
    share = barrier(jnp.exp(-x))
    complement = -expm1_given_exp(-x, share)
    first = barrier(-1 / complement)
    # The cap keeps the square finite.
    second = share * jnp.maximum(first, -1e150) ** 2
    return Partials(-x - log(complement), (first,), {(0, 0): second})


@formula
def _g(theta: Array, a: Array, t: Array) -> Partials:
    """G(a, t) of the class's docstring, with its derivatives by theta, a and t."""
    theta = nonzero(theta)
    # Both exponents are capped against overflow. Past the cap expm1 is exp, so the first's
    # excess can move to the second. The second's excess simply adds to the logarithm.
    first, moved = split_above(theta * a, 300.0)
    second, excess = split_above(theta * t + moved, 400.0)
    inner, outer = barrier((jnp.exp(first), jnp.exp(second)))
    change = barrier(expm1_given_exp(first, inner) * outer)
    total = jnp.where(change < -0.5, inner * outer - expm1_given_exp(second, outer), 1 + change)
    total = barrier(total)
    g, rest = barrier(((log1p_given_sum(change, total) + excess) * (1 / theta), 1 / total))
    by_a, by_t = inner * outer * rest, change * rest
    by_theta = barrier(over_theta(theta, a * by_a + t * by_t - g, a * t * (1 + theta * (t - a))))
    growth = g + theta * by_theta
    by_theta_a, by_theta_t = by_a * (a + t - growth), rest * growth
    by_theta_twice = a * by_theta_a + t * by_theta_t - 2 * by_theta
    second_partials = {
        (0, 0): over_theta(theta, by_theta_twice, a * t * (t - a)),
        (0, 1): by_theta_a,
        (0, 2): by_theta_t,
        (1, 1): theta * by_a * (1 - by_a),
        (1, 2): theta * by_a * rest,
        (2, 2): theta * by_t * rest,
    }
    return Partials(g, (by_theta, by_a, by_t), barrier(second_partials))
