"""A design's cells as a JAX function of its counts, so that a fit can be traced through them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.data import Studies
from jaxvine.model.base import Arranged


class Recounted(NamedTuple):
    """The fields of an `Arranged` that depend on the counts."""

    cells: Any
    yes: Any
    no: Any


def by_sums(
    cells_of: Callable[[Studies], Arranged], unit: np.ndarray, studies: Studies, counts: Array
) -> Recounted:
    """For a model in which each cell is a sum of some of its study's counts, or is a constant.

    Which counts those are is found by adding one person at a time to the design's own. `unit` has
    each row's place in `cells_of`.
    """

    def table(of: np.ndarray) -> np.ndarray:
        arranged = cells_of(studies.with_counts(of))
        return np.hstack([arranged.cells, arranged.yes, arranged.no])

    own, base = studies.counts, table(studies.counts)
    # Shape (units, most rows): each unit's rows, and then -1.
    rows = np.full((len(base), np.bincount(unit).max()), -1)
    for number, places in enumerate(rows):
        members = np.flatnonzero(unit == number)
        places[: len(members)] = members
    # Units are separate, so all of them can gain a person at once.
    slopes = np.zeros((*rows.shape, own.shape[1], base.shape[1]))
    for place, column in np.ndindex(rows.shape[1], own.shape[1]):
        more = own.copy()
        more[rows[rows[:, place] >= 0, place], column] += 1
        slopes[:, place, column] = table(more) - base
    constants = base - np.einsum("urc,urck->uk", own[rows], slopes)
    result = constants + jnp.einsum("urc,urck->uk", counts[rows], slopes)
    means = cells_of(studies).yes.shape[1]
    return Recounted(result[:, : -2 * means], result[:, -2 * means : -means], result[:, -means:])
