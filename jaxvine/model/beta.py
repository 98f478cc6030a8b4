"""The logit of a beta quantile as a function of the normal score, differentiable in its parameters.

JAX has no inverse incomplete beta function and no shape derivatives. The function is smooth, so
`curves` solves it at fixed normal scores, the *knots*, and `evaluate` interpolates between them.
Tail areas come from integrating the density between neighbouring knots, which costs the same for
any shapes and needs no normalising constant.

`location` is logit(a / (a + b)) and `spread` is 1 / √(a + b). A `shift` is a logit less `location`.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.model import jets
from jaxvine.model.jets import Jet, Partials, compose, formula
from jaxvine.model.scales import expit
from jaxvine.model.special import LOG_SQRT_2PI, barrier, polynomial, shifted_share, sigmoid, take

_STEP = 1 / 6
_LAST_KNOT = 10.0  # Beyond this normal score (probability 8e-24) the curve is extrapolated.
_KNOTS = np.arange(-_LAST_KNOT, _LAST_KNOT + _STEP / 2, _STEP)
#: The logit of the distribution function at each knot.
_TARGETS = np.log([math.erfc(-z / 2**0.5) / math.erfc(z / 2**0.5) for z in _KNOTS])
#: The rule that integrates the density over a *panel*, the interval between two knots.
_PANEL_NODES, _PANEL_WEIGHTS = np.polynomial.legendre.leggauss(4)
#: `_running_sums` folds the knots into a square of this side.
_SIDE = math.isqrt(len(_KNOTS))
if len(_KNOTS) != _SIDE**2:
    raise ValueError(f"The number of knots must be a square; got {len(_KNOTS)}.")
_NEWTON_STEPS = 3
#: Derivatives are by (location, spread).
_BLOCK = (0, 1)
#: From the value and two derivatives at both ends of a piece, to its coefficients.
_HERMITE = np.linalg.inv(
    [
        [math.perm(power, k) * end ** max(power - k, 0) / _STEP**k for power in range(6)]
        for k in range(3)
        for end in range(2)
    ]
).reshape(6, 3, 2)


class _Distribution(NamedTuple):
    """A beta distribution seen from its rarer outcome. Arrays have a row a distribution."""

    #: -1 if the rarer outcome is failure, and otherwise 1.
    side: Array
    #: That outcome's mean, and a + b.
    share: Jet
    size: Jet

    @classmethod
    def of(cls, location: Jet, spread: Jet) -> "_Distribution":
        side = jnp.where(location.value > 0, -1.0, 1.0)
        return cls(side, *barrier((expit(location * side), _inverse_square(spread))))

    def log_density(self, shift: Jet) -> Jet:
        """The log density of the logit, less its value at the mode."""
        return self.size * _log_kernel(shift * self.side, self.share)

    def decay_rate(self, shift: Jet) -> Jet:
        """Minus the derivative of `log_density`: (a + b)(p - mean), without cancellation."""
        return self.size * _excess(shift * self.side, self.share) * self.side


@formula
def _inverse_square(x: Array) -> Partials:
    return Partials(x**-2, (-2 * x**-3,), {(0, 0): 6 * x**-4})


@formula
def _log_kernel(t: Array, q: Array) -> Partials:
    """q t - log(1 - q + q exp(t))."""
    log_normaliser, p, complement, rate = shifted_share(t, q)
    excess = q * (1 - q) * rate
    second = {(0, 0): -p * complement, (0, 1): rate * (excess - 1 + 2 * q), (1, 1): rate**2}
    return Partials(q * t - log_normaliser, (-excess, t - rate), second)


@formula
def _excess(t: Array, q: Array) -> Partials:
    """How much the share q grows when its logit moves by t."""
    _, p, complement, rate = shifted_share(t, q)
    excess, by_q = q * (1 - q) * rate, rate * (1 - 2 * q - q * (1 - q) * rate)
    second = {
        (0, 0): p * complement * (complement - p),
        (0, 1): (complement - p) * (1 + by_q),
        (1, 1): -2 * rate * (1 + by_q),
    }
    return Partials(excess, (p * complement, by_q), second)


def _areas(distribution: _Distribution, shifts: Array) -> tuple[Jet, Jet, Jet]:
    """The areas below and above each knot, and the density there, all up to one constant.

    `shifts` and the results have shape (distributions, knots).
    """
    width = jnp.diff(shifts, append=shifts[:, -1:])
    points = shifts + width * np.r_[0, (1 + _PANEL_NODES) / 2][:, None, None]
    densities = barrier(_exp(distribution.log_density(Jet(points))))
    density = densities.map(lambda x: x[..., 0, :, :])
    panels = densities.map(
        lambda x: width / 2 * sum(w * x[..., i, :, :] for i, w in enumerate(_PANEL_WEIGHTS, 1))
    )
    # Beyond the end knots the density falls about exponentially. Those tails are two more panels.
    ends = np.array([0, -1])
    tails = density.map(lambda x: x[..., ends]) * _reciprocal(
        distribution.decay_rate(Jet(shifts[:, ends]))
    )
    panels, tails = barrier((panels, tails))
    # The lower tail's decay rate is negative, and so is its entry.
    below = panels.map(_sums_before) + tails.map(lambda x: -x[..., :1])
    above = panels.map(_sums_from) + tails.map(lambda x: x[..., 1:])
    return barrier(below), barrier(above), density


def _sums_before(x: Array) -> Array:
    """For each knot, the sum of the entries before its own."""
    earlier = np.tri(_SIDE, k=-1).T
    return _running_sums(x, in_row=earlier, of_rows=earlier)


def _sums_from(x: Array) -> Array:
    """For each knot, the sum of its own entry and those after it."""
    return _running_sums(x, in_row=np.tri(_SIDE), of_rows=np.tri(_SIDE, k=-1))


def _running_sums(x: Array, in_row: np.ndarray, of_rows: np.ndarray) -> Array:
    """Cumulative sums along the knots, as two small matrix products.

    XLA would make a dozen kernels of each `cumsum`. So the knots are folded into a square. Column j
    of `in_row` picks the entries of a row that count for its entry j, and `of_rows` the whole rows.
    """
    square = x.reshape(*x.shape[:-1], _SIDE, _SIDE)
    return (square @ in_row + (square.sum(-1) @ of_rows)[..., None]).reshape(x.shape)


@formula
def _exp(x: Array) -> Partials:
    value = barrier(jnp.exp(x))
    return Partials(value, (value,), {(0, 0): value})


@formula
def _reciprocal(x: Array) -> Partials:
    value = 1 / x
    return Partials(value, (-(value**2),), {(0, 0): 2 * value**3})


def _covering_grid(location: Array, spread: Array) -> Array:
    """A first guess of the knots: shifts that pass both end knots, densest near the mode."""
    shapes = barrier(sigmoid(np.array([1, -1]) * location) * spread**-2)
    offsets = barrier(jnp.log1p(1 / shapes))
    width = barrier(jnp.sqrt((1 / (shapes + 1)).sum(1, keepdims=True)))
    # A tail decays exponentially at the rate of its shape, or faster.
    log_range = barrier(jnp.log(22 + 116 / (shapes * width)))
    ramp = np.linspace(0, 1, len(_KNOTS))
    growth = jnp.exp(log_range[:, 1:] * ramp - log_range[:, :1] * (1 - ramp))
    return offsets[:, :1] - offsets[:, 1:] + width * (growth - 1 / growth) / 2


def _knots(location: Array, spread: Array) -> Array:
    """The shifts at which the distribution function has the knots' normal scores."""
    distribution = _Distribution.of(Jet(location), Jet(spread))

    def improve(step: Array, shifts: Array) -> Array:
        """One step towards the target logits: first by interpolation, then by Newton's method."""
        below, above, density = (jet.value for jet in _areas(distribution, shifts))
        logits = barrier(jnp.log(jnp.maximum(below, 1e-300)) - jnp.log(jnp.maximum(above, 1e-300)))

        def interpolate() -> Array:
            right = (logits[..., None] < _TARGETS).sum(1, dtype=jnp.int32).clip(1, len(_KNOTS) - 1)
            right += len(_KNOTS) * np.arange(len(shifts), dtype=np.int32)[:, None]
            known = jnp.stack([logits, shifts]).reshape(2, -1)
            (low, high), (start, end) = take(known, jnp.stack([right - 1, right]))
            return start + (_TARGETS - low) / (high - low) * (end - start)

        def newton() -> Array:
            return shifts + (_TARGETS - logits) / (density / below + density / above)

        # The first pass runs on a grid that only covers the range.
        return jax.lax.cond(step == 0, interpolate, newton)

    return jax.lax.fori_loop(0, 1 + _NEWTON_STEPS, improve, _covering_grid(location, spread))


@formula
def _knots_with_derivatives(location: Array, spread: Array) -> Partials:
    """The shift at each knot, and then the total area: shape (distributions, knots + 1).

    Derivatives come from the implicit function theorem, and not through the iterations.
    """
    shifts = _knots(location, spread)
    distribution = _Distribution.of(
        jets.seed(location, 0, _BLOCK, 2), jets.seed(spread, 1, _BLOCK, 2)
    )
    below, above, density = _areas(distribution, shifts)
    total = (below + above).map(lambda x: x[..., :1])
    # The gap is the distribution function less its target, scaled to have a derivative of 1 by the
    # shift. It stays zero as the parameters change, which gives the shift's own derivatives.
    scale = barrier(1 / (total.value * density.value))
    gap = below * (above.value * scale) + above * (-below.value * scale)
    gradient = barrier(-gap.first[_BLOCK])
    mixed = (
        density.first[_BLOCK] / density.value
        - distribution.decay_rate(Jet(shifts)).value * gradient / 2
    )
    half_product = gradient[:, None] * barrier(mixed)
    ((pair, gap_hessian),) = (gap.second or {}).items()
    found = Jet(
        shifts,
        {_BLOCK: gradient},
        {pair: -gap_hessian - half_product - half_product.swapaxes(0, 1)},
    )
    value, first, second = jax.tree.leaves(
        jax.tree.map(lambda *parts: jnp.concatenate(barrier(parts), -1), found, total)
    )
    return Partials(
        value, tuple(first), {(i, k): second[i, k] for i, k in ((0, 0), (0, 1), (1, 1))}
    )


def _quintics(*derivatives: Array) -> Array:
    """Hermite's quintics, from a function's value and two derivatives at each knot.

    The first and the last piece lie past the ends, and use their one knot twice.
    """
    known = jnp.stack(derivatives).mT
    known = barrier(jnp.concatenate([known[..., :1, :], known, known[..., -1:, :]], -2))
    ends = known[..., None, :-1, :], known[..., None, 1:, :]
    terms = (ends[e][k] * _HERMITE[:, k, e, None, None] for k, e in np.ndindex(3, 2))
    return reduce(jnp.add, terms)


def curves(location: Jet, spread: Jet) -> Jet:
    """The logit as a piecewise polynomial in the normal score, for each distribution.

    There is a quintic between each two knots, and one piece past each end. The result holds their
    coefficients, shape (6, pieces, distributions).
    """
    location, spread = (jet.map(lambda x: x[..., None]) for jet in (location, spread))
    solved = barrier(_knots_with_derivatives(location, spread))
    distribution = _Distribution.of(location, spread)
    shifts, total = solved.map(lambda x: x[..., :-1]), solved.map(lambda x: x[..., -1:])
    # The shift's derivative by the score is the normal density over the shift's own density.
    first = barrier(
        total * _exp(distribution.log_density(shifts) * -1.0 + (-(_KNOTS**2) / 2 - LOG_SQRT_2PI))
    )
    second = barrier(first * (distribution.decay_rate(shifts) * first + -_KNOTS))
    pieces = jax.tree.map(_quintics, shifts, first, second)
    # Past the ends a piece is a parabola, or a line if the parabola would turn back.
    outward = np.r_[-1.0, np.zeros(len(_KNOTS) - 1), 1.0][:, None]
    powers = np.arange(6)[:, None, None]
    # This zeroes the higher coefficients there. Adding the location then turns shifts into logits.
    kept = (outward == 0) | (powers < 2) | ((powers == 2) & (outward * pieces.value[2] > 0))
    return barrier(
        pieces * (1.0 * kept) + location.map(lambda x: x[..., 0]) * (1.0 * (powers == 0))
    )


def evaluate(coefficients: Jet, row: Array, z: Jet) -> Jet:
    """The logit at normal scores `z`, each on its `row` of the `curves`."""
    position = (barrier(z.value) + _LAST_KNOT) / _STEP
    piece = jnp.clip(jnp.floor(jax.lax.stop_gradient(position)), -1, len(_KNOTS) - 1)
    within = position - jnp.maximum(piece, 0)
    # Each node's place among the pieces and the distributions, flattened.
    distributions = coefficients.value.shape[-1]
    index = barrier((piece.astype(jnp.int32) + 1) * distributions + row.astype(jnp.int32))
    pieces = barrier(coefficients.map(lambda x: take(x.reshape(*x.shape[:-2], -1), index)))

    def derivative(count: int) -> Callable[[Array], Array]:
        def read(piece: Array) -> Array:
            terms = jnp.unstack(piece, axis=-1 - index.ndim)
            scaled = [math.perm(k, count) / _STEP**count * terms[k] for k in range(count, 6)]
            return polynomial(within, scaled)

        return read

    # To second order in z, the logit is at + first dz + second dz² / 2, where dz has the value 0.
    at, first = barrier(pieces.map(derivative(0))), barrier(pieces.map(derivative(1)))
    second = {(0, 0): derivative(2)(pieces.value), (0, 1): 1}
    return at + compose(Partials(0 * within, (first.value, None), second), z, first)
