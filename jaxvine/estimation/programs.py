"""The one compiled program of a fit: Newton's method on a review's log-likelihood.

With a limit of one evaluation, the same program just evaluates the objective at its start. A call
costs about as much as an evaluation, so it can take several starts, one after another.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.estimation import newton
from jaxvine.estimation.newton import Limits, NewtonResult, Settings
from jaxvine.estimation.priors import Penalty, penalty_expansion
from jaxvine.estimation.space import ParameterSpace
from jaxvine.integration import totals
from jaxvine.integration.totals import Kernel, Review
from jaxvine.model.special import AnyArray, namespace

#: The most starts that one call takes.
MOST_STARTS = 8


class Task(NamedTuple):
    """The program's arguments, packed into few arrays, since each array adds to a call's time."""

    review: Review
    #: A column a parameter. The rows are the fields of a `Penalty`, those of `Limits`, and a
    #: *gradient correction*: the slope of a linear term that is added to the objective, to give a
    #: coarse quadrature rule the gradient of a finer one. The term is zero at each run's start.
    vectors: AnyArray
    #: A row for each start, then any padding.
    starts: AnyArray
    #: How many of those rows are real, and the fields of `Settings`. A fit of fixed shape has one
    #: start and its own settings, and needs neither.
    start_count: AnyArray = None
    settings: AnyArray = None
    #: For a fit of fixed shape: `ParameterSpace.anchored`, if the model has an anchor.
    anchored: AnyArray = None

    @classmethod
    def of(
        cls,
        review: Review,
        penalty: Penalty,
        limits: Limits,
        starts: Sequence[np.ndarray] | np.ndarray,
        settings: Settings,
        gradient_correction: AnyArray = 0.0,
    ) -> "Task":
        """For `optimise`, with up to `MOST_STARTS` starts."""
        size = len(limits.units)
        padded = np.zeros((MOST_STARTS, size))
        padded[: len(starts)] = starts
        vectors = np.array([*penalty, *limits, np.full(size, gradient_correction)])
        return cls(review, vectors, padded, np.int64(len(starts)), np.array(settings, float))

    @classmethod
    def of_fixed_shape(
        cls, review: Review, penalty: Penalty, space: ParameterSpace, start: AnyArray
    ) -> "Task":
        xp = namespace(start)
        vectors = xp.stack([*penalty, *space.limits, xp.zeros(len(start))])
        anchored = space.anchored if space.has_anchor else None
        return cls(review, vectors, start[None], anchored=anchored)

    @property
    def penalty(self) -> Penalty:
        return Penalty(*self.vectors[: len(Penalty._fields)])

    @property
    def limits(self) -> Limits:
        return Limits(*self.vectors[len(Penalty._fields) : -1])

    @property
    def gradient_correction(self) -> AnyArray:
        return self.vectors[-1]


def objective_expansion(
    kernel: Kernel,
    task: Task,
    start: Array,
    point: Array,
    order: int,
    by_study: Array | None = None,
) -> tuple[Array, Array]:
    """The objective's expansion at `point`, and that of each study's log-likelihood.

    The objective is the log-likelihood, plus the penalty, plus the gradient correction's term for a
    run from `start`.
    """
    correction = task.gradient_correction
    total, by_study = totals.evaluate(kernel, point, task.review, order, by_study)
    added = penalty_expansion(task.penalty, point, correction @ (point - start), correction)
    return total + added[: len(total)], by_study


def optimise(kernel: Kernel, task: Task) -> tuple[Array, Array]:
    """A row for each of the task's `starts`, which `results_in` reads.

    With it comes each study's expansion at the last point that was evaluated.
    """
    limits, settings = task.limits, Settings(*jnp.unstack(task.settings))

    def from_start(number: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, by_study = found
        start = jax.lax.dynamic_index_in_dim(task.starts, number, keepdims=False)

        def objective(point: Array, by_study: Array) -> tuple[Array, Array]:
            return objective_expansion(kernel, task, start, point, 2, by_study)

        result, by_study = newton.maximise(objective, start, limits, settings, by_study)
        row = jnp.concatenate([jnp.ravel(part) for part in result], dtype=float)
        return jax.lax.dynamic_update_index_in_dim(rows, row, number, 0), by_study

    width = sum(map(math.prod, NewtonResult.shapes(len(limits.units))))
    by_study = totals.empty_expansions(kernel, task.starts[0], task.review, 2)
    empty = jnp.zeros((MOST_STARTS, width)), by_study
    return jax.lax.fori_loop(0, task.start_count, from_start, empty)


def results_in(rows: np.ndarray, size: int) -> list[NewtonResult]:
    """From rows that `optimise` gave, for a model of `size` parameters."""
    fields, first = [], 0
    for shape in NewtonResult.shapes(size):
        last = first + math.prod(shape)
        fields.append(rows[:, first:last].reshape(len(rows), *shape))
        first = last
    return [NewtonResult(*one) for one in zip(*fields, strict=True)]
