"""Cells: the log-probability of a study's counts, given its latent logits.

A study's data are one row. Its columns are divided among some `CellModel`s, which are independent
given the random effects. The default model has a `Binomial` for each variable, and `layouts` has
the others.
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
    barrier,
    namespace,
    shifted_share,
    special_namespace,
)

VARIABLES = ("sensitivity", "specificity", "prevalence")
#: The two sides of accuracy.
SIDES = VARIABLES[:2]


class LocalQuadratic(NamedTuple):
    """A quadratic approximation of a cell model's log-likelihood, by its random variables."""

    value: AnyArray
    gradient: Sequence[AnyArray]
    #: A positive semidefinite stand-in for minus the Hessian.
    information: Sequence[Sequence[AnyArray]]


@dataclass(frozen=True)
class CellModel(ABC):
    """The distribution of some of a study's counts, given some of its latent variables."""

    #: What it depends on: positions among the random variables, or if negative among the constants,
    #: counted from their end.
    variables: tuple[int, ...]
    #: Where its counts stand in a study's row.
    columns: Sequence[int]
    #: Columns that it reads and that are not counts, such as thresholds.
    settings: Sequence[int] = field(default=(), kw_only=True)
    #: Whether, with normal copulas, a study's posterior is close to a multivariate normal. If it
    #: can be curved or have two modes, the adaptive rule does more work to follow it.
    near_normal: ClassVar[bool] = True

    @property
    def families(self) -> tuple[str, ...]:
        """The families of any copulas inside this model."""
        return ()

    def prepare(self, counts: Array) -> tuple[Array, Array]:
        """Work that depends on the counts alone, done once for all nodes.

        `counts` has a row for each column and then each setting, and a column a study. Returns the
        `prepared` array that the methods below take, whose last axis is also of studies, and each
        study's offset: a constant that `log_likelihood` leaves out.
        """
        return counts, jnp.zeros(counts.shape[1:])

    @abstractmethod
    def log_likelihood(self, prepared: Array, logits: Sequence[Jet]) -> Jet:
        """The log-likelihood at each node, without the offset or the multinomial coefficients.

        `logits` has an entry for each of `variables`. They and `prepared` end in an axis of nodes.
        """

    @abstractmethod
    def local_quadratic(self, prepared: Array, logits: Sequence[Array]) -> LocalQuadratic:
        """The same as a quadratic in the logits, for Newton steps to a study's posterior mode."""

    def multinomials(self) -> np.ndarray:
        """The columns, with a row for each multinomial: each group of people that they divide."""
        return np.array(self.columns)[None]


class _Counts(NamedTuple):
    """Counts seen from the rarer outcome, with a reference logit near the observed one.

    The reference only anchors the arithmetic: it cancels, and is no continuity correction.
    """

    #: -1 if the rarer outcome is failure, and otherwise 1.
    side: Array
    rarer: Array
    trials: Array
    #: The rarer outcome's smoothed share, and the logit of that.
    share: Array
    reference: Array


@jax.jit
def _binomial(prepared: Array, logit: Array) -> tuple[Array, Array, Array, Array]:
    """The log-likelihood less its value at the reference, the score and the information by the
    logit, and the logit's distance from the reference.
    """
    counts, logit = _Counts(*prepared), barrier(logit)
    shift = counts.side * logit - counts.reference
    log_normaliser, rare, common, _ = shifted_share(shift, counts.share)
    value, expected = counts.rarer * shift - counts.trials * log_normaliser, counts.trials * rare
    return value, counts.side * (counts.rarer - expected), expected * common, jnp.abs(shift)


class Binomial(CellModel):
    """Two columns, successes and failures, whose probability has the one variable as its logit."""

    def prepare(self, counts: Array) -> tuple[Array, Array]:
        yes, no = counts
        rarer, trials = jnp.minimum(yes, no), yes + no
        share = (rarer + 0.5) / (trials + 1)
        reference = jnp.log(share / (1 - share))
        prepared = _Counts(jnp.where(yes > no, -1.0, 1.0), rarer, trials, share, reference)
        return jnp.stack(prepared), rarer * reference + trials * jnp.log1p(-share)

    def log_likelihood(self, prepared: Array, logits: Sequence[Jet]) -> Jet:
        value, score, curvature, _ = _binomial(prepared, logits[0].value)
        return compose(Partials(value, (score,), {(0, 0): -curvature}), *logits)

    def local_quadratic(self, prepared: Array, logits: Sequence[Array]) -> LocalQuadratic:
        """The information is raised where a Newton step would shoot past the observed logit."""
        value, score, curvature, distance = _binomial(prepared, logits[0])
        information = jnp.maximum(curvature, jnp.abs(score) / (distance + 1))
        return LocalQuadratic(value, [score], [[information]])


def binomials(size: int) -> tuple[Binomial, ...]:
    """The default layout: variable j has columns 2j and 2j + 1."""
    return tuple(Binomial((j,), (2 * j, 2 * j + 1)) for j in range(size))


def log_coefficients(cell_models: Sequence[CellModel], counts: AnyArray) -> AnyArray:
    """Each study's log multinomial coefficients, which the quadrature rules leave out."""
    gammaln = special_namespace(counts).gammaln
    groups = (counts[:, model.multinomials()] for model in cell_models)
    return sum((gammaln(own.sum(2) + 1) - gammaln(own + 1).sum(2)).sum(1) for own in groups)


def successes_and_failures(counts: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Successes and failures, each with a row a study and a column for each of `VARIABLES`.

    `counts` has the columns TP, FN, FP, TN and optionally NEP, NEN.
    """
    xp = namespace(counts)
    tp, fn, fp, tn, *non_evaluable = xp.asarray(counts, dtype=float).T
    nep, nen = non_evaluable or (0.0, 0.0)
    return xp.stack([tp, tn, tp + fn + nep], axis=1), xp.stack([fn, fp, tn + fp + nen], axis=1)
