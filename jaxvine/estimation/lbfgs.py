"""optax's L-BFGS in one compiled loop that evaluates the objective in a single place.

optax's own line searches call the objective from several places, and each would be compiled
again. They also trust its value, which a coarse quadrature rule knows less well than its slope.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxvine.model.special import AnyArray

_MEMORY = 16
_MAX_TRIALS = 10  # In one line search.
_PATIENCE = 3  # Trials after which a bracketed search takes any step that fell.
_LONGEST_STEP = 4.0  # In units of about one standard error.


class Settings(NamedTuple):
    #: Stop when the gain that the next step promises is below this.
    tolerance: AnyArray
    #: Differences in value up to this may be quadrature error.
    noise: AnyArray
    max_evaluations: AnyArray
    #: A minimum that is already known. Stop on coming within `radius` of it without beating it.
    known: AnyArray
    known_value: AnyArray
    radius: AnyArray


class Point(NamedTuple):
    y: Array
    value: Array
    gradient: Array
    extra: Any


class _State(NamedTuple):
    best: Point
    memory: Any
    direction: Array
    step: Array
    low: Array
    high: Array
    trials: Array
    evaluations: Array
    done: Array


def minimise(
    objective: Callable[[Array], tuple[Array, Array, Array]], size: int, settings: Settings
) -> tuple[Point, Array]:
    """Minimise from y = 0, where the Hessian should be near the identity.

    `objective` returns a value, a gradient, and a vector of by-products of the same size. The
    second result is the number of evaluations.
    """
    import optax

    transform = optax.scale_by_lbfgs(memory_size=_MEMORY, scale_init_precond=False)

    def advance(state: _State) -> _State:
        best, step = state.best, state.step
        y = best.y + step * state.direction
        trial = Point(y, *objective(y))
        first = state.evaluations == 0
        slope, end_slope = best.gradient @ state.direction, trial.gradient @ state.direction
        finite = jnp.isfinite(trial.value + end_slope)
        change, by_slopes = trial.value - best.value, step * (slope + end_slope) / 2
        change = jnp.where(jnp.abs(change - by_slopes) < settings.noise, by_slopes, change)

        # Wolfe's weak conditions, by bracketing.
        fell = finite & (change <= 1e-4 * step * slope)
        last = state.trials + 1 >= _MAX_TRIALS
        enough = last | ((state.trials >= _PATIENCE) & jnp.isfinite(state.high))
        accept = first | (fell & ((end_slope >= 0.95 * slope) | enough))
        low, high = jnp.where(fell, step, state.low), jnp.where(fell, state.high, step)
        parabola = jnp.where(finite & ~fell, step * slope / (2 * (step * slope - change)), 0.0)
        inside = jnp.where(low > 0, (low + high) / 2, step * jnp.clip(parabola, 0.1, 0.5))
        # Where a rough rule's slope and value disagree, no step meets both conditions. The search
        # then goes back to the longest one that fell.
        inside = jnp.where((low > 0) & (state.trials >= _PATIENCE), low, inside)
        retry = jnp.where(jnp.isinf(high), 3 * step, inside)

        # A pair of negative curvature would spoil the approximation, so it is blanked.
        curved = end_slope > slope
        memory = state.memory._replace(
            params=jnp.where(curved, best.y, y),
            updates=jnp.where(curved, best.gradient, trial.gradient),
        )
        update, memory = transform.update(trial.gradient, memory, y)
        settled = ~(trial.gradient @ update / 2 > settings.tolerance)
        seen = (jnp.abs(y - settings.known).max() < settings.radius) & (
            trial.value > settings.known_value
        )
        reach = jnp.minimum(1.0, _LONGEST_STEP / jnp.linalg.norm(update))
        count = state.evaluations + 1
        accepted = _State(
            trial,
            memory,
            -update,
            reach,
            0 * step,
            jnp.inf + step,
            0 * count,
            count,
            settled | seen,
        )
        rejected = _State(
            best, state.memory, state.direction, retry, low, high, state.trials + 1, count, last
        )
        return jax.tree.map(lambda a, b: jnp.where(accept, a, b), accepted, rejected)

    zeros, zero, none = jnp.zeros(size), jnp.zeros(()), jnp.zeros((), int)
    point = Point(zeros, zero, zeros, zeros)
    start = _State(point, transform.init(zeros), zeros, zero, zero, zero, none, none, none > 0)
    end = jax.lax.while_loop(
        lambda state: ~state.done & (state.evaluations < settings.max_evaluations), advance, start
    )
    return end.best, end.evaluations
