"""Design J: 12 studies, of which 3 enrolled only the diseased."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import logit

import jaxvine as jv
from ordinary import common
from ordinary.common import ACCURACY, Cell


def review(random: np.random.Generator) -> dict[str, Any]:
    sizes = common.group_sizes(random, common.prevalences(random, 12))
    sizes[:3, 1] = 0
    return common.tables(random, sizes, logit(ACCURACY) + common.effects(random, 12, 0.6))


def cells(replicates: int) -> Iterator[Cell]:
    fits = jv.fit_many(map(review, common.generators("J", replicates)), progress=False)
    tables = [fit.estimates for fit in fits if fit.converged]
    for side in ("sensitivity", "specificity"):
        covered = [table.lower[side] <= ACCURACY <= table.upper[side] for table in tables]
        yield Cell.of("J", f"{side} is covered", covered, lowest=0.9)
    far = [abs(table.estimate["specificity"] - ACCURACY) > 0.05 for table in tables]
    yield Cell.of("J", "specificity is off by over 5 points", far)
