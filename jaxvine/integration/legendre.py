"""The paper's dependent Gauss-Legendre rule: the same nodes for every study.

At a node, a study's log integrand is Σ y log p over its cells, and the log p are the same for all
studies. So they are tabulated once (`tabulate`). The studies then enter the derivatives only
through a few weighted sums of their counts (`integrate`), from which the gradient and the Hessian
of the whole review follow (`expansion`).

An *outer node* is a combination of nodes on all axes but the last. The *inner* cells are those of
the last variable, which alone vary along the last axis. The other cells are *outer*.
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
from jaxvine.model.special import barrier


class _Cells(NamedTuple):
    """The log-probabilities of some cells at their nodes: the outer nodes, or all nodes."""

    #: The cells' columns among the counts.
    columns: np.ndarray
    #: Shape (cells, nodes).
    logs: Array
    #: The parameters that they depend on, and the derivatives, shape (positions, cells, nodes).
    positions: np.ndarray
    gradients: Array
    #: The same binomial by binomial, with the second derivatives.
    by_binomial: list[Jet]


class Grid(NamedTuple):
    outer: _Cells
    inner: _Cells
    #: The number of nodes on each axis.
    nodes: int
    #: Shape (nodes of the last axis, outer nodes).
    log_weights: np.ndarray


class Sums(NamedTuple):
    """Sums over studies, where w is a study's posterior weight at a node and y are its counts."""

    #: Of w y_outer [1, y_outer], shape (outer cells, 1 + outer cells, outer nodes).
    outer: Array
    #: Of w y_inner [1, y_outer, y_inner], shape (inner cells, 1 + cells, all nodes).
    inner: Array
    #: Of the outer product of [1, g] with itself, where g is the study's score.
    scores: Array


def _tabulate_cells(models: Sequence[Binomial], logits: Sequence[Jet]) -> _Cells:
    by_binomial = [model.log_cells([logits[j] for j in model.variables]) for model in models]
    blocks = sorted({block for jet in by_binomial for block in jet.first})

    def joined(parts: Sequence[Array], axis: int) -> Array:
        return jnp.concatenate(barrier(list(parts)), axis) if parts else jnp.zeros((0, 0))

    def dense_gradient(jet: Jet) -> Array:
        """By all the `blocks`, with zeros for those that this binomial does not depend on."""
        parts = [
            jnp.broadcast_to(jet.first.get(block, 0.0), (len(block), *jet.value.shape))
            for block in blocks
        ]
        return joined(parts, 0)

    columns = np.array([column for model in models for column in model.columns], int)
    positions = np.array([position for block in blocks for position in block], int)
    logs = joined([jet.value for jet in by_binomial], 0).reshape(len(columns), -1)
    gradients = joined([dense_gradient(jet) for jet in by_binomial], 1) if blocks else jnp.zeros(0)
    gradients = gradients.reshape(len(positions), *logs.shape)
    return _Cells(columns, logs, positions, gradients, by_binomial)


def tabulate(structure: Structure, working: Array, signs: Array, nodes: int, order: int) -> Grid:
    """Every cell's log-probability at every node, with `order` derivatives by `working`."""
    scores, log_weights = legendre_rule(nodes)
    last, only_row = structure.size - 1, jnp.zeros((), int)
    # Each outer node's number on each outer axis, shape (outer axes, outer nodes).
    numbers = np.indices((nodes,) * last).reshape(last, -1)
    integrand = build(structure, working[None], signs, order)
    outer = integrand.outer([Jet(jnp.asarray(axis)) for axis in scores[numbers]], only_row)
    outer = outer._replace(conditions=barrier(outer.conditions))
    logits = integrand.complete(outer, Jet(jnp.asarray(scores[:, None])), only_row)
    *outer_binomials, inner_binomial = binomials(structure.size)
    return Grid(
        outer=_tabulate_cells(outer_binomials, logits),
        inner=_tabulate_cells([inner_binomial], logits),
        nodes=nodes,
        log_weights=log_weights[:, None] + log_weights[numbers].sum(0),
    )


def empty_sums(grid: Grid, parameters: int) -> Sums:
    outer_cells, outer_nodes = grid.outer.logs.shape
    inner_cells, all_nodes = grid.inner.logs.shape
    return Sums(
        jnp.zeros((outer_cells, 1 + outer_cells, outer_nodes)),
        jnp.zeros((inner_cells, 1 + outer_cells + inner_cells, all_nodes)),
        jnp.zeros((1 + parameters, 1 + parameters)),
    )


def integrate(grid: Grid, counts: Array, parameters: int) -> tuple[Array, Sums]:
    """The log-likelihood of each row of `counts`, and those studies' `Sums`."""
    outer_counts, inner_counts = counts[:, grid.outer.columns], counts[:, grid.inner.columns]
    inner_logs = grid.inner.logs.reshape(-1, *grid.log_weights.shape)
    log_outer = barrier(outer_counts @ grid.outer.logs)[:, None]

    def log_terms(nodes: slice) -> Array:
        """At these nodes of the last axis: shape (studies, nodes, outer nodes).

        They are needed twice, and computing them again costs less than storing them.
        """
        log_inner = sum(
            inner_counts[:, c, None, None] * inner_logs[c, nodes] for c in range(len(inner_logs))
        )
        return log_outer + grid.log_weights[nodes] + log_inner

    # A log-sum-exp over all nodes. The weights are each study's posterior, before normalising.
    largest = barrier(reduce(jnp.maximum, (log_terms(slice(i, i + 1)) for i in range(grid.nodes))))
    largest = largest.max((1, 2))
    weights = barrier(jnp.exp(log_terms(slice(None)) - largest[:, None, None]))
    outer_weights, weights = barrier(weights.sum(1)), weights.reshape(len(counts), -1)
    total = outer_weights.sum(1)

    # A study's score is Σ y E[∇ log p]. Axes: s studies, n nodes, p parameters, c and m cells.
    identity = np.eye(1 + parameters)
    scores: Any = identity[:1]
    sums, factors = [], jnp.ones((len(counts), 1))
    for cells, y, w in (
        (grid.outer, outer_counts, outer_weights),
        (grid.inner, inner_counts, weights),
    ):
        normalised = y / total[:, None]
        factors = jnp.concatenate([factors, y], 1)
        means = jnp.einsum("sn,pcn->spc", w, cells.gradients)
        scores += (means * normalised[:, None]).sum(2) @ identity[1 + cells.positions]
        sums.append(jnp.einsum("scm,sn->cmn", normalised[:, :, None] * factors[:, None], w))
    outer_sums, inner_sums = sums
    return largest + jnp.log(total), Sums(outer_sums, inner_sums, scores.T @ scores)


def expansion(grid: Grid, value: Array, sums: Sums, order: int) -> Array:
    """The expansion of some studies' total log-likelihood, from its `value` and their `sums`.

    The Hessian is Louis's identity: Σ E[f'' / f] less Σ g gᵀ, for the integrand f and score g.
    """
    past_first_row, past_first_column = np.indices(sums.scores.shape) > 0
    result = jnp.where(past_first_row | past_first_column, sums.scores, value)
    if order > 1:
        hessian = _expected_second_derivatives(grid, sums) - sums.scores
        result = jnp.where(past_first_row & past_first_column, hessian, result)
    rows, columns = expansions.shape(len(result) - 1, order)
    return result[:rows, :columns]


def _expected_second_derivatives(grid: Grid, sums: Sums) -> Array:
    """Σ E[f'' / f] over studies, in the Hessian's place of an expansion.

    With log f = Σ y log p, f'' / f is Σ y ∇² log p, plus y y' ∇ log p ∇ log p'ᵀ summed over all
    pairs of cells. Half of the matrix is built, and then added to its transpose.
    """
    outer, inner = grid.outer, grid.inner
    placing = np.eye(len(sums.scores))[1:]

    def summed_in_place(by_node: Any, rows: Any, columns: Any) -> Any:
        """Sum over the nodes, and put the block at these parameters' rows and columns."""
        # XLA vectorises a sum only if it is kept apart from computing its terms.
        block = barrier(barrier(by_node).reshape(len(rows), len(columns), -1).sum(2))
        return placing[list(rows)].T @ block @ placing[list(columns)]

    def times_first_gradient(cells: _Cells, pairs: Array) -> Any:
        """From sums by (cell, other cell, node) to (parameter, other cell, node)."""
        return barrier(sum(cells.gradients[:, c, None] * pairs[c] for c in range(len(pairs))))

    def times_second_gradient(left: Array, cells: _Cells) -> Any:
        """From (parameter, cell, node) to (parameter, parameter, node)."""
        return sum(left[:, None, c] * cells.gradients[:, c] for c in range(len(cells.columns)))

    # Pairs of an inner and an outer cell.
    crossed = times_first_gradient(inner, sums.inner[:, 1 : 1 + len(outer.columns)])
    crossed = barrier(crossed.reshape(*crossed.shape[:2], grid.nodes, -1).sum(2))
    half = summed_in_place(times_second_gradient(crossed, outer), inner.positions, outer.positions)
    for cells, own in ((outer, sums.outer), (inner, sums.inner)):
        # Pairs of two outer cells, or of two inner ones.
        square = times_second_gradient(times_first_gradient(cells, own[:, -len(own) :]), cells)
        half += summed_in_place(square, cells.positions, cells.positions) / 2
        # Each cell's own second derivatives.
        weighted_counts = iter(own[:, 0])
        for jet in cells.by_binomial:
            counts = [next(weighted_counts).reshape(jet.value.shape[1:]) for _ in jet.value]
            for (a, b), part in (jet.second or {}).items():
                full = jnp.broadcast_to(part, (len(a), len(b), *jet.value.shape))
                curvature = sum(full[:, :, c] * count for c, count in enumerate(counts))
                half += summed_in_place(curvature, a, b) / (2 if a == b else 1)
    return half + half.T
