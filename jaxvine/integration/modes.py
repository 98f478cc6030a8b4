"""Posterior modes and scales of a study's random effects, on which the adaptive rule is centred.

The rule integrates over the model's independent standard normals, one axis inside another. Each
axis is centred and scaled on the study's posterior *given the nodes of the outer axes*. A single
linear change of variables is not enough: when a large group pins one proportion and a small group
leaves another loose, a non-normal copula bends the posterior into a thin curved ridge.

Many modes are found at once, and arrays run over them. A vector or a matrix over the axes is a
tuple or a dict of such arrays, since there are few axes and many modes.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxvine.model.cells import CellModel
from jaxvine.model.integrand import Integrand
from jaxvine.model.jets import Jet, seed
from jaxvine.model.special import barrier, inverse_root, log

_MAX_STEPS = 60
#: Squared distance to the mode, in posterior SDs, at which the search may take its last step. At
#: 0.25 a curved fit is a tenth faster, but `make stress` misses more maxima of huge studies.
_CLOSE = 0.02
#: A step that turns back, and has over this share of the last one's squared length, is an
#: oscillation and halves the damping factor. Any other step raises it by the second figure.
_OSCILLATION, _RECOVERY = 0.25, 1.25
#: When modes are merged, their masses are raised to this power, so that a minor mode still widens
#: the rule enough to be reached.
_TEMPERING = 0.75


class Observed(NamedTuple):
    """A model of some cells, with their counts as its `prepare` gave them."""

    cells: CellModel
    prepared: Array


class Mode(NamedTuple):
    """A conditional posterior mode, and what is needed to lay the first free axis through it."""

    point: tuple[Array, ...]
    #: How the mode on each axis moves when the first free one moves by its posterior SD.
    direction: tuple[Array, ...]
    #: The posterior SD on the innermost axis, given all others.
    last_scale: Array
    #: The logarithm of the posterior's mass around this mode, by Laplace's approximation.
    log_mass: Array


#: A Newton step, its squared length in posterior SDs, and by-products.
_Proposal = tuple[Sequence[Array], Array, Any]


def _log_posterior(
    observed: Sequence[Observed], logits: Sequence[Jet], nodes: Mapping[int, Array]
) -> tuple[Any, dict[int, Array], dict[tuple[int, int], Any]]:
    """The log posterior at `nodes`, its gradient, and the lower triangle of its precision.

    `logits` carry first derivatives by the nodes. The precision is Gauss-Newton's: it leaves out
    their second derivatives, and so is positive definite.
    """
    # The standard normal prior.
    value = -sum(node**2 for node in nodes.values()) / 2
    gradient = {a: -node for a, node in nodes.items()}
    precision: dict[Any, Any] = {(a, b): float(a == b) for a in nodes for b in nodes if b <= a}
    for cells, prepared in observed:
        own = [logits[j] for j in cells.variables]
        quadratic = cells.local_quadratic(prepared, [logit.value for logit in own])
        # The Jacobian's nonzero entries: logit i, axis a, and the derivative.
        jacobian = [(i, a, part[0]) for i, x in enumerate(own) for (a,), part in x.first.items()]
        value += quadratic.value
        for i, a, derivative in jacobian:
            gradient[a] += quadratic.gradient[i] * derivative
            for k, b, other in jacobian:
                if b <= a:
                    precision[a, b] += quadratic.information[i][k] * derivative * other
    return value, gradient, precision


def _gauss_newton_step(
    integrand: Integrand,
    observed: Sequence[Observed],
    study: Array,
    nodes: Sequence[Array],
    first_free: Array,
) -> _Proposal:
    """A step on the axes from `first_free` on. The by-products are the rest of a `Mode`."""
    logits = integrand.logits([seed(x, a, (a,), 1) for a, x in enumerate(nodes)], study)
    value, gradient, precision = _log_posterior(observed, logits, dict(enumerate(nodes)))
    step, squared_length, (direction, scales) = _solve(gradient, precision, first_free)
    log_mass = value + log(reduce(jnp.multiply, scales))
    return step, squared_length, (direction, scales[-1], log_mass)


def _solve(gradient: dict[int, Array], precision: dict[Any, Any], first_free: Array) -> _Proposal:
    """The Newton step, with a `Mode`'s direction and each axis's conditional SD as by-products.

    Eliminating from the last axis back leaves each axis's precision given the earlier ones, and its
    regression on them. Both arguments are overwritten.
    """
    size = len(gradient)
    regression: list[list[Array]] = [[] for _ in range(size)]
    for a in reversed(range(size)):
        # The prior alone gives 1; rounding can take a huge study's difference below it.
        precision[a, a] = barrier(jnp.maximum(precision[a, a], 1.0))
        gradient[a] = barrier(gradient[a])
        regression[a] = [barrier(precision[a, b] / precision[a, a]) for b in range(a)]
        for b in range(a):
            gradient[b] -= regression[a][b] * gradient[a]
            for c in range(b + 1):
                precision[b, c] -= regression[a][b] * precision[a, c]

    def substitute(own: list[Array]) -> tuple[Array, ...]:
        """Each axis's `own` move, plus what the earlier axes' moves bring about in it."""
        moves: list[Array] = []
        for a in range(size):
            moves.append(own[a] - sum(r * m for r, m in zip(regression[a], moves, strict=True)))
        return tuple(moves)

    own = [jnp.where(a >= first_free, gradient[a] / precision[a, a], 0.0) for a in range(size)]
    scales = [inverse_root(precision[a, a]) for a in range(size)]
    direction = substitute([jnp.where(a == first_free, scales[a], 0.0) for a in range(size)])
    squared_length = reduce(jnp.add, [own[a] * gradient[a] for a in range(size)])
    return substitute(own), squared_length, (direction, scales)


class _State(NamedTuple):
    point: tuple[Array, ...]
    by_products: Any
    #: The last step before damping, and its squared length. That is 0 once the mode is found.
    step: tuple[Array, ...]
    squared_length: Array
    damping: Array
    iterations: Array


def _iterate(
    propose: Callable[[Sequence[Array]], _Proposal], start: tuple[Array, ...], by_products: Any
) -> tuple[tuple[Array, ...], Any]:
    """Take the proposed steps until all are short. Returns the points and the last by-products.

    Steps are not required to raise the posterior, since that would crawl along a curved ridge. They
    are limited in size, and damped when they oscillate.
    """

    def advance(state: _State) -> _State:
        step, squared_length, by_products = propose(state.point)
        moving = (state.squared_length > _CLOSE) & jnp.isfinite(squared_length)
        along_last = sum(new * old for new, old in zip(step, state.step, strict=True))
        oscillating = (along_last < 0) & (squared_length > _OSCILLATION * state.squared_length)
        damping = jnp.where(
            oscillating, state.damping / 2, jnp.minimum(1.0, _RECOVERY * state.damping)
        )
        # No axis moves by more than two prior SDs, or somewhat more when far from the origin.
        radius = 2 + reduce(jnp.maximum, map(jnp.abs, state.point)) / 2
        longest = reduce(jnp.maximum, map(jnp.abs, step))
        share = barrier(damping * jnp.minimum(1.0, radius / longest))
        moved = tuple(at + share * by for at, by in zip(state.point, step, strict=True))
        point, by_products = jax.tree.map(
            lambda new, old: jnp.where(moving, new, old),
            (moved, by_products),
            (state.point, state.by_products),
        )
        squared_length = jnp.where(moving, squared_length, 0.0)
        return _State(
            point, by_products, tuple(step), squared_length, damping, state.iterations + 1
        )

    def unfinished(state: _State) -> Array:
        return (state.squared_length > _CLOSE).any() & (state.iterations < _MAX_STEPS)

    ones = jnp.ones_like(start[0])
    initial = _State(
        start, by_products, (ones,) * len(start), jnp.inf * ones, ones, jnp.zeros((), int)
    )
    last = jax.lax.while_loop(unfinished, advance, initial)
    return last.point, last.by_products


def find(
    integrand: Integrand,
    observed: Sequence[Observed],
    study: Array,
    start: tuple[Array, ...],
    first_free: Array,
) -> Mode:
    """The posterior mode over the axes from `first_free` on, with the earlier ones at `start`."""
    ones = jnp.ones_like(start[0])
    # What remains if no step is finite: the prior's scale, and no mass.
    fallback = (ones,) * len(start), ones, -jnp.inf * ones
    point, (direction, last_scale, log_mass) = _iterate(
        lambda at: _gauss_newton_step(integrand, observed, study, at, first_free), start, fallback
    )
    return Mode(point, direction, last_scale, log_mass)


def find_last(
    logits_at: Callable[[Jet], Sequence[Jet]],
    observed: Sequence[Observed],
    start: Array,
    scale: Array,
) -> tuple[Array, Array]:
    """The posterior mode and SD along the innermost axis alone, from first guesses of both.

    `logits_at` gives the logits at a node of that axis. `observed` need hold only the cells that
    depend on it.
    """

    def propose(point: Sequence[Array]) -> _Proposal:
        (node,) = point
        logits = logits_at(seed(node, 0, (0,), 1))
        _, gradients, precisions = _log_posterior(observed, logits, {0: node})
        gradient, precision = barrier((gradients[0], precisions[0, 0]))
        return [gradient / precision], gradient**2 / precision, inverse_root(precision)

    (mode,), scale = _iterate(propose, (start,), scale)
    return mode, scale


def merge(modes: Mode) -> Mode:
    """One centre and scale that cover several modes, which run along the arrays' last axis.

    On the first axis they are the mean and the SD of the mixture of the modes.
    """
    largest = modes.log_mass.max(-1, keepdims=True)
    log_ratios = jnp.where(modes.log_mass < largest, modes.log_mass - largest, 0.0)
    weights = jnp.exp(_TEMPERING * log_ratios)
    weights /= weights.sum(-1, keepdims=True)
    point, direction, last_scale = jax.tree.map(
        lambda x: (weights * x).sum(-1), (modes.point, modes.direction, modes.last_scale)
    )
    variances = modes.direction[0] ** 2 + (modes.point[0] - point[0][:, None]) ** 2
    scale = jnp.sqrt((weights * variances).sum(-1))
    return Mode(point, (scale, *direction[1:]), last_scale, largest[:, 0])
