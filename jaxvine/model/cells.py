"""Cells: the log-probability of a study's counts, given its latent logits.

A layout is some independent `Table`s, each a multinomial whose probabilities follow from some of
the variables. A study is one row, with the tables' counts end to end.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.model.jets import Jet, Partials, compose
from jaxvine.model.special import (
    AnyArray,
    keep,
    log1p_given_sum,
    namespace,
    shifted_share,
    special_namespace,
)

VARIABLES = ("sensitivity", "specificity", "prevalence")
#: The two sides of accuracy.
SIDES = VARIABLES[:2]


class Pull(NamedTuple):
    """What the search for a study's mode needs of a table, by its variables."""

    height: AnyArray
    slopes: Sequence[AnyArray]
    #: A positive semidefinite stand-in for minus the second derivatives.
    weights: Sequence[Sequence[AnyArray]]


@dataclass(frozen=True)
class Table(ABC):
    #: Positions among the random variables. Negative ones count back through the constants.
    variables: tuple[int, ...]
    columns: Sequence[int]
    #: Columns that the table reads and that are not counts.
    settings: Sequence[int] = field(default=(), kw_only=True)
    #: Whether a large study's posterior is a straight ridge in the logits, with one mode.
    straight: ClassVar[bool] = True

    @property
    def families(self) -> tuple[str, ...]:
        """Of any copulas inside the table."""
        return ()

    def prepare(self, counts: Array) -> tuple[Array, Array]:
        """Its columns and settings as the methods below want them, and what `log_ratio` leaves out.

        Both arrays, like `counts`, end in an axis of studies.
        """
        return counts, jnp.zeros(counts.shape[1:])

    @abstractmethod
    def log_ratio(self, prepared: Array, logits: Sequence[Jet]) -> Jet: ...

    @abstractmethod
    def pull(self, prepared: Array, logits: Sequence[Array]) -> Pull: ...

    def multinomials(self) -> np.ndarray:
        """The columns, with a row for each group of people that they divide."""
        return np.array(self.columns)[None]


class _Counts(NamedTuple):
    """Counts seen from the rarer outcome, with a reference logit near the observed one.

    The reference only anchors the arithmetic: it cancels, and is no continuity correction.
    """

    side: Array
    rarer: Array
    trials: Array
    share: Array
    reference: Array


@jax.jit
def _binomial(prepared: Array, logit: Array) -> tuple[Array, Array, Array, Array]:
    """The log ratio, its slope, its curvature, and the distance from the reference."""
    counts, logit = _Counts(*prepared), keep(logit)
    shift = counts.side * logit - counts.reference
    rise, rare, common, _ = shifted_share(shift, counts.share)
    value, expected = counts.rarer * shift - counts.trials * rise, counts.trials * rare
    return value, counts.side * (counts.rarer - expected), expected * common, jnp.abs(shift)


class Binomial(Table):
    """Successes and failures."""

    def log_cells(self, logits: Sequence[Jet]) -> Jet:
        """Each cell's log-probability, along a new first axis of the value."""
        (x,) = logits
        odds = keep(jnp.exp(-jnp.abs(x.value)))
        common, larger = keep((log1p_given_sum(odds, 1 + odds), 1 / (1 + odds)))
        side = np.array([1.0, -1.0]).reshape(2, *[1] * x.value.ndim)
        value = jnp.minimum(side * x.value, 0) - common
        slope = side * jnp.where(side * x.value > 0, odds, 1.0) * larger
        return compose(Partials(value, (slope,), {(0, 0): -odds * larger**2}), x)

    def prepare(self, counts: Array) -> tuple[Array, Array]:
        yes, no = counts
        rarer, trials = jnp.minimum(yes, no), yes + no
        share = (rarer + 0.5) / (trials + 1)
        reference = jnp.log(share / (1 - share))
        prepared = _Counts(jnp.where(yes > no, -1.0, 1.0), rarer, trials, share, reference)
        return jnp.stack(prepared), rarer * reference + trials * jnp.log1p(-share)

    def log_ratio(self, prepared: Array, logits: Sequence[Jet]) -> Jet:
        value, slope, curvature, _ = _binomial(prepared, logits[0].value)
        return compose(Partials(value, (slope,), {(0, 0): -curvature}), *logits)

    def pull(self, prepared: Array, logits: Sequence[Array]) -> Pull:
        """The weight is the curvature, raised where a Newton step would shoot past the data."""
        value, slope, curvature, distance = _binomial(prepared, logits[0])
        return Pull(value, [slope], [[jnp.maximum(curvature, jnp.abs(slope) / (distance + 1))]])


def binomials(size: int) -> tuple[Binomial, ...]:
    return tuple(Binomial((j,), (2 * j, 2 * j + 1)) for j in range(size))


def log_coefficients(tables: Sequence[Table], counts: AnyArray) -> AnyArray:
    """Each study's log multinomial coefficients, which the quadrature rules leave out."""
    gammaln = special_namespace(counts).gammaln
    groups = (counts[:, table.multinomials()] for table in tables)
    return sum((gammaln(own.sum(2) + 1) - gammaln(own + 1).sum(2)).sum(1) for own in groups)


def successes_and_failures(counts: AnyArray) -> tuple[AnyArray, AnyArray]:
    """From columns TP, FN, FP, TN and optionally NEP, NEN to a column for each of `VARIABLES`."""
    xp = namespace(counts)
    tp, fn, fp, tn, *unread = xp.asarray(counts, dtype=float).T
    nep, nen = unread or (0.0, 0.0)
    return xp.stack([tp, tn, tp + fn + nep], axis=1), xp.stack([fn, fp, tn + fp + nen], axis=1)
