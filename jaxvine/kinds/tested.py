"""What the models of several tests share: their means, their rows and their findings."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from jaxvine.data import Studies, data_findings
from jaxvine.data.groups import split_studies
from jaxvine.findings import Finding, Remedy
from jaxvine.kinds.base import (
    KindModel,
    check_informed,
    missing_at_random,
)
from jaxvine.kinds.drawing import (
    with_accuracy,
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
    subject_title: ClassVar[str] = "test"
    several_rows: ClassVar[bool] = True
    offers: ClassVar[frozenset[str]] = frozenset({"compare_tests", "network"})

    @property
    def places(self) -> np.ndarray:
        """Shape (tests, 2): where each test's sensitivity and specificity stand."""
        return np.arange(2 * len(self.tests)).reshape(2, -1).T

    @property
    def variables(self) -> tuple[str, ...]:
        names = [f"{side}[{test}]" for test in self.tests for side in SIDES]
        return tuple(names[i] for i in np.argsort(self.places.ravel()))

    @property
    def targets(self) -> dict[str, tuple[int, ...]]:
        """A side's plain name gives all tests one effect."""
        shared = zip(SIDES, self.places.T.tolist(), strict=True)
        return {side: tuple(means) for side, means in shared} | super().targets

    @property
    def plain_targets(self) -> tuple[str, ...]:
        return SIDES

    @property
    def row_columns(self) -> tuple[str, ...]:
        return (self.column,)

    def introduce(self, subject: Any) -> str:
        return f"For {name_of_test(subject)}"

    def support(self, count: int) -> tuple[int, ...]:
        return tuple(np.repeat(self.counts, 2)[np.argsort(self.places.ravel())].tolist())

    @property
    def pooled_support(self) -> tuple[int, ...]:
        """Where the tests share their dispersions, each mean uses up one of the rows."""
        return (max(min(self.count, sum(self.counts) - len(self.tests) + 1), 2),) * self.size

    def with_dependence(self, dependence: str) -> dict[str, Any] | None:
        if any(p.kind == "dispersion" and p.variables[0] < self.size for p in self.parameters):
            return None
        return {"model": self.kind.to_dict() | {"dependence": dependence, "within": True}}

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

    def concerns(self, studies: Studies) -> np.ndarray:
        own = self.places[self.roster(studies).test]
        return (own[..., None] == np.arange(self.size)).any(1)

    def outcomes(self, studies: Studies) -> np.ndarray:
        side = np.argsort(self.places.ravel()) % 2  # Of each mean.
        return np.array(successes_and_failures(studies.counts))[..., side] * self.concerns(studies)

    def observed(self, studies: Studies, subject: Any) -> Studies | None:
        rows = self.roster(studies).test == self.tests.index(subject)
        return studies.take(rows) if rows.any() else None

    def findings(self, studies: Studies) -> tuple[Finding, ...]:
        found: list[Finding] = []
        test = self.roster(studies).test
        for rows in (studies.take(test == k) for k in range(len(self.tests))):
            found += data_findings(rows, prevalence=False, covariates=self.covariate_columns)
        rare = [
            quoted(t, 30) for t, n in zip(self.tests, self.counts, strict=True) if n < MIN_STUDIES
        ]
        if rare:
            text = (
                f"Fewer than {MIN_STUDIES} studies give {listed(rare)}. Such a test's intervals "
                "rest on the variation that the other tests show. Report it as thin evidence."
            )
            usual = [t for t, n in zip(self.tests, self.counts, strict=True) if n >= MIN_STUDIES]
            keep = Remedy("Keep only the other tests", {"where": {self.column: usual}})
            found.append(Finding("rare-test", text, (keep,) if len(usual) > 1 else ()))
        return (*dict.fromkeys(found), *split_studies(studies))

    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        roster, values = self.roster(studies), self.new_studies(studies, working, random)
        logits = values[roster.study[:, None], self.places[roster.test]]
        return with_accuracy(studies, logits, random)


def name_of_test(name: str) -> str:
    """As it stands in a sentence. A bare number is given its noun."""
    return f"test {name}" if name.isdecimal() else name
