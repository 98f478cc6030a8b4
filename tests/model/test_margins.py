"""Margins against SciPy, and the beta quantile's derivatives against TensorFlow Probability."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from jaxvine.model.jets import Jet
from jaxvine.model.margins import MARGINS
from jaxvine.model.scales import logit_to_score, score_to_logit
from jaxvine.model.special import log, log1p_given_sum

SCORES = np.linspace(-8, 8, 41) + 0.037


@pytest.fixture(autouse=True)
def precision():
    with jax.enable_x64():
        yield


def beta_logit(mean, dispersion, z):
    a, b = np.array([mean, 1 - mean]) * (1 / dispersion - 1)
    tail = special.ndtr(-np.abs(z))
    p = np.where(z < 0, special.betaincinv(a, b, tail), special.betainccinv(a, b, tail))
    q = np.where(z < 0, special.betainccinv(b, a, tail), special.betaincinv(b, a, tail))
    return np.log(p) - np.log(q)


def test_normal_margins():
    linked = special.ndtri(0.8) + 1.5 * SCORES
    expected = {"probit": special.log_ndtr(linked) - special.log_ndtr(-linked)}
    expected["logit"] = np.log(4) + 1.5 * SCORES
    hazard = -np.log(0.2) * np.exp(1.5 * SCORES)
    expected["cloglog"] = hazard + np.log(-np.expm1(-hazard))
    for name, logits in expected.items():
        ours = jax.jit(MARGINS[name].quantile_logit)(0.8, 1.5, SCORES)
        np.testing.assert_allclose(ours, logits, rtol=1e-9, atol=1e-9)


def test_beta_quantile():
    quantile = jax.jit(MARGINS["beta"].quantile_logit)
    for mean, dispersion in [
        (0.7, 0.1),
        (0.98, 0.01),
        (0.25, 0.4),
        (0.5, 1e-6),
        (0.003, 0.005),
        (0.9, 0.2),
    ]:
        expected = beta_logit(mean, dispersion, SCORES)
        np.testing.assert_allclose(
            quantile(mean, dispersion, SCORES), expected, rtol=1e-6, atol=1e-6
        )


@pytest.mark.slow
def test_beta_quantile_has_two_derivatives():
    from tensorflow_probability.substrates import jax as tfp

    scores = np.array([-2.5, -0.4, 0.9, 2.2])

    def ours(point):
        return jax.nn.sigmoid(MARGINS["beta"].quantile_logit(*point, scores))

    def theirs(point):
        size = 1 / point[1] - 1
        return tfp.math.betaincinv(point[0] * size, (1 - point[0]) * size, special.ndtr(scores))

    @jax.jit
    def slopes_and_bends(point):
        return jax.jacfwd(lambda x: (jax.jacfwd(ours)(x),) * 2, has_aux=True)(point)[::-1]

    their_slopes = jax.jit(jax.jacfwd(theirs))
    for point in jnp.array([[0.7, 0.1], [0.95, 0.02], [0.3, 0.3]]):
        slopes, bends = slopes_and_bends(point)
        np.testing.assert_allclose(slopes, their_slopes(point), rtol=1e-5, atol=1e-6)
        for axis, step in enumerate(1e-6 * np.eye(2)):
            difference = (their_slopes(point + step) - their_slopes(point - step)) / 2e-6
            np.testing.assert_allclose(bends[..., axis], difference, rtol=1e-3, atol=1e-4)


def test_scores_and_logits_convert_far_into_the_tails():
    scores = np.linspace(-39, 39, 501)
    logits = special.log_ndtr(scores) - special.log_ndtr(-scores)
    np.testing.assert_allclose(
        jax.jit(score_to_logit)(Jet(scores)).value, logits, rtol=1e-10, atol=1e-13
    )
    np.testing.assert_allclose(
        jax.jit(logit_to_score)(Jet(logits)).value, scores, rtol=1e-10, atol=1e-13
    )


def test_the_vectorised_logarithm():
    x = np.geomspace(1e-300, 1e300, 2001)
    np.testing.assert_allclose(jax.jit(log)(x), np.log(x), rtol=1e-15, atol=1e-15)
    small = np.r_[-1, 1][:, None] * np.geomspace(1e-200, 0.9, 500)
    np.testing.assert_allclose(
        jax.jit(log1p_given_sum)(small, 1 + small), np.log1p(small), rtol=2e-15
    )
    assert np.isnan(jax.jit(log)(np.array([np.nan, np.inf]))).all()
