"""One review and one model, laid out as arrays for `estimation`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from jaxvine.data import Studies
from jaxvine.errors import InputError
from jaxvine.estimation import programs
from jaxvine.estimation.covariance import AT_LIMIT, NOT_IDENTIFIED
from jaxvine.estimation.moments import moment_estimates
from jaxvine.estimation.newton import Limits, Settings
from jaxvine.estimation.priors import Penalty, default_penalty
from jaxvine.estimation.programs import Task
from jaxvine.estimation.space import Space
from jaxvine.estimation.surface import Surface
from jaxvine.fitting.solution import Method, declare
from jaxvine.fitting.terms import MIN_STUDIES, Term, design
from jaxvine.integration.rules import level_for
from jaxvine.integration.totals import Kernel, Review
from jaxvine.model.cells import log_coefficients
from jaxvine.model.copulas import COPULAS
from jaxvine.model.parameters import Parameter
from jaxvine.model.special import AnyArray, namespace
from jaxvine.model.specification import Model
from jaxvine.runtime import compiler, workers

_CAPACITIES = (512, 10_240)
#: A proportion that is 0 or 1 in every study is held this close to it.
_AT_LIMIT = 1e-14
#: With two variables, 11 nodes an axis cost no more than 5 do with three.
_BIVARIATE_NODES = 11
#: Without refinement: the nodes for normal copulas, and those for others or for two variables.
_FIXED_NODES = (11, 16)
_NOBODY = (
    "No study has an evaluable result in a diseased person (TP + FN is 0 throughout)",
    "No study has an evaluable result in a non-diseased person (TN + FP is 0 throughout)",
)


@dataclass(frozen=True, eq=False)
class Problem:
    """Vectors run over `parameters`, on the working scale."""

    model: Model
    terms: tuple[Term, ...]
    method: Method
    kernel: Kernel
    device: Any
    space: Space
    review: Review
    penalty: Penalty
    #: The moment estimates.
    start: np.ndarray
    #: Each study's log coefficients.
    coefficients: np.ndarray
    #: For each variable, whether its proportion is 0 or 1 in every study, and is held there.
    extreme: np.ndarray

    @classmethod
    def of(
        cls,
        studies: Studies,
        model: Model,
        terms: Sequence[Term],
        method: Method,
        device: Any,
        held: Mapping[int, float] | None = None,
    ) -> "Problem":
        """`held` maps positions among the parameters to values at which they stay."""
        yes, no = model.binomials(studies.counts)
        _check(model, yes + no)
        terms, held = tuple(terms), held or {}
        space, penalty = blank_space(model, terms, method.penalised)
        own = np.argsort(model.order)
        able = np.array([not method.penalised and j not in held for j in range(model.size)])
        extreme, values = limiting_values(model, terms, yes[:, own], no[:, own], able)
        values[list(held)] = list(held.values())
        start = np.zeros(len(values))
        start[model.parameter_order] = moment_estimates(model.structure, yes, no)
        if not np.isnan(values).all():
            limits, regular = (holding(one, values) for one in (space.limits, space.regular))
            space = Space(limits, space.kinds, space.ends, space.root, regular)

        cells = model.cells(studies.counts)
        capacity = next(size for size in _CAPACITIES if size >= len(studies))
        review = lay_out(model, cells, design(studies, terms, model.size)[:, model.order], capacity)
        legendre = method.nodes if method.quadrature == "legendre" else None
        kernel = Kernel(model.structure, legendre, device.platform != "cpu")
        coefficients = log_coefficients(model.structure.tables, cells)
        return cls(
            model,
            terms,
            method,
            kernel,
            device,
            space,
            review,
            penalty,
            space.inside(start),
            coefficients,
            extreme,
        )

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return declare(self.model, self.terms)

    @property
    def first_level(self) -> int:
        nodes = (not self.kernel.legendre and self.method.nodes) or 0
        return level_for(max(nodes, _BIVARIATE_NODES * (self.model.size == 2)))

    def surface(self) -> Surface:
        """This returns at once, and starts any compilation that the surface needs."""
        vectors = np.zeros((len(self.penalty) + len(self.space.limits) + 2, len(self.start)))
        example = Task(self.review, vectors, np.zeros(len(Settings._fields)))

        def program(legendre: int | None) -> Any:
            kernel = Kernel(self.kernel.structure, legendre, self.kernel.accelerator)
            return partial(
                compiler.run, compiler.request(programs.climb, kernel, self.device, (example,))
            )

        linear = self.kernel.structure.linear
        return Surface(
            self.space,
            self.review,
            self.penalty,
            program(None),
            program(self.kernel.legendre) if self.kernel.legendre else None,
            linear,
            self.first_level,
            # With normal copulas, a call is over before another thread would have begun.
            map if linear else workers.side_by_side,
        )

    def status(self, assessed: Sequence[str]) -> tuple[str, ...]:
        """With the reason why the parameters of an `extreme` variable were held."""
        return tuple(
            (AT_LIMIT if p.kind == "mean" else NOT_IDENTIFIED)
            if p.estimated and any(self.extreme[j] for j in p.variables)
            else str(state)
            for p, state in zip(self.parameters, assessed, strict=True)
        )


def fixed_kernel(model: Model, quadrature: str, nodes: int | None, accelerator: bool) -> Kernel:
    """For a fit of fixed shape, in which every study has the same nodes."""
    legendre = nodes if quadrature == "legendre" else None
    usual = _FIXED_NODES[bool(not legendre and (model.size == 2 or not model.structure.linear))]
    top = level_for(usual if legendre else nodes or usual)
    return Kernel(model.structure, legendre, accelerator, top)


def _check(model: Model, trials: np.ndarray) -> None:
    if len(trials) < MIN_STUDIES:
        raise InputError(
            f"A fit needs at least {MIN_STUDIES} studies; got {len(trials)}. With fewer, "
            "report each study's own sensitivity and specificity."
        )
    for j, own in zip(model.order, trials.T, strict=True):
        if not own.any():
            raise InputError(
                f"{_NOBODY[min(j, 1)]}, so there is nothing to pool. Check the columns."
            )


def lay_out(model: Model, cells: AnyArray, terms_design: AnyArray, capacity: int) -> Review:
    """Padded to `capacity` studies, all at level 0."""

    def padded(array: AnyArray) -> AnyArray:
        spare = np.zeros((capacity - len(array), *array.shape[1:]))
        return namespace(array).concatenate([array, spare])

    levels, count = np.zeros((capacity, model.size), np.int64), np.int64(len(cells))
    return Review(
        padded(cells), levels, count, model.signs, model.parameter_order, padded(terms_design)
    )


@cache
def blank_space(model: Model, terms: tuple[Term, ...], penalised: bool) -> tuple[Space, Penalty]:
    """The space and the penalty, before any data."""
    parameters = declare(model, terms)
    estimated, kinds = (
        np.array([getattr(p, name) for p in parameters]) for name in ("estimated", "kind")
    )
    lower, upper = np.where(estimated, np.array([p.bounds for p in parameters]).T, 0.0)
    limits = Limits(lower, upper, np.array([p.unit for p in parameters]))
    regular = Limits(lower.copy(), upper.copy(), limits.units)
    for i, name in enumerate(model.copulas, 2 * model.size):
        if (theta := COPULAS[name].family.singular_below) is not None:
            tau = COPULAS[name].tau(theta)
            (regular.lower if tau < 0 else regular.upper)[i] = tau
    ends = np.array(
        [
            [
                p.kind == "tau" and q.kind == "dispersion" and q.variables[0] in p.variables
                for q in parameters
            ]
            for p in parameters
        ]
    )
    space = Space(limits, kinds, ends, model.size + model.order[0], regular)
    return space, default_penalty(parameters, estimated & penalised)


def limiting_values(
    model: Model, terms: tuple[Term, ...], yes: AnyArray, no: AnyArray, able: AnyArray = True
) -> tuple[AnyArray, AnyArray]:
    """Which variables are 0 or 1 in every study, and the value that this fixes for each parameter.

    Such a variable drops out of the vine. Other parameters get NaN.
    """
    xp, (concerns, low, high) = namespace(yes), _limiting(model, terms)
    some, others = yes.any(0), no.any(0)
    extreme = able & ~(some & others)
    values = xp.where((concerns & some).any(1), high, low)
    return extreme, xp.where((concerns & extreme).any(1), values, np.nan)


@cache
def _limiting(model: Model, terms: tuple[Term, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    parameters = declare(model, terms)
    concerns = np.array([[j in p.variables for j in range(model.size)] for p in parameters])
    low, high = (
        np.array(
            [p.working(limit) if p.kind == "mean" else max(p.bounds[0], 0.0) for p in parameters]
        )
        for limit in np.array([_AT_LIMIT, 1 - _AT_LIMIT])
    )
    return concerns, low, high


def holding(limits: Limits, values: AnyArray) -> Limits:
    """With each parameter held at its value, unless that is NaN."""
    xp = namespace(values)
    lower, upper = (xp.where(xp.isnan(values), bound, values) for bound in limits[:2])
    return Limits(lower, upper, limits.units)
