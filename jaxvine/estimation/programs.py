"""The one compiled program of a fit: Newton's method on a review's log-likelihood.

With a limit of one evaluation, the same program just evaluates the objective at its start. A call
costs about as much as an evaluation, so it can take several starts, one after another.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.estimation import newton
from jaxvine.estimation.newton import Limits, NewtonResult, Settings
from jaxvine.estimation.priors import Penalty, penalty_expansion
from jaxvine.integration import totals
from jaxvine.integration.totals import Kernel, Review
from jaxvine.model.special import AnyArray

#: The most starts that one call takes.
MOST_STARTS = 8


class Task(NamedTuple):
    """The program's arguments, packed into few arrays, since each array adds to a call's time."""

    review: Review
    #: A column a parameter. The rows are the fields of a `Penalty`, those of `Limits`, the start,
    #: and a *gradient correction*: the slope of a linear term that is added to the objective, to
    #: give a coarse quadrature rule the gradient of a finer one.
    vectors: AnyArray
    #: The fields of `Settings`.
    settings: AnyArray
    #: For `optimise`: a row for each start, padded to `MOST_STARTS`, and how many are real. The
    #: gradient correction's term is zero at the start in `vectors`.
    starts: AnyArray = None
    start_count: AnyArray = None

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


def optimise(kernel: Kernel, task: Task) -> tuple[Array, Array]:
    """A row for each of the task's `starts`, which `results_in` reads.

    With it comes each study's expansion at the last point that was evaluated.
    """
    _, limits, start, _ = task.unpack()
    settings = Settings(*jnp.unstack(task.settings))

    def objective(point: Array, by_study: Array) -> tuple[Array, Array]:
        return objective_expansion(kernel, task, point, 2, by_study)

    def from_start(number: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, by_study = found
        own = jax.lax.dynamic_index_in_dim(task.starts, number, keepdims=False)
        result, by_study = newton.maximise(objective, own, limits, settings, by_study)
        row = jnp.concatenate([jnp.ravel(part) for part in result], dtype=float)
        return jax.lax.dynamic_update_index_in_dim(rows, row, number, 0), by_study

    size = len(start)
    # A result has four scalars, three vectors and a matrix.
    rows = jnp.zeros((MOST_STARTS, 4 + 3 * size + size**2))
    by_study = totals.empty_expansions(kernel, start, task.review, 2)
    return jax.lax.fori_loop(0, task.start_count, from_start, (rows, by_study))


def results_in(rows: np.ndarray, size: int) -> list[NewtonResult]:
    """From rows that `optimise` gave, for a model of `size` parameters."""
    point, value, gradient = rows[:, :size], rows[:, size], rows[:, size + 1 : 2 * size + 1]
    hessian = rows[:, 2 * size + 1 : -size - 3].reshape(-1, size, size)
    next_point, (predicted_gain, evaluations, accepted) = rows[:, -size - 3 : -3], rows[:, -3:].T
    fields = point, value, gradient, hessian, next_point, predicted_gain, evaluations, accepted > 0
    return [NewtonResult(*one) for one in zip(*fields, strict=True)]
