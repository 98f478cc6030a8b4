"""The logit of a beta quantile as a function of the normal score, differentiable in its parameters.

JAX has no inverse incomplete beta function and no shape derivatives. The function is smooth, so
it is solved at fixed knots and interpolated. Tail areas come from integrating the density between
neighbouring knots, which costs the same for any shapes and needs no normalising constant.

`location` is logit(a / (a + b)) and `spread` is 1 / √(a + b). A `shift` is a logit less `location`.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.model import jets
from jaxvine.model.jets import Jet, Partials, compose, formula
from jaxvine.model.scales import expit
from jaxvine.model.special import LOG_SQRT_2PI, keep, polynomial, shifted_share, sigmoid, take

_STEP = 1 / 6
_REACH = 10.0  # Beyond this normal score (probability 8e-24) the curve is extrapolated.
_KNOTS = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
_TARGETS = np.log([math.erfc(-z / 2**0.5) / math.erfc(z / 2**0.5) for z in _KNOTS])
_PANEL_NODES, _PANEL_WEIGHTS = np.polynomial.legendre.leggauss(4)
#: The knots fold into a square. This adds up those that come before each in its row.
_BEFORE = np.tri(math.isqrt(len(_KNOTS)), k=-1).T
_NEWTON_STEPS = 3
_BLOCK = (0, 1)
#: From the value and two derivatives at both ends of a piece, to its coefficients.
_HERMITE = np.linalg.inv(
    [
        [math.perm(power, k) * end ** max(power - k, 0) / _STEP**k for power in range(6)]
        for k in range(3)
        for end in range(2)
    ]
).reshape(6, 3, 2)


class _Shape(NamedTuple):
    """A beta distribution seen from its rarer outcome. Arrays have a row a distribution."""

    side: Array
    #: That outcome's mean, and a + b.
    share: Jet
    size: Jet

    @classmethod
    def of(cls, location: Jet, spread: Jet) -> "_Shape":
        side = jnp.where(location.value > 0, -1.0, 1.0)
        return cls(side, *keep((expit(location * side), _inverse_square(spread))))

    def log_density(self, shift: Jet) -> Jet:
        """Of the logit, relative to its mode."""
        return self.size * _log_kernel(shift * self.side, self.share)

    def decay(self, shift: Jet) -> Jet:
        """Minus the slope of `log_density`: (a + b)(p - mean), without cancellation."""
        return self.size * _excess(shift * self.side, self.share) * self.side


@formula
def _inverse_square(x: Array) -> Partials:
    return Partials(x**-2, (-2 * x**-3,), {(0, 0): 6 * x**-4})


@formula
def _log_kernel(t: Array, q: Array) -> Partials:
    """q t - log(1 - q + q exp(t))."""
    rise, p, rest, rate = shifted_share(t, q)
    both = q * (1 - q) * rate
    bends = {(0, 0): -p * rest, (0, 1): rate * (both - 1 + 2 * q), (1, 1): rate**2}
    return Partials(q * t - rise, (-both, t - rate), bends)


@formula
def _excess(t: Array, q: Array) -> Partials:
    """How much the share q grows when its logit moves by t."""
    _, p, rest, rate = shifted_share(t, q)
    both, by_q = q * (1 - q) * rate, rate * (1 - 2 * q - q * (1 - q) * rate)
    bends = {
        (0, 0): p * rest * (rest - p),
        (0, 1): (rest - p) * (1 + by_q),
        (1, 1): -2 * rate * (1 + by_q),
    }
    return Partials(both, (p * rest, by_q), bends)


def _areas(shape: _Shape, shifts: Array) -> tuple[Jet, Jet, Jet]:
    """The areas below and above each knot, and the density there, on one arbitrary scale."""
    width = jnp.diff(shifts, append=shifts[:, -1:])
    points = shifts + width * np.r_[0, (1 + _PANEL_NODES) / 2][:, None, None]
    heights = keep(_exp(shape.log_density(Jet(points))))
    density = heights.map(lambda x: x[..., 0, :, :])
    panels = heights.map(
        lambda x: width / 2 * sum(w * x[..., i, :, :] for i, w in enumerate(_PANEL_WEIGHTS, 1))
    )
    # Beyond the end knots the density falls about exponentially. Those tails are two more panels.
    ends = np.array([0, -1])
    tails = density.map(lambda x: x[..., ends]) * _reciprocal(shape.decay(Jet(shifts[:, ends])))
    panels, tails = keep((panels, tails))
    below = panels.map(partial(_running_sums, _BEFORE)) + tails.map(lambda x: -x[..., :1])
    above = panels.map(partial(_running_sums, _BEFORE.T, own=True)) + tails.map(
        lambda x: x[..., 1:]
    )
    return keep(below), keep(above), density


def _running_sums(others: np.ndarray, x: Array, own: bool = False) -> Array:
    """Within rows, and then over them. XLA makes a dozen kernels of each cumulative sum."""
    square = x.reshape(*x.shape[:-1], *others.shape)
    within = square @ (others + own * np.eye(len(others)))
    return (within + (square.sum(-1) @ others)[..., None]).reshape(x.shape)


@formula
def _exp(x: Array) -> Partials:
    value = keep(jnp.exp(x))
    return Partials(value, (value,), {(0, 0): value})


@formula
def _reciprocal(x: Array) -> Partials:
    value = 1 / x
    return Partials(value, (-(value**2),), {(0, 0): 2 * value**3})


def _covering_grid(location: Array, spread: Array) -> Array:
    """Shifts that reach past both ends, densest where the density bends."""
    shapes = keep(sigmoid(np.array([1, -1]) * location) * spread**-2)
    offsets = keep(jnp.log1p(1 / shapes))
    width = keep(jnp.sqrt((1 / (shapes + 1)).sum(1, keepdims=True)))
    # A tail decays exponentially at the rate of its shape, or faster.
    reach = keep(jnp.log(22 + 116 / (shapes * width)))
    ramp = np.linspace(0, 1, len(_KNOTS))
    growth = jnp.exp(reach[:, 1:] * ramp - reach[:, :1] * (1 - ramp))
    return offsets[:, :1] - offsets[:, 1:] + width * (growth - 1 / growth) / 2


def _knots(location: Array, spread: Array) -> Array:
    """The shifts at which the distribution function has the knots' normal scores."""
    shape = _Shape.of(Jet(location), Jet(spread))

    def improve(step: Array, shifts: Array) -> Array:
        below, above, density = (jet.value for jet in _areas(shape, shifts))
        logits = keep(jnp.log(jnp.maximum(below, 1e-300)) - jnp.log(jnp.maximum(above, 1e-300)))

        def read_off() -> Array:
            right = (logits[..., None] < _TARGETS).sum(1, dtype=jnp.int32).clip(1, len(_KNOTS) - 1)
            right += len(_KNOTS) * np.arange(len(shifts), dtype=np.int32)[:, None]
            known = jnp.stack([logits, shifts]).reshape(2, -1)
            (low, high), (start, end) = take(known, jnp.stack([right - 1, right]))
            return start + (_TARGETS - low) / (high - low) * (end - start)

        def newton() -> Array:
            return shifts + (_TARGETS - logits) / (density / below + density / above)

        # The first pass runs on a grid that only covers the range.
        return jax.lax.cond(step == 0, read_off, newton)

    return jax.lax.fori_loop(0, 1 + _NEWTON_STEPS, improve, _covering_grid(location, spread))


@formula
def _solve(location: Array, spread: Array) -> Partials:
    """The shifts at the knots, and after them the whole area. Derivatives are implicit."""
    shifts = _knots(location, spread)
    shape = _Shape.of(*(jets.seed(x, i, _BLOCK, 2) for i, x in enumerate((location, spread))))
    below, above, density = _areas(shape, shifts)
    total = (below + above).map(lambda x: x[..., :1])
    # The knots move so that this stays zero. Its slope in the shift is 1.
    scale = keep(1 / (total.value * density.value))
    gap = below * (above.value * scale) + above * (-below.value * scale)
    moves = keep(-gap.first[_BLOCK])
    turn = density.first[_BLOCK] / density.value - shape.decay(Jet(shifts)).value * moves / 2
    half = moves[:, None] * keep(turn)
    ((pair, bends),) = (gap.second or {}).items()
    found = Jet(shifts, {_BLOCK: moves}, {pair: -bends - half - half.swapaxes(0, 1)})
    value, first, second = jax.tree.leaves(
        jax.tree.map(lambda *parts: jnp.concatenate(keep(parts), -1), found, total)
    )
    return Partials(
        value, tuple(first), {(i, k): second[i, k] for i, k in ((0, 0), (0, 1), (1, 1))}
    )


def _quintics(*derivatives: Array) -> Array:
    """Each piece is made from the knots at its ends. Those past the ends have one knot."""
    known = jnp.stack(derivatives).mT
    known = keep(jnp.concatenate([known[..., :1, :], known, known[..., -1:, :]], -2))
    ends = known[..., None, :-1, :], known[..., None, 1:, :]
    terms = (ends[e][k] * _HERMITE[:, k, e, None, None] for k, e in np.ndindex(3, 2))
    return reduce(jnp.add, terms)


def curves(location: Jet, spread: Jet) -> Jet:
    """Quintic pieces through the knots, and one past each end: shape (6, pieces, distributions)."""
    location, spread = (jet.map(lambda x: x[..., None]) for jet in (location, spread))
    solved, shape = keep(_solve(location, spread)), _Shape.of(location, spread)
    shifts, total = solved.map(lambda x: x[..., :-1]), solved.map(lambda x: x[..., -1:])
    slope = keep(total * _exp(shape.log_density(shifts) * -1.0 + (-(_KNOTS**2) / 2 - LOG_SQRT_2PI)))
    bend = keep(slope * (shape.decay(shifts) * slope + -_KNOTS))
    pieces = jax.tree.map(_quintics, shifts, slope, bend)
    # There a piece is a parabola, or a line if the parabola would turn back.
    outward = np.r_[-1.0, np.zeros(len(_KNOTS) - 1), 1.0][:, None]
    powers = np.arange(6)[:, None, None]
    kept = (outward == 0) | (powers < 2) | ((powers == 2) & (outward * pieces.value[2] > 0))
    return keep(pieces * (1.0 * kept) + location.map(lambda x: x[..., 0]) * (1.0 * (powers == 0)))


def evaluate(tables: Jet, row: Array, z: Jet) -> Jet:
    """The logit at normal scores `z`, each on its `row` of the `curves`."""
    position = (keep(z.value) + _REACH) / _STEP
    piece = jnp.clip(jnp.floor(jax.lax.stop_gradient(position)), -1, len(_KNOTS) - 1)
    within = position - jnp.maximum(piece, 0)
    index = (piece.astype(jnp.int32) + 1) * tables.value.shape[-1] + row.astype(jnp.int32)
    index = keep(index)
    pieces = keep(tables.map(lambda table: take(table.reshape(*table.shape[:-2], -1), index)))

    def derivative(count: int) -> Callable[[Array], Array]:
        def read(piece: Array) -> Array:
            terms = jnp.unstack(piece, axis=-1 - index.ndim)
            scaled = [math.perm(k, count) / _STEP**count * terms[k] for k in range(count, 6)]
            return polynomial(within, scaled)

        return read

    # To second order in z, the logit is at + slope dz + bend dz² / 2, with dz = 0.
    at, slope = keep(pieces.map(derivative(0))), keep(pieces.map(derivative(1)))
    bends = {(0, 0): derivative(2)(pieces.value), (0, 1): 1}
    return at + compose(Partials(0 * within, (slope.value, None), bends), z, slope)
