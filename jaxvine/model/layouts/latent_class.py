"""Two tests against each other, where nobody's true state is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxvine.model.cells import CellModel, LocalQuadratic
from jaxvine.model.jets import Jet, Partials, compose
from jaxvine.model.special import barrier, log

#: Logits are cut here, so that a product of three probabilities cannot underflow.
_FARTHEST = 200.0


class _Cell(NamedTuple):
    """One combination of the two tests' results: a mixture of the diseased and the healthy."""

    probability: Any
    diseased_share: Any
    #: The gradients by the logits of the log-probabilities of the mixture's two parts.
    if_diseased: list[Any]
    if_healthy: list[Any]

    def score(self, j: int) -> Any:
        """The derivative of the cell's log-probability by logit j."""
        share = self.diseased_share
        return share * self.if_diseased[j] + (1 - share) * self.if_healthy[j]

    def missing_information(self, count: Any, i: int, k: int) -> Any:
        """The covariance of scores i and k over the unknown status of `count` people."""
        share, a, b = self.diseased_share, self.if_diseased, self.if_healthy
        return count * share * (1 - share) * (a[i] - b[i]) * (a[k] - b[k])


class LatentClass(CellModel):
    """The tests are independent given disease.

    The variables are prevalence, then the index test's and the reference's sensitivity, then their
    specificities. The cells are (index, reference) = (+, +), (+, -), (-, +) and (-, -).
    """

    near_normal: ClassVar[bool] = False

    def _cells(self, logits: Sequence[Array]) -> tuple[list[Any], list[_Cell]]:
        """Each variable's p (1 - p), and the four cells."""
        odds = barrier([jnp.exp(jnp.clip(x, -_FARTHEST, _FARTHEST)) for x in logits])
        no = barrier([1 / (1 + x) for x in odds])
        yes = barrier([x * q for x, q in zip(odds, no, strict=True)])

        def joint(outcomes: dict[int, bool]) -> tuple[Any, list[Any]]:
            """The probability of three variables' outcomes, and the gradient of its logarithm."""
            a, b, c = (yes[j] if happens else no[j] for j, happens in outcomes.items())
            scores = {j: no[j] if happens else -yes[j] for j, happens in outcomes.items()}
            return a * b * c, [scores.get(j, 0.0) for j in range(len(logits))]

        cells = []
        for index, reference in product((True, False), repeat=2):
            diseased, if_diseased = joint({0: True, 1: index, 2: reference})
            healthy, if_healthy = joint({0: False, 3: not index, 4: not reference})
            probability, share = barrier((diseased + healthy, diseased / (diseased + healthy)))
            cells.append(_Cell(probability, share, if_diseased, if_healthy))
        return [p * q for p, q in zip(yes, no, strict=True)], cells

    def log_likelihood(self, prepared: Array, logits: Sequence[Jet]) -> Jet:
        """The Hessian is the missing information less the complete data's, as in Louis's method."""
        variances, cells = self._cells([x.value for x in logits])
        places, counted = range(len(logits)), list(zip(prepared, cells, strict=True))
        gradient = [sum(count * cell.score(j) for count, cell in counted) for j in places]
        hessian = {
            (i, k): sum(cell.missing_information(count, i, k) for count, cell in counted)
            for i, k in combinations_with_replacement(places, 2)
        }
        # With disease status known, each variable would be a binomial of these trials.
        everyone = prepared.sum(0)
        diseased = barrier(sum(count * cell.diseased_share for count, cell in counted))
        trials = everyone, diseased, diseased, everyone - diseased, everyone - diseased
        for j in places:
            hessian[j, j] -= trials[j] * variances[j]
        value = sum(count * log(cell.probability) for count, cell in counted)
        return compose(Partials(value, barrier(gradient), barrier(hessian)), *logits)

    def local_quadratic(self, prepared: Array, logits: Sequence[Array]) -> LocalQuadratic:
        """With Fisher's expected information."""
        _, cells = self._cells(logits)
        places = range(len(logits))
        scores = barrier([[cell.score(j) for j in places] for cell in cells])
        rows = list(zip(prepared, (cell.probability for cell in cells), scores, strict=True))
        value = sum(count * log(p) for count, p, _ in rows)
        gradient = [sum(count * score[j] for count, _, score in rows) for j in places]
        information = [
            [prepared.sum(0) * sum(p * score[i] * score[k] for _, p, score in rows) for k in places]
            for i in places
        ]
        return LocalQuadratic(value, gradient, information)


@dataclass(frozen=True)
class Informative:
    """A reparametrisation that changes nothing, but gives NaN unless the reference beats chance.

    Exchanging the diseased and the non-diseased would otherwise give every fit a mirror image.
    """

    #: The positions of the reference's two logits among the working parameters.
    sensitivity: int
    specificity: int

    def __call__(self, working: Array) -> Array:
        better = working[self.sensitivity] + working[self.specificity] > 0
        return working + jnp.where(better, 0.0, jnp.nan)
