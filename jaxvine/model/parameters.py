"""Each parameter's name, range and scales, declared once.

Users see the *natural* scale. The likelihood takes the *working* one: a link of each mean, each
margin's spread, and tau itself.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from jaxvine.model.copulas import TAU_LIMIT
from jaxvine.model.dependence import VineEdge
from jaxvine.model.margins import SPREAD_FLOOR, Margin
from jaxvine.model.special import AnyArray, namespace

Transform = Callable[[AnyArray], AnyArray]


@dataclass(frozen=True)
class Parameter:
    name: str
    #: A mean is a proportion. A shape is any other location, such as a marker's or an HSROC one.
    kind: Literal["mean", "dispersion", "tau", "coefficient", "shape"]
    #: The variables that it concerns, as positions among the model's.
    variables: tuple[int, ...]
    #: The natural range, and the working one.
    limits: tuple[float, float] = (-math.inf, math.inf)
    bounds: tuple[float, float] = (-math.inf, math.inf)
    #: A sizeable change on the working scale: about one logit.
    unit: float = 1.0
    natural: Transform = lambda value: value
    working: Transform = lambda value: value
    #: The derivative of `natural`.
    slope: Transform = lambda value: 1 + 0 * value
    #: False for one that stays at the working value `held`, such as the tau of an independent edge.
    estimated: bool = True
    held: float = 0.0
    #: Whether it was the user who asked to hold it.
    held_by_user: bool = False
    #: For a tau, the variables that it is conditional on.
    given: tuple[int, ...] = ()
    #: The centre and SD of a user's normal prior on the working scale. Every fit uses it.
    prior: tuple[float, float] | None = None

    @property
    def reported(self) -> bool:
        return self.estimated or self.held_by_user


def mean(name: str, variable: int, margin: Margin) -> Parameter:
    return Parameter(
        name,
        "mean",
        (variable,),
        limits=(0.0, 1.0),
        unit=margin.unit,
        natural=margin.mean,
        working=margin.location,
        slope=margin.mean_slope,
    )


def dispersion(name: str, variable: int, margin: Margin) -> Parameter:
    return Parameter(
        f"dispersion_{name}",
        "dispersion",
        (variable,),
        limits=(0.0, round(margin.dispersion(margin.spread_limit), 12)),
        bounds=(SPREAD_FLOOR, margin.spread_limit),
        unit=margin.spread_unit,
        natural=margin.dispersion,
        working=margin.spread,
        slope=margin.dispersion_slope,
    )


def tau(name: str, variables: tuple[int, ...], estimated: bool) -> Parameter:
    limits = (-TAU_LIMIT, TAU_LIMIT)
    return Parameter(f"tau_{name}", "tau", variables, limits, limits, estimated=estimated)


def edge(names: Sequence[str], order: Sequence[int], link: VineEdge, copula: str) -> Parameter:
    """The tau of a vine's `link`. `order` has the variables in the vine's order."""
    pair = tuple(sorted((order[link.first], order[link.second])))
    given = tuple(order[k] for k in link.given)
    name = "_".join(names[j] for j in pair) + "_given" * bool(given)
    name += "_rest" if len(given) > 1 else "".join(f"_{names[j]}" for j in given)
    return replace(tau(name, pair, copula != "independence"), given=given)


def stretched(parameter: Parameter, width: float, origin: float = 0.0) -> Parameter:
    """One whose natural value was its working one, with that in steps of `width` from `origin`."""
    lowest, highest = (origin + width * np.array(parameter.limits)).round(12).tolist()
    return replace(
        parameter,
        limits=(lowest, highest),
        natural=lambda value: origin + width * value,
        working=lambda value: (value - origin) / width,
        slope=lambda value: width + 0 * value,
    )


def positive(name: str, variable: int, width: float) -> Parameter:
    """A shape whose working value is the logarithm of it over `width`."""

    def natural(value: AnyArray) -> AnyArray:
        return width * namespace(value).exp(value)

    def working(value: AnyArray) -> AnyArray:
        return namespace(value).log(value / width)

    return Parameter(
        name,
        "shape",
        (variable,),
        (0.0, math.inf),
        unit=0.5,
        natural=natural,
        working=working,
        slope=natural,
    )


def coefficient(
    name: str, variables: tuple[int, ...], target: Parameter, scale: float
) -> Parameter:
    """The effect of a covariate on a `target`. The working one is per `scale` of the covariate.

    Users see it on the target's link scale, or in the target's own units if it has no link.
    """
    has_link = target.limits[0] == 0  # A proportion, or a scale.
    width = 1.0 if has_link else float(target.slope(0.0))
    return stretched(Parameter(name, "coefficient", variables, unit=target.unit), width / scale)
