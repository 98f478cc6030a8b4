"""The one compiled program of a fit: Newton's method on a review's log-likelihood.

With a limit of one evaluation, the same program just evaluates the objective at its start.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxvine.estimation import newton
from jaxvine.estimation.newton import Limits, NewtonResult, Settings
from jaxvine.estimation.priors import Penalty, penalty_expansion
from jaxvine.integration import totals
from jaxvine.integration.totals import Kernel, Review
from jaxvine.model.special import AnyArray


class Task(NamedTuple):
    """The program's arguments, packed into few arrays, since each array adds to a call's time."""

    review: Review
    #: A column a parameter. The rows are the fields of a `Penalty`, those of `Limits`, the start,
    #: and a *gradient correction*: the slope of a linear term that is added to the objective, to
    #: give a coarse quadrature rule the gradient of a finer one.
    vectors: AnyArray
    #: The fields of `Settings`.
    settings: AnyArray

    def unpack(self) -> tuple[Penalty, Limits, AnyArray, AnyArray]:
        """The penalty, the limits, the start and the gradient correction."""
        *rows, start, gradient_correction = self.vectors
        split = len(Penalty._fields)
        return Penalty(*rows[:split]), Limits(*rows[split:]), start, gradient_correction


def objective_expansion(
    kernel: Kernel, task: Task, point: Array, order: int, by_study: Array | None = None
) -> tuple[Array, Array]:
    """The objective's expansion at `point`, and that of each study's log-likelihood.

    The objective is the log-likelihood, plus the penalty, plus the gradient correction's term.
    """
    penalty, _, start, correction = task.unpack()
    total, by_study = totals.evaluate(kernel, point, task.review, order, by_study)
    added = penalty_expansion(penalty, point, correction @ (point - start), correction)
    return total + added[: len(total)], by_study


def optimise(kernel: Kernel, task: Task) -> tuple[NewtonResult, Array]:
    """Newton's result, and each study's expansion at the last point that was evaluated."""
    _, limits, start, _ = task.unpack()
    return newton.maximise(
        lambda point, by_study: objective_expansion(kernel, task, point, 2, by_study),
        start,
        limits,
        Settings(*jnp.unstack(task.settings)),
        totals.empty_expansions(kernel, start, task.review, 2),
    )
