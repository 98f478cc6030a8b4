"""TensorFlow Probability's NUTS on the integrated likelihood, as one compiled program."""

import sys
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxvine.bayes.priors import Custom, Space, log_prior, tensorflow_probability
from jaxvine.integration import totals
from jaxvine.integration.totals import Kernel, Review
from jaxvine.model.base import MixedModel
from jaxvine.model.special import AnyArray
from jaxvine.runtime import cache as disk

#: The most transitions that one call makes.
WINDOW = 100
_TREE_DEPTH = 7


@dataclass(frozen=True, repr=False)
class Target:
    """What is fixed at compile time. The default priors are data; a user's are code."""

    kernel: Kernel
    custom: Custom = ()
    model: MixedModel | None = None

    def __repr__(self) -> str:
        # This names the program on disk, and no text can name a user's distribution.
        library = sys.modules["tensorflow_probability"].__version__
        return disk.UNNAMED if self.custom else f"{self.kernel!r} {library}"


class Data(NamedTuple):
    review: Review
    space: Space
    #: The sampler moves y, and the unconstrained values are `origin + basis @ y`.
    origin: AnyArray
    basis: AnyArray
    #: 1 for each coordinate that is sampled. Others, such as an independent edge's tau, are idle.
    free: AnyArray


class Window(NamedTuple):
    positions: AnyArray
    divergent: AnyArray
    step_size: AnyArray


def run_window(
    target: Target,
    data: Data,
    position: Array,
    step_size: Array,
    seed: Array,
    count: Array,
    acceptance: Array,
) -> Window:
    """`count` transitions of one chain. A positive `acceptance` is the step size's aim."""
    mcmc = tensorflow_probability().mcmc
    parameters = target.model.parameters if target.model else ()

    # Reverse mode cannot pass through the adaptive rule, which brings its own gradient.
    @jax.jit
    def value_and_gradient(y: Array) -> tuple[Array, Array]:
        def parts(y: Array) -> tuple[Array, Array]:
            x = data.origin + data.basis @ y
            prior = log_prior(data.space, parameters, target.custom, x)
            return data.space.constrain(x)[0], prior - ((1 - data.free) * y**2).sum() / 2

        (working, prior), pull_back = jax.vjp(parts, y)
        (found,), _ = totals.evaluate(target.kernel, working, data.review, 1)
        return found[0] + prior, pull_back((found[1:], jnp.ones(())))[0]

    log_density = jax.custom_vjp(lambda y: value_and_gradient(y)[0])
    log_density.defvjp(value_and_gradient, lambda gradient, scale: (scale * gradient,))
    sampler = mcmc.DualAveragingStepSizeAdaptation(
        mcmc.NoUTurnSampler(log_density, step_size, max_tree_depth=_TREE_DEPTH),
        jnp.where(acceptance > 0, count - 1, 0).astype(jnp.int32),
        target_accept_prob=acceptance,
        shrinkage_target=2 * step_size,
    )

    def advance(i: Array, state: Any) -> Any:
        y, results, window = state
        y, results = sampler.one_step(y, results, seed=jax.random.fold_in(jax.random.key(seed), i))
        positions = window.positions.at[i].set(y)
        divergent = window.divergent + results.inner_results.has_divergence
        return y, results, Window(positions, divergent, results.new_step_size)

    results = sampler.bootstrap_results(position)
    inner = results.inner_results._replace(seed=jax.random.key(seed))
    empty = Window(jnp.zeros((WINDOW, len(position))), jnp.zeros((), int), step_size)
    return jax.lax.fori_loop(
        0, count, advance, (position, results._replace(inner_results=inner), empty)
    )[2]
