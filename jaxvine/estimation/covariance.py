"""From the gradient and Hessian at a summit: what is identified, how well, and is it a maximum."""

from typing import NamedTuple

import numpy as np

from jaxvine.estimation.space import Space

ESTIMATED = "estimated"
AT_LIMIT = "at limit"
NOT_IDENTIFIED = "not identified"
#: A parameter that is not estimated, or that a profile holds.
FIXED = "fixed"

#: A fit has converged when a Newton step would gain less than this, which puts every estimate
#: within 0.015 standard errors of the maximum.
CONVERGED = 1e-4
#: With less information than this per squared unit, a parameter is not identified. A tau's
#: standard error would then exceed its whole range.
FLAT = {"tau": 0.25, "dispersion": 1e-3, "coefficient": 1e-3, "shape": 1e-3, "mean": 0.0}
#: Curvature of the wrong sign beyond this marks a saddle, or a Hessian that is badly integrated.
_SADDLE = 1.0
#: The step off a saddle is this many units, or less if that would promise more than the second.
_ESCAPE, _ESCAPE_GAIN = 0.05, 0.02
#: Of a flat direction of unit length: the least part that singles a parameter out, and the part
#: with which another of its kind is no better known.
_LEADING, _JOINED = 0.1, 0.3


class Assessment(NamedTuple):
    status: tuple[str, ...]
    covariance: np.ndarray
    #: What a step from here promises to gain; infinite if the means have no finite covariance.
    shortfall: float
    #: A step along which the objective curves upwards, if there is one.
    escape: np.ndarray | None
    #: A smaller shortfall than this is lost in the quadrature's own error.
    noise: float = 0.0

    @property
    def converged(self) -> bool:
        return bool(self.shortfall < max(CONVERGED, self.noise)) and self.escape is None


def assess(
    space: Space, point: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
) -> Assessment:
    units, free, kinds = space.units, space.free, space.kinds
    side = (point >= space.limits.upper) * 1.0 - (point <= space.limits.lower)
    status = np.where(side != 0, AT_LIMIT, ESTIMATED).astype(object)
    status[space.idle_taus(point)] = NOT_IDENTIFIED
    # A tau can sit where its copula is singular, and has no curvature to speak of there.
    flat = space.taus & (status == ESTIMATED) & ~np.isfinite(np.diag(hessian))
    status[flat], status[~free] = NOT_IDENTIFIED, FIXED
    inside = status == ESTIMATED
    covariance = np.zeros_like(hessian)
    if not (np.isfinite(gradient[free]).all() and np.isfinite(hessian[inside][:, inside]).all()):
        return Assessment(tuple(status), covariance, np.inf, None)

    information, slope = -hessian * np.outer(units, units), gradient * units
    escape = None
    while inside.any():
        values, vectors = np.linalg.eigh(information[np.ix_(inside, inside)])
        direction = np.zeros(len(point))
        direction[inside] = vectors[:, 0]
        weakest = int(np.argmax(np.abs(direction) * (kinds != "mean")))
        if values[0] < -_SADDLE and escape is None:
            escape = direction * units * min(_ESCAPE, (2 * _ESCAPE_GAIN / -values[0]) ** 0.5)
        if values[0] > FLAT[kinds[weakest]] or abs(direction[weakest]) < _LEADING:
            break
        inside[weakest], flat[weakest] = False, True
        status[flat | ((np.abs(direction) > _JOINED) & (kinds == kinds[weakest]))] = NOT_IDENTIFIED
    if inside.any():
        if values[0] <= 0:
            return Assessment(tuple(status), covariance, np.inf, escape)
        covariance[np.ix_(inside, inside)] = (vectors / values) @ vectors.T

    # A root with no spread still ties the others together, so their own tau is not told apart.
    status[space.taus & (space.behind @ (side < 0))] = NOT_IDENTIFIED
    own = np.where(inside, slope, 0.0)
    left = np.where(flat | ((side * slope < 0) & (status == AT_LIMIT)), slope, 0.0)
    gain = own @ covariance @ own + (left**2 / np.fmax(np.diag(information), 1.0)).sum()
    return Assessment(tuple(status), covariance * np.outer(units, units), float(gain) / 2, escape)
