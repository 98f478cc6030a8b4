"""Newton's method in a trust region and within bounds, as one compiled loop.

The objective is evaluated in a single place, so it is compiled once. One that gives no Hessian
gets BFGS updates of the one that it started with.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.integration.expansions import parts
from jaxvine.model.special import AnyArray, keep

#: The region's first and largest radius, in each parameter's `_reach`.
_FIRST_RADIUS, _LARGEST_RADIUS = 0.5, 1.5
#: The reach of a parameter that is on a bound, in its units.
_LEAST_REACH = 0.1
#: Dampings, as shares of one that is surely enough. All are tried side by side.
_DAMPINGS = 2.0 ** -np.arange(48)
#: Shares of its promised gain, below and above which a step shrinks and widens the region.
_POOR, _GOOD = 0.25, 0.7
#: Over a step shorter than this, the average of the Hessians at its ends should give the change
#: in the gradient.
_SHORT = 0.15


class Limits(NamedTuple):
    """A parameter whose bounds are equal is held."""

    lower: AnyArray
    upper: AnyArray
    #: A sizeable change.
    units: AnyArray


class Settings(NamedTuple):
    #: Stop when the next step promises less than this.
    tolerance: AnyArray
    #: Differences in value up to this may be quadrature error. Slopes then judge a step.
    noise: AnyArray
    evaluations: AnyArray


class Summit(NamedTuple):
    #: The best point that was evaluated, and the objective there.
    point: AnyArray
    value: AnyArray
    gradient: AnyArray
    hessian: AnyArray
    #: Where the next step would lead, and the gain that it promises.
    beyond: AnyArray
    promise: AnyArray
    evaluations: AnyArray
    #: Whether `point` was the last to be evaluated.
    fresh: AnyArray


def eliminate(system: Array) -> tuple[Array, Array]:
    """Gauss-Jordan on symmetric systems [matrix, right sides], along any trailing axes.

    Returns the solutions and the pivots, which are all positive if the matrix is positive definite.
    LAPACK would be a call out of the program for each matrix, and gains nothing at this size.
    """
    size = len(system)
    places = np.arange(size).reshape(-1, *[1] * (system.ndim - 2))

    def clear(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        row, column = (jax.lax.dynamic_index_in_dim(state[0], i, axis, False) for axis in (0, 1))
        pivot = jax.lax.dynamic_index_in_dim(row, i, 0, False)
        cleared = state[0] - keep(column - (places == i))[:, None] * keep(row / pivot)
        return cleared, jnp.where(places == i, pivot, state[1])

    solved, pivots = jax.lax.fori_loop(0, size, clear, (system, jnp.zeros_like(system[:, 0])))
    return solved[:, size:], pivots


def pressed(point: AnyArray, gradient: AnyArray, limits: Limits) -> AnyArray:
    """Which parameters are held, or pushed against a bound."""
    low, high = point <= limits.lower, point >= limits.upper
    return (low & ~(gradient > 0)) | (high & ~(gradient < 0))


def _reach(point: Array, limits: Limits) -> Array:
    """The likelihood bends ever more sharply towards a bound, so steps shorten there."""
    room = jnp.minimum(point - limits.lower, limits.upper - point)
    return jnp.minimum(limits.units, _LEAST_REACH * limits.units + room)


def _propose(
    point: Array, gradient: Array, hessian: Array, limits: Limits, radius: Array
) -> tuple[Array, Array, Array]:
    """The damped step that promises most once it is cut to the bounds: its end, gain and length."""
    moving, reach = ~pressed(point, gradient, limits), _reach(point, limits)
    slope = keep(jnp.where(moving, gradient * reach, 0.0))
    matrix = keep(jnp.where(moving & moving[:, None], -hessian * reach * reach[:, None], 0.0))
    enough = jnp.abs(slope).sum() / radius + jnp.abs(matrix).sum() + 1
    size = len(point)
    system = (
        jnp.c_[matrix, slope][..., None] + np.eye(size, size + 1)[..., None] * enough * _DAMPINGS
    )
    solutions, pivots = eliminate(system)
    bounds = limits.lower[:, None], limits.upper[:, None]
    ends = keep(jnp.clip(point[:, None] + reach[:, None] * solutions[:, 0], *bounds))
    steps = keep((ends - point[:, None]) / reach[:, None])
    gains = (steps * (slope[:, None] - (matrix[..., None] * steps).sum(1) / 2)).sum(0)
    lengths = jnp.where(pivots > 0, jnp.abs(steps), jnp.inf).max(0)
    best = jnp.argmax(jnp.where(lengths <= radius, gains, -jnp.inf))
    return ends[:, best], gains[best], lengths[best]


def shortfall(point: Array, gradient: Array, hessian: Array, limits: Limits) -> Array:
    """What the first step from `point` would promise."""
    return _propose(point, gradient, hessian, limits, jnp.asarray(_FIRST_RADIUS))[1]


def _bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """Skipped where the step met no downward curvature, which would spoil the approximation."""
    expected = hessian @ step
    seen, assumed = change @ step, expected @ step
    update = jnp.outer(change, change) / seen - jnp.outer(expected, expected) / assumed
    return hessian + jnp.where((seen < 0) & (assumed < 0), update, 0.0)


def _secant(miss: Array, step: Array, reach: Array) -> Array:
    """The least symmetric matrix, in units of `reach`, that takes `step` to `miss` (Powell's)."""
    dual = step / reach**2
    dual /= (dual * step).sum()
    half = miss - (miss * step).sum() * dual / 2
    return keep(half)[:, None] * keep(dual) + dual[:, None] * half


class _State(NamedTuple):
    summit: Summit
    radius: Array
    #: Of the step to `summit.beyond`.
    length: Array
    #: What the Hessian has been found to lack. A coarse rule knows it less well than the gradient.
    bias: Array
    extra: Any


def maximise(
    objective: Callable[[Array, Any], tuple[Array, Any]],
    start: Array,
    limits: Limits,
    settings: Settings,
    extra: Any = None,
    hessian: Array | None = None,
) -> tuple[Summit, Any]:
    """`objective(point, extra)` gives an expansion and a new `extra`. The last is returned.

    With a `hessian` to start from, the expansion is of order 1.
    """
    free = limits.lower < limits.upper

    def advance(state: _State) -> _State:
        best, radius, length, bias, extra = state
        expansion, extra = objective(best.beyond, extra)
        value, gradient, curvature = parts(expansion)
        gradient = keep(jnp.where(free, gradient, 0.0))
        step, first = keep(best.beyond - best.point), best.evaluations == 0
        change = gradient - best.gradient
        if hessian is None:
            curvature = keep(jnp.where(free & free[:, None], curvature, 0.0))
            miss = change - ((bias + (curvature + best.hessian) / 2) * step).sum(1)
            learnt = bias + _secant(miss, step, _reach(best.point, limits))
        else:
            curvature, learnt = _bfgs(best.hessian, step, change), bias
        sound = jnp.isfinite((curvature + gradient).sum() + value)
        bias = keep(jnp.where(sound & (length < _SHORT), learnt, 0.0))

        gain, by_slopes = value - best.value, (step * (gradient + best.gradient)).sum() / 2
        gain = jnp.where(jnp.abs(gain - by_slopes) < settings.noise, by_slopes, gain)
        share = jnp.where(sound, gain / best.promise, -1.0)
        wider = jnp.where(share > _GOOD, jnp.clip(2 * length, radius, _LARGEST_RADIUS), radius)
        radius, accept = jnp.where(first | (share > _POOR), wider, length / 3), first | (share > 0)
        found = (best.beyond, value, gradient, curvature)
        point, value, gradient, curvature = keep(
            jax.tree.map(lambda new, old: jnp.where(accept, new, old), found, best[:4])
        )
        beyond, promise, length = _propose(point, gradient, curvature + bias, limits, radius)
        summit = Summit(
            point, value, gradient, curvature, beyond, promise, best.evaluations + 1, accept
        )
        return _State(summit, radius, length, bias, extra)

    def unfinished(state: _State) -> Array:
        summit = state.summit
        return (summit.promise > settings.tolerance) & (summit.evaluations < settings.evaluations)

    zero, far, blank = jnp.zeros(()), jnp.full((), jnp.inf), jnp.zeros((len(start),) * 2)
    first = Summit(
        start, zero, 0 * start, blank if hessian is None else hessian, start, far, zero, zero > 0
    )
    last = jax.lax.while_loop(
        unfinished, advance, _State(first, zero + _FIRST_RADIUS, far, blank, extra)
    )
    return last.summit, last.extra
