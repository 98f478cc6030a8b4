"""A fit of fixed shape that JAX can differentiate, by the studies' weights and counts.

At a maximum the gradient is zero. If the data move the gradient by dg, the estimates must move by
V dg to keep it so, where V is the inverse of the information. That is the implicit function
theorem, and it needs no derivative of the optimiser. A parameter on a bound has no place in V, and
so stays there.

The integrals have exact derivatives only by the parameters, and only two. So a study's expansion
is differentiated by its counts, and its Hessian by the parameters, through finite differences.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from jaxvine.errors import InputError
from jaxvine.estimation.covariance import CONVERGED, DIVERGING_INFORMATION, FLAT
from jaxvine.estimation.fixed_shape import (
    FixedShapeFit,
    at_level,
    fit_fixed_shape,
    study_by_study,
    weighted_sum,
)
from jaxvine.estimation.newton import eliminate
from jaxvine.estimation.optimisers import Choice
from jaxvine.estimation.priors import penalty_expansion
from jaxvine.estimation.programs import Task
from jaxvine.integration import totals
from jaxvine.integration.expansions import parts
from jaxvine.integration.totals import Kernel
from jaxvine.model.integrand import Structure

#: The step of a difference, in people or in a parameter's units. Its error is about its square.
_STEP = 1e-3
#: A mean whose logit diverges is at its limit, and is left out as a flat parameter is.
_FLAT = FLAT | {"mean": DIVERGING_INFORMATION}


class Estimate(NamedTuple):
    """On the working scale. Only the first three fields have derivatives."""

    point: Array
    #: Zero in the rows and columns of parameters that are not `interior`.
    covariance: Array
    #: The weighted log-likelihood, without binomial coefficients or penalty.
    value: Array
    #: Which parameters are off their bounds and identified.
    interior: Array
    #: Whether the Hessian shows a maximum, and whether the gradient does too.
    definite: Array
    converged: Array
    integration_error: Array


def count_columns(structure: Structure) -> np.ndarray:
    """Those of a review's columns that hold counts, and not settings such as thresholds."""
    return np.unique([column for cells in structure.cell_models for column in cells.columns])


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def estimate(choice: Choice, kinds: tuple[str, ...], task: Task, weights: Array | None) -> Estimate:
    """`fit_fixed_shape`, differentiable once by `weights` and by the counts of the task's review.

    `kinds` has each parameter's kind.
    """
    return _assessed(fit_fixed_shape(choice, task, weights), kinds, task, weights)


def _assessed(
    fit: FixedShapeFit, kinds: tuple[str, ...], task: Task, weights: Array | None
) -> Estimate:
    limits = task.limits
    point, (_, _, hessian) = fit.point, parts(fit.expansion)
    identity, curvature = np.eye(len(point)), jnp.diag(hessian)
    interior = (point > limits.lower) & (point < limits.upper)
    interior &= jnp.abs(curvature) * limits.units**2 > np.array([_FLAT[kind] for kind in kinds])
    both = interior & interior[:, None]
    inverse, pivots = eliminate(jnp.concatenate([jnp.where(both, -hessian, identity), identity], 1))
    # A spread of zero has little slope, and is a maximum only if the surface curves down.
    spreads = (np.array(kinds) == "dispersion") & (limits.lower < limits.upper)
    rising = spreads & (point <= limits.lower) & (curvature > 0)
    definite = (pivots > 0).all() & ~rising.any()
    weights = jnp.ones(len(fit.by_study)) if weights is None else weights
    return Estimate(
        point,
        jnp.where(both, inverse, 0.0),
        weighted_sum(weights, fit.study_values),
        interior,
        definite,
        definite & (fit.shortfall < CONVERGED),
        jnp.abs(weighted_sum(weights, fit.study_values - fit.check_values)),
    )


@partial(estimate.defjvp, symbolic_zeros=True)
def _estimate_jvp(
    choice: Choice, kinds: tuple[str, ...], primals: Any, tangents: Any
) -> tuple[Estimate, Estimate]:
    task, weights = _first_derivative_only(primals)
    fit = fit_fixed_shape(choice, task, weights)
    found = _assessed(fit, kinds, task, weights)
    weights = jnp.ones(len(fit.by_study)) if weights is None else weights
    counts_change, weights_change = tangents[0].review.counts, tangents[1]
    counts_move = not isinstance(counts_change, SymbolicZero)
    columns = count_columns(choice.kernel.structure) if counts_move else np.zeros(0, int)
    by_counts, by_parameters = _differences(choice.kernel, task, fit.point, columns)

    # What is not interior can have derivatives that are not finite, and must not reach the rest.
    kept = jnp.append(True, found.interior)

    def interior_part(expansions: Array) -> Array:
        return jnp.where(kept & kept[:, None], expansions, 0.0)

    # First, how the objective's expansion changes if the estimates stay where they are.
    change = jnp.zeros_like(fit.expansion)
    if weights_change is not None and not isinstance(weights_change, SymbolicZero):
        change += jnp.einsum("s,sab->ab", weights_change, interior_part(fit.by_study))
    if counts_move:
        # A product with a selection, since the transpose of indexing is a scatter.
        moves = counts_change @ np.eye(task.review.counts.shape[1])[:, columns]
        change += jnp.einsum("s,sc,csab->ab", weights, moves, interior_part(by_counts))
    value_change, gradient_change, hessian_change = parts(change)

    # Away from a maximum the theorem does not hold.
    valid = jnp.where(found.converged, 1.0, jnp.nan)
    covariance = valid * found.covariance
    point_change = covariance @ gradient_change
    # At a maximum the log-likelihood's gradient is minus that of any prior.
    _, prior_gradient, _ = parts(penalty_expansion(task.penalty, fit.point))
    value_change = valid * value_change - prior_gradient @ point_change
    third = interior_part(jax.vmap(partial(weighted_sum, weights))(by_parameters))[:, 1:, 1:]
    third = jnp.where(found.interior[:, None, None], third, 0.0)
    hessian_change += jnp.einsum("p,pab->ab", point_change, third)
    return found, jax.tree.map(zero_from_primal, found)._replace(
        point=point_change, covariance=covariance @ hessian_change @ covariance, value=value_change
    )


def _differences(
    kernel: Kernel, task: Task, point: Array, columns: np.ndarray
) -> tuple[Array, Array]:
    """The derivatives of each study's expansion: by its counts in `columns`, and by each parameter.

    Each has the shape (columns or parameters, studies, *expansion). Studies are independent, so a
    column moves in all of them at once. Differences are one-sided, since a count can be zero.
    """
    assert kernel.top is not None
    limits = task.limits
    review, width = at_level(task.review, kernel.top), task.review.counts.shape[1]
    steps = _STEP * limits.units
    steps = jnp.where(point + 2 * steps > limits.upper, -steps, steps)
    # A row for each direction: what it adds to a study's counts, and then to the parameters.
    directions = jax.scipy.linalg.block_diag(_STEP * np.eye(width)[columns], jnp.diag(steps))

    def evaluate(move: Array) -> Array:
        moved = review._replace(counts=review.counts + move[:width])
        _, by_study = totals.evaluate(study_by_study(kernel), point + move[width:], moved, 2)
        return by_study

    found = jax.lax.map(evaluate, jnp.concatenate([0 * directions[:1], directions, 2 * directions]))
    here, (near, far) = found[0], jnp.split(found[1:], 2)
    lengths = jnp.append(jnp.full(len(columns), _STEP), steps)
    derivatives = (4 * near - far - 3 * here) / (2 * lengths[:, None, None, None])
    return derivatives[: len(columns)], derivatives[len(columns) :]


@jax.custom_jvp
def _first_derivative_only(arguments: Any) -> Any:
    """The `arguments`. Without this, JAX would differentiate the optimiser, wrongly."""
    return arguments


@_first_derivative_only.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise InputError(
        "A fit has first derivatives only. For second ones, take differences of the first."
    )
