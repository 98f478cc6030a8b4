"""The difference and the ratio of two proportions that a model estimates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from jaxvine.fitting.intervals import WITHOUT_SE
from jaxvine.fitting.quantities import Quantity
from jaxvine.fitting.summaries import Summaries
from jaxvine.model.measures import Contrast

COLUMNS = ["difference", "lower", "upper", "ratio", "ratio_lower", "ratio_upper"]


def last_column(summaries: Summaries) -> str:
    """The name of what follows the `COLUMNS`."""
    return "p_value" if summaries.draws is None else "probability_higher"


def contrast_table(
    summaries: Summaries, logits: Quantity, pairs: Sequence[Sequence[int]], level: float
) -> np.ndarray:
    """For each pair of positions among the `logits`, the `COLUMNS` and the `last_column`."""
    if not len(pairs):
        return np.zeros((0, len(COLUMNS) + 1))
    contrasts = logits.then(Contrast(), pairs)
    table = summaries.intervals(contrasts, level)
    differences, ratios = table[::2], table[1::2]
    if summaries.draws is None:
        jacobian = contrasts.linearised(summaries.centre)[1][::2]
        last = p_values(differences, summaries.uncertainty.freedom_of(jacobian), level)
    else:
        last = (contrasts.values(summaries.draws)[:, ::2] > 0).mean(0)
    return np.c_[np.tanh(differences[:, WITHOUT_SE]), np.exp(ratios[:, WITHOUT_SE]), last]


def p_values(table: np.ndarray, freedom: Any, level: float) -> np.ndarray:
    """Two-sided, from the end of each interval that faces zero, so that the two agree."""
    estimates, _, lower, upper = table.T
    reach = np.where(estimates > 0, estimates - lower, upper - estimates)
    with np.errstate(all="ignore"):
        return 2 * stdtr(freedom, -np.abs(estimates) / reach * stdtrit(freedom, (1 + level) / 2))
