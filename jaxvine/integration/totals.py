"""The log-likelihood of a whole review, with its derivatives, by either quadrature rule.

Arrays are padded to a fixed capacity and loops stop at the last real study. So one compiled
program serves reviews of any size, and padding costs no time.

The model's parameters reach a study's integral in up to two steps. A linear map puts them in the
structure's order and adds the study's covariate effects. Then comes any `reparametrisation` of the
structure's. The chain rule takes the derivatives back through both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.integration import adaptive, expansions, legendre
from jaxvine.integration.outer_nodes import BLOCK, Sizes
from jaxvine.integration.rules import NODE_COUNTS
from jaxvine.model.integrand import Structure
from jaxvine.model.special import AnyArray, namespace

#: Outer nodes in a tile of the adaptive rule. A CPU wants them in its cache; an accelerator wants
#: few, large steps.
_CPU_TILE, _ACCELERATOR_TILE = 192, 4096
#: In `Review.positions`: a working parameter that is always zero.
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
    def sizes(self) -> Sizes:
        tile = _ACCELERATOR_TILE if self.accelerator else _CPU_TILE
        return Sizes(tile, most_nodes=NODE_COUNTS[self.top] if self.top else NODE_COUNTS[-1])

    @property
    def shared_grid(self) -> int | None:
        """The paper's nodes on each axis, if `legendre.py` can tabulate them once for all studies.

        It can for up to three plain binomials. Other models use that rule through `adaptive.py`.
        """
        structure = self.structure
        return None if structure.cells or structure.size > 3 else self.legendre


class Review(NamedTuple):
    """All that a compiled likelihood reads besides the parameters, padded to a capacity."""

    #: Shape (capacity, columns), as the structure's cell models want them.
    counts: AnyArray
    #: The adaptive rule's level, shape (capacity, axes), and 0 for padding.
    levels: AnyArray
    #: The number of real studies.
    studies: AnyArray
    #: The copulas' rotations, shape (edges, 2).
    signs: AnyArray
    #: Where each of the structure's working parameters stands among the model's, or `ABSENT`.
    positions: AnyArray
    #: Each study's design matrix, shape (capacity, m, n): what each of the model's last n
    #: parameters adds to each of the structure's first m.
    design: AnyArray


def room_for(studies: int) -> int:
    """The least capacity that holds so many studies: a whole number of blocks."""
    return (studies + BLOCK - 1) // BLOCK * BLOCK


def lay_out(
    cells: AnyArray,
    axes: int,
    signs: AnyArray,
    positions: AnyArray,
    design: AnyArray,
    capacity: int,
) -> Review:
    """A `Review` with a study for each row of `cells`, padded to `capacity`, all at level 0."""

    def padded(array: AnyArray) -> AnyArray:
        spare = np.zeros((capacity - len(array), *array.shape[1:]))
        return namespace(array).concatenate([array, spare])

    levels = np.zeros((capacity, axes), np.int64)
    return Review(padded(cells), levels, np.int64(len(cells)), signs, positions, padded(design))


def _get_group(array: Array, number: Array, size: int) -> Array:
    """The rows of group `number`, where each group has `size` studies."""
    return jax.lax.dynamic_slice_in_dim(array, number * size, size, allow_negative_indices=False)


def _set_group(array: Array, rows: Array, number: Array) -> Array:
    start = number * len(rows)
    return jax.lax.dynamic_update_slice_in_dim(array, rows, start, 0, allow_negative_indices=False)


def _group_count(review: Review, size: int) -> Array:
    """How many groups of `size` hold the real studies."""
    return jax.lax.div(review.studies + size - 1, size)


def _linear_maps(review: Review, parameter_count: int, number: Array, size: int) -> Array:
    """Matrices that take [1, the model's parameters] to [1, the structure's], for a group.

    The shape is (studies, 1 + structure's, 1 + model's). Without covariates there is one for all.
    """
    sources = jnp.append(-1, review.positions)  # -1 stands for the leading 1.
    selection = 1.0 * (sources[None, :, None] == np.arange(-1, parameter_count))
    _, affected, terms = review.design.shape
    if not terms:
        return selection
    # The design goes in the first rows after the leading one, and in the last columns.
    padding = (0, 0), (1, len(review.positions) - affected), (1 + parameter_count - terms, 0)
    return selection + jnp.pad(_get_group(review.design, number, size), padding)


def _apply(maps: Array, parameters: Array) -> Array:
    """The structure's working parameters, with a row for each of the `_linear_maps`."""
    return (maps[:, 1:, 1:] * parameters).sum(2)


def _chain_rule(jacobians: Array, expansion: Array) -> Array:
    """Jᵀ E J: expansions by the outputs of a linear map, as expansions by its inputs."""
    jacobians = jacobians[0] if len(jacobians) == 1 else jacobians
    *_, rows, columns = expansion.shape
    if columns > 1:
        expansion = expansion @ jacobians
    if rows > 1:
        expansion = jacobians.mT @ expansion
    return expansion


def _reparametrised(
    transform: Callable[[Array], Array],
    integrate: Callable[[Array], Array],
    working: Array,
    order: int,
) -> Array:
    """`integrate(transform(working))`, with its expansions by `working` itself.

    `working` has one row, or one a study. Where the transform is not finite, the result is NaN.
    """
    transformed = jax.vmap(transform)(working)
    valid = jnp.isfinite(transformed).all(1)
    by_study = integrate(jnp.where(valid[:, None], transformed, working))

    def jacobian(row: Array) -> Array:
        return jax.scipy.linalg.block_diag(1.0, jax.jacfwd(transform)(row))

    if order > 0:
        gradients = by_study[:, 0, 1:]
        by_study = _chain_rule(jax.vmap(jacobian)(working), by_study)
    if order > 1:
        # The transform is not linear, so its own curvature adds to the Hessian.
        hessians = jax.vmap(jax.jacfwd(jax.jacfwd(transform)))(working)
        curvature = (gradients[:, :, None, None] * hessians).sum(1)
        by_study += jnp.pad(curvature, ((0, 0), (1, 0), (1, 0)))
    return jnp.where(valid[:, None, None], by_study, jnp.nan)


def empty_expansions(kernel: Kernel, parameters: Array, review: Review, order: int) -> Array:
    """Zeros in the shape of the studies' expansions. A shared grid gives only their values."""
    shape = expansions.shape(len(parameters), 0 if kernel.shared_grid else order)
    return jnp.zeros((len(review.counts), *shape))


#: The expansion of the log-likelihood, and each study's, shape (capacity, *expansion).
_Totals = tuple[Array, Array]


def evaluate(
    kernel: Kernel, parameters: Array, review: Review, order: int, by_study: Array | None = None
) -> _Totals:
    """The expansion of the review's log-likelihood by the model's `parameters`, and each study's.

    A loop can pass the last `by_study` back in, so that its memory is used again.
    """
    if by_study is None:
        by_study = empty_expansions(kernel, parameters, review, order)
    start = jnp.zeros(expansions.shape(len(parameters), order)), by_study
    if kernel.shared_grid:
        return _on_shared_grid(kernel, kernel.shared_grid, parameters, review, order, start)
    structure = kernel.structure

    def add_block(number: Array, totals: _Totals) -> _Totals:
        total, by_study = totals
        maps = _linear_maps(review, len(parameters), number, BLOCK)
        counts = _get_group(review.counts, number, BLOCK)
        levels = _get_group(review.levels, number, BLOCK)
        working = _apply(maps, parameters)
        if len(working) > 1:
            # A row of padding has no design, so its parameters could be out of range.
            working = jnp.where(levels[:, :1] > 0, working, working[:1])

        def integrate(at: Array) -> Array:
            return adaptive.integrate(
                structure, at, review.signs, counts, levels, kernel.sizes, order, kernel.legendre
            )

        if structure.reparametrisation:
            block = _reparametrised(structure.reparametrisation, integrate, working, order)
        else:
            block = integrate(working)
        block = _chain_rule(maps, block)
        return total + block.sum(0), _set_group(by_study, block, number)

    return jax.lax.fori_loop(0, _group_count(review, BLOCK), add_block, start)


def _on_shared_grid(
    kernel: Kernel, nodes: int, parameters: Array, review: Review, order: int, start: _Totals
) -> _Totals:
    """`evaluate` by the paper's rule: one grid for all, or with covariates one for each study."""

    def add_on_one_grid(first: Any, stop: Any, size: int, totals: _Totals) -> _Totals:
        """Add the groups from `first` up to `stop`, of `size` studies with the same parameters."""
        total, by_study = totals
        maps = _linear_maps(review, len(parameters), first, 1)
        working = _apply(maps, parameters)[0]
        grid = legendre.tabulate(kernel.structure, working, review.signs, nodes, order)

        def add_group(number: Array, state: Any) -> Any:
            value, sums, by_study = state
            counts = _get_group(review.counts, number, size)
            values, own_sums = legendre.integrate(grid, counts)
            by_study = _set_group(by_study, values[:, None, None], number)
            return value + values.sum(), jax.tree.map(jnp.add, sums, own_sums), by_study

        empty = jnp.zeros(()), legendre.empty_sums(grid), by_study
        value, sums, by_study = jax.lax.fori_loop(first, stop, add_group, empty)
        return total + _chain_rule(maps, legendre.expansion(grid, value, sums, order)), by_study

    def add_study(study: Array, totals: _Totals) -> _Totals:
        return add_on_one_grid(study, study + 1, 1, totals)

    if review.design.shape[-1]:
        return jax.lax.fori_loop(0, _group_count(review, 1), add_study, start)
    return add_on_one_grid(0, _group_count(review, BLOCK), BLOCK, start)
