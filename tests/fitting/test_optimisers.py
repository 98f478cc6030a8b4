"""Each optimiser reaches the maxima that Newton's method does, or says that it has not."""

import json
import pickle
import subprocess
import sys

import jax
import numpy as np
import optax
import pytest
import reference
from scipy.optimize import minimize

import jaxvine as jv
from jaxvine.estimation import optax_loop
from jaxvine.estimation.newton import Limits, Settings
from jaxvine.estimation.optimisers import Choice, choose_optimiser, optimise_by_gradients
from jaxvine.runtime import cache

BIVARIATE = {"prevalence": False}
BACKTRACKING = optax.chain(optax.sgd(1.0), optax.scale_by_backtracking_linesearch(20))


def same_maximum(fit, newton):
    assert fit.converged and fit.loglik == pytest.approx(newton.loglik, abs=3e-4)
    assert fit.status == newton.status
    distance = (fit.estimates.estimate - newton.estimates.estimate) / newton.estimates.se
    assert distance.abs().max() < 0.03


@pytest.mark.parametrize(
    "optimiser", [optax.lbfgs(), optax.adam(0.05), BACKTRACKING], ids=["lbfgs", "adam", "sgd"]
)
def test_the_optax_loop_solves_bounded_quadratics_as_scipy_does(optimiser):
    lower, upper = np.array([-np.inf, 0, -0.95, 0.3, 0]), np.array([np.inf, 10, 0.95, 0.3, 0.05])
    limits, start = Limits(lower, upper, np.array([1, 0.5, 1, 1, 1])), np.array([0, 0, 0, 0.3, 0])

    @jax.jit
    def solve(matrix, centre):
        def objective(x):
            gradient = matrix @ (centre - x)
            return jax.numpy.append(gradient @ (x - centre) / 2, gradient)[None]

        settings = Settings(tolerance=1e-8, noise=0.0, evaluations=20_000)
        return optax_loop.maximise(optimiser, objective, start, limits, True, settings).point

    random, on_bounds = np.random.default_rng(0), 0
    for _ in range(10):
        root, centre = random.normal(size=(5, 5)), random.normal(size=5)
        matrix = root @ root.T + np.eye(5)
        best = minimize(
            lambda x, m=matrix, c=centre: ((x - c) @ m @ (x - c) / 2, m @ (x - c)),
            start,
            jac=True,
            bounds=np.c_[lower, upper],
            tol=1e-14,
        ).x
        with jax.enable_x64():
            found = np.asarray(solve(matrix, centre))
        np.testing.assert_allclose(found, best, atol=1e-3)
        bound = (best == lower) | (best == upper)
        np.testing.assert_array_equal(found[bound], best[bound])
        on_bounds += bound.sum() - 1
    assert on_bounds > 10


def test_the_optax_loop_steps_back_from_where_there_is_no_likelihood():
    def objective(x):  # Its maximum is at 0.9, and it is NaN past 1.
        return jax.numpy.append(x + jax.numpy.log(1 - x) / 10, 1 - 0.1 / (1 - x))[None]

    limits = Limits(np.array([-np.inf]), np.array([np.inf]), np.ones(1))
    settings = Settings(tolerance=1e-8, noise=0.0, evaluations=5000)

    @jax.jit
    def solve(start):
        return optax_loop.maximise(optax.adam(0.6), objective, start, limits, True, settings)

    with jax.enable_x64():
        found = solve(np.zeros(1))
        assert float(found.point[0]) == pytest.approx(0.9, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", ["bfgs", "lbfgs"])
def test_it_reaches_the_maximum_on_a_bound_too(example, optimizer):
    alike = example.counts.copy()
    alike[:, 2:4] = 20, 80
    for studies in (example, example.take(range(5)), example.with_counts(alike)):
        for penalised in (False, True):
            options = {"penalised": penalised, **BIVARIATE}
            fit, newton = (
                jv.fit(studies, optimizer=optimizer, **options),
                jv.fit(studies, **options),
            )
            if penalised:  # Its `loglik` is not what was maximised.
                assert fit.converged
                np.testing.assert_allclose(fit.estimates, newton.estimates, atol=0.02)
            else:
                same_maximum(fit, newton)


@pytest.mark.slow
def test_a_run_that_stops_short_says_so_and_is_saved(example, bivariate, tmp_path):
    (fit,) = jv.fit_many([example], optimizer=optax.sgd(0.0), **BIVARIATE)
    assert not fit.converged and fit.loglik < bivariate.loglik - 0.01
    assert "optax optimiser stopped short" in fit.warnings[0]
    assert jv.fit(example, **BIVARIATE, **fit.findings[0].remedies[0].options).converged
    fit.save(tmp_path / "fit.json")
    for again in (jv.Fit.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert again.to_dict() == fit.to_dict() and "optimiser: optax" in repr(again)


@pytest.mark.slow
def test_the_flag(run, review, bivariate):
    status, output, _ = run("fit", review, "--no-prevalence", "--optimizer", "bfgs", "--json")
    found = json.loads(output)
    assert status == 0 and found["optimizer"] == "bfgs"
    assert found["loglik"] == pytest.approx(bivariate.loglik, abs=3e-4)


def test_what_is_no_optimiser_is_refused(example):
    with pytest.raises(jv.InputError, match="lbfgs"):
        jv.fit(example, optimizer="nelder-mead")
    with pytest.raises(jv.InputError, match="with its brackets"):
        jv.mle(example, optimizer=optax.adam)


def test_only_a_named_optimisers_program_is_kept_on_disk():
    def name(optimizer):
        return cache.identify(optimise_by_gradients, Choice(None, choose_optimiser(optimizer)), ())

    assert name(optax.adam(0.1)) is None
    assert len({None, name("adam"), name("lbfgs"), name("bfgs")}) == 4


def test_optax_is_imported_only_when_it_is_used():
    script = "import sys, jaxvine as jv; jv.fit, jv.mle; assert 'optax' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.long
@pytest.mark.parametrize(
    "optimizer", ["newton", "lbfgs", optax.adam(0.05)], ids=["newton", "lbfgs", "adam"]
)
def test_mle_takes_each_optimiser(example, bivariate, optimizer):
    found = jv.mle(example, optimizer=optimizer, **BIVARIATE)
    assert found.converged and float(found.loglik) == pytest.approx(bivariate.loglik, abs=3e-4)
    assert float(found.integration_error) < 0.01
    np.testing.assert_allclose(found.estimates, bivariate.estimates.estimate, atol=1e-3)


@pytest.mark.long
def test_mle_that_stops_short_says_so(example):
    assert not jv.mle(example, optimizer=optax.sgd(0.0), **BIVARIATE).converged


@pytest.mark.long
@pytest.mark.parametrize("optimizer", ["bfgs", "lbfgs", "adam"])
@pytest.mark.parametrize("quadrature", ["adaptive", "legendre"])
def test_the_coronary_tglmm(optimizer, quadrature):
    fit = jv.fit(reference.data("coronary"), quadrature=quadrature, optimizer=optimizer)
    same_maximum(fit, jv.fit(reference.data("coronary"), quadrature=quadrature))
