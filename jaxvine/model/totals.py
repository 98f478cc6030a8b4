"""The log-likelihood of a whole review, with its gradient, in the form that the optimiser wants.

Arrays are padded to a fixed capacity and loops stop at the last real study. So one compiled
program serves reviews of any size, and padding costs no time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxvine.model import adaptive, legendre, refinement
from jaxvine.model.adaptive import BLOCK
from jaxvine.model.special import AnyArray, take
from jaxvine.model.vine import Structure


@dataclass(frozen=True)
class Kernel:
    """Everything about a likelihood that is fixed at compile time."""

    structure: Structure
    #: Nodes of the paper's rule, or None for the adaptive one.
    legendre: int | None = None
    accelerator: bool = False

    @property
    def tile(self) -> int:
        return adaptive.ACCELERATOR_TILE if self.accelerator else adaptive.CPU_TILE


class Review(NamedTuple):
    """Padded data in vine order. Parameters stay in the model's order, then the coefficients."""

    yes: AnyArray  # (capacity, variables)
    no: AnyArray
    studies: AnyArray
    signs: AnyArray
    #: Where each of the vine's working parameters stands among the parameters.
    order: AnyArray
    #: What each coefficient adds to each location: (capacity, variables, coefficients).
    design: AnyArray


def _rows(array: Array, number: Array, size: int) -> Array:
    return jax.lax.dynamic_slice_in_dim(array, number * size, size, allow_negative_indices=False)


def _put(array: Array, rows: Array, number: Array) -> Array:
    start = number * len(rows)
    return jax.lax.dynamic_update_slice_in_dim(array, rows, start, 0, allow_negative_indices=False)


def _over_groups(review: Review, size: int, body: Callable[[Array, Any], Any], start: Any) -> Any:
    return jax.lax.fori_loop(0, jax.lax.div(review.studies + size - 1, size), body, start)


def _working(review: Review, parameters: Array, number: Array, size: int) -> Array:
    """The vine's parameters for a group of studies: one row, or with covariates a row a study."""
    shared = take(parameters, review.order)[None]
    if not review.design.shape[-1]:
        return shared
    shifts = _rows(review.design, number, size) @ parameters[len(review.order) :]
    return shared + jnp.pad(shifts, ((0, 0), (0, len(review.order) - shifts.shape[1])))


def values_and_gradient(
    kernel: Kernel, parameters: Array, review: Review, levels: Array
) -> tuple[Array, Array]:
    """Each study's log-likelihood less its coefficients, and the gradient of their sum.

    `levels` gives the adaptive rule's level for each study and axis, and 0 for padding.
    """
    if kernel.legendre:
        return _legendre(kernel, kernel.legendre, parameters, review)

    def add_block(number: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
        working, pull_back = jax.vjp(lambda p: _working(review, p, number, BLOCK), parameters)
        yes, no, own = (_rows(array, number, BLOCK) for array in (review.yes, review.no, levels))
        values, scores = adaptive.integrate(
            kernel.structure, working, review.signs, yes, no, own, kernel.tile, True
        )
        (gradient,) = pull_back(scores if len(working) > 1 else scores.sum(0, keepdims=True))
        return _put(totals[0], values, number), totals[1] + gradient

    start = jnp.zeros(len(levels)), jnp.zeros_like(parameters)
    return _over_groups(review, BLOCK, add_block, start)


def _legendre(kernel: Kernel, nodes: int, parameters: Array, review: Review) -> tuple[Array, Array]:
    # One study's grid fits a CPU's first-level cache.
    size = BLOCK if kernel.accelerator else 1
    shared = not review.design.shape[-1]

    def tabulate(parameters: Array, number: Array) -> legendre.Tables:
        rows = _working(review, parameters, number, size)
        return jax.vmap(lambda row: legendre.tables(kernel.structure, row, review.signs, nodes))(
            rows
        )

    def total(source: Any, number: Array) -> tuple[Array, Array]:
        tables = source if shared else tabulate(source, number)
        tables = jax.tree.map(lambda t: jnp.broadcast_to(t, (size, *t.shape[1:])), tables)
        yes, no = _rows(review.yes, number, size), _rows(review.no, number, size)
        values = jax.vmap(legendre.integrate)(tables, yes, no)
        return values.sum(), values

    # Without covariates all studies share the tables, which are then differentiated once.
    source, pull_back = jax.vjp(lambda p: tabulate(p, review.studies) if shared else p, parameters)

    def add_group(number: Array, totals: tuple[Array, Any]) -> tuple[Array, Any]:
        gradient, values = jax.grad(total, has_aux=True)(source, number)
        return _put(totals[0], values, number), jax.tree.map(jnp.add, totals[1], gradient)

    start = jnp.zeros(len(review.yes)), jax.tree.map(jnp.zeros_like, source)
    values, gradient = _over_groups(review, size, add_group, start)
    return values, pull_back(gradient)[0]


def settle(
    kernel: Kernel,
    parameters: Array,
    review: Review,
    levels: Array,
    tolerance: Array,
    ceiling: Array,
) -> refinement.Settled:
    """Refine the adaptive rule for every study, from `levels` up."""

    def add_block(number: Array, done: refinement.Settled) -> refinement.Settled:
        working = _working(review, parameters, number, BLOCK)
        yes, no, own = (_rows(array, number, BLOCK) for array in (review.yes, review.no, levels))
        block = refinement.settle(
            kernel.structure, working, review.signs, yes, no, own, kernel.tile, tolerance, ceiling
        )
        return jax.tree.map(lambda whole, part: _put(whole, part, number), done, block)

    zeros = jnp.zeros(len(levels))
    return _over_groups(review, BLOCK, add_block, refinement.Settled(levels, zeros, zeros))
