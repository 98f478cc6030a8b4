"""Where the parameters may lie, and how they bear on each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxvine.estimation.newton import Limits


@dataclass(frozen=True, eq=False)
class Space:
    """Vectors run over the working parameters."""

    limits: Limits
    #: Each one's `Parameter.kind`.
    kinds: np.ndarray
    #: For a tau and a spread, whether the edge has that variable at one end.
    ends: np.ndarray
    #: The same for whether the edge is conditional on that variable.
    behind: np.ndarray
    #: The spreads of the variables that others depend on.
    roots: tuple[int, ...]
    #: How many taus would leave a normal model's covariance free.
    saturated: int
    #: The narrower limits within which every copula's density is bounded.
    regular: Limits

    @property
    def units(self) -> np.ndarray:
        return self.limits.units

    @cached_property
    def free(self) -> np.ndarray:
        return self.limits.lower < self.limits.upper

    @cached_property
    def taus(self) -> np.ndarray:
        return self.free & (self.kinds == "tau")

    @cached_property
    def spreads(self) -> np.ndarray:
        return self.free & (self.kinds == "dispersion")

    @cached_property
    def lone(self) -> np.ndarray:
        """The spreads that have no taus. The likelihood depends on their squares alone."""
        return self.spreads & ~self.ends.any(0)

    def inside(self, point: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """With the held parameters in place, and the others `margin` units off their bounds."""
        gap = margin * self.units * self.free
        return np.clip(point, self.limits.lower + gap, self.limits.upper - gap)

    def distance(self, point: np.ndarray, others: Sequence[np.ndarray]) -> float:
        """To the nearest of the `others`, in the units of the parameter that differs most."""

        def to(other: np.ndarray) -> float:
            slight = np.where(self.lone, np.minimum((point + other) / self.units, 1), 1)
            return np.abs(slight * (point - other) / self.units).max()

        return min(map(to, others), default=np.inf)

    def idle_taus(self, point: np.ndarray) -> np.ndarray:
        """Those that join a variable with no spread."""
        return self.ends @ (self.spreads & (point <= self.limits.lower))

    def tidied(self, point: np.ndarray) -> np.ndarray:
        """With zero for the taus that change nothing, which is the cheapest value to integrate."""
        idle = self.idle_taus(point) & self.free
        # A root with no spread still ties the others together.
        tying = (point <= self.limits.lower)[[*self.roots]].any() and not idle[self.taus].all()
        return point if tying else np.where(idle, 0.0, point)

    def singular(self, point: np.ndarray) -> bool:
        return bool(((point < self.regular.lower) | (point > self.regular.upper)).any())

    def without_singularities(self) -> "Space":
        return replace(self, limits=self.regular)
