"""The paper's dependent Gauss-Legendre rule: the same nodes for every study.

At a node, each variable has one proportion p for all studies, so those are tabulated once
(`tabulate`). A study with y successes and m failures has the *residual* y (1 - p) - m p there,
which is its log-likelihood's derivative by the logit of p. The studies enter the Hessian only
through weighted sums of their residuals (`integrate`), so the chain rule from the logits to the
parameters is applied once for the whole review (`expansion`).

An *outer node* is a combination of nodes on all axes but the last. The last variable is the *inner*
one, which alone varies along that axis. The other variables are *outer*.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.integration import expansions
from jaxvine.integration.rules import legendre_rule
from jaxvine.model.integrand import Structure, build
from jaxvine.model.jets import Jet
from jaxvine.model.special import barrier, log1p_given_sum

#: The sign of the logit, as success and as failure see it.
_OUTCOME_SIGNS = np.array([1.0, -1.0])[:, None]


class _Variable(NamedTuple):
    """One variable at its nodes: the outer nodes, or all nodes."""

    #: The logarithms of p and 1 - p, shape (2, nodes).
    logs: Array
    #: Their derivatives by the logit, 1 - p and -p: the residuals of one success and one failure.
    unit_residuals: Array
    #: The logit's gradient by the parameters that reach it, shape (those parameters, nodes).
    gradient: Array
    #: A row for each of those parameters, with a 1 at its place in an expansion.
    places: np.ndarray
    logit: Jet

    @property
    def variance(self) -> Array:
        """p (1 - p)."""
        return -self.unit_residuals[0] * self.unit_residuals[1]


class Grid(NamedTuple):
    outer: list[_Variable]
    inner: _Variable
    #: Shape (nodes of the last axis, outer nodes).
    log_weights: np.ndarray


class Sums(NamedTuple):
    """Sums over studies at each node, each study weighted by its posterior there.

    They are the derivatives of its integrand by the logits, over the integrand itself.
    """

    #: Row j has the first derivative by outer variable j, and then its second derivatives with each
    #: outer variable. The shape is (outer variables, 1 + outer variables, outer nodes).
    outer: Array
    #: The same for the inner variable, with each variable. The shape is (1 + variables, all nodes).
    inner: Array
    #: Not by node: the sum of the outer product of [1, a study's score] with itself.
    scores: Array


def _tabulate_variable(logit: Jet, parameters: int) -> _Variable:
    shape, x = logit.value.shape, barrier(barrier(logit.value).ravel())
    odds = barrier(jnp.exp(-jnp.abs(x)))
    log_normaliser, larger = barrier((log1p_given_sum(odds, 1 + odds), 1 / (1 + odds)))
    logs = jnp.minimum(_OUTCOME_SIGNS * x, 0) - log_normaliser
    unit_residuals = _OUTCOME_SIGNS * jnp.where(_OUTCOME_SIGNS * x > 0, odds, 1.0) * larger
    rows = [jnp.broadcast_to(part, (len(block), *shape)) for block, part in logit.first.items()]
    gradient = barrier(jnp.concatenate(barrier(rows))) if rows else jnp.zeros((0, *shape))
    positions = [position for block in logit.first for position in block]
    tables = barrier((logs, unit_residuals, gradient.reshape(len(positions), x.size)))
    return _Variable(*tables, np.eye(1 + parameters)[1:][np.array(positions, int)], logit)


def tabulate(structure: Structure, working: Array, signs: Array, nodes: int, order: int) -> Grid:
    """Every variable at every node, with `order` derivatives by `working`."""
    scores, log_weights = legendre_rule(nodes)
    last, only_row = structure.size - 1, jnp.zeros((), int)
    # Each outer node's number on each outer axis, shape (outer axes, outer nodes).
    numbers = np.indices((nodes,) * last).reshape(last, -1)
    integrand = build(structure, working[None], signs, order)
    given = integrand.outer([Jet(jnp.asarray(axis)) for axis in scores[numbers]], only_row)
    given = given._replace(conditions=barrier(given.conditions))
    logits = integrand.complete(given, Jet(jnp.asarray(scores[:, None])), only_row)
    *outer, inner = (_tabulate_variable(logit, len(working)) for logit in logits)
    return Grid(outer, inner, log_weights[:, None] + log_weights[numbers].sum(0))


def empty_sums(grid: Grid) -> Sums:
    outer, outer_nodes = len(grid.outer), grid.log_weights.shape[1]
    size = grid.inner.places.shape[1]
    return Sums(
        jnp.zeros((outer, 1 + outer, outer_nodes)),
        jnp.zeros((2 + outer, grid.log_weights.size)),
        jnp.zeros((size, size)),
    )


def _times_counts(counts: Array, table: Array) -> Array:
    """Successes times a table's first row plus failures times its second, for each study."""
    successes, failures = counts.T.reshape(2, -1, *[1] * (table.ndim - 1))
    return successes * table[0] + failures * table[1]


def _posterior(grid: Grid, counts: Array) -> tuple[Array, Array]:
    """Each study's largest log term, and its terms over that: (studies, inner, outer nodes)."""
    by_variable = (_times_counts(counts[:, j], one.logs) for j, one in enumerate(grid.outer))
    log_outer = barrier(reduce(jnp.add, by_variable))[:, None]
    inner_logs = grid.inner.logs.reshape(2, *grid.log_weights.shape)

    def log_terms(nodes: slice) -> Array:
        """At these nodes of the last axis. Computing them twice costs less than storing them."""
        return (
            log_outer + grid.log_weights[nodes] + _times_counts(counts[:, -1], inner_logs[:, nodes])
        )

    by_node = (log_terms(slice(i, i + 1)) for i in range(len(grid.log_weights)))
    largest = barrier(reduce(jnp.maximum, by_node)).max((1, 2))
    return largest, barrier(jnp.exp(log_terms(slice(None)) - largest[:, None, None]))


def integrate(grid: Grid, counts: Array) -> tuple[Array, Sums]:
    """The log-likelihood of each row of `counts`, and those studies' `Sums`."""
    counts = counts.reshape(len(counts), -1, 2)  # By study, variable and outcome.
    largest, weights = _posterior(grid, counts)
    outer_weights, weights = barrier(weights.sum(1)), weights.reshape(len(counts), -1)
    total = outer_weights.sum(1)
    # Dividing the inner counts by the total spares dividing every weight by it.
    outer_weights, inner_counts = outer_weights / total[:, None], counts[:, -1] / total[:, None]
    residuals = barrier(
        [_times_counts(counts[:, j], one.unit_residuals) for j, one in enumerate(grid.outer)]
    )

    # A study's score is the posterior mean of each residual times its logit's gradient.
    # The axes are s studies, n nodes, p parameters and c cells.
    inner = grid.inner
    means = jnp.einsum("sn,pcn->spc", weights, inner.gradient[:, None] * inner.unit_residuals)
    scores: Any = np.eye(inner.places.shape[1])[0]
    scores += (means * inner_counts[:, None]).sum(2) @ inner.places
    for one, residual in zip(grid.outer, residuals, strict=True):
        scores += barrier((outer_weights * residual)[:, None] * one.gradient).sum(2) @ one.places

    outer_sums = _outer_sums(grid, counts, outer_weights, residuals)
    inner_sums = _inner_sums(grid, counts, weights, inner_counts)
    return largest + jnp.log(total), Sums(outer_sums, inner_sums, scores.T @ scores)


def _outer_sums(grid: Grid, counts: Array, weights: Array, residuals: list[Array]) -> Array:
    terms = []
    for j, one in enumerate(grid.outer):
        second = [residuals[j] * residual for residual in residuals]
        # The second derivative by one logit is the squared residual less the binomial variance.
        second[j] -= counts[:, j].sum(1, keepdims=True) * one.variance
        terms += [weights * term for term in (residuals[j], *second)]
    sums = jnp.stack([term.sum(0) for term in barrier(terms)])
    return sums.reshape(len(residuals), 1 + len(residuals), -1)


def _inner_sums(grid: Grid, counts: Array, weights: Array, inner_counts: Array) -> Array:
    """At all nodes there are too many residuals to store, but they are linear in the counts.

    So one matrix product sums the counts and their products, and the residuals are formed after it.
    """
    shape = grid.log_weights.shape
    factors = jnp.concatenate([jnp.ones((len(counts), 1)), counts.reshape(len(counts), -1)], 1)
    products = jnp.einsum("scd,sn->cdn", inner_counts[:, :, None] * factors[:, None], weights)
    successes, failures = products.reshape(2, -1, *shape)
    inner_residuals = grid.inner.unit_residuals.reshape(2, *shape)
    # The inner residual alone, and then times each cell's count.
    first, *times_count = successes * inner_residuals[0] + failures * inner_residuals[1]
    unit_residuals = [*(one.unit_residuals for one in grid.outer), inner_residuals]
    second = [
        times_count[2 * j] * own[0] + times_count[2 * j + 1] * own[1]
        for j, own in enumerate(unit_residuals)
    ]
    second[-1] -= (successes[0] + failures[0]) * grid.inner.variance.reshape(shape)
    return jnp.stack(barrier([first, *second])).reshape(1 + len(second), -1)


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

    By the chain rule it has a term for each pair of logits, and one for each logit's own curvature.
    Half of the matrix is built, and then added to its transpose.
    """
    inner, places = grid.inner, np.eye(len(sums.scores))[1:]

    def pair(first: _Variable, weighted_gradient: Array, second: _Variable) -> Array:
        # XLA vectorises a sum only if it is kept apart from computing its terms.
        by_node = barrier(barrier(weighted_gradient)[:, None] * second.gradient)
        return first.places.T @ barrier(by_node.sum(2)) @ second.places

    def curvature(logit: Jet, weights: Array) -> Any:
        half: Any = 0.0
        for (a, b), part in (logit.second or {}).items():
            full = jnp.broadcast_to(part, (len(a), len(b), *logit.value.shape))
            block = barrier(full).reshape(len(a) * len(b), -1) @ weights
            placed = places[list(a)].T @ block.reshape(len(a), len(b)) @ places[list(b)]
            half += placed / 2 if a == b else placed
        return half

    by_inner, *with_outer, with_itself = barrier(list(sums.inner))
    half = curvature(inner.logit, by_inner) + pair(inner, inner.gradient * with_itself, inner) / 2
    for j, one in enumerate(grid.outer):
        # An outer logit is constant along the last axis, so that axis is summed first.
        crossed = barrier(inner.gradient * with_outer[j]).reshape(-1, *grid.log_weights.shape)
        half += pair(inner, crossed.sum(1), one)
        half += curvature(one.logit, sums.outer[j, 0])
        half += pair(one, one.gradient * sums.outer[j, 1 + j], one) / 2
        for k, other in enumerate(grid.outer[:j]):
            half += pair(one, one.gradient * sums.outer[j, 1 + k], other)
    return half + half.T
