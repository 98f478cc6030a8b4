"""One group of people, counted between the thresholds of a logistic marker."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxvine.model import jets
from jaxvine.model.cells import CellModel, LocalQuadratic
from jaxvine.model.jets import Jet, Partials, compose
from jaxvine.model.special import barrier, expm1_given_exp, exprel, log, log1p_given_sum

#: A log scale is cut here, far out in the tail, so that nothing overflows.
_FARTHEST = 30.0
#: The search for a mode moves the logits by at most this in a step.
_LONGEST_STEP = 3.0


@dataclass(frozen=True)
class Ordered(CellModel):
    """The share above threshold u has the logit a = (location - g(u)) / scale.

    The variables are the location, the log scale and, for g(u) = (exp(λ u) - 1) / λ, that λ.
    Without it g(u) = u. The cells ascend. The settings are the thresholds, then how many there are.

    A cell between two thresholds has the probability expit(a₁) expit(-a₂) (1 - exp(a₂ - a₁)). So
    each threshold adds a binomial of the cells on its two sides, and a term for the gap below it.
    """

    near_normal: ClassVar[bool] = False

    def _sums(self, prepared: Array, values: Sequence[Array]) -> dict[str, Array]:
        """The sums over the thresholds from which the log-likelihood and its derivatives follow.

        At a threshold, e and w are the score and the information by its logit a. The gap to the
        threshold below has the score `gap_score` and the information v. And h and k are the
        derivatives by λ of g / scale and of the gap.

        A key names a product of those: "wa" is the sum of w a. Each sum also has the gap's matching
        term, if there is one. "rate" is 1 / scale.
        """
        location, log_scale, *power = values
        rate = barrier(jnp.exp(-jnp.clip(log_scale, -_FARTHEST, _FARTHEST)))
        first, count = len(self.columns), prepared[-1]

        def transformed(u: Array) -> list[Array]:
            """g(u) / scale, and its two derivatives by λ."""
            if not power:
                return [u * rate]
            seeded = jets.seed(power[0] * u, 0, (0,), 2)
            value, (by_power,), second = jets.partials(jets.lift(exprel, seeded), 1)
            return barrier([u * rate * x for x in (value, u * by_power, u * u * second[0, 0])])

        def terms(t: Array, earlier: list[Array]) -> tuple[dict[str, Array], list[Array]]:
            """Threshold t's term of each sum, and its `transformed`, given the one before's."""
            # The counts just below and above the threshold. Padding past the last counts as zero.
            below, above, u = (
                jax.lax.dynamic_index_in_dim(prepared, at, 0, False) for at in (t, t + 1, first + t)
            )
            below, above, g = below * (t < count), above * (t < count), transformed(u)
            a, between = barrier((location * rate - g[0], below * (t > 0)))
            gap = barrier(jnp.where(between > 0, g[0] - earlier[0], 1.0))
            odds, decay = barrier((jnp.exp(-jnp.abs(a)), jnp.exp(-gap)))
            larger, width = barrier((1 / (1 + odds), -expm1_given_exp(-gap, decay)))
            e = barrier(jnp.where(a > 0, above * odds - below, above - below * odds) * larger)
            w, gap_score = barrier(((above + below) * odds * larger**2, between * decay / width))
            v = gap_score / width
            value = above * jnp.minimum(a, 0) - below * jnp.maximum(a, 0) + between * log(width)
            found = {
                "value": value - (above + below) * log1p_given_sum(odds, 1 + odds),
                "e": e,
                "ea": e * a + gap_score * gap,
                "w": w,
                "wa": w * a,
                "waa": w * a * a + v * gap * gap,
            }
            if power:
                h, k = g[1], g[1] - earlier[1]
                found |= {
                    "eh": gap_score * k - e * h,
                    "wh": w * h,
                    "wah": v * gap * k - w * a * h,
                    "whh": gap_score * (g[2] - earlier[2]) - e * g[2] - w * h * h - v * k * k,
                }
            return found, g

        def add(t: Array, state: Any) -> Any:
            found, g = terms(t, state[1])
            return jax.tree.map(jnp.add, state[0], found), g

        zeros = jnp.zeros_like(location * rate * count)
        shape = jax.eval_shape(terms, jnp.zeros((), int), [zeros] * 3)
        empty = jax.tree.map(lambda _: zeros, shape)
        return jax.lax.fori_loop(0, count.max().astype(int), add, empty)[0] | {"rate": rate}

    def log_likelihood(self, prepared: Array, logits: Sequence[Jet]) -> Jet:
        sums = self._sums(prepared, [x.value for x in logits])
        gradient = [sums["rate"] * sums["e"], -sums["ea"]]
        hessian = {
            (0, 0): -(sums["rate"] ** 2) * sums["w"],
            (0, 1): sums["rate"] * (sums["wa"] - sums["e"]),
            (1, 1): sums["ea"] - sums["waa"],
        }
        if "eh" in sums:
            gradient.append(sums["eh"])
            hessian |= {
                (0, 2): sums["rate"] * sums["wh"],
                (1, 2): sums["wah"] - sums["eh"],
                (2, 2): sums["whh"],
            }
        return compose(Partials(sums["value"], gradient, hessian), *logits)

    def local_quadratic(self, prepared: Array, logits: Sequence[Array]) -> LocalQuadratic:
        """The information is by location / scale and 1 / scale, in which the model is concave."""
        sums = self._sums(prepared, logits)
        by_location = jnp.maximum(sums["w"], jnp.abs(sums["e"]) / _LONGEST_STEP)
        crossed = -sums["rate"] * sums["wa"]
        information = [[sums["rate"] ** 2 * by_location, crossed], [crossed, sums["waa"]]]
        return LocalQuadratic(sums["value"], [sums["rate"] * sums["e"], -sums["ea"]], information)
