"""Elementary functions that stay right in the tails, and that a CPU can vectorise."""

import math
from collections.abc import Sequence
from functools import cache
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

#: A NumPy or a JAX array, for formulas that the host also evaluates without compiling them.
AnyArray = Any
Tree = TypeVar("Tree")

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


def namespace(x: AnyArray) -> ModuleType:
    """`jax.numpy` for a JAX array and otherwise `numpy`, so that one formula serves both."""
    return jnp if isinstance(x, Array) else np


def special_namespace(x: AnyArray) -> ModuleType:
    """`jax.scipy.special` for a JAX array, and otherwise `scipy.special`."""
    return _special(isinstance(x, Array))


@cache
def _special(of_jax: bool) -> ModuleType:
    """Imported on first use, since SciPy is slow to load."""
    if of_jax:
        from jax.scipy import special
    else:
        from scipy import special  # type: ignore[no-redef]
    return special


def barrier(x: Tree) -> Tree:
    """Return `x` unchanged, and make XLA compute it once and store it.

    XLA would otherwise repeat a costly calculation in every kernel that uses its result. This
    matters only for speed: read `barrier(x)` as `x`.
    """
    # One by one, so that those that go unused are still dropped.
    return jax.tree.map(jax.lax.optimization_barrier, x)


def take(table: Array, index: Array) -> Array:
    """`table[..., index]` for indices that are in range, which is not checked.

    It compiles to one kernel, whose result is contiguous along the index.
    """
    if jnp.ndim(index) and table.ndim > 1:
        starts = np.arange(0, table.size, table.shape[-1], dtype=index.dtype)
        table, index = table.ravel(), starts.reshape(*table.shape[:-1], *[1] * index.ndim) + index
    return table.at[..., index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def polynomial(x: Array, coefficients: Sequence[Any]) -> Array:
    """The polynomial with these coefficients, constant term first, by Horner's rule."""
    result = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        result = result * x + coefficient
    return result


def inverse_root(x: Array) -> Array:
    """1 / √x. XLA's own `rsqrt` is not vectorised on a CPU, nor is anything fused with it."""
    return jnp.sqrt(1 / x)


def split_above(x: Array, limit: float) -> tuple[Array, Array]:
    """min(x, limit), and the excess over it. `minimum` would halve the derivative at a tie."""
    # Not x less the first part: a fused multiply-add would leave x's rounding error in that.
    return jnp.where(x > limit, limit, x), jnp.where(x > limit, x - limit, 0.0)


@jax.custom_jvp
def sigmoid(x: Array) -> Array:
    """The inverse of the logit, with a derivative that is accurate in both tails."""
    return 1 / (1 + jnp.exp(-x))


sigmoid.defjvps(lambda dx, value, x: dx * (value * sigmoid(-x)))


@jax.custom_jvp
def softplus(x: Array) -> Array:
    """log(1 + exp(x)), without overflow."""
    return jnp.maximum(x, 0) + jnp.log1p(jnp.exp(-jnp.abs(x)))


softplus.defjvps(lambda dx, _, x: dx * sigmoid(x))

_EXPREL_SERIES = [1 / math.factorial(k + 1) for k in range(7)]
#: Below this size of x the series is the more accurate.
_SERIES_BELOW = 0.02


def expm1_given_exp(x: Array, power: Array) -> Array:
    """exp(x) - 1, accurate near zero, given `power` = exp(x), which the caller already has."""
    return jnp.where(jnp.abs(x) < _SERIES_BELOW, x * polynomial(x, _EXPREL_SERIES), power - 1)


def exprel(x: Array) -> Array:
    """expm1(x) / x."""
    small = jnp.abs(x) < _SERIES_BELOW
    safe = jnp.where(small, 1.0, x)
    series = polynomial(jnp.where(small, x, 0.0), _EXPREL_SERIES)
    return jnp.where(small, series, (jnp.exp(safe) - 1) / safe)


def log_exprel(x: Array) -> Array:
    """log(expm1(x) / x), without overflow."""
    positive = jnp.where(x > 0, x, 0.0)
    return positive + jnp.log(exprel(x - 2 * positive))


_BITS_OF_ONE, _BITS_OF_ROOT_HALF = np.array([1, 0.5**0.5]).view(np.int64).tolist()
_ATANH_SERIES = [2 / k for k in range(1, 20, 2)]


@jax.custom_jvp
def log1p_given_sum(x: Array, total: Array) -> Array:
    """log1p(x), where `total` is 1 + x, positive, and formed without cancellation.

    XLA's logarithm is a call for each element, which takes five times as long as this series.
    """
    # Split the total into a power of two and a factor between √½ and √2.
    bits = jax.lax.bitcast_convert_type(total, jnp.int64) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    power = jax.lax.bitcast_convert_type(
        jax.lax.shift_right_logical(bits, np.int64(52)) | (1075 << 52), jnp.float64
    ) - (2.0**52 + 1023)
    factor = jax.lax.bitcast_convert_type((bits & (2**52 - 1)) + _BITS_OF_ROOT_HALF, jnp.float64)
    # log(factor) = 2 atanh(ratio). With no power of two, x itself is the more accurate gap from 1.
    gap = jnp.where(power == 0, x, factor - 1)
    ratio = gap / (2 + gap)
    # The last term passes on a NaN, which the bits would hide.
    return power * math.log(2) + ratio * polynomial(ratio * ratio, _ATANH_SERIES) + (total - total)


log1p_given_sum.defjvps(lambda dx, _, x, total: dx / total, None)


def log(x: Array) -> Array:
    """The natural logarithm of a positive `x`, vectorised on a CPU."""
    return log1p_given_sum(x - 1, x)


def shifted_share(shift: Array, share: Array) -> tuple[Array, Array, Array, Array]:
    """The terms of a binomial log-likelihood when the logit of `share` moves by `shift`.

    With q the share, which is at most a half, and p the new one, they are:

    - the log normaliser, log(1 - q + q exp(shift));
    - p;
    - 1 - p;
    - (p - q) / (q (1 - q)).

    The log-likelihood changes by successes × shift less trials × the log normaliser. That has a
    rounding error which grows with the root of the trials only, where the error of successes ×
    log(p) grows with the trials and would ruin the Hessian of a huge study.
    """
    near, beyond = split_above(shift, 100.0)
    odds = barrier(jnp.exp(near))
    growth = expm1_given_exp(near, odds)
    change = share * growth
    scale = barrier(1 / (1 + change))
    log_normaliser = log1p_given_sum(change, 1 + change) + beyond
    return log_normaliser, share * odds * scale, (1 - share) * scale, growth * scale
