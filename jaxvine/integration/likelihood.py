"""Each study's log-likelihood as a function that JAX can transform, for users' own code.

The quadrature rule is refined inside the compiled code, so no host loop is needed.
"""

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
def refined_loglik(kernel: Kernel, working: Array, review: Review) -> Array:
    """The log-likelihood, with its coefficients, of each row of `review`, padding included.

    The adaptive rule is refined upwards from the review's levels. The result can be differentiated
    twice by `working`, in forward or reverse mode.
    """
    review = jax.lax.stop_gradient(review)
    if kernel.shared_grid:
        # That code takes the parameters in the structure's order.
        working = working[review.positions]
        review = review._replace(positions=jnp.arange(len(working)))
    fixed = jax.lax.stop_gradient(working)
    if kernel.legendre:
        values = expansions.value(_by_study(kernel, fixed, review, 0))
    else:

        def evaluate(trials: Array) -> Array:
            return jax.lax.map(
                lambda levels: _by_study(kernel, fixed, review._replace(levels=levels), 0), trials
            )

        rule = refinement.refine(evaluate, review.levels, (1, 1), variables=kernel.structure.size)
        values, review = rule.values, review._replace(levels=rule.levels)
    values = _with_derivatives(kernel, working, values, review)
    return values + log_coefficients(kernel.structure.cell_models, review.counts)


def _by_study(kernel: Kernel, working: Array, review: Review, order: int) -> Array:
    """Each study's expansion, even on a shared grid, where `totals` gives only their sum."""
    if not kernel.shared_grid:
        _, by_study = totals.evaluate(kernel, working, review, order)
        return by_study
    grid = legendre.tabulate(kernel.structure, working, review.signs, kernel.shared_grid, order)

    def one_study(counts: Array) -> Array:
        (value,), sums = legendre.integrate(grid, counts[None])
        return legendre.expansion(grid, value, sums, order)

    return jax.lax.map(one_study, review.counts, batch_size=_BATCH)


# Reverse mode cannot pass through loops of a length that depends on the data. These two rules
# give it the first and second derivatives as matrices instead.


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_derivatives(kernel: Kernel, working: Array, values: Array, review: Review) -> Array:
    """The `values`, which JAX from here on differentiates as a function of `working`."""
    return values


@_with_derivatives.defjvp
def _values_jvp(kernel: Kernel, primals: Any, tangents: Any) -> tuple[Array, Array]:
    working, _, review = primals
    return _with_derivatives(kernel, *primals), _scores(kernel, working, review) @ tangents[0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _scores(kernel: Kernel, working: Array, review: Review) -> Array:
    """Each study's gradient, shape (studies, parameters)."""
    _, scores, _ = expansions.parts(_by_study(kernel, working, review, 1))
    return scores


@_scores.defjvp
def _scores_jvp(kernel: Kernel, primals: Any, tangents: Any) -> tuple[Array, Array]:
    working, review = primals
    _, scores, hessians = expansions.parts(_by_study(kernel, working, review, 2))
    return scores, hessians @ tangents[0]
