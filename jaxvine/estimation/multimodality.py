"""Signs that a local maximum may not be the highest. Most reviews show none, and need no search."""

from typing import NamedTuple

import numpy as np

from jaxvine.estimation.covariance import FLAT
from jaxvine.estimation.space import ParameterSpace

#: A spread within this many standard errors of zero has collapsed.
_COLLAPSED_ERRORS = 1.5
#: Taus are weakly identified if a spread is within this many standard errors of zero, if a tau's
#: own standard error is above the second figure, or if there are no more studies than the third.
_SMALL_SPREAD_ERRORS = 2.0
_WEAK_TAU_ERROR = 0.25
_FEW_STUDIES = 8
#: The paper's rule has spurious maxima if the root sum of squares of its studies' errors is above
#: this. With weakly identified taus the likelihood is flatter, and less error is enough.
_ROUGH_RULE_ERROR = 0.7
_ROUGH_RULE_ERROR_IF_WEAK = 0.2


class WarningSigns(NamedTuple):
    #: A spread is near zero, as happens when its taus have the wrong sign.
    collapsed: bool
    #: The taus are poorly determined, or one is against its rotation, in a model that can fit the
    #: same data in several ways. A full normal vine cannot: it only describes a covariance matrix.
    weakly_identified: bool
    #: The paper's rule is inaccurate enough to have maxima that the likelihood does not have.
    rough_rule: bool


def approximate_errors(space: ParameterSpace, point: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Standard errors: zero on a bound, and infinite where the Hessian shows no maximum.

    A small ridge on the information keeps one flat direction from making them all infinite.
    """
    inside = (point > space.limits.lower) & (point < space.limits.upper)
    ridge = np.diag(FLAT["tau"] / space.units**2)
    information = (ridge - hessian)[np.ix_(inside, inside)]
    errors = np.where(inside, np.inf, 0.0)
    if inside.any() and np.isfinite(information).all():
        eigenvalues, eigenvectors = np.linalg.eigh(information)
        if eigenvalues[0] > 0:
            errors[inside] = np.sqrt(eigenvectors**2 @ (1 / eigenvalues))
    return errors


def warning_signs(
    space: ParameterSpace,
    linear: bool,
    study_count: int,
    point: np.ndarray,
    hessian: np.ndarray,
    rule_errors: np.ndarray | None = None,
) -> WarningSigns:
    """The signs at a local maximum. `linear` says whether all copulas are normal.

    For the paper's rule, `rule_errors` are its errors in each study's log-likelihood.
    """
    errors = approximate_errors(space, point, hessian)
    truncated = 1 < space.taus.sum() < space.saturated
    can_be_multimodal = truncated or (not linear and space.taus.any())

    def any_spread_within(standard_errors: float) -> bool:
        near_zero = point - space.limits.lower <= standard_errors * errors
        return bool(near_zero[space.spreads & ~space.spreads_without_taus].any())

    imprecise = (
        study_count <= _FEW_STUDIES
        or errors[space.taus].max(initial=0) > _WEAK_TAU_ERROR
        or any_spread_within(_SMALL_SPREAD_ERRORS)
    )
    # A rotation that does not suit its edge leaves the other edges to make up for it, in ways that
    # standard errors do not show. The paper's rule, kept for its published results, ignores this.
    unsuited = rule_errors is None and space.against_rotation(point)
    weak = bool(can_be_multimodal and (imprecise or unsuited))
    error_limit = _ROUGH_RULE_ERROR_IF_WEAK if weak else _ROUGH_RULE_ERROR
    rough = rule_errors is not None and bool(np.linalg.norm(rule_errors) > error_limit)
    return WarningSigns(any_spread_within(_COLLAPSED_ERRORS), weak, rough)
