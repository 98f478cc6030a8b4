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

from jaxvine.model.special import keep

#: The positions of some of the quantities by which a jet is differentiated.
Block = tuple[int, ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Jet:
    """A value with its derivatives. Each part has an axis a block, and then the value's axes."""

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

    def moved_to(self, block: Block) -> "Jet":
        """A jet of a single block, as one of this `block` instead."""
        second = self.second and _gather(((block, block), x) for x in self.second.values())
        return Jet(self.value, _gather((block, x) for x in self.first.values()), second)

    def of_rank(self, rank: int) -> "Jet":
        """With axes of length one put before the value's own, as broadcasting does."""
        own = jnp.ndim(self.value)
        if own == rank or not self.first:
            return self
        return self.map(lambda part: jnp.expand_dims(part, range(-rank, -own)))


class Partials(NamedTuple):
    """A function's value, its slope in each argument, and its second derivatives."""

    value: Any
    slopes: Sequence[Any]
    #: By pairs of arguments in ascending order. Those left out are zero.
    bends: Mapping[tuple[int, int], Any]


def as_jet(x: Any) -> Jet:
    return x if isinstance(x, Jet) else Jet(x)


def seed(value: Array, position: int, block: Block, order: int) -> Jet:
    """The quantity at `position`, to be differentiated `order` times along with its `block`."""
    if not order:
        return Jet(value)
    unit = np.multiply.outer(np.array(block) == position, np.ones(jnp.shape(value)))
    return Jet(value, {block: jnp.asarray(unit)}, {} if order > 1 else None)


def _times(factor: Any, part: Any) -> Any:
    return part if isinstance(factor, int) and factor == 1 else factor * part


def _gather(terms: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    sums: dict[Any, Any] = {}
    for key, term in terms:
        sums[key] = sums[key] + term if key in sums else term
    return sums


def compose(partials: Partials, *arguments: Jet) -> Jet:
    """The chain rule."""
    value, slopes, bends = partials
    jets = [argument.of_rank(jnp.ndim(value)) for argument in arguments]

    def along(factors: Sequence[Any], part: str) -> list[tuple[Any, Any]]:
        return [
            (key, _times(factor, term))
            for factor, jet in zip(factors, jets, strict=True)
            if factor is not None
            for key, term in getattr(jet, part).items()
        ]

    first = _gather(along(slopes, "first"))
    if any(jet.second is None for jet in jets):
        return Jet(value, first, None)
    terms = along(slopes, "second")
    for i, jet in enumerate(jets):
        if jet.first:
            row = [bends.get((min(i, k), max(i, k))) for k in range(len(jets))]
            for b, turned in _gather(along(row, "first")).items():
                terms += [((a, b), x[:, None] * turned) for a, x in jet.first.items() if a <= b]
    return Jet(value, first, _gather(terms))


def chain(outer: Jet, inner: Jet) -> Jet:
    """`outer`, a jet of one quantity, where that quantity is `inner`."""
    slopes = [part[0] for part in outer.first.values()] or [None]
    bends = _gather(((0, 0), part[0, 0]) for part in (outer.second or {}).values())
    return compose(Partials(outer.value, slopes, bends), inner)


def partials(jet: Jet, count: int) -> Partials:
    """The derivatives of a jet by the quantities at positions 0 to `count`, one by one."""
    slopes = {i: part[p] for block, part in jet.first.items() for p, i in enumerate(block)}
    bends = {
        (i, k): part[p, q]
        for (a, b), part in (jet.second or {}).items()
        for p, i in enumerate(a)
        for q, k in enumerate(b)
        if i <= k
    }
    return Partials(jet.value, [slopes.get(i) for i in range(count)], bends)


def still(jets: Iterable[Jet], wanted: bool = True) -> tuple[Jet, ...]:
    """Without their derivatives."""
    return tuple(Jet(jet.value) if wanted else jet for jet in jets)


def total(jets: Iterable[Jet]) -> Jet:
    return reduce(operator.add, jets)


def exp(x: Jet, value: Array) -> Jet:
    """The exponential of `x`, given its `value`, which may be scaled by any constant."""
    return compose(Partials(value, (value,), {(0, 0): value}), x)


def formula(partials: Callable[..., Partials]) -> Callable[..., Jet]:
    """A function of jets, from an elementwise function of arrays that gives its own `Partials`.

    JAX's own transforms use the same closed forms, so they too stay right at limits and in tails.
    """

    @jax.jit
    def traced_once(*values: Array) -> Partials:
        found = partials(*values)
        return found._replace(value=keep(found.value))

    value = jax.custom_jvp(lambda *values: traced_once(*values).value)
    slopes = jax.custom_jvp(lambda *values: tuple(traced_once(*values).slopes))

    @value.defjvp
    def _(values: Any, moves: Any) -> tuple[Array, Any]:
        return value(*values), sum(map(operator.mul, slopes(*values), moves))

    @slopes.defjvp
    def _(values: Any, moves: Any) -> tuple[Any, Any]:
        found, places = traced_once(*values), range(len(values))
        return tuple(found.slopes), tuple(
            sum(found.bends[min(i, k), max(i, k)] * moves[k] for k in places) for i in places
        )

    @wraps(partials)
    def of_jets(*arguments: Jet) -> Jet:
        # XLA compiles identical kernels once. Fencing a formula in makes all its uses identical.
        values = keep([argument.value for argument in arguments])
        if any(argument.first for argument in arguments):
            return compose(traced_once(*values), *arguments)
        return Jet(value(*values))

    return of_jets


def lift(function: Callable[..., Array], *arguments: Jet) -> Jet:
    """Any elementwise JAX function, with its partial derivatives by `jax.jvp`.

    It needs no closed forms, and compiles to more code than a `formula` does.
    """
    moving = [i for i, argument in enumerate(arguments) if argument.first]

    def by(i: int, of: Callable[..., Array]) -> Callable[..., Array]:
        def slope(*at: Array) -> Array:
            return jax.jvp(lambda x: of(*at[:i], x, *at[i + 1 :]), [at[i]], [0 * at[i] + 1])[1]

        return slope

    values = [argument.value for argument in arguments]
    slopes = [by(i, function)(*values) if i in moving else None for i in range(len(values))]
    twice = all(argument.second is not None for argument in arguments)
    pairs = combinations_with_replacement(moving, 2) if twice else ()
    bends = {(i, k): by(k, by(i, function))(*values) for i, k in pairs}
    return compose(Partials(function(*values), slopes, bends), *arguments)
