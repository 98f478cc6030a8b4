"""Each study's log-likelihood on a rule that settles inside compiled code, with its derivatives."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxvine.integration import expansions, legendre, refinement, totals
from jaxvine.integration.totals import Kernel, Review
from jaxvine.model.cells import log_coefficients

#: Studies that the paper's rule takes at once.
_BATCH = 256


@partial(jax.jit, static_argnums=(0,))
def settled_loglik(kernel: Kernel, working: Array, review: Review) -> Array:
    """For every row of the `review`, padding included. The rule rises from its levels."""
    review = jax.lax.stop_gradient(review)
    if kernel.grid:
        working, review = working[review.order], review._replace(order=jnp.arange(len(working)))
    still = jax.lax.stop_gradient(working)
    if kernel.legendre:
        values = _by_study(kernel, still, review, 0)[:, 0, 0]
    else:

        def evaluate(trials: Array) -> Array:
            return jax.lax.map(
                lambda own: _by_study(kernel, still, review._replace(levels=own), 0), trials
            )

        settled = refinement.settle(
            evaluate, review.levels, (1, 1), variables=kernel.structure.size
        )
        values, review = settled.values, review._replace(levels=settled.levels)
    values = _with_derivatives(kernel, working, values, review)
    return values + log_coefficients(kernel.structure.tables, review.counts)


def _by_study(kernel: Kernel, working: Array, review: Review, order: int) -> Array:
    """Each study's expansion."""
    if not kernel.grid:
        return totals.evaluate(kernel, working, review, order)[1]
    grid = legendre.tabulate(kernel.structure, working, review.signs, kernel.grid, order)

    def one(counts: Array) -> Array:
        (value,), sums = legendre.integrate(grid, counts[None], len(working))
        return legendre.expansion(grid, value, sums, order)

    return jax.lax.map(one, review.counts, batch_size=_BATCH)


# Reverse mode cannot pass through loops of a length that depends on the data. These two rules
# give it the first and second derivatives as matrices instead.


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_derivatives(kernel: Kernel, working: Array, values: Array, review: Review) -> Array:
    return values


@_with_derivatives.defjvp
def _first(kernel: Kernel, primals: Any, tangents: Any) -> tuple[Array, Array]:
    working, _, review = primals
    return _with_derivatives(kernel, *primals), _scores(kernel, working, review) @ tangents[0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _scores(kernel: Kernel, working: Array, review: Review) -> Array:
    return expansions.parts(_by_study(kernel, working, review, 1))[1]


@_scores.defjvp
def _second(kernel: Kernel, primals: Any, tangents: Any) -> tuple[Array, Array]:
    working, review = primals
    _, scores, hessians = expansions.parts(_by_study(kernel, working, review, 2))
    return scores, hessians @ tangents[0]
