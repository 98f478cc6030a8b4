"""The optimiser on functions whose maxima are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxvine.estimation.newton import Limits, Settings, eliminate, maximise

WIDE = Limits(np.full(2, -np.inf), np.full(2, np.inf), np.ones(2))


def valley(x):
    return -((1 - x[0]) ** 2) - 20 * (x[1] - x[0] ** 2) ** 2


def optimise(function, start, limits=WIDE, bfgs=False, distort=1.0):
    def objective(x, by_products):
        top = jnp.append(function(x), jax.grad(function)(x))[None]
        rest = jnp.c_[top[0, 1:], jax.hessian(function)(x) * distort]
        return (top if bfgs else jnp.vstack([top, rest])), by_products

    settings, hessian = Settings(1e-14, 0.0, 200), -np.eye(2) if bfgs else None
    with jax.enable_x64():
        run = jax.jit(lambda x: maximise(objective, x, limits, settings, None, hessian)[0])
        return jax.tree.map(np.asarray, run(np.array(start, float)))


@pytest.mark.parametrize("bfgs", [False, True])
def test_a_curved_valley(bfgs):
    np.testing.assert_allclose(optimise(valley, [-1.2, 1], bfgs=bfgs).point, 1, atol=1e-5)


def test_a_maximum_on_a_bound_is_reached_exactly_and_a_held_value_stays():
    result = optimise(valley, [0, 0], Limits(np.array([-1, -9.0]), np.array([0.5, 9]), np.ones(2)))
    assert result.point[0] == 0.5 and result.point[1] == pytest.approx(0.25)
    result = optimise(valley, [0.3, 2], Limits(np.array([0.3, -9]), np.array([0.3, 9]), np.ones(2)))
    assert result.point[0] == 0.3 and result.point[1] == pytest.approx(0.09)


def test_a_biased_hessian_is_corrected_from_the_gradients():
    # With this one, plain Newton steps would gain about 2% of what is left each time.
    result = optimise(valley, [0.8, 0.64], distort=np.array([[1.6, 1], [1, 1]]))
    assert result.evaluations < 30
    np.testing.assert_allclose(result.point, 1, atol=1e-5)


def test_it_backs_away_from_undefined_values():
    result = optimise(lambda x: jnp.log(0.1 - x[0]) + 30 * x[0] - x[1] ** 2, [-1, 1])
    np.testing.assert_allclose(result.point, [0.1 - 1 / 30, 0], atol=1e-6)


def test_elimination_solves_and_tells_definite_from_not():
    root = np.random.default_rng(0).standard_normal((5, 5))
    with jax.enable_x64():
        for matrix, definite in ((root @ root.T, True), (root + root.T, False)):
            inverse, pivots = jax.jit(eliminate)(np.c_[matrix, np.eye(5)])
            np.testing.assert_allclose(inverse, np.linalg.inv(matrix), rtol=1e-8)
            assert (pivots > 0).all() == definite
