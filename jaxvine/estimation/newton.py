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
#: After a poor step, the radius is this share of its length.
_SHRINK = 0.3
#: A step that loses less than this many times its promise gets one more to make up for it.
_DETOUR = 30.0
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
    # The gradient can lead off a bound where the Newton step leads out through it. So each damping
    # is tried twice: the second time with all that is on a bound left there.
    dampings, released = np.tile(_DAMPINGS, 2), np.repeat([True, False], len(_DAMPINGS))
    used = ((point > limits.lower) & (point < limits.upper))[:, None] | released
    used = used[:, None] & jnp.concatenate([used, jnp.ones_like(used[:1])])
    system = jnp.where(used, jnp.c_[matrix, slope][..., None], 0.0)
    system += np.eye(*used.shape[:2])[..., None] * enough * dampings
    solutions, pivots = eliminate(system)
    bounds = limits.lower[:, None], limits.upper[:, None]
    ends = keep(jnp.clip(point[:, None] + reach[:, None] * solutions[:, 0], *bounds))
    steps = keep((ends - point[:, None]) / reach[:, None])
    gains = (steps * (slope[:, None] - matrix @ steps / 2)).sum(0)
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


class _Place(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    hessian: Array


class _State(NamedTuple):
    summit: Summit
    #: Where the step to `summit.beyond` begins, and how far that is below the summit. It is the
    #: summit itself, unless the climb is on a detour.
    origin: _Place
    owed: Array
    radius: Array
    #: Of the last step from the summit.
    length: Array
    #: What the Hessian has been found to lack. A coarse rule knows it less well than the gradient.
    bias: Array
    extra: Any


def _either(condition: Array, one: Any, other: Any) -> Any:
    return keep(jax.tree.map(lambda a, b: jnp.where(condition, a, b), one, other))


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

    def observe(state: _State, expansion: Array) -> tuple[_Place, Array, Array]:
        """The end of the step, what the step gained, and the new bias."""
        origin, point = state.origin, state.summit.beyond
        value, gradient, curvature = parts(expansion)
        gradient, step = keep((jnp.where(free, gradient, 0.0), point - origin.point))
        change, reach = gradient - origin.gradient, _reach(origin.point, limits)
        if hessian is None:
            curvature = keep(jnp.where(free & free[:, None], curvature, 0.0))
            miss = change - ((state.bias + (curvature + origin.hessian) / 2) * step).sum(1)
            bias = state.bias + _secant(miss, step, reach)
        else:
            curvature, bias = _bfgs(origin.hessian, step, change), state.bias
        gain, by_slopes = value - origin.value, (step * (gradient + origin.gradient)).sum() / 2
        gain = jnp.where(jnp.abs(gain - by_slopes) < settings.noise, by_slopes, gain)
        sound = jnp.isfinite((curvature + gradient).sum() + value)
        short = (jnp.abs(step) < _SHORT * reach).all() & (state.summit.evaluations > 0)
        place = _Place(point, value, gradient, curvature)
        return place, jnp.where(sound, gain, -jnp.inf), _either(sound & short, bias, 0.0)

    def advance(state: _State) -> _State:
        best, first = state.summit, state.summit.evaluations == 0
        expansion, extra = objective(best.beyond, state.extra)
        found, gain, bias = observe(state, expansion)
        share = (gain - state.owed) / best.promise
        accept = first | (share > 0)
        # A straight step runs off a curved ridge, and the next one usually climbs back further on.
        detour = ~accept & (state.owed == 0) & (share > -_DETOUR)
        wider = jnp.clip(2 * state.length, state.radius, _LARGEST_RADIUS)
        radius = jnp.where(share > _GOOD, wider, state.radius)
        radius = jnp.where(first | detour | (share > _POOR), radius, state.length * _SHRINK)

        top: _Place = _either(accept, found, _Place(*best[:4]))
        origin = _either(detour, found, top)
        within = jnp.where(detour, _SHRINK, 1.0) * radius
        beyond, *ahead = _propose(
            origin.point, origin.gradient, origin.hessian + bias, limits, within
        )
        promise, length = _either(detour, [best.promise, state.length], ahead)
        summit = Summit(*top, beyond, promise, best.evaluations + 1, accept)
        return _State(summit, origin, jnp.where(detour, -gain, 0.0), radius, length, bias, extra)

    def unfinished(state: _State) -> Array:
        summit = state.summit
        return (summit.promise > settings.tolerance) & (summit.evaluations < settings.evaluations)

    zero, blank = jnp.zeros(()), jnp.zeros((len(start),) * 2)
    place = _Place(start, zero, 0 * start, blank if hessian is None else hessian)
    summit = Summit(*place, start, zero + jnp.inf, zero, zero > 0)
    first = _State(summit, place, zero, zero + _FIRST_RADIUS, zero, blank, extra)
    last = jax.lax.while_loop(unfinished, advance, first)
    return last.summit, last.extra
