"""The log-likelihood of a whole review, with its derivatives, by either rule.

Arrays are padded to a fixed capacity and loops stop at the last real study. So one compiled
program serves reviews of any size, and padding costs no time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.integration import adaptive, expansions, legendre
from jaxvine.integration.lines import BLOCK, Shape
from jaxvine.integration.rules import LADDER
from jaxvine.model.integrand import Structure
from jaxvine.model.special import AnyArray, namespace

#: Lines in a tile of the adaptive rule. A CPU wants them in its cache; an accelerator wants few,
#: large steps.
_CPU_TILE, _ACCELERATOR_TILE = 192, 4096
#: In `Review.order`: a working parameter that is always zero.
ABSENT = -2


@dataclass(frozen=True)
class Kernel:
    """Everything about a likelihood that is fixed at compile time."""

    structure: Structure
    #: Nodes of the paper's rule, or None for the adaptive one.
    legendre: int | None = None
    accelerator: bool = False
    #: The highest level of the adaptive rule that is needed, if less than all.
    top: int | None = None

    @classmethod
    def of(
        cls, structure: Structure, quadrature: str, nodes: int | None, accelerator: bool
    ) -> "Kernel":
        return cls(structure, nodes if quadrature == "legendre" else None, accelerator)

    @property
    def shape(self) -> Shape:
        return Shape(_ACCELERATOR_TILE if self.accelerator else _CPU_TILE, LADDER[self.top or -1])

    @property
    def grid(self) -> int | None:
        """The paper's nodes, where they are few enough to tabulate once for all studies."""
        structure = self.structure
        return None if structure.cells or structure.size > 3 else self.legendre


class Review(NamedTuple):
    """Padded data in the structure's order. Parameters stay in the model's, then coefficients."""

    counts: AnyArray  # (capacity, cells)
    #: The adaptive rule's level for each study and axis, and 0 for padding.
    levels: AnyArray
    studies: AnyArray
    signs: AnyArray
    #: Where each of the structure's working parameters stands among the parameters, or `ABSENT`.
    order: AnyArray
    #: What each of the last parameters adds to each of the structure's first: (capacity, m, n).
    design: AnyArray


def room_for(studies: int) -> int:
    """The least capacity that holds so many."""
    return -(-studies // BLOCK) * BLOCK


def lay_out(
    cells: AnyArray, axes: int, signs: AnyArray, order: AnyArray, design: AnyArray, capacity: int
) -> Review:
    """Padded to `capacity` studies, all at level 0."""

    def padded(array: AnyArray) -> AnyArray:
        spare = np.zeros((capacity - len(array), *array.shape[1:]))
        return namespace(array).concatenate([array, spare])

    levels = np.zeros((capacity, axes), np.int64)
    return Review(padded(cells), levels, np.int64(len(cells)), signs, order, padded(design))


def _rows(array: Array, number: Array, size: int) -> Array:
    return jax.lax.dynamic_slice_in_dim(array, number * size, size, allow_negative_indices=False)


def _put(array: Array, rows: Array, number: Array) -> Array:
    start = number * len(rows)
    return jax.lax.dynamic_update_slice_in_dim(array, rows, start, 0, allow_negative_indices=False)


def _over_groups(review: Review, size: int, body: Callable[[Array, Any], Any], start: Any) -> Any:
    return jax.lax.fori_loop(0, jax.lax.div(review.studies + size - 1, size), body, start)


def _levers(review: Review, count: int, number: Array, size: int) -> Array:
    """From [1, parameters] to [1, the structure's]: one matrix, or with covariates one a study."""
    shared = 1.0 * (jnp.append(-1, review.order)[None, :, None] == np.arange(-1, count))
    _, variables, terms = review.design.shape
    if not terms:
        return shared
    margins = (0, 0), (1, len(review.order) - variables), (1 + count - terms, 0)
    return shared + jnp.pad(_rows(review.design, number, size), margins)


def _working(levers: Array, parameters: Array) -> Array:
    return (levers[:, 1:, 1:] * parameters).sum(2)


def _pull_back(levers: Array, found: Array) -> Array:
    """Expansions by the structure's parameters, as expansions by the model's."""
    levers = levers[0] if len(levers) == 1 else levers
    found = found @ levers if found.shape[-1] > 1 else found
    return levers.mT @ found if found.shape[-2] > 1 else found


def _through(chart: Any, integrate: Callable[[Array], Array], working: Array, order: int) -> Array:
    """`integrate` at the `chart` of the parameters, with expansions by the parameters themselves.

    `working` has one row, or one a study.
    """
    inner = jax.vmap(chart)(working)
    valid = jnp.isfinite(inner).all(1)
    found = integrate(jnp.where(valid[:, None], inner, working))
    if order:
        jacobians = jax.vmap(lambda row: jax.scipy.linalg.block_diag(1.0, jax.jacfwd(chart)(row)))
        gradients, found = found[:, 0, 1:], _pull_back(jacobians(working), found)
    if order > 1:
        hessians = jax.vmap(jax.jacfwd(jax.jacfwd(chart)))(working)
        bends = (gradients[:, :, None, None] * hessians).sum(1)
        found += jnp.pad(bends, ((0, 0), (1, 0), (1, 0)))
    return jnp.where(valid[:, None, None], found, jnp.nan)


def empty_rows(kernel: Kernel, parameters: Array, review: Review, order: int) -> Array:
    """Room for each study's expansion. A shared grid gives a study's value alone."""
    shape = expansions.shape(len(parameters), 0 if kernel.grid else order)
    return jnp.zeros((len(review.counts), *shape))


def evaluate(
    kernel: Kernel, parameters: Array, review: Review, order: int, rows: Array | None = None
) -> tuple[Array, Array]:
    """The expansion of the log-likelihood less its coefficients, and each study's in `rows`."""
    rows = empty_rows(kernel, parameters, review, order) if rows is None else rows
    start = jnp.zeros(expansions.shape(len(parameters), order)), rows
    if kernel.grid:
        return _legendre(kernel, kernel.grid, parameters, review, order, start)

    def add_block(number: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
        levers = _levers(review, len(parameters), number, BLOCK)
        counts, levels = (_rows(array, number, BLOCK) for array in (review.counts, review.levels))
        structure, working = kernel.structure, _working(levers, parameters)
        if len(working) > 1:
            # A row of padding has no design, so its parameters could be out of range.
            working = jnp.where(levels[:, :1] > 0, working, working[:1])

        def integrate(at: Array) -> Array:
            return adaptive.integrate(
                structure, at, review.signs, counts, levels, kernel.shape, order, kernel.legendre
            )

        chart = structure.chart
        found = _through(chart, integrate, working, order) if chart else integrate(working)
        found = _pull_back(levers, found)
        return totals[0] + found.sum(0), _put(totals[1], found, number)

    return _over_groups(review, BLOCK, add_block, start)


def _legendre(
    kernel: Kernel, nodes: int, parameters: Array, review: Review, order: int, start: Any
) -> tuple[Array, Array]:
    size = len(review.order)

    def add_studies(first: Any, stop: Any, step: int, totals: Any) -> tuple[Array, Array]:
        """Groups `first` to `stop` of `step` studies, which share their parameters."""
        levers = _levers(review, len(parameters), first, 1)
        working = _working(levers, parameters)[0]
        grid = legendre.tabulate(kernel.structure, working, review.signs, nodes, order)

        def add_group(number: Array, state: Any) -> Any:
            values, sums = legendre.integrate(grid, _rows(review.counts, number, step), size)
            rows = _put(state[2], values[:, None, None], number)
            return state[0] + values.sum(), jax.tree.map(jnp.add, state[1], sums), rows

        empty = jnp.zeros(()), legendre.empty_sums(grid, size), totals[1]
        value, sums, rows = jax.lax.fori_loop(first, stop, add_group, empty)
        found = legendre.expansion(grid, value, sums, order)
        return totals[0] + _pull_back(levers, found), rows

    if review.design.shape[-1]:
        return _over_groups(review, 1, lambda i, totals: add_studies(i, i + 1, 1, totals), start)
    groups = jax.lax.div(review.studies + BLOCK - 1, BLOCK)
    return add_studies(0, groups, BLOCK, start)
