"""Chains whose variables are the cells of two multinomials: the diseased's, and the others'."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, log_expit, logit, logsumexp

from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy
from jaxvine.kinds.base import (
    check_informed,
)
from jaxvine.kinds.chain import Chain
from jaxvine.kinds.options import Shape
from jaxvine.kinds.recounting import Recounted
from jaxvine.kinds.summary import Expression, Summary
from jaxvine.model.base import Arranged
from jaxvine.model.cells import Binomial, CellModel
from jaxvine.model.integrand import Structure
from jaxvine.model.layouts import Multinomial, Simplexes
from jaxvine.model.special import AnyArray, namespace
from jaxvine.model.summaries import CellShares
from jaxvine.presentation.quoting import listed


def simplex_margins(shape: Shape, size: int) -> tuple[str, ...]:
    margins = shape.margins(size, among=("logit", "beta"))
    if len(set(margins)) > 1:
        raise InputError("The cells of a multinomial share one margin. Give logit, or beta.")
    return margins


@dataclass(frozen=True)
class SimplexChain(Chain):
    """Each mean is a cell's probability. What they leave is that of the *reference* cell."""

    #: Each multinomial's variables, in the order in which a stick is broken.
    multinomials: ClassVar[tuple[tuple[int, ...], ...]]
    #: Each one's reference cell, in words.
    references: ClassVar[tuple[str, str]]
    derived: ClassVar[bool] = True

    @property
    def meaning(self) -> str:
        return "A summary follows from the central probabilities of the cells."

    def summary_of_cells(self, subject: str, right: Any, wrong: Any) -> Summary:
        """`right` and `wrong` have a row a multinomial, which marks its cells and its reference."""
        inputs = tuple(j for group in self.multinomials for j in group)
        settings = tuple(np.stack([right, wrong], 1).ravel().astype(float).tolist())
        return Summary(subject, Expression(CellShares(), inputs, settings))

    @property
    def sticks(self) -> bool:
        """Beta margins break a stick, which makes a multinomial a product of binomials."""
        return self.margins[0] == "beta"

    @property
    def own_structure(self) -> Structure:
        cells: list[CellModel] = [Binomial((j,), (2 * j, 2 * j + 1)) for j in range(self.size)]
        if not self.sticks:
            cells = [
                Multinomial(group, (*group, self.size + g))
                for g, group in enumerate(self.multinomials)
            ]
        return self.vine(
            cells=tuple(cells), reparametrisation=Simplexes(self.multinomials, self.sticks)
        )

    def _against(self, cells: AnyArray, references: AnyArray) -> AnyArray:
        """For each cell, what its variable sets it against: the reference, and any later cells."""
        columns = {}
        for g, group in enumerate(self.multinomials):
            for place, j in enumerate(group):
                later = sum(cells[..., k] for k in group[place + 1 :]) if self.sticks else 0
                columns[j] = references[..., g] + later
        return namespace(cells).stack([columns[j] for j in range(self.size)], -1)

    def tabulated(self, cells: AnyArray, references: AnyArray) -> Recounted:
        """What the structure reads, from a column for each mean's cell and for each reference."""
        xp, others = namespace(cells), self._against(cells, references)
        if self.sticks:
            return Recounted(xp.stack([cells, others], 2).reshape(len(cells), -1), cells, others)
        return Recounted(xp.hstack([cells, references]), cells, others)

    def arranged(
        self, labels: Sequence[str], cells: np.ndarray, references: np.ndarray
    ) -> Arranged:
        """From a column for each mean's cell, and one for each reference."""
        table, yes, no = self.tabulated(1.0 * cells, 1.0 * references)
        check_informed(self.variables, yes, no)
        for name, counts in zip(self.references, references.T, strict=True):
            if not counts.any():
                text = f"This model measures each outcome against {name}, and no study has any."
                raise InputError(Finding("empty-reference-cell", text, (self.alternative,)))
        return Arranged(tuple(labels), table, yes, no)

    @property
    def alternative(self) -> Remedy:
        """What to fit where a reference cell is empty."""
        return Remedy("Fit the default model instead", {"model": None})

    def own_start(self, arranged: Arranged) -> np.ndarray:
        start = super().own_start(arranged)
        start[: self.size] = self._cell_logits(start[: self.size])
        return start

    def _cell_logits(self, latent: np.ndarray) -> np.ndarray:
        """From the variables' own logits to those of the cells' probabilities."""
        logs = np.zeros_like(latent)
        for group in self.multinomials:
            own = latent[..., group]
            if self.sticks:
                logs[..., group] = own + np.cumsum(log_expit(-own), -1)
            else:
                logs[..., group] = own - np.logaddexp(0, logsumexp(own, -1, keepdims=True))
        return logit(np.exp(logs).clip(1e-300, 1 - 1e-15))

    def shares(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells' probabilities, and the references'."""
        cells = expit(values)
        return cells, np.stack([1 - cells[..., group].sum(-1) for group in self.multinomials], -1)

    def check(self, working: np.ndarray) -> None:
        for group, left in zip(
            self.multinomials, self.shares(working[: self.size])[1], strict=True
        ):
            if left <= 0:
                names = listed(self.variables[j] for j in group)
                raise InputError(f"{names} must add up to less than 1; got {1 - left:.4g}.")

    def allowed(self, working: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The free cells of a multinomial that overflows share half of what the others leave."""
        working, (cells, left) = working.copy(), self.shares(working[: self.size])
        for group in np.array(self.multinomials)[left <= 0]:
            own = group[free[group]]
            room = 1 - cells[group].sum() + cells[own].sum()
            working[own] = logit(cells[own] * max(room, 1e-12) / 2 / cells[own].sum())
        return working

    def latent(self, own: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        cells, references = self.shares(own[: self.size])
        locations = np.log(cells / self._against(cells, references))
        return self._cell_logits(super().latent(np.r_[locations, own[self.size :]], count, random))

    def draw_cells(
        self, values: np.ndarray, sizes: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """Shape (studies, 2, cells): each multinomial's counts, with its reference last."""
        cells, references = self.shares(values)
        shares = np.stack(
            [np.c_[cells[:, g], r] for g, r in zip(self.multinomials, references.T, strict=True)], 1
        )
        shares = shares.clip(0)
        return random.multinomial(sizes, shares / shares.sum(2, keepdims=True))
