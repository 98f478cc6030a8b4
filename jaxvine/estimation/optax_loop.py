"""Any optax optimiser, within bounds, as one compiled loop.

Optax knows no bounds, and clipping its steps would break a line search. So it works on unbounded
*coordinates*, which are folded back at the bounds. The fold is rounded, so a maximum on a bound is
an ordinary smooth maximum in the coordinates. Away from the bounds a coordinate is just its
parameter, in units of about one logit, and learning rates have that scale.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxvine.estimation.newton import Limits, Settings
from jaxvine.integration.expansions import parts
from jaxvine.model.special import AnyArray

#: The fold is rounded within this many units of a bound.
_ROUNDED = 0.1
#: A parameter with no bounds is given some, this many units from its start.
_REACH = 50.0
#: On a bound a coordinate has no gradient, so a run starts at least this many units inside.
_CLEARANCE = 1e-4


class Ascent(NamedTuple):
    """Where an optimiser that uses no Hessian ended."""

    point: AnyArray
    gradient: AnyArray
    evaluations: AnyArray


class _Fold(NamedTuple):
    """The map from coordinates to parameters. Both, and all fields, are in units."""

    lower: Array
    upper: Array
    #: The width of the rounded part.
    margin: Array

    def parameters(self, coordinates: Array) -> tuple[Array, Array]:
        """The parameters, and the derivative of each by its coordinate."""
        lower, upper, margin = self
        # The coordinates are reflected at a margin's distance outside each bound.
        width = upper - lower + 2 * margin
        phase = jnp.mod(coordinates - (lower - margin), 2 * width)
        direction = jnp.where(phase < width, 1.0, -1.0)
        from_lower = jnp.minimum(phase, 2 * width - phase)
        from_upper = width - from_lower
        values = jnp.select(
            [from_lower < 2 * margin, from_upper < 2 * margin],
            [lower + from_lower**2 / (4 * margin), upper - from_upper**2 / (4 * margin)],
            lower - margin + from_lower,
        )
        slopes = jnp.minimum(jnp.minimum(from_lower, from_upper) / (2 * margin), 1.0)
        return values, direction * slopes

    def coordinates(self, values: Array) -> Array:
        """The inverse, for values that are within the bounds."""
        lower, upper, margin = self
        return jnp.select(
            [values < lower + margin, values > upper - margin],
            [
                lower - margin + 2 * jnp.sqrt(margin * (values - lower)),
                upper + margin - 2 * jnp.sqrt(margin * (upper - values)),
            ],
            values,
        )


class _Iterate(NamedTuple):
    coordinates: Array
    #: Minus the objective, since optax minimises, and its gradient by the coordinates.
    loss: Array
    gradient: Array


class _State(NamedTuple):
    #: The coordinates to evaluate next, and the optimiser's own state.
    proposed: Array
    memory: Any
    #: The latest iterate with a finite loss, and the latest that was as good as any.
    last: _Iterate
    best: _Iterate
    least_loss: Array
    evaluations: Array
    finished: Array


def _select(condition: Array, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def maximise(
    transformation: Any,
    objective: Callable[[Array], Array],
    start: Array,
    limits: Limits,
    may_touch: AnyArray,
    settings: Settings,
) -> Ascent:
    """Maximise from `start`. `objective(point)` gives an expansion of order 1.

    `may_touch` says which parameters can end exactly on a bound. With no Hessian, the gain that
    remains is predicted as if each parameter had one unit of information.
    """
    import optax

    optimiser = optax.with_extra_args_support(transformation)
    free, units = limits.lower < limits.upper, limits.units
    # A held parameter gets a stand-in range, and never sees its coordinate.
    lower = jnp.where(free, jnp.maximum(limits.lower / units, start / units - _REACH), -1.0)
    upper = jnp.where(free, jnp.minimum(limits.upper / units, start / units + _REACH), 1.0)
    fold = _Fold(lower, upper, jnp.minimum(_ROUNDED, (upper - lower) / 4))

    def point_at(values: Array) -> Array:
        return jnp.clip(values * units, limits.lower, limits.upper)

    @jax.jit
    def loss_and_gradient(coordinates: Array, origin: _Iterate) -> tuple[Array, Array]:
        values, slopes = fold.parameters(coordinates)
        value, by_point, _ = parts(objective(point_at(values)))
        gradient = jnp.where(free, -by_point * units * slopes, 0.0)
        # Quadrature error in the value would stall a line search. Where the two agree to within
        # that noise, the trapezoid rule on the gradients gives the more accurate change.
        step = coordinates - origin.coordinates
        by_gradients = origin.loss + step @ (gradient + origin.gradient) / 2
        loss = jnp.where(jnp.abs(by_gradients + value) < settings.noise, by_gradients, -value)
        return jnp.where(jnp.isfinite(loss + gradient.sum()), loss, jnp.inf), gradient

    def outlook(iterate: _Iterate) -> tuple[Array, Array, Array]:
        """The parameters and the objective's gradient, in units, and each one's predicted gain."""
        values, slopes = fold.parameters(iterate.coordinates)
        score = jnp.where(slopes == 0, 0.0, -iterate.gradient / slopes)
        step = jnp.clip(values + score, lower, upper) - values
        return values, score, step * (score - step / 2)

    def iterate_once(state: _State) -> _State:
        @jax.custom_jvp
        def loss_at(coordinates: Array) -> Array:
            return loss_and_gradient(coordinates, state.last)[0]

        @loss_at.defjvp
        def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
            loss, gradient = loss_and_gradient(primals[0], state.last)
            return loss, gradient @ tangents[0]

        here, memory = state.proposed, state.memory
        if all(optax.tree.get(memory, name) is not None for name in ("value", "grad")):
            # A line search has evaluated this point already, unless the run has only just begun.
            evaluated = jnp.isfinite(optax.tree.get(memory, "value"))
            loss, gradient = optax.value_and_grad_from_state(loss_at)(here, state=memory)
        else:
            evaluated = jnp.array(False)
            loss, gradient = loss_and_gradient(here, state.last)
        found, finite = _Iterate(here, loss, gradient), jnp.isfinite(loss)
        arrived = finite & (outlook(found)[2].sum() < settings.tolerance)

        def step() -> tuple[Array, Any, Array]:
            update, following = optimiser.update(
                gradient, memory, here, value=loss, grad=gradient, value_fn=loss_at
            )
            trials = optax.tree.get(following, "num_linesearch_steps", 0)
            return here + update, as_at_first(following), jnp.asarray(trials, int)

        def retreat() -> tuple[Array, Any, Array]:
            """From outside the likelihood's domain, go half way back and begin afresh."""
            return (here + state.last.coordinates) / 2, initial.memory, jnp.zeros((), int)

        proposed, memory, trials = jax.lax.cond(finite & ~arrived, step, retreat)
        as_good = finite & (loss <= state.least_loss + settings.noise)
        stuck = (proposed == here).all() | ~jnp.isfinite(proposed).all()
        return _State(
            proposed,
            memory,
            _select(finite, found, state.last),
            _select(as_good, found, state.best),
            jnp.minimum(loss, state.least_loss),
            state.evaluations + jnp.where(evaluated, 0, 1) + trials,
            arrived | stuck,
        )

    def as_at_first(memory: Any) -> Any:
        """A loop's state must keep its types, which some optimisers widen at their first step."""
        return jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), memory, initial.memory)

    def unfinished(state: _State) -> Array:
        return ~state.finished & (state.evaluations < settings.evaluations)

    clearance = jnp.minimum(_CLEARANCE, fold.margin)
    first = fold.coordinates(jnp.clip(start / units, lower + clearance, upper - clearance))
    unevaluated = _Iterate(first, jnp.array(jnp.inf, float), jnp.zeros_like(first))
    memory = jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), optimiser.init(first))
    initial = _State(
        proposed=first,
        memory=memory,
        last=unevaluated,
        best=unevaluated,
        least_loss=unevaluated.loss,
        evaluations=jnp.zeros((), int),
        finished=jnp.array(False),
    )
    end = jax.lax.while_loop(unfinished, iterate_once, initial)

    # The fold only nears a bound. What presses against one, and is all but there, is put on it.
    values, score, gains = outlook(end.best)
    resting = free & may_touch & (gains < settings.tolerance)
    point = jnp.select(
        [
            resting & ((values + score) * units <= limits.lower),
            resting & ((values + score) * units >= limits.upper),
        ],
        [limits.lower, limits.upper],
        point_at(values),
    )
    return Ascent(jnp.where(end.evaluations > 0, point, start), score / units, end.evaluations)
