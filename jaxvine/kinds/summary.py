"""A summary: a sensitivity and a specificity, and perhaps a prevalence, that a model estimates.

It is at one test or threshold, and at given values of any covariates. Every analysis, plot and
section of a report is written on summaries, and so holds for every kind of review.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxvine.integration.totals import ABSENT
from jaxvine.model.cells import SIDES, VARIABLES
from jaxvine.model.summaries import (
    Centres,
    Formula,
    LogitNormalEffects,
    Proportions,
    ProportionsCurve,
)

#: The name of the summary of a model that has only one.
WHOLE = "all studies"


class Expression(NamedTuple):
    """A formula of `model/summaries.py`, with what it is applied to."""

    formula: Formula
    #: Positions among the model's own parameters. `ABSENT` stands for zero.
    inputs: tuple[int, ...]
    settings: tuple[float, ...] = (0.0,)

    def select(self, own: np.ndarray) -> np.ndarray:
        """The inputs, from the model's own working parameters along a last axis."""
        inputs = np.array(self.inputs)
        return np.where(inputs == ABSENT, 0.0, own[..., inputs.clip(0)])

    def at(self, own: np.ndarray) -> np.ndarray:
        """The value, for a formula that runs on the host."""
        with np.errstate(all="ignore"):
            return self.formula(self.select(own), np.array(self.settings))


@dataclass(frozen=True, eq=False)
class Summary:
    #: The test or the threshold, or `WHOLE`.
    subject: Any
    point: Expression
    #: Which of sensitivity, specificity and prevalence the point has.
    measures: tuple[str, ...] = SIDES
    #: Each is None where the model has no such thing.
    curve: Expression | None = None
    normal_effects: Expression | None = None
    centres: Expression | None = None
    #: The positions of the SDs of a row's own effects, beside those that a study's rows share.
    within: tuple[int, ...] = (ABSENT, ABSENT)
    #: The value of each covariate that bears on it.
    covariates: Mapping[str, Any] = field(default_factory=dict)

    @property
    def setting(self) -> str:
        """The covariates' values, such as "design = cohort, year = 2010"."""
        return ", ".join(
            f"{column} = {value if isinstance(value, str) else f'{value:.6g}'}"
            for column, value in self.covariates.items()
        )

    @property
    def name(self) -> Any:
        """Its key in results. A threshold alone is a number."""
        if not self.covariates:
            return self.subject
        if self.subject == WHOLE:
            return self.setting
        subject = self.subject if isinstance(self.subject, str) else f"threshold {self.subject:g}"
        return f"{subject}, {self.setting}"

    @property
    def is_parameters(self) -> bool:
        """Whether its measures are means of the model, and not functions of them."""
        return isinstance(self.point.formula, Proportions)

    @property
    def sides(self) -> tuple[str, ...]:
        return tuple(name for name in self.measures if name in SIDES)

    def within_variances(self, own: np.ndarray) -> np.ndarray:
        """Of a row's own effects on the two sides."""
        return np.array([0.0 if i == ABSENT else own[i] ** 2 for i in self.within])


def of_proportions(
    subject: Any,
    margins: Sequence[str],
    means: Sequence[int],
    spreads: Sequence[int] | None = None,
    within: Sequence[int] = (ABSENT, ABSENT),
    normal_taus: Sequence[int] | None = None,
) -> Summary:
    """The summary of a model whose parameters are the proportions themselves.

    Args:
        margins: Those of all the model's means.
        means: The positions of sensitivity, specificity and any prevalence.
        spreads: Those of the two sides' dispersions, if both sides have one.
        within: Those of their dispersions within a study.
        normal_taus: If the effects are jointly normal, the position of the two sides' tau. With
            another variable as the root, those of its two taus come first.
    """
    places = (*means, ABSENT)[:3]
    own = tuple("logit" if j == ABSENT else margins[j] for j in places)
    measures = tuple(name for name, j in zip(VARIABLES, places, strict=True) if j != ABSENT)
    curve = effects = None
    if spreads is not None:
        inputs = (*places[:2], *spreads, *within)
        curve = Expression(ProportionsCurve(own[:2]), inputs)
        if normal_taus is not None and own[:2] == ("logit", "logit"):
            taus = (ABSENT, ABSENT, *normal_taus)[-3:]
            effects = Expression(LogitNormalEffects(), (*inputs, *taus))
    point = Expression(Proportions(own), places)
    return Summary(subject, point, measures, curve, effects, within=tuple(within))


def with_centres(summary: Summary, spreads: Sequence[int]) -> Summary:
    """Such a summary with its means and medians, given the positions of its dispersions."""
    formula, means, _ = summary.point
    assert isinstance(formula, Proportions)
    inputs = (*means, *(*spreads, ABSENT)[:3])
    return replace(summary, centres=Expression(Centres(formula.margins), inputs))
