"""A whole fit as one pure function of fixed shape, for `vmap` and for accelerators.

Every study has the same nodes, and there is no multistart search. Each round runs BFGS on a coarse
quadrature rule, and then takes the exact gradient and Hessian on the fine rule that is reported.
The next round starts from that Hessian, and corrects the coarse gradient to match the fine one.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.estimation import newton
from jaxvine.estimation.covariance import CONVERGED
from jaxvine.estimation.newton import Settings
from jaxvine.estimation.programs import Task, objective_expansion
from jaxvine.integration import expansions, totals
from jaxvine.integration.totals import Kernel

_MOST_ROUNDS = 8
#: BFGS stops at a gain that puts estimates within 0.001 standard errors of the maximum.
_SETTINGS = Settings(tolerance=CONVERGED / 200, noise=0.01, evaluations=30)


class FixedShapeFit(NamedTuple):
    point: Any
    #: The objective's, of order 2.
    expansion: Any
    #: Each study's log-likelihood, without its binomial coefficients.
    study_values: Any
    #: The same by another rule, to estimate the integration error: a coarser adaptive one, or for
    #: the paper's rule the adaptive one.
    check_values: Any
    #: What a Newton step is still predicted to gain.
    shortfall: Any


class _State(NamedTuple):
    fit: FixedShapeFit
    #: The fine rule's gradient less the coarse rule's.
    gradient_correction: Array
    rounds: Array


def fit_fixed_shape(kernel: Kernel, task: Task) -> FixedShapeFit:
    """The local maximum near the task's start, on the rule of level `kernel.top`.

    The task's own levels, number of studies and settings are not read.
    """
    capacity, axes = task.review.levels.shape
    _, limits, start, _ = task.unpack()

    def at_level(level: int) -> Task:
        # As constants, these give every review of a batch the same loops.
        levels = jnp.full((capacity, axes), level)
        return task._replace(review=task.review._replace(levels=levels, studies=np.int64(capacity)))

    assert kernel.top is not None
    fine, coarse = at_level(kernel.top), at_level(kernel.top - 1)
    settings = _SETTINGS._replace(noise=0.0) if kernel.legendre else _SETTINGS

    def one_round(state: _State) -> _State:
        last, correction, rounds = state

        def corrected(point: Array, by_study: Array) -> tuple[Array, Array]:
            expansion, by_study = objective_expansion(kernel, coarse, point, 1, by_study)
            return expansion + jnp.append(correction @ (point - last.point), correction), by_study

        # The first round has no Hessian yet. It skips BFGS, and only evaluates the fine rule.
        allowed = settings._replace(evaluations=jnp.where(rounds > 0, settings.evaluations, 0))
        empty = totals.empty_expansions(kernel, start, task.review, 1)
        _, _, last_hessian = expansions.parts(last.expansion)
        result, coarse_by_study = newton.maximise(
            corrected, last.point, limits, allowed, empty, last_hessian
        )
        expansion, fine_by_study = objective_expansion(kernel, fine, result.point, 2)
        _, gradient, hessian = expansions.parts(expansion)
        correction += jnp.where(rounds > 0, jnp.nan_to_num(gradient - result.gradient), 0.0)
        shortfall = newton.shortfall(result.point, gradient, hessian, limits)
        study_values = expansions.value(fine_by_study)
        check_values = expansions.value(coarse_by_study)
        fit = FixedShapeFit(result.point, expansion, study_values, check_values, shortfall)
        return _State(fit, correction, rounds + 1)

    def unfinished(state: _State) -> Array:
        far = state.fit.shortfall > 2 * settings.tolerance
        return (state.rounds < 2) | (far & (state.rounds < _MOST_ROUNDS))

    zeros, side = jnp.zeros(capacity), 1 + len(start)
    unevaluated = FixedShapeFit(start, jnp.zeros((side, side)), zeros, zeros, jnp.zeros(()))
    initial = _State(unevaluated, 0 * start, jnp.zeros((), int))
    fit = jax.lax.while_loop(unfinished, one_round, initial).fit
    if kernel.legendre:
        _, by_study = totals.evaluate(replace(kernel, legendre=None), fit.point, fine.review, 0)
        fit = fit._replace(check_values=expansions.value(by_study))
    return fit


def fit_batch(kernel: Kernel, tasks: Task) -> FixedShapeFit:
    """Many fits at once. Every array of `tasks`, and of the result, has a first axis of reviews."""
    return jax.vmap(lambda task: fit_fixed_shape(kernel, task))(tasks)
