"""Carry a fit through the bound that only fixes the direction of a latent factor.

Reversing the signs of all of a factor's taus changes nothing, so one of them, the *anchor*, is kept
positive. An optimiser that starts with the others' signs wrong stops with the anchor at zero. That
is no maximum: with the others reversed, the likelihood is the same and rises off the bound.
"""

from jaxvine.estimation.covariance import CONVERGED
from jaxvine.estimation.newton import Limits
from jaxvine.model.special import AnyArray, namespace


def reflected(point: AnyArray, gradient: AnyArray, limits: Limits, anchored: AnyArray) -> AnyArray:
    """`point`, with the taus of any factor reversed whose anchor is pushed against zero.

    `anchored` is true at [tau, anchor]. If a tau is held, and so cannot be reversed, the bound is a
    real one and `point` is returned as it is.
    """
    xp = namespace(point)
    # A gentler slope would gain nothing over the whole range of a tau.
    pushed = (point <= 0) & (limits.upper > 0) & (gradient < -CONVERGED)
    turned = xp.where((anchored & pushed).any(1), -point, point)
    allowed = ((limits.lower <= turned) & (turned <= limits.upper)).all()
    return xp.where(allowed, turned, point)
