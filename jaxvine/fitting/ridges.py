"""Intervals that follow the likelihood along its ridges, where it is far from quadratic.

With no gold standard, a better reference and a worse index test can fit nearly as well as the
reverse. The curvature at the maximum says little of how far that ridge runs, and nothing at all if
the maximum has an accuracy of 1.

A `Ridge` is the profile likelihood of one proportion, on one side of its estimate. At each of its
points the weakly identified proportions are taken as known too, and the likelihood as quadratic in
the other parameters. So the region in which the deviance is below c² is a union of ellipsoids: a
point whose own deviance is r² has one of radius √(c² − r²). A quantity's interval is its range over
them, which is nearly its profile likelihood interval.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxvine.fitting.quantities import Quantity
from jaxvine.model.parameters import Parameter

#: A ridge ends where its proportion is this near to 0 or 1, as an `angle`: a share of 10⁻⁶.
EDGE = 1e-3
#: Between two fitted points, an ellipsoid is placed at each of these shares of the way. They
#: crowd towards the region's edge, where the radius changes fastest.
_STOPS = np.sin(np.radians([30, 60, 90]))


class Ridge(NamedTuple):
    """Fits with one proportion held ever further from a local maximum, which is the first."""

    #: That of the held proportion among the working parameters.
    position: int
    #: Shape (fits, parameters).
    points: np.ndarray
    #: Shape (fits, parameters, parameters), given the proportions that are taken as known.
    covariances: np.ndarray
    #: The square root of each fit's deviance.
    roots: np.ndarray

    @classmethod
    def from_dict(cls, saved: dict[str, Any], size: int) -> "Ridge":
        """`size` is the number of working parameters."""
        roots = np.array(saved["roots"], float)
        return cls(
            range(size)[saved["position"]],
            np.array(saved["points"], float).reshape(len(roots), size),
            np.array(saved["covariances"], float).reshape(len(roots), size, size),
            roots,
        )


class Ellipsoid(NamedTuple):
    centre: np.ndarray
    covariance: np.ndarray
    #: The square root of the deviance at the centre.
    root: float
    #: The length of ridge that it stands for, as an `angle`.
    length: float


def angle(parameter: Parameter, working: Any) -> Any:
    """A proportion's arcsine root, in which a deviance's root is nearly linear, even at 0 or 1."""
    return np.arcsin(np.sqrt(parameter.natural(working)))


def from_angle(parameter: Parameter, value: Any) -> Any:
    return parameter.working(np.sin(np.clip(value, EDGE, np.pi / 2 - EDGE)) ** 2)


def natural_ends(parameter: Parameter, ends: np.ndarray) -> np.ndarray:
    """An interval on the natural scale. A proportion's that reaches the `EDGE` reaches 0 or 1."""
    natural = np.array(parameter.natural(ends))
    if parameter.kind != "mean":
        return natural
    at_edge = np.abs(angle(parameter, ends) - [0, np.pi / 2]) < 2 * EDGE
    return np.where(at_edge, [0.0, 1.0], natural)


def between(
    parameters: Sequence[Parameter], first: np.ndarray, second: np.ndarray, share: float
) -> np.ndarray:
    """The point that is this `share` of the way. Past the second, only the proportions move on."""
    point = first + min(share, 1) * (second - first)
    for j, parameter in enumerate(parameters):
        if parameter.kind == "mean" and first[j] != second[j]:
            start, end = angle(parameter, first[j]), angle(parameter, second[j])
            point[j] = from_angle(parameter, start + share * (end - start))
    return point


class Region(NamedTuple):
    """The parameters that the likelihood does not reject."""

    parameters: tuple[Parameter, ...]
    ridges: tuple[Ridge, ...]

    def ellipsoids(self, radius: float) -> Iterator[Ellipsoid]:
        """Those whose centres have a deviance of at most `radius` squared."""
        for position, points, covariances, roots in self.ridges:
            if roots[0] <= radius:
                yield Ellipsoid(points[0], covariances[0], roots[0], 0.0)
            angles = angle(self.parameters[position], points[:, position])
            is_open = 2 * EDGE < angles[-1] < np.pi / 2 - 2 * EDGE
            for k in range(len(roots) - 1):
                rise, reach = roots[k + 1] - roots[k], 1.0
                goes_on = is_open and k == len(roots) - 2 and rise > 0
                if roots[k] < radius and (roots[k + 1] > radius or goes_on):
                    reach = (radius - roots[k]) / rise
                lengths = reach * abs(angles[k + 1] - angles[k]) * np.diff(_STOPS, prepend=0)
                for share, length in zip(reach * _STOPS, lengths, strict=True):
                    if (root := roots[k] + share * rise) <= radius + 1e-9:
                        change = min(share, 1) * (covariances[k + 1] - covariances[k])
                        centre = between(self.parameters, points[k], points[k + 1], share)
                        yield Ellipsoid(centre, covariances[k] + change, min(root, radius), length)

    def images(self, quantity: Quantity, radius: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each ellipsoid, the values at its centre and a matrix from the unit ball to it."""
        for centre, covariance, root, _ in self.ellipsoids(radius):
            values, jacobian = quantity.linearised(centre)
            jacobian = np.where(np.diag(covariance) > 0, jacobian, 0.0)
            yield values, np.sqrt(radius**2 - root**2) * jacobian @ _square_root(covariance)

    def ranges(self, quantity: Quantity, radius: float) -> np.ndarray:
        """A row a value: its least and its greatest."""
        ends = []
        for values, axes in self.images(quantity, radius):
            reach = np.linalg.norm(axes, axis=1)
            ends += [values - reach, values + reach]
        return np.c_[np.fmin.reduce(ends), np.fmax.reduce(ends)]

    def draws(self, count: int, stretch: float, random: np.random.Generator) -> np.ndarray:
        """Parameters in proportion to the likelihood, made `stretch` times as wide."""
        found = list(self.ellipsoids(4 * stretch))
        weights = np.array([one.length * np.exp(-((one.root / stretch) ** 2) / 2) for one in found])
        centres = np.array([one.centre for one in found])
        axes = np.array([_square_root(one.covariance) for one in found])
        chosen = random.choice(len(found), count, p=weights / weights.sum())
        steps = axes[chosen] @ random.standard_normal((count, len(self.parameters), 1))
        return centres[chosen] + stretch * steps[..., 0]


def _square_root(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0))
