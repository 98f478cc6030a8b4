"""A whole fit as one pure function of fixed shape, for `vmap` and for accelerators.

Every study has the same nodes, and there is no multistart search. Each round runs the optimiser on
a coarse quadrature rule, and then takes the exact gradient and Hessian on the fine rule that is
reported. The next round corrects the coarse gradient to match the fine one, and BFGS starts it
from that Hessian.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.estimation import newton
from jaxvine.estimation.covariance import CONVERGED
from jaxvine.estimation.newton import Settings
from jaxvine.estimation.optax_loop import Ascent
from jaxvine.estimation.optimisers import BFGS, NEWTON, Choice, by_optax
from jaxvine.estimation.priors import penalty_expansion
from jaxvine.estimation.programs import Task, objective_expansion
from jaxvine.estimation.reflection import reflected
from jaxvine.integration import expansions, totals
from jaxvine.integration.rules import TOP_LEVEL
from jaxvine.integration.totals import Kernel, Review
from jaxvine.model.special import namespace

_MOST_ROUNDS = 8
#: The optimiser stops at a gain that puts estimates within 0.001 standard errors of the maximum.
_SETTINGS = Settings(tolerance=CONVERGED / 200, noise=0.01, evaluations=30)
#: Weighted fits are made to be subtracted from each other, so they go a thousand times closer. The
#: paper's rule, whose only noise is rounding, then needs the second figure.
_WEIGHTED_TOLERANCE, _ROUNDING = 1e-12, 1e-9


class FixedShapeFit(NamedTuple):
    point: Any
    #: The objective's, of order 2.
    expansion: Any
    #: Each study's own, unweighted and without its binomial coefficients. A shared grid gives only
    #: their values.
    by_study: Any
    #: Those values by another rule, to estimate the integration error: a coarser adaptive one, or
    #: for the paper's rule the adaptive one.
    check_values: Any
    #: What a Newton step is still predicted to gain.
    shortfall: Any

    @property
    def study_values(self) -> Any:
        return expansions.value(self.by_study)


class _State(NamedTuple):
    fit: FixedShapeFit
    #: The fine rule's gradient less the coarse rule's.
    gradient_correction: Array
    rounds: Array


def fixed_review(review: Review, idle: Any) -> Review:
    """The least rows of `review` that hold its studies, as a fit of fixed shape takes them.

    Its levels are then the highest that each study and axis has use for: 1 where it is `idle`, and
    0 for padding. In a batch, one review's padding is integrated beside another's studies. So it is
    given the first study's design, under which its parameters are in range.
    """
    count = int(review.studies)
    room = totals.room_for(count)
    levels = np.zeros((room, review.levels.shape[1]), np.int64)
    levels[:count] = np.where(idle, 1, TOP_LEVEL)
    rows = np.arange(room)
    design = review.design[np.where(rows < count, rows, 0)]
    return review._replace(counts=review.counts[:room], levels=levels, design=design)


def at_level(review: Review, level: int) -> Review:
    """A `fixed_review`, to be integrated by the rule of this level."""
    levels = namespace(review.levels).minimum(review.levels, level)
    # As a constant, the number of studies gives every review of a batch the same loops.
    return review._replace(levels=jnp.asarray(levels), studies=np.int64(len(levels)))


def study_by_study(kernel: Kernel) -> Kernel:
    """The same likelihood, with no shared grid, so that it gives each study's own derivatives."""
    if not kernel.shared_grid:
        return kernel
    structure = kernel.structure
    return replace(kernel, structure=replace(structure, cells=structure.cell_models))


def weighted_sum(weights: Array, by_study: Array) -> Array:
    """Over a first axis of studies. One of no weight adds nothing, whatever its value."""
    weights = weights.reshape(-1, *[1] * (by_study.ndim - 1))
    return jnp.where(weights == 0, 0.0, weights * by_study).sum(0)


def fit_fixed_shape(choice: Choice, task: Task, weights: Array | None = None) -> FixedShapeFit:
    """The local maximum near the task's start, on the rule of level `kernel.top`.

    The task is `of_fixed_shape`, with a `fixed_review`. Each study's log-likelihood is multiplied
    by its weight, if there are any.
    """
    kernel, optimiser = choice
    settings = _SETTINGS._replace(noise=_ROUNDING) if kernel.legendre else _SETTINGS
    if weights is not None:
        kernel = study_by_study(kernel)
        settings = settings._replace(tolerance=_WEIGHTED_TOLERANCE)
    penalty, limits, start = task.penalty, task.limits, task.starts[0]
    assert kernel.top is not None
    fine, coarse = at_level(task.review, kernel.top), at_level(task.review, kernel.top - 1)

    def objective(review: Review, point: Array, order: int, by_study: Any = None) -> Any:
        if weights is None:
            at_rule = task._replace(review=review)
            return objective_expansion(kernel, at_rule, start, point, order, by_study)
        _, by_study = totals.evaluate(kernel, point, review, order, by_study)
        total = weighted_sum(weights, by_study)
        return total + penalty_expansion(penalty, point)[: len(total)], by_study

    def run_optimiser(state: _State) -> tuple[Ascent, Array]:
        """Where it ends on the corrected coarse rule, and each study's value by that rule."""
        last, correction, rounds = state
        order = 2 if optimiser == NEWTON else 1

        def corrected(point: Array, by_study: Any = None) -> tuple[Array, Array]:
            expansion, by_study = objective(coarse, point, order, by_study)
            linear_term = jnp.append(correction @ (point - last.point), correction)
            return expansion + jnp.pad(
                linear_term[None], ((0, len(expansion) - 1), (0, 0))
            ), by_study

        # The first round has no Hessian yet. It takes no step, and only evaluates the fine rule.
        allowed = settings._replace(evaluations=jnp.where(rounds > 0, settings.evaluations, 0))
        if optimiser not in (NEWTON, BFGS):
            end = by_optax(optimiser, lambda x: corrected(x)[0], last.point, task, allowed)
            _, by_study = totals.evaluate(kernel, end.point, coarse, 0)
            return end, expansions.value(by_study)
        empty = totals.empty_expansions(kernel, start, coarse, order)
        hessian = expansions.parts(last.expansion)[2] if optimiser == BFGS else None
        result, by_study = newton.maximise(corrected, last.point, limits, allowed, empty, hessian)
        return Ascent(result.point, result.gradient, result.evaluations), expansions.value(by_study)

    def one_round(state: _State) -> _State:
        end, check_values = run_optimiser(state)
        point = end.point
        if task.anchored is not None:
            point = reflected(point, end.gradient, limits, task.anchored)
        expansion, by_study = objective(fine, point, 2)
        _, gradient, hessian = expansions.parts(expansion)
        # The two rules' gradients can be compared only where the optimiser has evaluated its own.
        comparable = (state.rounds > 0) & (point == end.point).all()
        correction = state.gradient_correction + jnp.nan_to_num(gradient - end.gradient)
        shortfall = newton.shortfall(point, gradient, hessian, limits)
        fit = FixedShapeFit(point, expansion, by_study, check_values, shortfall)
        return _State(fit, jnp.where(comparable, correction, 0.0), state.rounds + 1)

    def unfinished(state: _State) -> Array:
        far = state.fit.shortfall > 2 * settings.tolerance
        return (state.rounds < 2) | (far & (state.rounds < _MOST_ROUNDS))

    unevaluated = FixedShapeFit(
        point=start,
        expansion=jnp.zeros(expansions.shape(len(start), 2)),
        by_study=totals.empty_expansions(kernel, start, fine, 2),
        check_values=jnp.zeros(len(fine.counts)),
        shortfall=jnp.zeros(()),
    )
    initial = _State(unevaluated, 0 * start, jnp.zeros((), int))
    fit = jax.lax.while_loop(unfinished, one_round, initial).fit
    if kernel.legendre:
        _, by_study = totals.evaluate(replace(kernel, legendre=None), fit.point, fine, 0)
        fit = fit._replace(check_values=expansions.value(by_study))
    return fit


def fit_batch(choice: Choice, tasks: Task) -> FixedShapeFit:
    """Many fits at once. Every array of `tasks`, and of the result, has a first axis of reviews."""
    # With the same levels, all reviews run the same loops.
    review = tasks.review._replace(levels=tasks.review.levels.max(0))
    batched = Task(Review(*[0] * len(review))._replace(levels=None), 0, 0, anchored=0)  # type: ignore[arg-type]
    return jax.vmap(partial(fit_fixed_shape, choice), (batched,))(tasks._replace(review=review))
