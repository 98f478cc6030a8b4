"""The options that name a model's margins and copulas, and the checks of users' values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxvine.errors import InputError, check_choice
from jaxvine.model.cells import VARIABLES
from jaxvine.model.copulas import COPULAS
from jaxvine.model.margins import MARGINS
from jaxvine.model.parameters import Parameter
from jaxvine.presentation.words import counted

Names = str | Sequence[str]
#: How studies enrolled people: one word for all, or pairs of a study's name and its word.
Enrolled = str | tuple[tuple[str, str], ...]


class Shape(NamedTuple):
    """The options of `fit` that shape a model of any kind."""

    margin: Names = "logit"
    copula: Names = "normal"
    truncated: bool = False
    root: str = VARIABLES[0]
    prevalence: bool = True
    enrolled: Enrolled = ()

    def margins(self, count: int, *fewer: int, among: Any = MARGINS) -> tuple[str, ...]:
        """One for each of `count` means. Each of `fewer` names covers an equal run of them."""
        names = _repeated("margin", self.margin, MARGINS, "variable", count, fewer)
        if other := set(names) - set(among):
            raise InputError(f"This model has no {min(other)} margin. Use {' or '.join(among)}.")
        return names

    def copulas(self, count: int, *fewer: int) -> tuple[str, ...]:
        """One for each of `count` edges, in the same way."""
        return _repeated("copula", self.copula, COPULAS, "edge", count, fewer) if count else ()

    def vine(self, size: int) -> tuple[str, ...]:
        """For a D-vine's edges, tree by tree. A truncated one has only the first tree."""
        full = size * (size - 1) // 2
        kept = size - 1 if self.truncated else full
        names = check_names("copula", self.copula, COPULAS, "edge", {kept, full})[:kept]
        return names[: size - 1] if set(names[size - 1 :]) <= {"independence"} else names


def _repeated(
    option: str, given: Names, choices: Any, each: str, count: int, fewer: Sequence[int]
) -> tuple[str, ...]:
    names = check_names(option, given, choices, each, set())
    if len(names) not in fewer:
        names = check_names(option, names, choices, each, {count})
    return tuple(name for name in names for _ in range(count // len(names)))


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
        wanted = counted(min(lengths), each, f"{each}s")
        raise InputError(
            f"Got {len(names)} {option} names, and this model has {wanted}. Give one name, or one "
            f"for each {each}."
        )
    return names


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


def check_column(name: object, example: str) -> None:
    if not isinstance(name, str) or not name:
        raise InputError(f"Name a column of the studies, as in {example}; got {name!r}.")
