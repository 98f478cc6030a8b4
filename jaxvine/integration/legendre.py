"""The paper's dependent Gauss-Legendre rule: the same nodes for every study.

The log integrand is linear in the counts, and the cells' log-probabilities at the nodes are the
same for all studies. So the studies enter the derivatives only through a few weighted sums of
their counts, and the rest of the work is done once.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.integration import expansions
from jaxvine.integration.rules import legendre_rule
from jaxvine.model.cells import Binomial, binomials
from jaxvine.model.integrand import Structure, build
from jaxvine.model.jets import Jet
from jaxvine.model.special import keep, weight


class _Side(NamedTuple):
    """Some tables at the nodes. Arrays end in an axis of cells and one of nodes."""

    columns: np.ndarray
    logs: Array
    #: The parameters that move them, and the derivatives by those.
    positions: np.ndarray
    slopes: Array
    tables: list[Jet]


class Grid(NamedTuple):
    """A *line* is a run of nodes along the last axis. Only the `inner` tables vary along it."""

    outer: _Side
    inner: _Side
    nodes: int
    log_weights: np.ndarray


class Sums(NamedTuple):
    """Over the studies: with w a study's posterior weights, y its counts and g its gradient."""

    #: Of w y [1, y] at each line, for the outer y; and at each node, for the inner ones times all.
    outer: Array
    inner: Array
    #: Of [1, g] [1, g].
    scores: Array


def _side(tables: Sequence[Binomial], logits: Sequence[Jet]) -> _Side:
    cells = [table.log_cells([logits[j] for j in table.variables]) for table in tables]
    blocks = sorted({block for jet in cells for block in jet.first})

    def joined(parts: Sequence[Array], axis: int) -> Array:
        return jnp.concatenate(keep(list(parts)), axis) if parts else jnp.zeros((0, 0))

    def slopes(jet: Jet) -> Array:
        shapes = [(len(block), *jet.value.shape) for block in blocks]
        parts = [jet.first.get(block, 0.0) for block in blocks]
        return joined(list(map(jnp.broadcast_to, parts, shapes)), 0)

    columns = np.array([column for table in tables for column in table.columns], int)
    positions = np.array([position for block in blocks for position in block], int)
    logs = joined([jet.value for jet in cells], 0)
    logs = logs.reshape(len(columns), -1)
    found = joined(list(map(slopes, cells)), 1) if blocks else jnp.zeros(0)
    return _Side(columns, logs, positions, found.reshape(len(positions), *logs.shape), cells)


def tabulate(structure: Structure, working: Array, signs: Array, nodes: int, order: int) -> Grid:
    scores, log_weights = legendre_rule(nodes)
    last, row = structure.size - 1, jnp.zeros((), int)
    lines = np.indices((nodes,) * last).reshape(last, -1)
    integrand = build(structure, working[None], signs, order)
    outer = integrand.outer([Jet(jnp.asarray(axis)) for axis in scores[lines]], row)
    outer = outer._replace(conditions=keep(outer.conditions))
    logits = integrand.complete(outer, Jet(jnp.asarray(scores[:, None])), row)
    still, moving = (
        _side(
            [table for table in binomials(structure.size) if (last in table.variables) == inner],
            logits,
        )
        for inner in (False, True)
    )
    return Grid(still, moving, nodes, log_weights[:, None] + log_weights[lines].sum(0))


def empty_sums(grid: Grid, parameters: int) -> Sums:
    (outer, lines), (inner, nodes) = grid.outer.logs.shape, grid.inner.logs.shape
    return Sums(
        jnp.zeros((outer, 1 + outer, lines)),
        jnp.zeros((inner, 1 + outer + inner, nodes)),
        jnp.zeros((1 + parameters, 1 + parameters)),
    )


def integrate(grid: Grid, counts: Array, parameters: int) -> tuple[Array, Sums]:
    """Some studies' log-likelihoods less their coefficients, and their `Sums`."""
    outer, inner = (counts[:, side.columns] for side in grid[:2])
    logs = grid.inner.logs.reshape(-1, *grid.log_weights.shape)
    lines = keep(outer @ grid.outer.logs)[:, None]

    def heights(nodes: slice) -> Array:
        """Working these out twice costs less than storing them."""
        along = sum(inner[:, c, None, None] * logs[c, nodes] for c in range(len(logs)))
        return lines + grid.log_weights[nodes] + along

    peak = keep(reduce(jnp.maximum, (heights(slice(i, i + 1)) for i in range(grid.nodes))))
    peak = peak.max((1, 2))
    weights = keep(weight(heights(slice(None)) - peak[:, None, None]))
    by_line, weights = keep(weights.sum(1)), weights.reshape(len(counts), -1)
    mass = by_line.sum(1)

    scores: Any = np.eye(1 + parameters)[:1]
    sums, factors = [], jnp.ones((len(counts), 1))
    for side, own, w in zip(grid[:2], (outer, inner), (by_line, weights), strict=True):
        shares, factors = own / mass[:, None], jnp.concatenate([factors, own], 1)
        means = jnp.einsum("sn,pcn->spc", w, side.slopes)
        scores += (means * shares[:, None]).sum(2) @ np.eye(1 + parameters)[1 + side.positions]
        sums.append(jnp.einsum("scm,sn->cmn", shares[:, :, None] * factors[:, None], w))
    return peak + jnp.log(mass), Sums(sums[0], sums[1], scores.T @ scores)


def expansion(grid: Grid, value: Array, sums: Sums, order: int) -> Array:
    """The expansion of the studies' total `value`."""
    rows, columns = np.indices(sums.scores.shape) > 0
    result = jnp.where(rows | columns, sums.scores, value)
    if order > 1:
        result = jnp.where(rows & columns, _expected_products(grid, sums) - sums.scores, result)
    height, width = expansions.shape(len(result) - 1, order)
    return result[:height, :width]


def _expected_products(grid: Grid, sums: Sums) -> Array:
    """The posterior mean of the integrand's second derivatives over the integrand, bordered."""
    outer, inner = grid[:2]
    place = np.eye(len(sums.scores))[1:]

    def embedded(by_node: Any, rows: Any, columns: Any) -> Any:
        # Apart from what it adds up, a sum is vectorised.
        block = keep(keep(by_node).reshape(len(rows), len(columns), -1).sum(2))
        return place[list(rows)].T @ block @ place[list(columns)]

    def pulled(side: _Side, pairs: Array) -> Any:
        return keep(sum(side.slopes[:, c, None] * pairs[c] for c in range(len(pairs))))

    def against(left: Array, side: _Side) -> Any:
        return sum(left[:, None, c] * side.slopes[:, c] for c in range(len(side.columns)))

    crossed = pulled(inner, sums.inner[:, 1 : 1 + len(outer.columns)])
    crossed = keep(crossed.reshape(*crossed.shape[:2], grid.nodes, -1).sum(2))
    # Half of the matrix: it is added to its transpose.
    half = embedded(against(crossed, outer), inner.positions, outer.positions)
    for side, own in ((outer, sums.outer), (inner, sums.inner)):
        square = against(pulled(side, own[:, -len(own) :]), side)
        half += embedded(square, side.positions, side.positions) / 2
        expected = iter(own[:, 0])
        for jet in side.tables:
            cells = [next(expected).reshape(jet.value.shape[1:]) for _ in jet.value]
            for (a, b), part in (jet.second or {}).items():
                whole = jnp.broadcast_to(part, (len(a), len(b), *jet.value.shape))
                bend = sum(whole[:, :, c] * cell for c, cell in enumerate(cells))
                half += embedded(bend, a, b) / (2 if a == b else 1)
    return half + half.T
