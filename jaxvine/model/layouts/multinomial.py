"""Multinomials whose cells each have a latent variable, but for the last: the reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement

import jax.numpy as jnp
from jax import Array

from jaxvine.model.cells import Pull, Table
from jaxvine.model.jets import Jet, Partials, compose
from jaxvine.model.special import keep, log, sigmoid


class Multinomial(Table):
    """Each variable is the log odds of its cell against the reference."""

    def _partials(self, counts: Array, logits: Sequence[Array]) -> Partials:
        logits = keep(list(logits))
        peak = keep(reduce(jnp.maximum, logits, jnp.zeros(())))
        *odds, reference = keep([jnp.exp(x - peak) for x in (*logits, jnp.zeros(()))])
        total, trials = keep(sum(odds) + reference), keep(counts.sum(0))
        shares = keep([x / total for x in odds])
        value = sum(y * x for y, x in zip(counts, logits, strict=False))
        return Partials(
            value - trials * (peak + log(total)),
            [y - trials * share for y, share in zip(counts, shares, strict=False)],
            {
                (i, k): trials * shares[i] * (shares[k] - (i == k))
                for i, k in combinations_with_replacement(range(len(shares)), 2)
            },
        )

    def log_ratio(self, prepared: Array, logits: Sequence[Jet]) -> Jet:
        return compose(self._partials(prepared, [x.value for x in logits]), *logits)

    def pull(self, prepared: Array, logits: Sequence[Array]) -> Pull:
        value, slopes, bends = self._partials(prepared, logits)
        places = range(len(slopes))
        return Pull(value, slopes, [[-bends[min(i, k), max(i, k)] for k in places] for i in places])


@dataclass(frozen=True)
class Simplexes:
    """A chart from the logits of cell probabilities to the locations of their variables.

    It gives NaN where a multinomial's probabilities add up to more than one.
    """

    groups: tuple[tuple[int, ...], ...]
    #: Whether each cell breaks off a share of what is left, and is not set against the reference.
    sticks: bool

    def __call__(self, working: Array) -> Array:
        values = list(working)
        for group in self.groups:
            left = [sigmoid(-working[group[0]])]
            for j in group[1:]:
                left.append(left[-1] - sigmoid(working[j]))
            for j, rest in zip(group, left, strict=True):
                values[j] = jnp.log(sigmoid(working[j])) - jnp.log(
                    rest if self.sticks else left[-1]
                )
        return jnp.stack(values)
