"""What the models of several tests share: their means, their rows and their doubts."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit

from jaxvine.data import Studies, doubts
from jaxvine.data.groups import split_studies
from jaxvine.kinds.base import (
    KindModel,
    check_informed,
    group_sizes,
    missing_at_random,
    with_correct,
)
from jaxvine.kinds.roster import Roster
from jaxvine.model import parameters
from jaxvine.model.base import MIN_STUDIES, Arranged
from jaxvine.model.cells import SIDES, successes_and_failures
from jaxvine.model.margins import MARGINS
from jaxvine.model.parameters import Parameter
from jaxvine.presentation.quoting import listed, quoted


@dataclass(frozen=True)
class Tested(KindModel):
    column: str
    tests: tuple[str, ...]
    #: How many studies give each test, and how many there are in all.
    counts: tuple[int, ...]
    count: int
    point_title: ClassVar[str] = "test"

    @property
    def places(self) -> np.ndarray:
        """Shape (tests, 2): where each test's sensitivity and specificity stand."""
        return np.arange(2 * len(self.tests)).reshape(2, -1).T

    @property
    def variables(self) -> tuple[str, ...]:
        names = [f"{side}[{test}]" for test in self.tests for side in SIDES]
        return tuple(names[i] for i in np.argsort(self.places.ravel()))

    @property
    def support(self) -> tuple[int, ...]:
        return tuple(np.repeat(self.counts, 2)[np.argsort(self.places.ravel())].tolist())

    @property
    def pooled_support(self) -> tuple[int, ...]:
        """Where the tests share their dispersions, each mean uses up one of the rows."""
        return (max(min(self.count, sum(self.counts) - len(self.tests) + 1), 2),) * self.size

    def means(self) -> list[Parameter]:
        return [parameters.mean(*member) for member in self._members()]

    def dispersions(self) -> list[Parameter]:
        return [parameters.dispersion(*member) for member in self._members()]

    def _members(self) -> list[Any]:
        return [(self.variables[j], j, MARGINS[name]) for j, name in enumerate(self.margins)]

    def common(self) -> list[Parameter]:
        """Dispersions and a tau for all tests. Their two variables come after the means'."""
        own = self.size, self.size + 1
        margins = (MARGINS[self.margins[j]] for j in self.places[0])
        return [
            *map(parameters.dispersion, SIDES, own, margins),
            parameters.tau("_".join(SIDES), own, self.copulas[0] != "independence"),
        ]

    def roster(self, studies: Studies) -> Roster:
        return Roster.of(studies, self.column, self.tests)

    def by_study(self, studies: Studies) -> Arranged:
        """With each mean's successes and failures as the cells."""
        roster, back = self.roster(studies), np.argsort(self.places.ravel())
        yes, no = (
            roster.spread(part[:, :2]).reshape(len(roster.labels), -1)[:, back]
            for part in successes_and_failures(studies.counts)
        )
        check_informed(self.variables, yes, no)
        cells = np.stack([yes, no], 2).reshape(len(yes), -1)
        return Arranged(roster.labels, cells, yes, no, notices=missing_at_random(studies))

    def tests_given(self, studies: Studies) -> np.ndarray:
        """For each row of `arrange`, which tests its study gives."""
        return self.roster(studies).present

    def together(self, studies: Studies) -> np.ndarray:
        """For each two tests, how many studies give both."""
        present = 1 * self.roster(studies).present
        return present.T @ present

    def points(self, values: np.ndarray) -> dict[Any, np.ndarray]:
        return {test: values[..., own] for test, own in zip(self.tests, self.places, strict=True)}

    def observed(self, studies: Studies, at: Any = None) -> dict[Any, Studies]:
        test = self.roster(studies).test
        return {name: studies.take(test == k) for k, name in enumerate(self.tests)}

    def doubts(self, studies: Studies) -> tuple[str, ...]:
        found = [
            x for rows in self.observed(studies).values() for x in doubts(rows, prevalence=False)
        ]
        rare = [
            quoted(t, 30) for t, n in zip(self.tests, self.counts, strict=True) if n < MIN_STUDIES
        ]
        if rare:
            found.append(
                f"Fewer than {MIN_STUDIES} studies give {listed(rare)}. Such a test's intervals "
                "rest on the variation that the other tests show. Report it as thin evidence, or "
                "leave it out with where (--where)."
            )
        return (*dict.fromkeys(found), *map(str, split_studies(studies)))

    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        roster, sizes = self.roster(studies), group_sizes(studies)
        values = self.latent(working, len(roster.labels), random)
        shares = expit(values[roster.study[:, None], self.places[roster.test]])
        return with_correct(studies, random.binomial(sizes, shares), sizes)
