"""Jets against JAX's own nested differentiation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxvine.integration import expansions
from jaxvine.model import jets
from jaxvine.model.scales import expit

BLOCKS = [(0, 2), (1,), (0, 2), (3,)]


def plain(x):
    return jax.nn.sigmoid(x[0] * x[1] + x[2]) * jnp.sin(x[3] * x[0]) * np.array([1.0, -2.0])


@pytest.mark.parametrize("seed", range(3))
def test_the_chain_rule_over_blocks(seed):
    point = np.random.default_rng(seed).standard_normal(4)

    @jax.jit
    def ours(point):
        a, b, c, d = (jets.seed(x, i, BLOCKS[i], 2) for i, x in enumerate(point))
        jet = (
            expit(a * b + c) * jets.lift(lambda u, v: jnp.sin(u * v), d, a) * np.array([1.0, -2.0])
        )
        return expansions.parts(expansions.unflatten(expansions.flatten(jet), jet, 4, 2))

    with jax.enable_x64():
        theirs = jax.jit(lambda x: (plain(x), jax.jacfwd(plain)(x), jax.hessian(plain)(x)))(point)
        for found, expected in zip(ours(point), theirs, strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-14)
