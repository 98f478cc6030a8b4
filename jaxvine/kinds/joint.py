"""Non-evaluable results as outcomes of their own (Nikoloulopoulos 2020)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from jaxvine.data import Studies
from jaxvine.errors import InputError
from jaxvine.findings import Finding
from jaxvine.kinds.base import (
    Citation,
    Kind,
    Truth,
)
from jaxvine.kinds.drawing import (
    Layout,
    enrolled_sizes,
    refuse,
)
from jaxvine.kinds.options import Shape
from jaxvine.kinds.simplex import SimplexChain, simplex_margins
from jaxvine.kinds.summary import Summary, of_proportions
from jaxvine.model.base import Arranged
from jaxvine.presentation import references

ALL, EVALUABLE = "all results", "evaluable results"


@dataclass(frozen=True)
class JointNonEvaluable(Kind):
    """The chances of a non-evaluable result vary between studies, together with the accuracy.

    Sensitivity is over all the diseased, and specificity over all the non-diseased. The four
    variables form a D-vine, which `truncated` cuts to its first three edges.
    """

    name: ClassVar[str] = "joint-non-evaluable"

    def bind(self, studies: Studies, shape: Shape) -> "JointModel":
        return JointModel(simplex_margins(shape, 4), shape.vine(4), self)

    def truth(
        self, shape: Shape, parameters: Any, layout: Layout, random: np.random.Generator
    ) -> Truth:
        unread = Layout(non_evaluable=layout.non_evaluable)
        refuse("This model has p_nep and p_nen for parameters", unread)
        return super().truth(shape, parameters, layout, random)


@dataclass(frozen=True)
class JointModel(SimplexChain):
    multinomials: ClassVar = (0, 2), (1, 3)
    references: ClassVar = "false negatives", "false positives"
    subject_title: ClassVar[str] = "among"
    offers: ClassVar[frozenset[str]] = frozenset({"non_evaluable"})
    missing_at_random: ClassVar[bool] = False
    typical: ClassVar[Mapping[str, float]] = {"specificity": 0.8, "p_nep": 0.05, "p_nen": 0.1}

    @property
    def title(self) -> str:
        return "non-evaluable results modelled jointly"

    @property
    def citation(self) -> Citation:
        return Citation(
            "a multinomial D-vine copula mixed model that includes the non-evaluable results",
            references.JOINT_NON_EVALUABLE,
        )

    def introduce(self, subject: Any) -> str:
        return f"Among {subject}"

    @property
    def variables(self) -> tuple[str, ...]:
        return "sensitivity", "specificity", "p_nep", "p_nen"

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "Sensitivity and specificity are over all results, so a non-evaluable one counts as an "
            "error. p_nep and p_nen are its chances in the diseased and the non-diseased.",
        )

    def cells_of(self, studies: Studies) -> Arranged:
        if not studies.has_non_evaluable:
            text = (
                "This model needs non-evaluable results, in columns NEP for the diseased and NEN "
                "for the non-diseased, and there are none."
            )
            raise InputError(Finding("no-non-evaluable", text, (self.alternative,)))
        return self.arranged(
            studies.labels, studies.counts[:, [0, 3, 4, 5]], studies.counts[:, 1:3]
        )

    def all_summaries(self) -> list[Summary]:
        # A group's cells are the right results, the non-evaluable ones, and the wrong ones.
        evaluable = self.summary_of_cells(EVALUABLE, [[1, 0, 0]] * 2, [[0, 0, 1]] * 2)
        return [of_proportions(ALL, self.margins, (0, 1)), evaluable]

    @property
    def main_subjects(self) -> list[Any]:
        return [EVALUABLE]

    def observed(self, studies: Studies, subject: Any) -> Studies:
        tp, fn, fp, tn, nep, nen = studies.counts.T
        if subject == ALL:
            return studies.with_counts(np.c_[tp, fn + nep, fp + nen, tn])
        return studies.with_counts(np.c_[tp, fn, fp, tn])

    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        values = self.new_studies(studies, working, random)
        cells = self.draw_cells(values, enrolled_sizes(studies), random)
        (tp, nep, fn), (tn, nen, fp) = cells.transpose(1, 2, 0)
        return studies.with_counts(np.c_[tp, fn, fp, tn, nep, nen])
