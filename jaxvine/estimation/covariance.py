"""What the gradient and Hessian say of a point: is it a maximum, and how well is it determined."""

from typing import NamedTuple

import numpy as np

from jaxvine.estimation.space import ParameterSpace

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
#: With no gold standard, a mean can be best at 0 or 1 although no count says so. Its logit then
#: diverges, as under separation. A fit converges only once its information is under this.
DIVERGING_INFORMATION = 10 * CONVERGED
#: An eigenvalue of the information below minus this marks a saddle, or a badly integrated Hessian.
_SADDLE_CURVATURE = 1.0
#: The step off a saddle is this many units long, or shorter if it would gain more than this.
_ESCAPE_LENGTH = 0.05
_ESCAPE_GAIN = 0.02
#: In a flat eigenvector: the least loading for which a parameter is dropped from the covariance,
#: and the loading above which others of its kind are reported as not identified with it.
_DROPPED_LOADING = 0.1
_CONFOUNDED_LOADING = 0.3
#: Loadings depend on the parameters' scales. So a smaller one counts too, if moving along the
#: eigenvector multiplies the parameter's variance by this, and its standard error by ten.
_CONFOUNDED_INFLATION = 100


class Assessment(NamedTuple):
    #: For each parameter: ESTIMATED, AT_LIMIT, NOT_IDENTIFIED or FIXED.
    status: tuple[str, ...]
    #: The inverse of the observed information, with zeros for the parameters that are left out.
    covariance: np.ndarray
    #: What a Newton step is predicted to gain; infinite if the means have no finite covariance.
    shortfall: float
    #: At a saddle, a step along which the objective curves upwards.
    escape: np.ndarray | None
    #: A smaller shortfall than this is lost in the quadrature's own error.
    noise: float = 0.0

    @property
    def converged(self) -> bool:
        return bool(self.shortfall < max(CONVERGED, self.noise)) and self.escape is None


def assess(
    space: ParameterSpace, point: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
) -> Assessment:
    """Each parameter's status, the covariance, and how far `point` falls short of a maximum.

    The covariance leaves out the parameters that are held, on a bound, or not identified.
    """
    units, free, kinds = space.units, space.free, space.kinds
    # 1 on the upper bound, -1 on the lower, and otherwise 0.
    bound_side = (point >= space.limits.upper).astype(float) - (point <= space.limits.lower)
    status = np.where(bound_side != 0, AT_LIMIT, ESTIMATED).astype(object)
    status[space.idle_taus(point)] = NOT_IDENTIFIED
    # A tau can sit where its copula is singular, and has no finite curvature there.
    flat = space.taus & (status == ESTIMATED) & ~np.isfinite(np.diag(hessian))
    status[flat] = NOT_IDENTIFIED
    status[~free] = FIXED
    included = status == ESTIMATED
    covariance = np.zeros_like(hessian)
    finite_hessian = np.isfinite(hessian[np.ix_(included, included)]).all()
    if not (finite_hessian and np.isfinite(gradient[free]).all()):
        return Assessment(tuple(status), covariance, np.inf, None)

    # In units, so that one threshold serves all parameters of a kind.
    information, score = -hessian * np.outer(units, units), gradient * units
    # The precision that each parameter would have if all the others were known.
    conditional_precisions = np.where(included, np.diag(information), 0.0)
    escape = None
    # While the least eigenvalue is too small, drop the parameter that loads most on its vector.
    while included.any():
        eigenvalues, eigenvectors = np.linalg.eigh(information[np.ix_(included, included)])
        least = eigenvalues[0]
        direction = np.zeros(len(point))
        direction[included] = eigenvectors[:, 0]
        loadings = np.abs(direction)
        weakest = int(np.argmax(np.where(kinds == "mean", 0.0, loadings)))
        if least < -_SADDLE_CURVATURE and escape is None:
            escape = direction * units * min(_ESCAPE_LENGTH, (2 * _ESCAPE_GAIN / -least) ** 0.5)
        if least > FLAT[kinds[weakest]] or loadings[weakest] < _DROPPED_LOADING:
            break
        included[weakest] = False
        flat[weakest] = True
        # The eigenvalue is under `FLAT`, so each variance is at least its loading² over that.
        limit = _CONFOUNDED_INFLATION * FLAT[kinds[weakest]]
        inflated = loadings**2 * conditional_precisions > limit
        confounded = ((loadings > _CONFOUNDED_LOADING) | inflated) & (kinds == kinds[weakest])
        status[flat | confounded] = NOT_IDENTIFIED
    if included.any():
        if least <= 0:
            return Assessment(tuple(status), covariance, np.inf, escape)
        covariance[np.ix_(included, included)] = (eigenvectors / eigenvalues) @ eigenvectors.T

    # A root with no spread still makes the other variables dependent, through its own taus. Their
    # conditional tau cannot be told apart from that.
    status[space.taus & (space.conditioned_on @ (bound_side < 0))] = NOT_IDENTIFIED

    # The predicted gain is a Newton step's in the included parameters. To that add one step each
    # for those that are flat, or on a bound that the gradient leads away from.
    included_score = np.where(included, score, 0.0)
    leaving_bound = (bound_side * score < 0) & (status == AT_LIMIT)
    other_score = np.where(flat | leaving_bound, score, 0.0)
    twice_gain = included_score @ covariance @ included_score
    twice_gain += (other_score**2 / np.fmax(np.diag(information), 1.0)).sum()
    covariance = covariance * np.outer(units, units)
    return Assessment(tuple(status), covariance, float(twice_gain) / 2, escape)
