"""Whether a summit leaves room for a higher one elsewhere. Most reviews leave none."""

from typing import NamedTuple

import numpy as np

from jaxvine.estimation.covariance import FLAT
from jaxvine.estimation.space import Space

#: A spread within this many standard errors of zero may have collapsed because its taus had the
#: wrong sign. Within the second, its taus are weak whatever their own errors.
_COLLAPSED, _SLIGHT = 1.5, 2.0
#: A tau with a larger standard error than this may lie anywhere.
_WEAK = 0.25
#: With so few studies, standard errors say little.
_FEW = 8
#: The paper's rule grows false peaks where its errors, added in squares, pass this. Where
#: the taus are weak the surface is flatter, and the second is enough.
_ROUGH = (0.7, 0.2)


class Doubts(NamedTuple):
    collapsed: bool
    #: A full vine of normal copulas only describes a covariance matrix, which has one maximum.
    #: Other copulas, and truncated vines, can fit the same data in several ways.
    weak: bool
    rough: bool


def rough_errors(space: Space, point: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Standard errors: zero on a bound, and infinite where the Hessian shows no maximum."""
    inside = (point > space.limits.lower) & (point < space.limits.upper)
    information = (np.diag(FLAT["tau"] / space.units**2) - hessian)[np.ix_(inside, inside)]
    errors = np.where(inside, np.inf, 0.0)
    if inside.any() and np.isfinite(information).all():
        values, vectors = np.linalg.eigh(information)
        if values[0] > 0:
            errors[inside] = np.sqrt(vectors**2 @ (1 / values))
    return errors


def doubts_at(
    space: Space,
    linear: bool,
    count: int,
    point: np.ndarray,
    hessian: np.ndarray,
    gaps: np.ndarray | None = None,
) -> Doubts:
    """For the paper's rule, `gaps` are each study's errors."""
    errors = rough_errors(space, point, hessian)
    truncated = 1 < space.taus.sum() < space.saturated
    curved = truncated or (not linear and space.taus.any())

    def spread_within(reach: float) -> bool:
        tied = space.spreads & ~space.lone
        return bool((point - space.limits.lower <= reach * errors)[tied].any())

    vague = count <= _FEW or errors[space.taus].max(initial=0) > _WEAK or spread_within(_SLIGHT)
    weak = bool(curved and vague)
    rough = gaps is not None and bool(np.linalg.norm(gaps) > _ROUGH[weak])
    return Doubts(spread_within(_COLLAPSED), weak, rough)
