"""A function's Taylor expansion at a point: its value, gradient and Hessian in one matrix.

An *expansion* of order 2 is

    [[value,    gradient],
     [gradient, Hessian ]]

Order 1 has the first row alone, and order 0 its first entry. Leading axes, such as one of studies,
are allowed. Adding expansions adds all three parts, and `J.T @ expansion @ J` changes the
parameters linearly, where J is the Jacobian with a leading 1 on its diagonal.
"""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.model import jets
from jaxvine.model.jets import Jet
from jaxvine.model.special import AnyArray, barrier, take

#: Stands for log 0 where -inf less -inf would give NaN.
LOG_ZERO = -1e300


def shape(parameters: int, order: int) -> tuple[int, int]:
    """The shape of one expansion."""
    rows = 1 + parameters if order > 1 else 1
    columns = 1 + parameters if order > 0 else 1
    return rows, columns


def value(expansion: AnyArray) -> AnyArray:
    return expansion[..., 0, 0]


def parts(expansion: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    """The value, the gradient and the Hessian. Those beyond the expansion's order are empty."""
    return value(expansion), expansion[..., 0, 1:], expansion[..., 1:, 1:]


def extrapolate(expansion: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The expansion of order 2 at a point `step` away, if the function is quadratic."""
    start_value, gradient, hessian = parts(expansion)
    gradient_change, result = hessian @ step, expansion.copy()
    result[..., 0, 0] = start_value + (gradient + gradient_change / 2) @ step
    result[..., 0, 1:] = result[..., 1:, 0] = gradient + gradient_change
    return result


def flatten(jet: Jet) -> Array:
    """A jet of n values as a matrix, shape (entries, n): the value, then every derivative."""
    value_shape = jet.value.shape
    full = [
        jnp.broadcast_to(part, (*part.shape[:-1], *value_shape)) for part in jax.tree.leaves(jet)
    ]
    return jnp.concatenate([barrier(part).reshape(-1, *value_shape) for part in full])


def flat_length(layout: Jet) -> int:
    """How many rows `flatten` gives for a jet of these shapes."""
    return sum(math.prod(part.shape[:-1]) for part in jax.tree.leaves(layout))


def unflatten(rows: Array, layout: Jet, parameters: int, order: int) -> Array:
    """From the `flatten` of a jet like `layout` to n expansions, shape (n, *expansion).

    The jet must have a derivative by every parameter, and by every pair of them.
    """
    # For each entry of an expansion, the row that holds it. Row 0 is the value.
    sources = np.zeros((1 + parameters, 1 + parameters), int)
    rows_used = 1

    def place(first: Sequence[int], second: Sequence[int]) -> None:
        """Assign the next rows to these parameters' block of the matrix, and to its transpose."""
        nonlocal rows_used
        numbers = rows_used + np.arange(len(first) * len(second)).reshape(len(first), -1)
        sources[np.ix_(np.add(second, 1), np.add(first, 1))] = numbers.T
        sources[np.ix_(np.add(first, 1), np.add(second, 1))] = numbers
        rows_used += numbers.size

    # In sorted order, as JAX flattens a dict. "Parameter" -1 is the border that holds the gradient.
    for block in sorted(layout.first):
        place([-1], block)
    for first, second in sorted(layout.second or ()):
        place(first, second)
    row_count, column_count = shape(parameters, order)
    return take(rows.T, jnp.asarray(sources[:row_count, :column_count]))


def sum_exp(log_term: Callable[[Array], Jet], count: Array) -> tuple[Array, Jet]:
    """The sum of exp(log_term(i)) for i below `count`, without overflow.

    Returns the largest log term m, and the sum with its derivatives, divided by exp(m).
    """
    traced_once = jax.jit(log_term)

    def add(i: Array, state: tuple[Array, Jet]) -> tuple[Array, Jet]:
        largest_before, total = state
        term = traced_once(i)
        log_value = barrier(term.value)
        largest = jnp.maximum(largest_before, log_value)
        old, new = barrier((jnp.exp(largest_before - largest), jnp.exp(log_value - largest)))
        return largest, total * old + jets.exp(term, new)

    def example_sum(i: Array) -> Jet:
        term = traced_once(i)
        return jets.exp(term, term.value)

    zero = jax.tree.map(jnp.zeros_like, jax.eval_shape(example_sum, count))
    return jax.lax.fori_loop(0, count, add, (jnp.full_like(zero.value, LOG_ZERO), zero))


def logarithm(likelihoods: Array, offset: Array) -> Array:
    """From the expansions of likelihoods L to those of log L + `offset`, each along the first axis.

    The gradient is L' / L, and the Hessian L'' / L less the gradient's outer product with itself.
    For an integral, that is Louis's identity.
    """
    values = likelihoods[:, :1, :1]
    ratios = barrier(likelihoods / values)
    past_first_row, past_first_column = np.indices(likelihoods.shape[1:]) > 0
    in_hessian = past_first_row & past_first_column
    derivatives = ratios - jnp.where(in_hessian, ratios[:, :, :1] * ratios[:, :1], 0.0)
    logs = barrier(jnp.log(values) + offset[:, None, None])
    return jnp.where(past_first_row | past_first_column, derivatives, logs)
