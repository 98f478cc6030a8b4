"""Sensitivity alone, or specificity alone, for a review whose studies enrolled one group."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxvine.data import Studies
from jaxvine.findings import Finding
from jaxvine.integration.totals import ABSENT
from jaxvine.kinds.base import Citation, Kind, missing_at_random
from jaxvine.kinds.chain import Chain
from jaxvine.kinds.drawing import with_accuracy
from jaxvine.kinds.options import Shape
from jaxvine.kinds.summary import WHOLE, Summary, of_proportions, with_centres
from jaxvine.model.base import Arranged
from jaxvine.model.cells import SIDES, binomials, successes_and_failures
from jaxvine.model.integrand import Structure
from jaxvine.presentation import references


@dataclass(frozen=True)
class OneProportionModel(Chain):
    #: "sensitivity" or "specificity".
    side: str

    @property
    def title(self) -> str:
        return f"{self.side} alone"

    @property
    def in_words(self) -> str:
        return f"a {self.margins[0]} margin"

    @property
    def citation(self) -> Citation:
        return Citation(
            f"a binomial mixed model of {self.side}",
            references.ONE_PROPORTION,
        )

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.side,)

    @property
    def own_structure(self) -> Structure:
        return self.vine(cells=binomials(1))

    @property
    def own_options(self) -> dict[str, Any]:
        return {"margin": self.margins}

    def cells_of(self, studies: Studies) -> Arranged:
        column = [SIDES.index(self.side)]
        yes, no = (part[:, column] for part in successes_and_failures(studies.counts))
        notices = missing_at_random(studies)
        return Arranged(studies.labels, np.c_[yes, no], yes, no, self.idle_axes, notices)

    def cohorts(self, studies: Studies) -> np.ndarray:
        return np.zeros(0, int)

    def findings(self, studies: Studies) -> tuple[Finding, ...]:
        who, other = ("diseased", SIDES[1]) if self.side == SIDES[0] else ("non-diseased", SIDES[0])
        text = (
            f"The studies have results only in {who} people, so {self.side} is pooled alone. It "
            f"says nothing of {other}: any test can gain the one at the cost of the other."
        )
        # The reader's own finding of a missing group would say the same.
        others = (found for found in super().findings(studies) if found.code != "one-group-only")
        return Finding("one-proportion", text), *others

    def all_summaries(self) -> list[Summary]:
        means, spreads = ([j if side == self.side else ABSENT for side in SIDES] for j in (0, 1))
        summary = of_proportions(WHOLE, self.margins, means, spreads, normal_taus=[ABSENT])
        return [with_centres(replace(summary, curve=None), spreads)]

    def candidates(self, margins: Sequence[str], taus: np.ndarray) -> Iterator[tuple[Kind, Shape]]:
        return ((self.kind, Shape(margin)) for margin in margins)

    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        # The other group is empty, so its logit does not matter.
        return with_accuracy(studies, self.new_studies(studies, working, random), random)
