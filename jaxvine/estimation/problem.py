"""One review and one model, laid out for the compiled programs and run through them."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxvine.data import Studies
from jaxvine.errors import InputError
from jaxvine.estimation import compiler, programs
from jaxvine.estimation.approximation import Approximation
from jaxvine.estimation.box import Box
from jaxvine.estimation.devices import aside
from jaxvine.estimation.lbfgs import Settings
from jaxvine.estimation.priors import default_penalty, log_penalty
from jaxvine.estimation.programs import Curvature, Objective, Summit
from jaxvine.estimation.terms import MIN_STUDIES, Term, design
from jaxvine.model.binomials import log_coefficients, successes_and_failures
from jaxvine.model.copulas import COPULAS
from jaxvine.model.parameters import Parameter
from jaxvine.model.refinement import Settled
from jaxvine.model.rules import LADDER, level_for
from jaxvine.model.specification import Model
from jaxvine.model.totals import Kernel, Review

_CAPACITIES = (512, 10_240)
#: The nodes that one fit may evaluate while climbing, and those that each study adds. It ends the
#: rare fit whose integrand has a singularity, at about a hundred times the work of a hard one.
_BUDGET, _BUDGET_A_STUDY = 30e6, 3e5
_SPENDING = threading.Lock()
#: The nodes at which a block of studies is refined no further. A singular integrand never settles,
#: and would take every study to the top of the ladder.
_CEILING = 1e6
#: Below this parameter, Clayton's density is unbounded along the edge of its support.
_SINGULAR_BELOW = -0.5
#: A proportion that is 0 or 1 in every study is held this close to it.
_AT_LIMIT = 1e-14
_NOBODY = (
    "No study has an evaluable result in a diseased person (TP + FN is 0 throughout)",
    "No study has an evaluable result in a non-diseased person (TN + FP is 0 throughout)",
)


@dataclass(frozen=True)
class Method:
    """How a model is fitted."""

    quadrature: str = "adaptive"
    nodes: int | None = None
    penalised: bool = False


def declare(model: Model, terms: Sequence[Term]) -> tuple[Parameter, ...]:
    """All parameters of a fit, in the order of its working vector."""
    return (*model.parameters, *(term.parameter(model) for term in terms))


def lay_out(model: Model, counts: np.ndarray, terms_design: np.ndarray) -> Review:
    capacity = next(size for size in _CAPACITIES if size >= len(counts))

    def padded(array: np.ndarray) -> np.ndarray:
        result = np.zeros((capacity, *array.shape[1:]))[:, : model.size]
        result[: len(array)] = array[:, model.order]
        return np.ascontiguousarray(result)

    yes, no = map(padded, successes_and_failures(counts))
    count = np.int64(len(counts))
    return Review(yes, no, count, model.signs, model.parameter_order, padded(terms_design))


class Problem:
    """`held` maps positions in the working vector to values at which they stay."""

    def __init__(
        self,
        studies: Studies,
        model: Model,
        terms: Sequence[Term],
        method: Method,
        device: Any,
        held: Mapping[int, float] | None = None,
    ) -> None:
        if len(studies) < MIN_STUDIES:
            raise InputError(
                f"A fit needs at least {MIN_STUDIES} studies; got {len(studies)}. With fewer, "
                "report each study's own sensitivity and specificity."
            )
        self.model, self.method, self.device, self.count = model, method, device, len(studies)
        self.terms, self.parameters = tuple(terms), declare(model, terms)
        self.box = Box(*np.array([p.bounds for p in self.parameters]).T.copy())
        self.units = np.array([p.unit for p in self.parameters])
        self.kinds = np.array([p.kind for p in self.parameters])
        review = lay_out(model, studies.counts, design(studies, terms, model.size))
        yes, no, terms_design = (
            part[: self.count] for part in (review.yes, review.no, review.design)
        )
        self.coefficients = log_coefficients(yes, no)
        self.approximation = Approximation(model, yes, no, terms_design)

        self.held = {i: 0.0 for i, p in enumerate(self.parameters) if not p.estimated}
        #: The variables whose proportion is 0 or 1 in every study, with that value.
        self.extreme: dict[int, float] = {}
        for place, j in enumerate(model.order):
            if not (yes[:, place].any() or no[:, place].any()):
                raise InputError(
                    f"{_NOBODY[min(j, 1)]}, so there is nothing to pool. Check the columns."
                )
            if not (
                method.penalised
                or j in (held or {})
                or (yes[:, place].any() and no[:, place].any())
            ):
                self._hold_at_limit(j, float(yes[:, place].any()))
        self.held.update(held or {})
        self.free = np.array([i not in self.held for i in range(len(self.parameters))])
        estimated = np.array([p.estimated for p in self.parameters])
        penalty = default_penalty(self.parameters, estimated & method.penalised)
        self.objective = Objective(review, self.box, penalty)
        #: The lowest level of the adaptive rule that a result may rest on.
        self.first_level = level_for(method.nodes if self.adaptive else None)
        self.renew_budget()
        self._request_programs()

    def _hold_at_limit(self, variable: int, limit: float) -> None:
        self.extreme[variable] = limit
        for i, parameter in enumerate(self.parameters):
            if variable in parameter.variables:
                self.held[i] = max(parameter.bounds[0], 0.0)
        near = np.float64(abs(limit - _AT_LIMIT))
        self.held[variable] = float(self.parameters[variable].working(near))

    @property
    def adaptive(self) -> bool:
        return self.method.quadrature == "adaptive"

    @property
    def curved(self) -> bool:
        """Whether the adaptive rule integrates a copula other than the normal."""
        return self.adaptive and not self.model.structure.linear

    def _request_programs(self) -> None:
        legendre = None if self.adaptive else self.method.nodes
        kernel = Kernel(self.model.structure, legendre, self.device.platform != "cpu")
        vector, levels, number = self.units, self.levels(1), np.float64(0)
        settings = Settings(number, number, np.int64(0), vector, number, number)
        self.kernel = kernel
        self.examples: dict[Any, tuple[Any, ...]] = {
            programs.climb: (self.objective, levels, vector, np.diag(vector), settings),
            programs.curvature: (self.objective, levels, vector),
            programs.refine: (self.objective.review, levels, vector, number, number),
        }
        # Curved fits spend most of their time in climbs. Elsewhere the first fit would lose more.
        self._climb, self._curvature, self._refine = (
            compiler.request(
                program,
                replace(kernel, legendre=None) if program is programs.refine else kernel,
                self.device,
                arguments,
                hot=self.curved and program is programs.climb,
            )
            for program, arguments in self.examples.items()
        )

    def levels(self, level: int) -> np.ndarray:
        levels = np.zeros(self.objective.review.yes.shape, np.int64)
        levels[: self.count] = level
        return levels

    def _nodes(self, levels: np.ndarray) -> int:
        return int(np.array(LADDER)[levels[: self.count]].prod(1).sum()) if self.adaptive else 1

    def affordable(self, levels: np.ndarray) -> float:
        """How many more evaluations at `levels` the budget allows."""
        return self._budget / self._nodes(levels)

    def renew_budget(self) -> None:
        self._budget = _BUDGET + _BUDGET_A_STUDY * self.count

    def _regular_box(self) -> Box:
        """The bounds within which every copula's density is bounded."""
        lower, upper = (bounds.copy() for bounds in self.box)
        for i, name in enumerate(self.model.copulas, 2 * self.model.size):
            if COPULAS[name].family.one_sided:
                tau = COPULAS[name].tau(_SINGULAR_BELOW)
                (lower if tau < 0 else upper)[i] = tau
        return Box(lower, upper)

    def singular(self, working: np.ndarray) -> bool:
        lower, upper = self._regular_box()
        return bool(
            ((working < lower - 1e-9) | (working > upper + 1e-9))[self.kinds == "tau"].any()
        )

    def exclude_singularities(self) -> None:
        self.box = self._regular_box()
        self.objective = self.objective._replace(box=self.box)

    def hold(self, working: np.ndarray) -> np.ndarray:
        """A copy of `working` within the bounds, and with the held parameters in place."""
        result = np.clip(working, *self.box)
        result[list(self.held)] = list(self.held.values())
        return result

    def inside(self, working: np.ndarray, margin: np.ndarray | float) -> np.ndarray:
        """`hold`, and `margin` units off the bounds, on which the optimiser could not move."""
        gap = margin * self.units
        return self.hold(np.clip(working, self.box.lower + gap, self.box.upper - gap))

    def far(self, working: np.ndarray, others: Sequence[np.ndarray], apart: float) -> bool:
        return all(np.abs((working - other) / self.units).max() > apart for other in others)

    def climb(
        self,
        start: np.ndarray,
        levels: np.ndarray,
        tolerance: float,
        noise: float = 1e-9,
        *,
        max_evaluations: int = 300,
        gradient: np.ndarray | None = None,
        information: np.ndarray | None = None,
        known: Summit | None = None,
        free: np.ndarray | None = None,
    ) -> Summit:
        """Run L-BFGS from `start`. A `gradient` and `information` there improve its first steps."""
        free = self.free if free is None else free
        origin = self.box.unconstrain(start)
        basis, inverse = self._whiten(start, origin, free, gradient, information)
        target = (
            0 * origin
            if known is None
            else inverse @ (self.box.unconstrain(known.working) - origin)
        )
        height, radius = (0.0, 0.0) if known is None else (-known.value, 0.3)
        settings = Settings(
            np.float64(tolerance),
            np.float64(noise),
            np.int64(max_evaluations),
            target,
            np.float64(height),
            np.float64(radius),
        )
        summit = compiler.run(self._climb, self.objective, levels, origin, basis, settings)
        with _SPENDING:
            self._budget -= self._nodes(levels) * int(summit.evaluations)
        value = float(summit.value) if np.isfinite(summit.value) else -np.inf
        return summit._replace(working=np.where(free, summit.working, start), value=value)

    def height(self, working: np.ndarray, levels: np.ndarray) -> float:
        """The objective at one point."""
        nothing = np.zeros_like(self.free)
        return self.climb(working, levels, 0.0, max_evaluations=1, free=nothing).value

    def above(
        self, floor: float, points: Sequence[np.ndarray], levels: np.ndarray
    ) -> list[tuple[float, np.ndarray]]:
        """The points that are higher than `floor`, with their heights. They share the cores."""
        heights = aside().map(lambda working: self.height(working, levels), points)
        return [pair for pair in zip(heights, points, strict=True) if pair[0] > floor]

    def _whiten(
        self,
        start: np.ndarray,
        origin: np.ndarray,
        free: np.ndarray,
        gradient: np.ndarray | None,
        information: np.ndarray | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Directions in which the Hessian is about the identity, and their inverse."""
        basis, inverse = np.zeros((2, len(start), len(start)))
        if not free.any():
            return basis, inverse
        if information is None:
            information = self.approximation.information(start)
        slopes = self.box.constrain(origin)[1]
        # Near a bound the curvature is that of the sine. Elsewhere this term only keeps a
        # parameter that the data hardly inform from taking a long step.
        pull = 0.3 / self.units if gradient is None else np.abs(gradient) + 0.01 / self.units
        floor = pull * np.abs(self.box.bend(origin)) + (0.3 if gradient is None else 0.03)
        block = np.ix_(free, free)
        matrix = (
            information * np.outer(slopes, slopes) + np.diag(floor + 4 * self.method.penalised)
        )[block]
        scale = np.maximum(np.abs(np.diag(matrix)), floor[free]) ** -0.5
        values, vectors = np.linalg.eigh(np.nan_to_num(matrix * np.outer(scale, scale)))
        roots = np.maximum(np.abs(values), 1e-6) ** 0.5
        basis[block] = scale[:, None] * (vectors / roots) @ vectors.T
        inverse[block] = (vectors * roots) @ vectors.T / scale
        return basis, inverse

    def penalty(self, working: np.ndarray) -> float:
        return float(log_penalty(self.objective.penalty, working, *self.box))

    def curvature(self, working: np.ndarray, levels: np.ndarray) -> Curvature:
        return compiler.run(self._curvature, self.objective, levels, working)

    def refine(
        self, working: np.ndarray, levels: np.ndarray, tolerance: float, extra: Any = None
    ) -> Settled:
        """`extra` holds successes and failures, in vine order, to add to every study."""
        review = self.objective.review
        if extra is not None:
            review = review._replace(yes=review.yes + extra[0], no=review.no + extra[1])
        limits = np.float64(tolerance), np.float64(_CEILING)
        return compiler.run(self._refine, review, levels, working, *limits)
