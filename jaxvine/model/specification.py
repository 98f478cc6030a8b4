"""Which model: margins, pair copulas and root, from the options that users give."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from jaxvine.errors import InputError, check_choice
from jaxvine.model import parameters
from jaxvine.model.base import Arranged, MixedModel, families_of, one_or_all
from jaxvine.model.cells import VARIABLES, successes_and_failures
from jaxvine.model.copulas import COPULAS
from jaxvine.model.dependence import DEPENDENCES
from jaxvine.model.integrand import Structure
from jaxvine.model.margins import MARGINS
from jaxvine.model.moments import moment_estimates
from jaxvine.model.parameters import Parameter
from jaxvine.model.special import AnyArray, namespace

Names = str | Sequence[str]
_VINE = DEPENDENCES["canonical"]
_NOBODY = (
    "No study has an evaluable result in a diseased person (TP + FN is 0 throughout)",
    "No study has an evaluable result in a non-diseased person (TN + FP is 0 throughout)",
)


@dataclass(frozen=True)
class Model(MixedModel):
    """One test at one threshold: each variable's margin, each edge's copula, and the root."""

    root: str = VARIABLES[0]

    @classmethod
    def of(
        cls,
        margin: Names = "logit",
        copula: Names = "normal",
        root: str = VARIABLES[0],
        truncated: bool = False,
        prevalence: bool = True,
    ) -> "Model":
        """The model that these options name, or an error that says what they accept."""
        for name, flag in (("truncated", truncated), ("prevalence", prevalence)):
            check_flag(name, flag)
        variables = VARIABLES if prevalence else VARIABLES[:-1]
        if check_choice("root", root, VARIABLES) not in variables:
            raise InputError(
                "A model without prevalence cannot have it as root. Choose another root, or keep "
                "prevalence."
            )
        edges = len(_VINE.links(len(variables)))
        kept = len(variables) - 1 if truncated else edges
        margins = check_names("margin", margin, MARGINS, "variable", {len(variables)})
        copulas = check_names("copula", copula, COPULAS, "edge", {kept, edges})
        return cls(margins, copulas[:kept] + ("independence",) * (edges - kept), root)

    def bind(self, studies: Any) -> "Model":
        """It is the same for every review."""
        return self

    @property
    def variables(self) -> tuple[str, ...]:
        return VARIABLES[: self.size]

    @property
    def truncated(self) -> bool:
        return set(self.copulas[self.size - 1 :]) == {"independence"}

    @cached_property
    def order(self) -> list[int]:
        """The variables in vine order."""
        return sorted(range(self.size), key=lambda j: VARIABLES[j] != self.root)

    @property
    def options(self) -> dict[str, Any]:
        return {
            "margin": self.margins,
            "copula": self.copulas,
            "root": self.root,
            "prevalence": self.size == len(VARIABLES),
        }

    def declare(self) -> Sequence[Parameter]:
        members = [(VARIABLES[j], j, MARGINS[name]) for j, name in enumerate(self.margins)]
        edges = zip(_VINE.links(self.size), self.copulas, strict=True)
        return (
            *(parameters.mean(*member) for member in members),
            *(parameters.dispersion(*member) for member in members),
            *(parameters.edge(VARIABLES, self.order, *edge) for edge in edges),
        )

    @cached_property
    def parameter_order(self) -> np.ndarray:
        order = np.array(self.order)
        return np.r_[order, self.size + order, 2 * self.size + np.arange(len(self.copulas))]

    @cached_property
    def signs(self) -> np.ndarray:
        return super().signs

    @property
    def roots(self) -> tuple[int, ...]:
        return (self.size + self.order[0],)

    def arrange(self, studies: Any) -> Arranged:
        yes, no = (part[:, : self.size] for part in successes_and_failures(studies.counts))
        for nobody, trials in zip(_NOBODY, (yes + no).T, strict=False):
            if not trials.any():
                raise InputError(f"{nobody}, so there is nothing to pool. Check the columns.")
        return Arranged(studies.labels, self.cells(studies.counts), yes, no)

    def start(self, arranged: Arranged) -> AnyArray:
        found = moment_estimates(self.structure, *(part[:, self.order] for part in arranged[2:4]))
        return found[np.argsort(self.parameter_order)]

    def binomials(self, counts: AnyArray) -> tuple[AnyArray, AnyArray]:
        """Each variable's successes and failures, in vine order."""
        yes, no = successes_and_failures(counts)
        return yes[:, self.order], no[:, self.order]

    def cells(self, counts: AnyArray) -> AnyArray:
        """The counts as the structure's tables want them."""
        return namespace(counts).stack(self.binomials(counts), axis=2).reshape(len(counts), -1)

    def correlations(self, taus: np.ndarray) -> np.ndarray:
        """Of the variables' normal scores, in their usual order, if every copula is normal."""
        back = np.argsort(self.order)
        return _VINE.correlations(taus, self.size)[np.ix_(back, back)]

    def correlation(self, working: np.ndarray) -> np.ndarray | None:
        if "beta" in self.margins or not self.structure.linear:
            return None
        return self.correlations(working[self.positions("tau")])

    @cached_property
    def structure(self) -> Structure:
        return Structure(tuple(self.margins[j] for j in self.order), families_of(self.copulas))

    def __str__(self) -> str:
        copulas = self.copulas[: self.size - 1] if self.truncated else self.copulas
        parts = [
            f"{one_or_all(self.margins)} margins",
            f"{one_or_all(copulas)} copula{'s' * (self.size > 2)}",
        ]
        parts += ["truncated"] * self.truncated + ["bivariate"] * (self.size == 2)
        parts += [f"root {self.root}"] * (self.root != VARIABLES[0])
        return "; ".join(parts)


def check_names(
    option: str, value: Names, choices: Mapping[str, Any], each: str, lengths: set[int]
) -> tuple[str, ...]:
    """One name stands for the most of the `lengths`. With no lengths, any number will do."""
    if isinstance(value, str):
        given = [name.strip() for name in value.split(",")]
    else:
        given = list(value) if isinstance(value, Sequence | np.ndarray) else [value]
    names = tuple(str(check_choice(option, name, choices)) for name in given)
    if len(names) == 1:
        return names * max(lengths, default=1)
    if lengths and len(names) not in lengths:
        raise InputError(
            f"Got {len(names)} {option} names, and this model has {min(lengths)} "
            f"{each}{'s' * (min(lengths) > 1)}. Give one name, or one for each {each}."
        )
    return names


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")


def check_whole(name: str, value: Any, lowest: int, highest: int | None = None) -> int:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < lowest or (highest is not None and value > highest):
        reach = f"of {lowest} or more" if highest is None else f"from {lowest} to {highest:,}"
        raise InputError(f"{name} must be a whole number {reach}; got {value!r}.")
    return int(value)


def check_values(declared: Sequence[Parameter], values: Any, what: str) -> dict[str, float]:
    """Natural values by name, from a mapping or a full sequence, each within its range."""
    known = {parameter.name: parameter for parameter in declared if parameter.estimated}
    if hasattr(values, "items"):
        named = dict(values.items())
    elif np.ndim(values) == 1 and len(values) in (len(known), len(declared)):
        names = list(known) if len(values) == len(known) else [p.name for p in declared]
        named = {name: value for name, value in zip(names, values, strict=True) if name in known}
    else:
        raise InputError(
            f"{what} must map names to values, or list {len(known)} values in this order: "
            f"{', '.join(known)}."
        )
    result = {}
    for name, value in named.items():
        parameter = known[check_choice(f"parameter in {what}", name, known)]
        try:
            result[name] = float(value)
        except (TypeError, ValueError):
            raise InputError(f"In {what}, {name} must be a number; got {value!r}.") from None
        lowest, highest = parameter.limits
        closed = math.isfinite(parameter.bounds[0]) and result[name] in parameter.limits
        if not (closed or lowest < result[name] < highest):
            raise InputError(
                f"In {what}, {name} must lie between {lowest:g} and {highest:g}; got {value}."
            )
    return result
