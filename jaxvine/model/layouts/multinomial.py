"""Multinomials whose cells each have a latent variable, but for the last: the reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement

import jax.numpy as jnp
from jax import Array

from jaxvine.model.cells import CellModel, LocalQuadratic
from jaxvine.model.jets import Jet, Partials, compose
from jaxvine.model.special import barrier, log, sigmoid


class Multinomial(CellModel):
    """Each variable is the log odds of its cell against the reference."""

    def _partials(self, counts: Array, logits: Sequence[Array]) -> Partials:
        """The log-likelihood, with its derivatives by the log odds."""
        logits = barrier(list(logits))
        largest = barrier(reduce(jnp.maximum, logits, jnp.zeros(())))
        *odds, reference = barrier([jnp.exp(x - largest) for x in (*logits, jnp.zeros(()))])
        total, trials = barrier(sum(odds) + reference), barrier(counts.sum(0))
        shares = barrier([x / total for x in odds])
        value = sum(y * x for y, x in zip(counts, logits, strict=False))
        return Partials(
            value - trials * (largest + log(total)),
            [y - trials * share for y, share in zip(counts, shares, strict=False)],
            {
                (i, k): trials * shares[i] * (shares[k] - (i == k))
                for i, k in combinations_with_replacement(range(len(shares)), 2)
            },
        )

    def log_likelihood(self, prepared: Array, logits: Sequence[Jet]) -> Jet:
        return compose(self._partials(prepared, [x.value for x in logits]), *logits)

    def local_quadratic(self, prepared: Array, logits: Sequence[Array]) -> LocalQuadratic:
        value, gradient, hessian = self._partials(prepared, logits)
        places = range(len(gradient))
        information = [[-hessian[min(i, k), max(i, k)] for k in places] for i in places]
        return LocalQuadratic(value, gradient, information)


@dataclass(frozen=True)
class Simplexes:
    """A reparametrisation, from the logits of cell probabilities to their variables' locations.

    It gives NaN where a multinomial's probabilities add up to more than one.
    """

    #: For each multinomial, the positions of its cells, without the reference.
    groups: tuple[tuple[int, ...], ...]
    #: True for stick-breaking, where a variable is its cell's log odds against all later cells.
    #: Otherwise it is the log odds against the reference.
    sticks: bool

    def __call__(self, working: Array) -> Array:
        values = list(working)
        for group in self.groups:
            # The probability that remains after each cell. The last is the reference's.
            remaining = [sigmoid(-working[group[0]])]
            for j in group[1:]:
                remaining.append(remaining[-1] - sigmoid(working[j]))
            for j, rest in zip(group, remaining, strict=True):
                against = rest if self.sticks else remaining[-1]
                values[j] = jnp.log(sigmoid(working[j])) - jnp.log(against)
        return jnp.stack(values)
