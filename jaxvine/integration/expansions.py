"""A log-likelihood with its derivatives, as one matrix.

An *expansion* of order 2 has the value at [0, 0], the gradient along the rest of the first row
and column, and the Hessian in the remainder. Order 1 has the first row alone, and order 0 its
first entry. Adding expansions adds all three, and `lever.T @ expansion @ lever` changes the
parameters linearly.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.model import jets
from jaxvine.model.jets import Jet
from jaxvine.model.special import AnyArray, keep, take

LOWEST = -1e300  # Stands for log 0 where -inf less -inf would give NaN.


def shape(parameters: int, order: int) -> tuple[int, int]:
    return 1 + parameters * (order > 1), 1 + parameters * (order > 0)


def parts(expansion: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    """The value, the gradient and the Hessian."""
    return expansion[..., 0, 0], expansion[..., 0, 1:], expansion[..., 1:, 1:]


def moved(expansion: AnyArray, step: AnyArray) -> AnyArray:
    """Of order 2: what it predicts for the expansion a `step` away."""
    value, gradient, hessian = parts(expansion)
    turn, result = hessian @ step, expansion.copy()
    result[..., 0, 0] = value + (gradient + turn / 2) @ step
    result[..., 0, 1:] = result[..., 1:, 0] = gradient + turn
    return result


def flatten(jet: Jet) -> Array:
    """A row for each entry of a jet whose value is a vector."""
    lanes = jet.value.shape
    whole = [jnp.broadcast_to(part, (*part.shape[:-1], *lanes)) for part in jax.tree.leaves(jet)]
    return jnp.concatenate([keep(part).reshape(-1, *lanes) for part in whole])


def flat_length(layout: Jet) -> int:
    return sum(math.prod(part.shape[:-1]) for part in jax.tree.leaves(layout))


def unflatten(rows: Array, layout: Jet, parameters: int, order: int) -> Array:
    """From the `rows` of a jet like `layout`, which has every entry, to a matrix a column."""
    places, taken = np.zeros((1 + parameters,) * 2, int), 1

    def put(these: Any, those: Any) -> None:
        nonlocal taken
        numbers = taken + np.arange(len(these) * len(those)).reshape(len(these), -1)
        places[np.ix_(np.add(those, 1), np.add(these, 1))] = numbers.T
        places[np.ix_(np.add(these, 1), np.add(those, 1))] = numbers
        taken += numbers.size

    for block in sorted(layout.first):
        put([-1], block)
    for pair in sorted(layout.second or ()):
        put(*pair)
    height, width = shape(parameters, order)
    return take(rows.T, jnp.asarray(places[:height, :width]))


def log_sum(terms: Callable[[Array], Jet], count: Array) -> tuple[Array, Jet]:
    """The sum of exp(terms(i)) for i below `count`, as a peak and the sum over exp(peak)."""
    traced_once = jax.jit(terms)

    def add(i: Array, state: tuple[Array, Jet]) -> tuple[Array, Jet]:
        term = traced_once(i)
        height = keep(term.value)
        peak = jnp.maximum(state[0], height)
        old, new = keep((jnp.exp(state[0] - peak), jnp.exp(height - peak)))
        return peak, state[1] * old + jets.exp(term, new)

    def like(i: Array) -> Jet:
        term = traced_once(i)
        return jets.exp(term, term.value)

    empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(like, count))
    return jax.lax.fori_loop(0, count, add, (jnp.full_like(empty.value, LOWEST), empty))


def logarithm(moments: Array, offset: Array) -> Array:
    """From the expansions of some integrals to those of their logarithms, plus `offset`.

    For the Hessian this is Louis's identity.
    """
    mass = moments[:, :1, :1]
    shares = keep(moments / mass)
    rows, columns = np.indices(moments.shape[1:]) > 0
    centred = shares - jnp.where(rows & columns, shares[:, :, :1] * shares[:, :1], 0.0)
    return jnp.where(rows | columns, centred, keep(jnp.log(mass) + offset[:, None, None]))
