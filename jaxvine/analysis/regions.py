"""The confidence region of a summary point."""

import numpy as np
from scipy.spatial import ConvexHull
from scipy.special import expit, logit

from jaxvine.analysis.accuracy import to_limits
from jaxvine.fitting.summaries import NEAR_LIMIT, Summaries
from jaxvine.kinds.summary import Summary

_ANGLES = np.linspace(0, 2 * np.pi, 241)


def confidence_region(summaries: Summaries, summary: Summary, level: float) -> np.ndarray:
    """Rows of sensitivity and specificity: the point, and then the region's boundary.

    It is an ellipse in the logits. For a fit it is Hotelling's, to match the fit's intervals.
    Where those follow the likelihood's ridges, it is the hull of the ellipses along them.
    """
    pair = summaries.quantity("point", [summary]).take([0, 1])
    centre, errors, *ends = summaries.intervals(pair, (1 + level) / 2).T
    circle, uncertainty = np.c_[np.cos(_ANGLES), np.sin(_ANGLES)], summaries.uncertainty
    if uncertainty.region and summaries.draws is None and (ends[0] < ends[1]).all():
        radius = uncertainty.radius(level, pair.linearised(uncertainty.working)[1])
        rings = []
        for middle, axes in uncertainty.region.images(pair, radius):
            directions, lengths, _ = np.linalg.svd(axes, full_matrices=False)
            rings.append(middle + circle @ (directions * lengths).T)
        points = expit(np.vstack(rings))
        hull = ConvexHull(points).vertices
        return np.vstack([expit(centre), points[hull], points[hull[0]]])
    if not (errors > 0).all():
        # A mean at its limit has no variance: join two intervals by Bonferroni's rule.
        sensitivities, specificities = np.transpose(ends)
        corners = np.c_[sensitivities[[0, 1, 1, 0, 0]], specificities[[0, 0, 1, 1, 0]]]
        return expit(to_limits(np.vstack([centre, corners])))
    if summaries.draws is not None:
        gaps = pair.values(summaries.draws) - centre
        covariance = np.cov(gaps.T)
        radius = np.quantile((gaps @ np.linalg.inv(covariance) * gaps).sum(1), level) ** 0.5
    else:
        jacobian = pair.linearised(uncertainty.working)[1]
        covariance, radius = (
            uncertainty.covariance_of(jacobian),
            uncertainty.radius(level, jacobian),
        )
    ring = circle @ np.linalg.cholesky(covariance).T
    return expit(np.vstack([centre, centre + radius * ring]))


def widened_along_ridges(
    summaries: Summaries, summary: Summary, level: float, boundary: np.ndarray
) -> np.ndarray:
    """A prediction region's `boundary`, allowing for a confidence region that is no ellipse.

    In each direction from the summary point, the two regions' radii add as errors do, in squares.
    """
    point, *corners = confidence_region(summaries, summary, level)
    outline = np.linspace(corners[:-1], corners[1:], 20).reshape(-1, 2)
    # As complex numbers, the steps from the point have a length and an angle.
    of_centre, of_study = (
        (_logits(points) - _logits(point)) @ [1, 1j] for points in (outline, boundary)
    )
    added = np.interp(np.angle(of_study), np.angle(of_centre), abs(of_centre), period=2 * np.pi)
    steps = np.hypot(abs(of_study), added) * np.exp(1j * np.angle(of_study))
    return expit(_logits(point) + np.c_[steps.real, steps.imag])


def _logits(shares: np.ndarray) -> np.ndarray:
    return logit(np.clip(shares, NEAR_LIMIT, 1 - NEAR_LIMIT))
