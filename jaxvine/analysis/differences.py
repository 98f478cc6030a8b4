"""The difference and the ratio of two proportions that a model estimates."""

from collections.abc import Sequence

import numpy as np

from jaxvine.fitting.intervals import WITHOUT_SE
from jaxvine.fitting.quantities import Quantity
from jaxvine.fitting.summaries import Summaries
from jaxvine.model.measures import Contrast

COLUMNS = ["difference", "lower", "upper", "ratio", "ratio_lower", "ratio_upper"]
Pairs = Sequence[Sequence[int]] | np.ndarray
_ANGLES = np.linspace(0, 2 * np.pi, 361)
#: The p-values between which one is interpolated, where a proportion is at 0 or 1.
_TAILS = np.r_[1e-8, 1e-6, np.geomspace(1e-4, 0.99, 18)]


def last_column(summaries: Summaries) -> str:
    """The name of what follows the `COLUMNS`."""
    return "p_value" if summaries.draws is None else "probability_higher"


def contrast_table(
    summaries: Summaries, logits: Quantity, pairs: Pairs, level: float
) -> np.ndarray:
    """For each pair of positions among the `logits`, the `COLUMNS` and the `last_column`."""
    if not len(pairs):
        return np.zeros((0, len(COLUMNS) + 1))
    if summaries.draws is None:
        table = _by_ellipses(summaries, logits, pairs, level)
        last = p_values(summaries, logits, pairs, level)
    else:
        contrasts = logits.then(Contrast(), pairs)
        table = summaries.intervals(contrasts, level)
        last = (contrasts.values(summaries.draws)[:, ::2] > 0).mean(0)
    differences, ratios = table[::2, WITHOUT_SE], table[1::2, WITHOUT_SE]
    return np.c_[np.tanh(differences), np.exp(ratios), last]


def _by_ellipses(summaries: Summaries, logits: Quantity, pairs: Pairs, level: float) -> np.ndarray:
    """Two rows a pair, as `Summaries.intervals` would give them for its `Contrast`.

    An interval is the contrast's range over a region of the two logits. The region spans the
    interval of their difference, so the difference, the ratio and the test always agree.
    """
    first, second = np.transpose(pairs)

    def at(working: np.ndarray) -> np.ndarray:
        values, jacobian = logits.linearised(working)
        # The two axes are the gap between the logits, and the second of them.
        axes = np.stack([jacobian[first] - jacobian[second], jacobian[second]], 1)
        centre, rims = np.c_[values[first], values[second]], []
        for ellipse in summaries.uncertainty.ellipses(level, axes):
            reach = np.sqrt(ellipse[:, 0, :1].clip(0))
            along = ellipse[:, 1, :1] / np.where(reach > 0, reach, np.inf)
            across = np.sqrt((ellipse[:, 1, 1:] - along**2).clip(0))
            step = along * np.cos(_ANGLES) + across * np.sin(_ANGLES)
            rims.append(centre[:, None] + np.stack([step + reach * np.cos(_ANGLES), step], 2))
        estimates, around = Contrast()(centre, None), Contrast()(np.hstack(rims), None)
        no_errors = np.zeros_like(estimates)
        return np.stack([estimates, no_errors, around.min(1), around.max(1)], 2).reshape(-1, 4)

    return summaries.uncertainty.over_limits(at, level)


def p_values(summaries: Summaries, logits: Quantity, pairs: Pairs, level: float) -> np.ndarray:
    """For a fit, the two-sided p-value of each pair's being equal."""
    uncertainty, (first, second) = summaries.uncertainty, np.transpose(pairs)
    values, jacobian = logits.linearised(uncertainty.working)
    found = uncertainty.p_values(values[first] - values[second], jacobian[first] - jacobian[second])
    limits = [limit.position for limit in uncertainty.limits]
    at_limit = np.count_nonzero(jacobian[:, limits], axis=1) > 0
    if len(exact := np.flatnonzero(at_limit[first] | at_limit[second])):
        # There is no standard error, so find the level at which the interval just reaches zero.
        tails = np.sort(np.r_[_TAILS, 1 - level])
        own = np.asarray(pairs)[exact]
        tables = np.array([_by_ellipses(summaries, logits, own, 1 - x)[::2] for x in tails])
        clearances = np.maximum(tables[..., 2], -tables[..., 3]).T
        found[exact] = [np.exp(np.interp(0, gap, np.log(tails), right=0)) for gap in clearances]
    return found
