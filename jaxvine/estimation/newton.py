"""Newton's method in a trust region and within bounds, as one compiled loop.

Each iteration evaluates the objective at a proposed point, accepts or rejects it, adjusts the
region's radius, and proposes the next. Two additions suit an objective that comes from quadrature:

- The *watchdog*: a step that loses a little is followed by one more before it is rejected. A
  straight step runs off a curved ridge, and the next usually regains the ridge further on.
- A coarse rule knows the Hessian less well than the gradient, so the Hessian is corrected by
  secant updates.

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
from jaxvine.model.special import AnyArray, barrier

#: The trust region is a box. These are its first and its largest radius, in each `_step_scale`.
_FIRST_RADIUS, _LARGEST_RADIUS = 0.5, 1.5
#: The step scale of a parameter that is on a bound, in its units.
_LEAST_STEP_SCALE = 0.1
#: Levenberg dampings, as shares of one that is surely enough. All are tried at once.
_DAMPINGS = 2.0 ** -np.arange(48)
#: Ratios of actual to predicted gain, below and above which the region shrinks and widens.
_POOR_RATIO, _GOOD_RATIO = 0.25, 0.7
#: After a poor step, the radius is this share of the step's length.
_SHRINK = 0.3
#: A step that loses less than this many times its predicted gain is followed by a watchdog step.
_WATCHDOG_RATIO = 30.0
#: Over a step shorter than this, the average of the Hessians at its ends should give the change
#: in the gradient. Only such steps correct the Hessian.
_SHORT_STEP = 0.15


class Limits(NamedTuple):
    """Vectors over the parameters. A parameter whose bounds are equal is held."""

    lower: AnyArray
    upper: AnyArray
    #: A sizeable change in each parameter: about one logit.
    units: AnyArray


class Settings(NamedTuple):
    #: Stop when the next step is predicted to gain less than this.
    tolerance: AnyArray
    #: Differences in value up to this may be quadrature error. Gradients then judge a step.
    noise: AnyArray
    #: The most evaluations of the objective.
    evaluations: AnyArray


class NewtonResult(NamedTuple):
    #: The best point that was evaluated, and the objective with its derivatives there.
    point: AnyArray
    value: AnyArray
    gradient: AnyArray
    hessian: AnyArray
    #: Where the next step would lead, and what the quadratic model says that it would gain.
    next_point: AnyArray
    predicted_gain: AnyArray
    evaluations: AnyArray
    #: Whether the last point evaluated was accepted, so that its by-products belong to `point`.
    last_accepted: AnyArray

    @staticmethod
    def shapes(size: int) -> list[tuple[int, ...]]:
        """Each field's, for a model of `size` parameters."""
        scalar, vector, matrix = (), (size,), (size, size)
        return [vector, scalar, vector, matrix, vector, scalar, scalar, scalar]


def eliminate(system: Array, wanted: Array | None = None) -> tuple[Array, Array]:
    """Solve symmetric linear systems by Gauss-Jordan elimination.

    `system` is [matrix, right sides], shape (n, n + k, ...), where further axes run over systems.
    Returns the solutions (n, k, ...) and the pivots (n, ...), which are all positive if the matrix
    is positive definite. LAPACK would be a call out of the program for each matrix, and gains
    nothing at this size.

    Only the `wanted` unknowns take any work. The others must have a right side of zero, and no
    entry off the diagonal.
    """
    size = len(system)
    row_numbers = np.arange(size).reshape(-1, *[1] * (system.ndim - 2))

    wanted = jnp.ones(size, bool) if wanted is None else wanted
    wanted_first = jnp.argsort(~wanted)

    def clear_column(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, pivots = state
        i = wanted_first[number]
        row = jax.lax.dynamic_index_in_dim(matrix, i, axis=0, keepdims=False)
        column = jax.lax.dynamic_index_in_dim(matrix, i, axis=1, keepdims=False)
        pivot = jax.lax.dynamic_index_in_dim(row, i, axis=0, keepdims=False)
        # Taking 1 from the pivot's own multiplier leaves its row as row / pivot.
        cleared = matrix - barrier(column - (row_numbers == i))[:, None] * barrier(row / pivot)
        return cleared, jnp.where(row_numbers == i, pivot, pivots)

    start = system, jnp.ones_like(system[:, 0])
    solved, pivots = jax.lax.fori_loop(0, wanted.sum(), clear_column, start)
    return solved[:, size:], pivots


def _active_bounds(point: Array, gradient: Array, limits: Limits) -> Array:
    """Which parameters are held, or are on a bound that the gradient pushes them against."""
    low, high = point <= limits.lower, point >= limits.upper
    return (low & ~(gradient > 0)) | (high & ~(gradient < 0))


def _step_scale(point: Array, limits: Limits) -> Array:
    """Each parameter's unit, or less near a bound, where the likelihood curves more sharply."""
    to_bound = jnp.minimum(point - limits.lower, limits.upper - point)
    return jnp.minimum(limits.units, _LEAST_STEP_SCALE * limits.units + to_bound)


def _propose(
    point: Array, gradient: Array, hessian: Array, limits: Limits, radius: Array
) -> tuple[Array, Array, Array]:
    """The next step: its end point, its predicted gain, and its length in step scales.

    Every damping gives a Newton step, which is clipped to the bounds. Of those that lie within
    `radius`, the one with the largest predicted gain is taken.
    """
    moving, scale = ~_active_bounds(point, gradient, limits), _step_scale(point, limits)
    score = barrier(jnp.where(moving, gradient * scale, 0.0))
    information = barrier(
        jnp.where(moving & moving[:, None], -hessian * scale * scale[:, None], 0.0)
    )
    # So much damping makes the matrix positive definite, and the step shorter than the radius.
    ample_damping = jnp.abs(score).sum() / radius + jnp.abs(information).sum() + 1

    # The gradient can lead off a bound where the Newton step leads out through it. So each damping
    # is tried twice: the second time with all that is on a bound left there.
    dampings = np.tile(_DAMPINGS, 2)
    may_leave_bound = np.repeat([True, False], len(_DAMPINGS))
    varied = ((point > limits.lower) & (point < limits.upper))[:, None] | may_leave_bound
    # One system for each trial along the last axis: shape (n, n + 1, trials).
    used = varied[:, None] & jnp.concatenate([varied, jnp.ones_like(varied[:1])])
    system = jnp.where(used, jnp.c_[information, score][..., None], 0.0)
    system += np.eye(*used.shape[:2])[..., None] * ample_damping * dampings
    solutions, pivots = eliminate(system, moving)

    lower, upper = limits.lower[:, None], limits.upper[:, None]
    ends = barrier(jnp.clip(point[:, None] + scale[:, None] * solutions[:, 0], lower, upper))
    steps = barrier((ends - point[:, None]) / scale[:, None])
    gains = (steps * (score[:, None] - information @ steps / 2)).sum(0)
    # A trial whose matrix is not positive definite counts as infinitely long.
    lengths = jnp.where(pivots > 0, jnp.abs(steps), jnp.inf).max(0)
    best = jnp.argmax(jnp.where(lengths <= radius, gains, -jnp.inf))
    return ends[:, best], gains[best], lengths[best]


def shortfall(point: Array, gradient: Array, hessian: Array, limits: Limits) -> Array:
    """The predicted gain of a first step from `point`. It is zero at a maximum."""
    _, gain, _ = _propose(point, gradient, hessian, limits, jnp.asarray(_FIRST_RADIUS))
    return gain


def _bfgs_update(hessian: Array, step: Array, gradient_change: Array) -> Array:
    """The updated Hessian. A step that met no downward curvature would spoil it, and is skipped."""
    expected = hessian @ step
    seen, assumed = gradient_change @ step, expected @ step
    update = (
        jnp.outer(gradient_change, gradient_change) / seen - jnp.outer(expected, expected) / assumed
    )
    return hessian + jnp.where((seen < 0) & (assumed < 0), update, 0.0)


def _secant_update(residual: Array, step: Array, scale: Array) -> Array:
    """Powell's symmetric update: the least matrix M, in `scale`, for which M step = residual."""
    dual = step / scale**2
    dual /= (dual * step).sum()
    half = residual - (residual * step).sum() * dual / 2
    return barrier(half)[:, None] * barrier(dual) + dual[:, None] * half


class _Iterate(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    hessian: Array


class _State(NamedTuple):
    best: NewtonResult
    #: Where the step to `best.next_point` begins, and how far that is below the best value. It is
    #: the best point itself, except for a watchdog step.
    origin: _Iterate
    deficit: Array
    radius: Array
    #: Of the last step that began at the best point.
    step_length: Array
    #: What the secant updates add to the objective's Hessian.
    hessian_correction: Array
    by_products: Any


def _select(condition: Array, if_true: Any, if_false: Any) -> Any:
    """`jnp.where` for whole pytrees."""
    return barrier(jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false))


def maximise(
    objective: Callable[[Array, Any], tuple[Array, Any]],
    start: Array,
    limits: Limits,
    settings: Settings,
    by_products: Any = None,
    hessian: Array | None = None,
) -> tuple[NewtonResult, Any]:
    """Maximise from `start`. Returns the result, and the by-products of the last evaluation.

    `objective(point, by_products)` gives an expansion of order 2 and new by-products of the same
    shapes. If a `hessian` to start from is given, the expansion is of order 1 and BFGS is used.
    """
    free = limits.lower < limits.upper

    def observe(state: _State, expansion: Array) -> tuple[_Iterate, Array, Array]:
        """The iterate at the end of the step, the step's gain, and the new Hessian correction."""
        origin, point = state.origin, state.best.next_point
        value, gradient, curvature = parts(expansion)
        gradient, step = barrier((jnp.where(free, gradient, 0.0), point - origin.point))
        change, scale = gradient - origin.gradient, _step_scale(origin.point, limits)
        correction = state.hessian_correction
        if hessian is None:
            curvature = barrier(jnp.where(free & free[:, None], curvature, 0.0))
            expected_change = ((correction + (curvature + origin.hessian) / 2) * step).sum(1)
            correction = correction + _secant_update(change - expected_change, step, scale)
        else:
            curvature = _bfgs_update(origin.hessian, step, change)
        # Where the two agree to within the noise, the trapezoid rule on the gradients gives the
        # gain more accurately than the difference in value does.
        gain = value - origin.value
        by_gradients = (step * (gradient + origin.gradient)).sum() / 2
        gain = jnp.where(jnp.abs(gain - by_gradients) < settings.noise, by_gradients, gain)
        finite = jnp.isfinite((curvature + gradient).sum() + value)
        short = (jnp.abs(step) < _SHORT_STEP * scale).all() & (state.best.evaluations > 0)
        iterate = _Iterate(point, value, gradient, curvature)
        return iterate, jnp.where(finite, gain, -jnp.inf), _select(finite & short, correction, 0.0)

    def iterate_once(state: _State) -> _State:
        best, first = state.best, state.best.evaluations == 0
        expansion, by_products = objective(best.next_point, state.by_products)
        found, gain, correction = observe(state, expansion)

        ratio = (gain - state.deficit) / best.predicted_gain
        accept = first | (ratio > 0)
        watchdog = ~accept & (state.deficit == 0) & (ratio > -_WATCHDOG_RATIO)
        wider = jnp.clip(2 * state.step_length, state.radius, _LARGEST_RADIUS)
        radius = jnp.where(ratio > _GOOD_RATIO, wider, state.radius)
        radius = jnp.where(
            first | watchdog | (ratio > _POOR_RATIO), radius, state.step_length * _SHRINK
        )

        previous = _Iterate(best.point, best.value, best.gradient, best.hessian)
        highest: _Iterate = _select(accept, found, previous)
        origin = _select(watchdog, found, highest)
        next_radius = jnp.where(watchdog, _SHRINK, 1.0) * radius
        next_point, predicted_gain, length = _propose(
            origin.point, origin.gradient, origin.hessian + correction, limits, next_radius
        )
        # A watchdog step is judged together with the step before it, by that one's prediction.
        predicted_gain, length = _select(
            watchdog, [best.predicted_gain, state.step_length], [predicted_gain, length]
        )
        best = NewtonResult(*highest, next_point, predicted_gain, best.evaluations + 1, accept)
        deficit = jnp.where(watchdog, -gain, 0.0)
        return _State(best, origin, deficit, radius, length, correction, by_products)

    def unfinished(state: _State) -> Array:
        worthwhile = state.best.predicted_gain > settings.tolerance
        return worthwhile & (state.best.evaluations < settings.evaluations)

    # The first iteration "steps" to the start itself, and always accepts it.
    zero, zero_matrix = jnp.zeros(()), jnp.zeros((len(start), len(start)))
    origin = _Iterate(start, zero, 0 * start, zero_matrix if hessian is None else hessian)
    unevaluated = NewtonResult(*origin, start, zero + jnp.inf, zero, zero > 0)
    initial = _State(
        best=unevaluated,
        origin=origin,
        deficit=zero,
        radius=zero + _FIRST_RADIUS,
        step_length=zero,
        hessian_correction=zero_matrix,
        by_products=by_products,
    )
    last = jax.lax.while_loop(unfinished, iterate_once, initial)
    return last.best, last.by_products
