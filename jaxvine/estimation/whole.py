"""A whole fit as one pure function of fixed shape, for `vmap` and for accelerators.

Each round takes the exact Hessian on the rule that is reported, and climbs from it by BFGS on the
next coarser one. Every study has the same nodes, and there is no search.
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
from jaxvine.estimation.programs import Task, objective
from jaxvine.integration import totals
from jaxvine.integration.expansions import parts
from jaxvine.integration.totals import Kernel

_ROUNDS = 8
#: A climb stops at a gain that puts estimates within 0.001 standard errors of the maximum.
_SETTINGS = Settings(tolerance=CONVERGED / 200, noise=0.01, evaluations=30)


class Whole(NamedTuple):
    point: Any
    #: The objective's, of order 2.
    expansion: Any
    #: Each study's log-likelihood less its coefficients, and the same by another rule: a coarser
    #: adaptive one, or for the paper's rule the adaptive one.
    values: Any
    others: Any
    #: What a Newton step would still gain.
    shortfall: Any


def climb_whole(kernel: Kernel, task: Task) -> Whole:
    """`kernel.top` is the level that is reported. The task's levels and count are not read."""
    capacity, size = task.review.levels.shape
    _, limits, start, _ = task.parts

    def on_level(level: int) -> Task:
        # As constants, these give every review of a batch the same loops.
        levels = jnp.full((capacity, size), level)
        return task._replace(review=task.review._replace(levels=levels, studies=np.int64(capacity)))

    assert kernel.top is not None
    fine, coarse = on_level(kernel.top), on_level(kernel.top - 1)
    settings = _SETTINGS._replace(noise=0.0) if kernel.legendre else _SETTINGS

    def one_round(state: tuple[Whole, Array, Array]) -> tuple[Whole, Array, Array]:
        last, tilt, rounds = state

        def tilted(point: Array, rows: Array) -> tuple[Array, Array]:
            expansion, rows = objective(kernel, coarse, point, 1, rows)
            return expansion + jnp.append(tilt @ (point - last.point), tilt), rows

        # The first round has no Hessian yet, and only measures.
        allowed = settings._replace(evaluations=jnp.where(rounds > 0, settings.evaluations, 0))
        rows = totals.empty_rows(kernel, start, task.review, 1)
        summit, rows = newton.maximise(
            tilted, last.point, limits, allowed, rows, parts(last.expansion)[2]
        )
        expansion, own = objective(kernel, fine, summit.point, 2)
        _, gradient, hessian = parts(expansion)
        tilt += jnp.where(rounds > 0, jnp.nan_to_num(gradient - summit.gradient), 0.0)
        shortfall = newton.shortfall(summit.point, gradient, hessian, limits)
        return (
            Whole(summit.point, expansion, own[:, 0, 0], rows[:, 0, 0], shortfall),
            tilt,
            rounds + 1,
        )

    def unfinished(state: tuple[Whole, Array, Array]) -> Array:
        far = state[0].shortfall > 2 * settings.tolerance
        return (state[2] < 2) | (far & (state[2] < _ROUNDS))

    zeros = jnp.zeros(capacity)
    first = Whole(start, jnp.zeros((1 + len(start),) * 2), zeros, zeros, jnp.zeros(()))
    found = jax.lax.while_loop(unfinished, one_round, (first, 0 * start, jnp.zeros((), int)))[0]
    if kernel.legendre:
        rows = totals.evaluate(replace(kernel, legendre=None), found.point, fine.review, 0)[1]
        found = found._replace(others=rows[:, 0, 0])
    return found


def climb_batch(kernel: Kernel, tasks: Task) -> Whole:
    """Every array of `tasks` has a first axis of reviews."""
    return jax.vmap(lambda task: climb_whole(kernel, task))(tasks)
