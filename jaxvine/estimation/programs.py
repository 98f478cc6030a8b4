"""The three compiled programs of a fit: climb, measure the curvature, refine the rule.

They are apart so that they compile side by side, and so that the host can decide between them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxvine.estimation import lbfgs
from jaxvine.estimation.box import Box
from jaxvine.estimation.priors import Penalty, log_penalty
from jaxvine.model import totals
from jaxvine.model.refinement import Settled
from jaxvine.model.special import AnyArray
from jaxvine.model.totals import Kernel, Review


class Objective(NamedTuple):
    review: Review
    box: Box
    penalty: Penalty


class Summit(NamedTuple):
    working: AnyArray
    #: With any penalty, and without the binomial coefficients.
    value: AnyArray
    gradient: AnyArray
    evaluations: AnyArray


class Curvature(NamedTuple):
    #: Each study's log-likelihood less its coefficients.
    values: AnyArray
    gradient: AnyArray
    hessian: AnyArray


def _evaluate(
    kernel: Kernel, objective: Objective, levels: Array, working: Array
) -> tuple[Array, Array, Array]:
    values, gradient = totals.values_and_gradient(kernel, working, objective.review, levels)
    penalty, pull = jax.value_and_grad(log_penalty, 1)(objective.penalty, working, *objective.box)
    return values, penalty, gradient + pull


def climb(
    kernel: Kernel,
    objective: Objective,
    levels: Array,
    origin: Array,
    basis: Array,
    settings: lbfgs.Settings,
) -> Summit:
    """Maximise over unconstrained values `origin + basis @ y`. A zero row holds a parameter."""

    def loss(y: Array) -> tuple[Array, Array, Array]:
        working, slopes = objective.box.constrain(origin + basis @ y)
        values, penalty, gradient = _evaluate(kernel, objective, levels, working)
        gradient = jnp.where(basis.any(axis=1), gradient, 0.0)
        return -values.sum() - penalty, -(gradient * slopes) @ basis, gradient

    best, evaluations = lbfgs.minimise(loss, len(origin), settings)
    working = objective.box.constrain(origin + basis @ best.y)[0]
    return Summit(working, -best.value, best.extra, evaluations)


def curvature(kernel: Kernel, objective: Objective, levels: Array, working: Array) -> Curvature:
    def gradient(working: Array) -> tuple[Array, tuple[Array, Array]]:
        values, _, gradient = _evaluate(kernel, objective, levels, working)
        return gradient, (values, gradient)

    hessian, (values, slope) = jax.jacfwd(gradient, has_aux=True)(working)
    return Curvature(values, slope, (hessian + hessian.T) / 2)


def refine(
    kernel: Kernel, review: Review, levels: Array, working: Array, tolerance: Array, ceiling: Array
) -> Settled:
    return totals.settle(kernel, working, review, levels, tolerance, ceiling)
