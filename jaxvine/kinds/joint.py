"""Non-evaluable results as outcomes of their own (Nikoloulopoulos 2020)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from jaxvine.data import Studies
from jaxvine.errors import InputError
from jaxvine.kinds.base import Kind, Shape, pair
from jaxvine.kinds.simplex import SimplexChain, odds, simplex_margins
from jaxvine.model.base import Arranged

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


@dataclass(frozen=True)
class JointModel(SimplexChain):
    groups: ClassVar = (0, 2), (1, 3)
    references: ClassVar = "false negatives", "false positives"
    point_title: ClassVar[str] = "among"
    typical: ClassVar[Mapping[str, float]] = {"specificity": 0.8, "p_nep": 0.05, "p_nen": 0.1}

    @property
    def title(self) -> str:
        return "non-evaluable results modelled jointly"

    @property
    def variables(self) -> tuple[str, ...]:
        return "sensitivity", "specificity", "p_nep", "p_nen"

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "Sensitivity and specificity are over all results, so a non-evaluable one counts as an "
            "error. p_nep and p_nen are its chances in the diseased and the non-diseased.",
        )

    def arrange(self, studies: Studies) -> Arranged:
        if not studies.has_non_evaluable:
            raise InputError(
                "This model needs non-evaluable results, in columns NEP for the diseased and NEN "
                "for the non-diseased, and there are none. Fit the default model instead."
            )
        return self.arranged(
            studies.labels, studies.counts[:, [0, 3, 4, 5]], studies.counts[:, 1:3]
        )

    def points(self, values: np.ndarray) -> dict[Any, np.ndarray]:
        cells, errors = self.shares(values)
        return {ALL: pair(values, 0, 1), EVALUABLE: odds(cells[..., :2], errors)}

    def observed(self, studies: Studies, at: Any = None) -> dict[Any, Studies]:
        tp, fn, fp, tn, nep, nen = studies.counts.T
        return {
            ALL: studies.with_counts(np.c_[tp, fn + nep, fp + nen, tn]),
            EVALUABLE: studies.with_counts(studies.counts[:, :4]),
        }

    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        sizes = studies.counts[:, [[0, 1, 4], [2, 3, 5]]].sum(2)
        (tp, nep, fn), (tn, nen, fp) = self.draw_cells(sizes, working, random).transpose(1, 2, 0)
        return studies.with_counts(np.c_[tp, fn, fp, tn, nep, nen])
