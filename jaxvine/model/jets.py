"""Forward-mode automatic differentiation to second order, which skips what is zero.

Each latent variable depends on a few parameters only. Nesting `jax.jacfwd` would carry every
parameter through every formula, and make a kernel of each intermediate. A `Jet` carries only the
*blocks* of parameters that reached it, and each formula supplies its own partial derivatives.
"""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce, wraps
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.model.special import barrier

#: The positions of some of the quantities by which a jet is differentiated.
Block = tuple[int, ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Jet:
    """A value with its first and second derivatives.

    If the value has shape S, then `first[a]` has shape (len(a), *S) and `second[a, b]` has shape
    (len(a), len(b), *S), up to broadcasting. A block that is missing has zero derivatives. So
    `Jet(x)` is a constant.
    """

    value: Any
    first: dict[Block, Any] = field(default_factory=dict)
    #: By pairs of blocks in ascending order. None where second derivatives are not wanted.
    second: dict[tuple[Block, Block], Any] | None = field(default_factory=dict)

    # NumPy's operators must defer to ours.
    __array_ufunc__ = None

    def __add__(self, other: Any) -> "Jet":
        other = as_jet(other)
        return compose(Partials(self.value + other.value, (1, 1), {}), self, other)

    def __mul__(self, other: Any) -> "Jet":
        other = as_jet(other)
        partials = Partials(self.value * other.value, (other.value, self.value), {(0, 1): 1})
        return compose(partials, self, other)

    def map(self, linear: Callable[[Any], Any]) -> "Jet":
        """Apply a linear function to every part. It must count axes from the end."""
        return jax.tree.map(linear, self)

    def in_block(self, block: Block) -> "Jet":
        """This jet of a single block, with its derivatives relabelled as being by `block`."""
        second = self.second and _sum_by_key(((block, block), x) for x in self.second.values())
        return Jet(self.value, _sum_by_key((block, x) for x in self.first.values()), second)

    def of_rank(self, rank: int) -> "Jet":
        """With axes of length one put before the value's own, as broadcasting does."""
        own = jnp.ndim(self.value)
        if own == rank or not self.first:
            return self
        return self.map(lambda part: jnp.expand_dims(part, range(-rank, -own)))


class Partials(NamedTuple):
    """A function's value at some arguments, with its partial derivatives there."""

    value: Any
    #: By each argument in turn. None stands for zero.
    first: Sequence[Any]
    #: By pairs of arguments in ascending order. Those left out are zero.
    second: Mapping[tuple[int, int], Any]


def as_jet(x: Any) -> Jet:
    return x if isinstance(x, Jet) else Jet(x)


def seed(value: Array, position: int, block: Block, order: int) -> Jet:
    """An independent variable: the parameter at `position` of `block`, at this `value`.

    Whatever is computed from it carries `order` derivatives: 0, 1 or 2.
    """
    if not order:
        return Jet(value)
    unit = np.multiply.outer(np.array(block) == position, np.ones(jnp.shape(value)))
    return Jet(value, {block: jnp.asarray(unit)}, {} if order > 1 else None)


def _times(factor: Any, part: Any) -> Any:
    """Their product, with no multiplication traced for a factor of 1."""
    return part if isinstance(factor, int) and factor == 1 else factor * part


def _sum_by_key(terms: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    sums: dict[Any, Any] = {}
    for key, term in terms:
        sums[key] = sums[key] + term if key in sums else term
    return sums


def compose(partials: Partials, *arguments: Jet) -> Jet:
    """The jet of f(*arguments) by the chain rule, given f's `partials` at their values."""
    jets = [argument.of_rank(jnp.ndim(partials.value)) for argument in arguments]

    def weighted(factors: Sequence[Any], parts: Sequence[Any]) -> list[tuple[Any, Any]]:
        """Each argument's derivatives times its factor, as (key, term) pairs to be summed."""
        return [
            (key, _times(factor, term))
            for factor, derivatives in zip(factors, parts, strict=True)
            if factor is not None
            for key, term in derivatives.items()
        ]

    firsts, seconds = [jet.first for jet in jets], [jet.second for jet in jets]
    first = _sum_by_key(weighted(partials.first, firsts))
    if any(second is None for second in seconds):
        return Jet(partials.value, first, None)
    # The Hessian of f(x) is Σ fᵢ xᵢ'' + Σ xᵢ' (Σ fᵢₖ xₖ')ᵀ.
    terms = weighted(partials.first, seconds)
    for i, jet in enumerate(jets):
        if jet.first:
            row = [partials.second.get((min(i, k), max(i, k))) for k in range(len(jets))]
            for b, inner_sum in _sum_by_key(weighted(row, firsts)).items():
                terms += [((a, b), x[:, None] * inner_sum) for a, x in jet.first.items() if a <= b]
    return Jet(partials.value, first, _sum_by_key(terms))


def chain(outer: Jet, inner: Jet) -> Jet:
    """The jet of f(inner), where `outer` is the jet of f by its single argument."""
    first = [part[0] for part in outer.first.values()] or [None]
    second = _sum_by_key(((0, 0), part[0, 0]) for part in (outer.second or {}).values())
    return compose(Partials(outer.value, first, second), inner)


def partials(jet: Jet, count: int) -> Partials:
    """A jet's derivatives as `Partials` by the parameters at positions 0 to `count` - 1."""
    first = {i: part[p] for block, part in jet.first.items() for p, i in enumerate(block)}
    second = {
        (i, k): part[p, q]
        for (a, b), part in (jet.second or {}).items()
        for p, i in enumerate(a)
        for q, k in enumerate(b)
        if i <= k
    }
    return Partials(jet.value, [first.get(i) for i in range(count)], second)


def without_derivatives(jets: Iterable[Jet]) -> tuple[Jet, ...]:
    return tuple(Jet(jet.value) for jet in jets)


def total(jets: Iterable[Jet]) -> Jet:
    return reduce(operator.add, jets)


def exp(x: Jet, value: Array) -> Jet:
    """The jet of c exp(x) for a constant c, given its `value`. A suitable c avoids overflow."""
    return compose(Partials(value, (value,), {(0, 0): value}), x)


def formula(partials: Callable[..., Partials]) -> Callable[..., Jet]:
    """A decorator that turns an elementwise function of arrays into a function of jets.

    The function returns its own `Partials`, in closed form. JAX's transforms use those too, so they
    stay right at limits and in the tails.
    """

    @jax.jit
    def traced_once(*values: Array) -> Partials:
        found = partials(*values)
        return found._replace(value=barrier(found.value))

    # For JAX's transforms: the value's derivative is `first`, whose own is `second`.
    value = jax.custom_jvp(lambda *values: traced_once(*values).value)
    first = jax.custom_jvp(lambda *values: tuple(traced_once(*values).first))

    @value.defjvp
    def _(values: Any, tangents: Any) -> tuple[Array, Any]:
        return value(*values), sum(map(operator.mul, first(*values), tangents))

    @first.defjvp
    def _(values: Any, tangents: Any) -> tuple[Any, Any]:
        found, places = traced_once(*values), range(len(values))
        return tuple(found.first), tuple(
            sum(found.second[min(i, k), max(i, k)] * tangents[k] for k in places) for i in places
        )

    @wraps(partials)
    def of_jets(*arguments: Jet) -> Jet:
        # XLA compiles identical kernels once. Barriers around a formula make its uses identical.
        values = barrier([argument.value for argument in arguments])
        if any(argument.first for argument in arguments):
            return compose(traced_once(*values), *arguments)
        return Jet(value(*values))

    return of_jets


def lift(function: Callable[..., Array], *arguments: Jet) -> Jet:
    """Apply any elementwise JAX function to jets, with its partial derivatives by `jax.jvp`.

    It needs no closed forms, and compiles to more code than a `formula` does.
    """
    varying = [i for i, argument in enumerate(arguments) if argument.first]

    def derivative(i: int, original: Callable[..., Array]) -> Callable[..., Array]:
        def at_point(*at: Array) -> Array:
            def of_one(x: Array) -> Array:
                return original(*at[:i], x, *at[i + 1 :])

            _, tangent = jax.jvp(of_one, [at[i]], [0 * at[i] + 1])
            return tangent

        return at_point

    values = [argument.value for argument in arguments]
    first = [derivative(i, function)(*values) if i in varying else None for i in range(len(values))]
    twice = all(argument.second is not None for argument in arguments)
    pairs = combinations_with_replacement(varying, 2) if twice else ()
    second = {(i, k): derivative(k, derivative(i, function))(*values) for i, k in pairs}
    return compose(Partials(function(*values), first, second), *arguments)
