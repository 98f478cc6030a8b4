"""Where the adaptive rule puts its nodes.

The rule integrates over the model's independent normal nodes, one axis inside another. Each axis
is centred and scaled on the study's posterior *given the nodes of the outer axes*. A single
linear change of variables is not enough: when a large group pins one proportion and a small group
leaves another loose, a non-normal copula bends the posterior into a thin curved ridge.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxvine.model.cells import Table
from jaxvine.model.integrand import Integrand
from jaxvine.model.jets import Jet, seed
from jaxvine.model.special import inverse_root, keep, log

_MAX_STEPS = 60
#: Squared distance to the mode, in posterior SDs, at which the search may take its last step.
_CLOSE = 0.02

#: A table, and its prepared counts for each item.
Observed = tuple[Table, Array]


class Frame(NamedTuple):
    """A mode, and what is needed to lay the first free axis through it. Arrays run over items."""

    point: tuple[Array, ...]
    #: How each node moves when the first free one moves by its posterior SD.
    direction: tuple[Array, ...]
    #: The posterior SD on the innermost axis, given all others.
    last_scale: Array
    #: The logarithm of the posterior's mass around this mode, by Laplace's approximation.
    mass: Array


#: A step, its squared length in posterior SDs, and by-products.
_Proposal = tuple[Sequence[Array], Array, Any]


def _linearise(
    tables: Sequence[Observed], logits: Sequence[Jet], nodes: Mapping[int, Array]
) -> tuple[Any, dict[int, Array], dict[tuple[int, int], Any]]:
    """The log posterior, its gradient by `nodes`, and the lower half of Gauss-Newton's matrix."""
    height = -sum(node**2 for node in nodes.values()) / 2
    gradient = {a: -node for a, node in nodes.items()}
    precision: dict[Any, Any] = {(a, b): float(a == b) for a in nodes for b in nodes if b <= a}
    for table, prepared in tables:
        own = [logits[j] for j in table.variables]
        pull = table.pull(prepared, [logit.value for logit in own])
        moves = [(i, a, rate[0]) for i, x in enumerate(own) for (a,), rate in x.first.items()]
        height += pull.height
        for i, a, rate in moves:
            gradient[a] += pull.slopes[i] * rate
            for k, b, other in moves:
                if b <= a:
                    precision[a, b] += pull.weights[i][k] * rate * other
    return height, gradient, precision


def _newton(
    integrand: Integrand,
    tables: Sequence[Observed],
    study: Array,
    nodes: Sequence[Array],
    free: Array,
) -> _Proposal:
    """A Gauss-Newton step on the axes from `free` on."""
    logits = integrand.logits([seed(x, a, (a,), 1) for a, x in enumerate(nodes)], study)
    height, gradient, precision = _linearise(tables, logits, dict(enumerate(nodes)))
    step, length, (direction, scales) = _solve(gradient, precision, free)
    return step, length, (direction, scales[-1], height + log(reduce(jnp.multiply, scales)))


def _solve(gradient: dict[int, Array], precision: dict[Any, Any], free: Array) -> _Proposal:
    """Eliminate from the last axis back, which leaves each one's precision given those before."""
    size = len(gradient)
    regression: list[list[Array]] = [[] for _ in range(size)]
    for a in reversed(range(size)):
        # The prior alone gives 1; rounding can take a huge study's difference below it.
        precision[a, a] = keep(jnp.maximum(precision[a, a], 1.0))
        gradient[a] = keep(gradient[a])
        regression[a] = [keep(precision[a, b] / precision[a, a]) for b in range(a)]
        for b in range(a):
            gradient[b] -= regression[a][b] * gradient[a]
            for c in range(b + 1):
                precision[b, c] -= regression[a][b] * precision[a, c]

    def follow(own: list[Array]) -> tuple[Array, ...]:
        moves: list[Array] = []
        for a in range(size):
            moves.append(own[a] - sum(r * m for r, m in zip(regression[a], moves, strict=True)))
        return tuple(moves)

    own = [jnp.where(a >= free, gradient[a] / precision[a, a], 0.0) for a in range(size)]
    scales = [inverse_root(precision[a, a]) for a in range(size)]
    direction = follow([jnp.where(a == free, scales[a], 0.0) for a in range(size)])
    length = reduce(jnp.add, [own[a] * gradient[a] for a in range(size)])
    return follow(own), length, (direction, scales)


class _Search(NamedTuple):
    point: tuple[Array, ...]
    found: Any
    step: tuple[Array, ...]
    length: Array
    damping: Array
    steps: Array


def _search(
    newton: Callable[[Sequence[Array]], _Proposal], start: tuple[Array, ...], found: Any
) -> tuple[tuple[Array, ...], Any]:
    """Iterate `newton` to its fixed point, and return that with its last by-products.

    Steps are not required to go uphill, since that would crawl along a curved ridge. They are
    limited in size and damped when they oscillate.
    """

    def advance(state: _Search) -> _Search:
        step, length, found = newton(state.point)
        moving = (state.length > _CLOSE) & jnp.isfinite(length)
        along = sum(new * old for new, old in zip(step, state.step, strict=True))
        turned = (along < 0) & (length > 0.25 * state.length)
        damping = jnp.where(turned, state.damping / 2, jnp.minimum(1.0, 1.25 * state.damping))
        radius = 2 + reduce(jnp.maximum, map(jnp.abs, state.point)) / 2
        share = keep(damping * jnp.minimum(1.0, radius / reduce(jnp.maximum, map(jnp.abs, step))))
        moved = tuple(at + share * by for at, by in zip(state.point, step, strict=True))
        point, found = jax.tree.map(
            lambda new, old: jnp.where(moving, new, old), (moved, found), state[:2]
        )
        return _Search(
            point, found, tuple(step), jnp.where(moving, length, 0.0), damping, state.steps + 1
        )

    ones = jnp.ones_like(start[0])
    first = _Search(start, found, (ones,) * len(start), jnp.inf * ones, ones, jnp.zeros((), int))
    last = jax.lax.while_loop(
        lambda state: (state.length > _CLOSE).any() & (state.steps < _MAX_STEPS), advance, first
    )
    return last.point, last.found


def centre(
    integrand: Integrand,
    tables: Sequence[Observed],
    study: Array,
    start: tuple[Array, ...],
    free: Array,
) -> Frame:
    """The posterior mode over the axes from `free` on, with the earlier ones held."""
    ones = jnp.ones_like(start[0])
    point, found = _search(
        lambda at: _newton(integrand, tables, study, at, free),
        start,
        ((ones,) * len(start), ones, -jnp.inf * ones),
    )
    return Frame(point, *found)


def merge(modes: Frame) -> Frame:
    """One frame that covers several modes, which run along the arrays' last axis.

    The weights are tempered, so that a minor mode still widens the frame enough to be reached.
    """
    best = modes.mass.max(-1, keepdims=True)
    weights = jnp.exp(0.75 * jnp.where(modes.mass < best, modes.mass - best, 0.0))
    weights /= weights.sum(-1, keepdims=True)
    point, direction, last_scale = jax.tree.map(lambda x: (weights * x).sum(-1), modes[:3])
    variances = modes.direction[0] ** 2 + (modes.point[0] - point[0][:, None]) ** 2
    scale = jnp.sqrt((weights * variances).sum(-1))
    return Frame(point, (scale, *direction[1:]), last_scale, best[:, 0])


def centre_last(
    logits_at: Callable[[Jet], Sequence[Jet]],
    tables: Sequence[Observed],
    start: Array,
    scale: Array,
) -> tuple[Array, Array]:
    """`centre` for the innermost axis alone, with only the `tables` that it moves."""

    def newton(point: Sequence[Array]) -> _Proposal:
        logits = logits_at(seed(point[0], 0, (0,), 1))
        _, gradients, precisions = _linearise(tables, logits, {0: point[0]})
        gradient, precision = keep((gradients[0], precisions[0, 0]))
        return [gradient / precision], gradient**2 / precision, inverse_root(precision)

    point, scale = _search(newton, (start,), scale)
    return point[0], scale
