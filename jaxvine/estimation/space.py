"""The parameter space: each parameter's bounds and kind, and which taus concern which spreads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxvine.estimation.newton import Limits


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """Vectors run over the working parameters, and so do both axes of a matrix."""

    limits: Limits
    #: Each one's `Parameter.kind`.
    kinds: np.ndarray
    #: True at [tau, spread] if the tau's edge joins that spread's variable to another.
    joins: np.ndarray
    #: True at [tau, spread] if the tau's edge is conditional on that spread's variable.
    conditioned_on: np.ndarray
    #: True at [tau, anchor] if both belong to a factor whose direction the anchor's sign fixes.
    anchored: np.ndarray
    #: The positions of the spreads of the vine's roots.
    roots: tuple[int, ...]
    #: How many taus a full vine has, with which normal copulas leave the covariance unrestricted.
    saturated: int
    #: The narrower limits within which every copula's density is bounded.
    regular: Limits

    @property
    def units(self) -> np.ndarray:
        return self.limits.units

    @cached_property
    def free(self) -> np.ndarray:
        """A mask of the parameters that are not held."""
        return self.limits.lower < self.limits.upper

    @cached_property
    def taus(self) -> np.ndarray:
        """A mask of the free taus."""
        return self.free & (self.kinds == "tau")

    @cached_property
    def spreads(self) -> np.ndarray:
        """A mask of the free spreads."""
        return self.free & (self.kinds == "dispersion")

    @cached_property
    def spreads_without_taus(self) -> np.ndarray:
        """A mask of the free spreads of independent effects. Only their squares matter."""
        return self.spreads & ~self.joins.any(0)

    @cached_property
    def has_anchor(self) -> bool:
        return bool(self.anchored.any())

    def inside(self, point: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """`point`, clipped so that each free parameter is `margin` units off its bounds."""
        gap = margin * self.units * self.free
        return np.clip(point, self.limits.lower + gap, self.limits.upper - gap)

    def contains(self, point: np.ndarray) -> bool:
        return bool((self.inside(point) == point).all())

    def distance(self, point: np.ndarray, others: Sequence[np.ndarray]) -> float:
        """From `point` to the nearest of `others`: the largest difference in any parameter's units.

        Small spreads without taus are compared by their squares, as the likelihood sees them.
        """

        def distance_to(other: np.ndarray) -> float:
            for_squares = np.minimum((point + other) / self.units, 1)
            weights = np.where(self.spreads_without_taus, for_squares, 1)
            return np.abs(weights * (point - other) / self.units).max()

        return min(map(distance_to, others), default=np.inf)

    def idle_taus(self, point: np.ndarray) -> np.ndarray:
        """A mask of the taus that join a variable whose spread is zero at `point`."""
        return self.joins @ (self.spreads & (point <= self.limits.lower))

    def zero_idle_taus(self, point: np.ndarray) -> np.ndarray:
        """`point` with zero for the taus that change nothing, the cheapest value to integrate."""
        idle = self.idle_taus(point) & self.free
        root_at_zero = (point <= self.limits.lower)[list(self.roots)].any()
        if root_at_zero and not idle[self.taus].all():
            # Such a root's taus still make the other variables dependent, so they do matter.
            return point
        return np.where(idle, 0.0, point)

    def singular(self, point: np.ndarray) -> bool:
        """Whether any copula's density is unbounded at `point`."""
        return bool(((point < self.regular.lower) | (point > self.regular.upper)).any())

    def against_rotation(self, point: np.ndarray) -> bool:
        """Whether a tau has the sign that its one-sided copula, such as Clayton's, does not suit.

        That is the side on which the copula can turn singular.
        """
        too_low = (point < 0) & (self.regular.lower > self.limits.lower)
        too_high = (point > 0) & (self.regular.upper < self.limits.upper)
        return bool((too_low | too_high).any())

    def without_singularities(self) -> "ParameterSpace":
        return replace(self, limits=self.regular)
