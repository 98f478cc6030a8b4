"""One group of people, counted between the thresholds of a logistic marker."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxvine.model import jets
from jaxvine.model.cells import Pull, Table
from jaxvine.model.jets import Jet, Partials, compose
from jaxvine.model.special import expm1_given_exp, exprel, keep, log, log1p_given_sum

#: A log scale is cut here, far out in the tail, so that nothing overflows.
_FARTHEST = 30.0
#: The search for a mode moves the logits by at most this in a step.
_LONGEST_STEP = 3.0


@dataclass(frozen=True)
class Ordered(Table):
    """The share above threshold u has the logit a = (location - g(u)) / scale.

    The variables are the location, the log scale and, for g(u) = (exp(λ u) - 1) / λ, that λ.
    Without it g(u) = u. The cells ascend. The settings are the thresholds, then how many there are.

    A cell between two thresholds has the probability expit(a₁) expit(-a₂) (1 - exp(a₂ - a₁)). So
    each threshold adds a binomial of the cells on its two sides, and a term for the gap below it.
    """

    straight: ClassVar[bool] = False

    def _sums(self, prepared: Array, values: Sequence[Array]) -> dict[str, Array]:
        """Over the thresholds. With e the slope by a, and w and v the curvatures by a and a gap."""
        location, log_scale, *power = values
        rate = keep(jnp.exp(-jnp.clip(log_scale, -_FARTHEST, _FARTHEST)))
        first, count = len(self.columns), prepared[-1]

        def transformed(u: Array) -> list[Array]:
            """g(u) / scale, and its two derivatives by λ."""
            if not power:
                return [u * rate]
            seeded = jets.seed(power[0] * u, 0, (0,), 2)
            value, (slope,), bends = jets.partials(jets.lift(exprel, seeded), 1)
            return keep([u * rate * x for x in (value, u * slope, u * u * bends[0, 0])])

        def terms(t: Array, earlier: list[Array]) -> tuple[dict[str, Array], list[Array]]:
            below, above, u = (
                jax.lax.dynamic_index_in_dim(prepared, at, 0, False) for at in (t, t + 1, first + t)
            )
            below, above, g = below * (t < count), above * (t < count), transformed(u)
            a, between = keep((location * rate - g[0], below * (t > 0)))
            gap = keep(jnp.where(between > 0, g[0] - earlier[0], 1.0))
            odds, decay = keep((jnp.exp(-jnp.abs(a)), jnp.exp(-gap)))
            larger, width = keep((1 / (1 + odds), -expm1_given_exp(-gap, decay)))
            e = keep(jnp.where(a > 0, above * odds - below, above - below * odds) * larger)
            w, push = keep(((above + below) * odds * larger**2, between * decay / width))
            v = push / width
            value = above * jnp.minimum(a, 0) - below * jnp.maximum(a, 0) + between * log(width)
            found = {
                "value": value - (above + below) * log1p_given_sum(odds, 1 + odds),
                "e": e,
                "ea": e * a + push * gap,
                "w": w,
                "wa": w * a,
                "waa": w * a * a + v * gap * gap,
            }
            if power:
                h, k = g[1], g[1] - earlier[1]
                found |= {
                    "eh": push * k - e * h,
                    "wh": w * h,
                    "wah": v * gap * k - w * a * h,
                    "whh": push * (g[2] - earlier[2]) - e * g[2] - w * h * h - v * k * k,
                }
            return found, g

        def add(t: Array, state: Any) -> Any:
            found, g = terms(t, state[1])
            return jax.tree.map(jnp.add, state[0], found), g

        lanes = jnp.zeros_like(location * rate * count)
        shape = jax.eval_shape(terms, jnp.zeros((), int), [lanes] * 3)
        empty = jax.tree.map(lambda _: lanes, shape)
        return jax.lax.fori_loop(0, count.max().astype(int), add, empty)[0] | {"rate": rate}

    def log_ratio(self, prepared: Array, logits: Sequence[Jet]) -> Jet:
        s = self._sums(prepared, [x.value for x in logits])
        slopes = [s["rate"] * s["e"], -s["ea"]]
        bends = {
            (0, 0): -(s["rate"] ** 2) * s["w"],
            (0, 1): s["rate"] * (s["wa"] - s["e"]),
            (1, 1): s["ea"] - s["waa"],
        }
        if "eh" in s:
            slopes.append(s["eh"])
            bends |= {(0, 2): s["rate"] * s["wh"], (1, 2): s["wah"] - s["eh"], (2, 2): s["whh"]}
        return compose(Partials(s["value"], slopes, bends), *logits)

    def pull(self, prepared: Array, logits: Sequence[Array]) -> Pull:
        """The weights are the curvature in location / scale and 1 / scale, where it is concave."""
        s = self._sums(prepared, logits)
        weight = jnp.maximum(s["w"], jnp.abs(s["e"]) / _LONGEST_STEP)
        crossed = -s["rate"] * s["wa"]
        weights = [[s["rate"] ** 2 * weight, crossed], [crossed, s["waa"]]]
        return Pull(s["value"], [s["rate"] * s["e"], -s["ea"]], weights)
