"""Two tests against each other, where nobody's true state is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxvine.model.cells import Pull, Table
from jaxvine.model.jets import Jet, Partials, compose
from jaxvine.model.special import keep, log

#: Logits are cut here, so that a product of three probabilities cannot underflow.
_FARTHEST = 200.0


class LatentClass(Table):
    """The tests are independent given disease.

    The variables are prevalence, then the index test's and the reference's sensitivity, then their
    specificities. The cells are (index, reference) = (+, +), (+, -), (-, +) and (-, -).
    """

    straight: ClassVar[bool] = False

    def _cells(self, logits: Sequence[Array]) -> tuple[list[Any], list[tuple[Any, ...]]]:
        """Each variable's p (1 - p). For each cell: its probability, the diseased's share of it,
        and the slopes of the logarithms of its diseased and its non-diseased part."""
        odds = keep([jnp.exp(jnp.clip(x, -_FARTHEST, _FARTHEST)) for x in logits])
        no = keep([1 / (1 + x) for x in odds])
        yes = keep([x * q for x, q in zip(odds, no, strict=True)])

        def part(outcomes: dict[int, bool]) -> tuple[Any, list[Any]]:
            a, b, c = ((yes if happens else no)[j] for j, happens in outcomes.items())
            slopes = {j: no[j] if happens else -yes[j] for j, happens in outcomes.items()}
            return a * b * c, [slopes.get(j, 0.0) for j in range(len(logits))]

        cells = []
        for index, reference in product((True, False), repeat=2):
            ill, by_ill = part({0: True, 1: index, 2: reference})
            well, by_well = part({0: False, 3: not index, 4: not reference})
            cells.append((*keep((ill + well, ill / (ill + well))), by_ill, by_well))
        return [p * q for p, q in zip(yes, no, strict=True)], cells

    def log_ratio(self, prepared: Array, logits: Sequence[Jet]) -> Jet:
        variances, cells = self._cells([x.value for x in logits])
        places, rows = range(len(logits)), list(zip(prepared, cells, strict=True))
        slopes = [sum(y * (r * a[j] + (1 - r) * b[j]) for y, (_, r, a, b) in rows) for j in places]
        bends = {
            (i, k): sum(y * r * (1 - r) * (a[i] - b[i]) * (a[k] - b[k]) for y, (_, r, a, b) in rows)
            for i, k in combinations_with_replacement(places, 2)
        }
        everyone, ill = prepared.sum(0), keep(sum(y * cell[1] for y, cell in rows))
        for j, trials in enumerate((everyone, ill, ill, everyone - ill, everyone - ill)):
            bends[j, j] -= trials * variances[j]
        value = sum(y * log(cell[0]) for y, cell in rows)
        return compose(Partials(value, keep(slopes), keep(bends)), *logits)

    def pull(self, prepared: Array, logits: Sequence[Array]) -> Pull:
        """With Fisher's information for the weights."""
        cells, places = self._cells(logits)[1], range(len(logits))
        slopes = keep([[r * a[j] + (1 - r) * b[j] for j in places] for _, r, a, b in cells])
        rows = list(zip(prepared, (cell[0] for cell in cells), slopes, strict=True))
        return Pull(
            sum(y * log(p) for y, p, _ in rows),
            [sum(y * s[j] for y, _, s in rows) for j in places],
            [
                [prepared.sum(0) * sum(p * s[i] * s[k] for _, p, s in rows) for k in places]
                for i in places
            ],
        )


@dataclass(frozen=True)
class Informative:
    """A chart that gives NaN unless the reference, whose two logits stand here, beats chance.

    Exchanging the diseased and the non-diseased would otherwise give every fit a mirror image.
    """

    sensitivity: int
    specificity: int

    def __call__(self, working: Array) -> Array:
        better = working[self.sensitivity] + working[self.specificity] > 0
        return working + jnp.where(better, 0.0, jnp.nan)
