"""How covariates, separate variances and held values extend a model's own parameters.

A model's parameters are its own, then a copy of its dispersions and taus for each further subgroup
that has separate variances, then a coefficient for each covariate term.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxvine.data import Studies
from jaxvine.data.groups import column_of, rows_named
from jaxvine.errors import InputError
from jaxvine.model import parameters
from jaxvine.model.parameters import Parameter
from jaxvine.presentation.quoting import listed, quoted


@dataclass(frozen=True)
class Term:
    """A numeric column, centred on its mean, or one level of a column against its first."""

    #: What it acts on, such as "sensitivity", and the positions of the means that this stands for.
    target: str
    means: tuple[int, ...]
    column: str
    level: str | None = None
    centre: float = 0.0
    scale: float = 1.0

    @property
    def name(self) -> str:
        name = f"{self.target}:{self.column}"
        return name if self.level is None else f"{name}={self.level}"

    def encode(self, values: Sequence[Any]) -> np.ndarray:
        """What the working coefficient is multiplied by, for these values of the column."""
        if self.level is None:
            return (np.array(values, float) - self.centre) / self.scale
        return np.array([str(value) == self.level for value in values], float)

    def in_rows(self, studies: Studies) -> np.ndarray:
        return self.encode(column_of(studies, self.column)[1])


class Groups(NamedTuple):
    """Subgroups with separate variances. The first has the model's own dispersions and taus."""

    column: str
    levels: tuple[str, ...]


class ByUnit(NamedTuple):
    """The covariates of each independent unit, such as a study, for each own parameter."""

    #: Shape (units, own parameters, terms): what each working coefficient adds.
    terms: np.ndarray
    #: Shape (units, own parameters): the parameter that stands in its place.
    sources: np.ndarray


@dataclass(frozen=True)
class Predictors:
    own_count: int
    #: The own parameters of which each subgroup after the first has a copy.
    copied: tuple[int, ...]
    terms: tuple[Term, ...]
    groups: Groups | None

    @property
    def copies(self) -> int:
        """How many subgroups come after the first."""
        return len(self.groups.levels) - 1 if self.groups else 0

    @property
    def originals(self) -> np.ndarray:
        """For each parameter before the terms, the own one that it is, or is a copy of."""
        return np.array([*range(self.own_count), *self.copied * self.copies])

    @property
    def first_term(self) -> int:
        return self.own_count + len(self.copied) * self.copies

    def in_group(self, group: int) -> np.ndarray:
        """The positions of the own parameters in a subgroup, by its number."""
        positions = np.arange(self.own_count)
        if group > 0:
            first = self.own_count + (group - 1) * len(self.copied)
            positions[list(self.copied)] = first + np.arange(len(self.copied))
        return positions

    def extended(self, own: np.ndarray) -> np.ndarray:
        """Working values with the same variances in every subgroup, and no effects."""
        return np.r_[own[self.originals], np.zeros(len(self.terms))]

    def declare(self, own: Sequence[Parameter], held: Mapping[str, float]) -> list[Parameter]:
        """All the parameters. `held` has natural values by name."""
        declared = list(own)
        if self.groups:
            # Each subgroup's random effects are variables of their own, numbered after the others.
            step = 1 + max(j for p in own for j in p.variables)
            for group, level in enumerate(self.groups.levels):
                for i in self.copied:
                    copy = replace(
                        own[i],
                        name=f"{own[i].name}[{self.groups.column}={level}]",
                        variables=tuple(j + group * step for j in own[i].variables),
                        given=tuple(j + group * step for j in own[i].given),
                    )
                    if group == 0:
                        declared[i] = copy
                    else:
                        declared.append(copy)
        for term in self.terms:
            # An effect that several tests share is no one variable's.
            variables = term.means if len(term.means) == 1 else ()
            target = own[term.means[0]]
            declared.append(parameters.coefficient(term.name, variables, target, term.scale))
        return _holding(declared, held) if held else declared

    def at(self, covariates: Mapping[str, Any]) -> np.ndarray:
        """The matrix from all the working parameters to the own ones, at these covariates.

        A column that is not given is at its first level, or at its average.
        """
        group = 0
        if self.groups and self.groups.column in covariates:
            group = self.groups.levels.index(covariates[self.groups.column])
        matrix = np.eye(self.first_term + len(self.terms))[self.in_group(group)]
        for i, term in enumerate(self.terms, self.first_term):
            if term.column in covariates:
                matrix[list(term.means), i] = term.encode([covariates[term.column]])[0]
        return matrix

    def by_unit(
        self,
        studies: Studies,
        unit: np.ndarray,
        concerns: np.ndarray,
        own: Sequence[Parameter],
        with_terms: bool,
    ) -> ByUnit:
        """Each parameter takes its covariates from those of a unit's rows that are about it.

        Args:
            unit: Each row's unit, by number.
            concerns: Shape (rows, means): whether each row is about each mean.
            with_terms: False leaves the terms at zero.
        """
        terms = np.zeros((unit.max() + 1, self.own_count, len(self.terms)))
        for k, term in enumerate(self.terms if with_terms else ()):
            values = term.in_rows(studies)
            for j in term.means:
                terms[:, j, k] = _one_each(values, unit, concerns[:, j], studies, term.column)
        sources = np.tile(np.arange(self.own_count), (len(terms), 1))
        if self.groups:
            column, levels = self.groups
            group = np.array([levels.index(str(x)) for x in column_of(studies, column)[1]])
            places = np.array([self.in_group(g) for g in range(len(levels))])
            for i in self.copied:
                means = [j for j in own[i].variables if j < concerns.shape[1]]
                rows: Any = concerns[:, means].any(1) if means else np.ones(len(unit), bool)
                sources[:, i] = places[_one_each(group, unit, rows, studies, column), i]
        return ByUnit(terms, sources)

    def sources(self, own_sources: np.ndarray, values: ByUnit) -> np.ndarray:
        """`Arranged.sources`, with each subgroup's copies in the place of the own parameters."""
        is_own = (own_sources >= 0) & (own_sources < self.own_count)
        found = np.take_along_axis(values.sources, np.where(is_own, own_sources, 0), 1)
        return np.where(is_own, found, own_sources)

    def design(self, own_sources: np.ndarray, values: ByUnit) -> np.ndarray:
        """`Arranged.design`."""
        found = np.take_along_axis(values.terms, own_sources.clip(0)[..., None], 1)
        return found * (own_sources >= 0)[..., None]

    def own_values(self, working: np.ndarray, values: ByUnit) -> np.ndarray:
        """Shape (units, own parameters): each unit's working values."""
        return working[values.sources] + values.terms @ working[self.first_term :]


def _one_each(
    values: np.ndarray, unit: np.ndarray, rows: np.ndarray, studies: Studies, column: str
) -> np.ndarray:
    """Each unit's value in its chosen `rows`, or zero if it has none. They must agree."""
    found = np.zeros(unit.max() + 1, values.dtype)
    found[unit[rows]] = values[rows]
    if len(mixed := np.unique(unit[rows & (values != found[unit])])):
        names = (rows_named(studies, np.flatnonzero(rows & (unit == i))) for i in mixed)
        raise InputError(
            f"{quoted(column)} differs between the rows of {listed(names, 3)}, which this model "
            "gives one random effect. Give those rows one value, or give different groups of "
            "people different study names."
        )
    return found


def _holding(declared: list[Parameter], held: Mapping[str, float]) -> list[Parameter]:
    """With these held, and with no tau for a variable whose dispersion is held at zero."""
    still = {p.variables[0] for p in declared if p.kind == "dispersion" and held.get(p.name) == 0}
    result = []
    for p in declared:
        if p.name in held:
            value = float(np.clip(p.working(np.float64(held[p.name])), *p.bounds))
            p = replace(p, estimated=False, held=value, held_by_user=True, prior=None)
        elif p.kind == "tau" and still & set(p.variables):
            p = replace(p, estimated=False)
        result.append(p)
    return result
