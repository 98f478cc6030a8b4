"""The one compiled program of a fit. It climbs, and with a limit of one evaluation it measures."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxvine.estimation import newton
from jaxvine.estimation.newton import Limits, Settings, Summit
from jaxvine.estimation.priors import Penalty, penalty_expansion
from jaxvine.integration import totals
from jaxvine.integration.totals import Kernel, Review
from jaxvine.model.special import AnyArray


class Task(NamedTuple):
    """Tuples of vectors travel as one array each, since every array adds to a call's time."""

    review: Review
    #: The rows of a `Penalty`, then of `Limits`, then the `start`, then the `tilt`: a slope that is
    #: added to the objective, to make a rule's gradient that of a finer one.
    vectors: AnyArray
    settings: AnyArray

    @property
    def parts(self) -> tuple[Penalty, Limits, AnyArray, AnyArray]:
        *rows, start, tilt = self.vectors
        split = len(Penalty._fields)
        return Penalty(*rows[:split]), Limits(*rows[split:]), start, tilt


def objective(
    kernel: Kernel, task: Task, point: Array, order: int, rows: Array | None = None
) -> tuple[Array, Array]:
    """The expansion of the log-likelihood with its penalty and tilt, and each study's without."""
    penalty, _, start, tilt = task.parts
    total, rows = totals.evaluate(kernel, point, task.review, order, rows)
    added = penalty_expansion(penalty, point, tilt @ (point - start), tilt)
    return total + added[: len(total)], rows


def climb(kernel: Kernel, task: Task) -> tuple[Summit, Array]:
    """The summit, and each study's expansion at the last point that was evaluated."""
    _, limits, start, _ = task.parts
    return newton.maximise(
        lambda point, rows: objective(kernel, task, point, 2, rows),
        start,
        limits,
        Settings(*jnp.unstack(task.settings)),
        totals.empty_rows(kernel, start, task.review, 2),
    )
