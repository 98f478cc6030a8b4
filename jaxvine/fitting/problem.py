"""One review and one model, laid out as arrays for `estimation`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from jaxvine.data import Studies
from jaxvine.errors import InputError
from jaxvine.estimation import programs
from jaxvine.estimation.covariance import AT_LIMIT, NOT_IDENTIFIED
from jaxvine.estimation.newton import Limits, Settings
from jaxvine.estimation.objective import ONE_CORE, Cores, Objective
from jaxvine.estimation.optimisers import NEWTON, Choice, Optimiser, optimise_by_gradients
from jaxvine.estimation.priors import Penalty, default_penalty
from jaxvine.estimation.programs import Task
from jaxvine.estimation.space import ParameterSpace
from jaxvine.fitting.solution import Method
from jaxvine.fitting.summaries import NEAR_LIMIT
from jaxvine.integration.rules import ROUGH_LEVEL, fits_in_memory, level_for
from jaxvine.integration.totals import ABSENT, Kernel, Review, lay_out, room_for
from jaxvine.kinds import KindModel
from jaxvine.model.base import MIN_STUDIES, Arranged
from jaxvine.model.cells import log_coefficients
from jaxvine.model.copulas import COPULAS
from jaxvine.model.parameters import Parameter
from jaxvine.model.special import AnyArray, namespace
from jaxvine.runtime import compiler, workers

_CAPACITIES = (512, 10_240)
#: With more parameters than this, each spare row's Hessian would cost more than a compilation.
_MANY_PARAMETERS = 32
#: With two variables, 11 nodes an axis cost no more than 5 do with three.
_BIVARIATE_NODES = 11
#: Without refinement: the usual nodes on each axis, those for an integral that is small or has a
#: curved integrand, and those that five variables or more can afford.
_USUAL_NODES, _FINE_NODES, _AFFORDABLE_NODES = 11, 16, 8


class Restriction(NamedTuple):
    """A narrower problem than a fit's own. Parameters are given by their positions."""

    #: Those that stay at a working value, and those that equal another.
    held: Mapping[int, float] = {}
    tied: Mapping[int, int] = {}
    #: The studies that count.
    kept: Any = slice(None)


@dataclass(frozen=True, eq=False)
class Problem:
    """Vectors run over `parameters`, on the working scale."""

    model: KindModel
    method: Method
    kernel: Kernel
    device: Any
    space: ParameterSpace
    #: All the studies, and those that count as they are laid out for the compiled program.
    arranged: Arranged
    review: Review
    penalty: Penalty
    #: The moment estimates.
    start: np.ndarray
    #: Each study's log coefficients.
    coefficients: np.ndarray
    #: For each variable, whether its proportion is 0 or 1 in every study, and is held there.
    extreme: np.ndarray
    #: Which axes of the integral each study has no use for.
    idle: Any
    #: For each parameter, the one that stands for it: itself, unless it is tied.
    sources: np.ndarray

    @classmethod
    def of(
        cls,
        studies: Studies,
        model: KindModel,
        method: Method,
        device: Any,
        restriction: Restriction | None = None,
    ) -> "Problem":
        held, tied, kept = restriction or Restriction()
        arranged, structure = model.arrange(studies), model.structure
        count = len(arranged.cells)
        check_size(count, structure.size, method)
        space, penalty = blank_space(model, method.penalised)
        start = model.start(arranged)

        # A mean can go to its limit only if nothing else decides its value.
        constrained = {*held, *tied, *tied.values()}
        can_reach_limit = np.array([j not in constrained for j in range(model.size)])
        can_reach_limit &= space.free[: model.size] & (not method.penalised)
        yes, no = arranged.yes[kept], arranged.no[kept]
        extreme, values = limiting_values(model, yes, no, can_reach_limit)
        values[list(held)], values[list(tied)] = list(held.values()), 0.0
        if not np.isnan(values).all():
            limits, regular = (holding(one, values) for one in (space.limits, space.regular))
            space = replace(space, limits=limits, regular=regular)

        sources = np.array([tied.get(i, i) for i in range(len(start))])
        order, design = linear_map(model, arranged, sources)
        capacity = next(size for size in _CAPACITIES if size >= count)
        if len(start) > _MANY_PARAMETERS:
            capacity = 2 ** int(np.ceil(np.log2(room_for(count))))
        cells = arranged.cells[kept]
        problem = cls(
            model,
            method,
            Kernel.of(structure, method.quadrature, method.nodes, device.platform != "cpu"),
            device,
            space,
            arranged,
            lay_out(cells, structure.axes, model.signs, order, design[kept], capacity),
            penalty,
            start,
            log_coefficients(structure.cell_models, cells),
            extreme,
            np.broadcast_to(arranged.idle, (count, structure.axes))[kept],
            sources,
        )
        return replace(problem, start=problem.begin(start))

    def other_starts(self) -> list[np.ndarray]:
        """Those that the model always tries, besides the moment estimates."""
        return self.model.other_starts(self.arranged, self.start)

    def begin(self, point: np.ndarray) -> np.ndarray:
        """The nearest point to start from, given what is held and tied."""
        shares = np.bincount(self.sources, minlength=len(point)).clip(1)
        point = self.space.inside(np.bincount(self.sources, point, len(point)) / shares)
        if (shares > 1).any():
            return point
        return self.model.allowed(point, self.space.free)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.model.parameters

    @property
    def first_level(self) -> int:
        nodes = (not self.kernel.legendre and self.method.nodes) or 0
        if self.kernel.structure.size >= 5 and not (nodes or self.kernel.legendre):
            return ROUGH_LEVEL
        return level_for(max(nodes, _BIVARIATE_NODES * (self.kernel.structure.axes == 2)))

    @property
    def _example_arguments(self) -> tuple[Task]:
        """Of the right shapes, for compiling."""
        settings = Settings(tolerance=0.0, noise=0.0, evaluations=0)
        return (Task.of(self.review, self.penalty, self.space.limits, [self.start], settings),)

    @property
    def _adaptive_kernel(self) -> Kernel:
        """Every fit needs it, since the adaptive rule also checks the paper's."""
        return replace(self.kernel, legendre=None)

    def load_programs(self) -> None:
        """Load those of the objective's programs that are in the cache. Nothing is compiled."""
        for kernel in {self.kernel, self._adaptive_kernel}:
            compiler.load_if_stored(programs.optimise, kernel, self.device, self._example_arguments)

    def objective(self, optimiser: Optimiser | None = None) -> Objective:
        """This returns at once, and starts any compilation that the objective needs."""
        example = self._example_arguments

        def program(function: Callable[..., Any], fixed: Kernel | Choice) -> Any:
            return partial(compiler.run, compiler.request(function, fixed, self.device, example))

        by_gradients = None
        if optimiser is not None and optimiser != NEWTON:
            by_gradients = program(optimise_by_gradients, Choice(self.kernel, optimiser))
        structure = self.kernel.structure
        # With few, normal variables, a call is over before another thread would have begun.
        is_quick = structure.linear and structure.axes == structure.size <= 3
        return Objective(
            self.space,
            self.review,
            self.penalty,
            program(programs.optimise, self._adaptive_kernel),
            program(programs.optimise, self.kernel) if self.kernel.legendre else None,
            structure.linear,
            self.first_level,
            ONE_CORE if is_quick else Cores(workers.side_by_side, workers.cores_for_parts()),
            structure.size,
            self.idle,
            by_gradients,
        )

    def status(self, assessed: Sequence[str]) -> tuple[str, ...]:
        """With the reason why the parameters of an `extreme` variable were held."""
        return tuple(
            (AT_LIMIT if p.kind == "mean" else NOT_IDENTIFIED)
            if p.estimated and self.extreme[[j for j in p.variables if j < self.model.size]].any()
            else str(state)
            for p, state in zip(self.parameters, assessed, strict=True)
        )


def linear_map(
    model: KindModel, arranged: Arranged, sources: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A `Review`'s `order` and `design`, which give the structure's parameters in each study.

    `sources` has, for each of the model's parameters, the one that stands for it.
    """
    order, count = model.parameter_order, len(arranged.cells)
    if arranged.sources is None and arranged.design is None:
        design = np.zeros((count, model.structure.size, 0))
    else:
        design = np.zeros((count, len(order), len(sources)))
        if arranged.design is not None:
            design[..., model.predictors.first_term :] = arranged.design
        if arranged.sources is not None:
            differs = (arranged.sources != arranged.sources[0]).any(0)
            order = np.where(differs, ABSENT, arranged.sources[0])
            design[:, differs] += arranged.sources[:, differs, None] == np.arange(len(sources))
        # The engine wants only the structure's first parameters and the model's last.
        tied = design @ np.eye(len(sources))[sources]
        slots, used = np.nonzero(design.any(0) | tied.any(0))
        design = tied[:, : max(slots.max() + 1, model.structure.size), used.min() :]
    return np.where(order == ABSENT, ABSENT, sources[order]), design


def fixed_kernel(model: KindModel, quadrature: str, nodes: int | None, accelerator: bool) -> Kernel:
    """For a fit of fixed shape, in which every study has the same nodes."""
    kernel = Kernel.of(model.structure, quadrature, nodes, accelerator)
    legendre, structure = kernel.legendre, model.structure
    if structure.size >= 5:
        usual = _AFFORDABLE_NODES
    elif legendre or structure.size == 4 or (structure.axes > 2 and structure.near_normal):
        usual = _USUAL_NODES
    else:
        usual = _FINE_NODES
    return replace(kernel, top=level_for(usual if legendre else nodes or usual))


def check_size(count: int, variables: int, method: Method) -> None:
    if count < MIN_STUDIES:
        raise InputError(
            f"A fit needs at least {MIN_STUDIES} studies; got {count}. With fewer, report each "
            "study's own sensitivity and specificity: see study_measures (--no-pooling), "
            "fixed_effect (--fixed-effect), or write a report."
        )
    levels = np.full((1, variables), level_for(method.nodes))
    if method.quadrature == "adaptive" and not fits_in_memory(levels, variables).all():
        raise InputError(
            f"{variables} variables cannot each have {method.nodes} adaptive nodes. Give fewer, or "
            "leave out nodes (--nodes): each axis then gets those that it needs."
        )


@lru_cache(maxsize=512)
def blank_space(model: KindModel, penalised: bool) -> tuple[ParameterSpace, Penalty]:
    """The space and the penalty, before any data."""
    parameters = model.parameters
    estimated, kinds = (
        np.array([getattr(p, name) for p in parameters]) for name in ("estimated", "kind")
    )
    lower, upper = np.where(
        estimated, np.array([p.bounds for p in parameters]).T, [p.held for p in parameters]
    )
    limits = Limits(lower, upper, np.array([p.unit for p in parameters]))
    regular = Limits(lower.copy(), upper.copy(), limits.units)
    for i, name in model.edges.items():
        theta = COPULAS[name].family.singular_below
        if theta is not None and estimated[i]:
            tau = COPULAS[name].tau(theta)
            (regular.lower if tau < 0 else regular.upper)[i] = tau

    def touching(part: str) -> np.ndarray:
        """For each tau and each dispersion, whether that variable is in this `part` of the tau."""
        spreads = [q.variables[0] if q.kind == "dispersion" else None for q in parameters]
        return np.array(
            [[p.kind == "tau" and j in getattr(p, part) for j in spreads] for p in parameters]
        )

    joins, conditioned_on = touching("variables"), touching("given")
    groups = list(map(model.predictors.in_group, range(1 + model.predictors.copies)))
    roots = tuple(int(own[root]) for own in groups for root in model.roots)
    anchored = np.zeros_like(joins)
    if model.anchor is not None:
        for own in groups:
            anchored[own, own[model.anchor]] = (kinds[own] == "tau") & (own != own[model.anchor])
    saturated = model.saturated * len(groups)
    space = ParameterSpace(
        limits, kinds, joins, conditioned_on, anchored, roots, saturated, regular
    )
    informed = np.array([p.prior is not None for p in parameters])
    return space, default_penalty(parameters, estimated & (penalised | informed))


def limiting_values(
    model: KindModel, yes: AnyArray, no: AnyArray, can_reach_limit: AnyArray = True
) -> tuple[AnyArray, AnyArray]:
    """Which variables are 0 or 1 in every study, and the value that this fixes for each parameter.

    Such a variable drops out of the vine. Other parameters get NaN.
    """
    xp, (concerns, at_zero, at_one) = namespace(yes), _limiting(model)
    any_success, any_failure = yes.any(0), no.any(0)
    extreme = can_reach_limit & ~(any_success & any_failure)
    values = xp.where((concerns & any_success).any(1), at_one, at_zero)
    return extreme, xp.where((concerns & extreme).any(1), values, np.nan)


@lru_cache(maxsize=512)
def _limiting(model: KindModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which variables each estimated parameter concerns, and its value if one is always 0, or 1."""
    parameters = model.parameters
    concerns = np.array(
        [[p.estimated and j in p.variables for j in range(model.size)] for p in parameters]
    )
    at_zero, at_one = (
        np.array(
            [p.working(limit) if p.kind == "mean" else max(p.bounds[0], 0.0) for p in parameters]
        )
        for limit in np.array([NEAR_LIMIT, 1 - NEAR_LIMIT])
    )
    return concerns, at_zero, at_one


def holding(limits: Limits, values: AnyArray) -> Limits:
    """With each parameter held at its value, unless that is NaN."""
    xp = namespace(values)
    lower, upper = (xp.where(xp.isnan(values), bound, values) for bound in limits[:2])
    return Limits(lower, upper, limits.units)
