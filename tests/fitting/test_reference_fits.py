"""CopulaREMADA's 44 fits, the paper's application table, and the accurately integrated TGLMM."""

import json

import numpy as np
import pandas as pd
import pytest
import reference

import jaxvine as jv
from jaxvine.fitting.single import problem_of


def table(name):
    return pd.read_csv(reference.path(f"reference/{name}.csv"), dtype=str)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(44))
def test_copularemada_fit(number):
    listed = json.loads(reference.path("reference/copularemada_fits.json").read_text())[number]
    options = {"margin": listed["margin"], "copula": listed["copulas"], "quadrature": "legendre"}
    fit = jv.fit(reference.data(listed["data"]), prevalence=len(listed["copulas"]) > 1, **options)
    assert fit.converged and fit.loglik > listed["loglik"] - 1e-3

    problem = problem_of(fit)
    pairs = zip(problem.parameters, listed["estimates"], strict=True)
    working = np.array([p.working(np.float64(value)) for p, value in pairs])
    objective = problem.objective()
    ours = objective.evaluate(working, objective.levels())[0].value + problem.coefficients.sum()
    assert ours == pytest.approx(listed["loglik"], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("row", range(0, 16, 2))
def test_paper_table(row):
    rows = table("paper_coronary").iloc[row : row + 2]
    estimates, errors = rows.iloc[:, 4:].to_numpy(float)
    first = rows.iloc[0]
    options = {"margin": first.margin, "copula": first.copulas.split(), "quadrature": "legendre"}
    fit = jv.fit(reference.data("coronary"), start=estimates, **options)
    assert fit.converged and round(fit.loglik, 1) == float(first.loglik)
    rounding = np.full(9, 0.0005)
    if (first.margin, first.copulas) == ("beta", "clayton clayton270 clayton270"):
        # The one exception. The first tau has a standard error of 0.49, and the published search
        # stopped at 0.465, short of 0.4657, where the log-likelihood is higher by 1e-6.
        rounding[6] = 0.001
    assert (np.abs(fit.estimates.estimate - estimates) <= rounding).all()
    assert (np.abs(fit.estimates.se - errors) <= np.maximum(0.05 * errors, 0.0005)).all()
    assert jv.fit(reference.data("coronary"), **options).loglik > fit.loglik - 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("margin", "least"), [("logit", -194.321), ("beta", -193.813)])
def test_the_search_passes_a_published_local_maximum(margin, least):
    options = {"margin": margin, "copula": "clayton,clayton90,clayton90", "quadrature": "legendre"}
    assert jv.fit(reference.data("coronary"), **options).loglik > least


@pytest.mark.parametrize("row", range(0, 10, 2))
def test_exact_tglmm(row):
    rows = table("tglmm_exact").iloc[row : row + 2]
    estimates, errors = rows.iloc[:, 3:].to_numpy(float)
    fit = jv.fit(reference.data(rows.data.iloc[0]))
    assert fit.converged and not fit.warnings
    assert fit.loglik == pytest.approx(float(rows.loglik.iloc[0]), abs=2e-4)
    np.testing.assert_allclose(fit.estimates.estimate, estimates, atol=2e-4)
    np.testing.assert_allclose(fit.estimates.se, errors, rtol=0.01, atol=5e-5)


def test_legendre_warns_where_it_is_off_and_only_there():
    large = jv.fit(reference.data("AuditC"), quadrature="legendre")
    assert large.integration_error > 1 and any("adaptive" in w for w in large.warnings)
    assert not jv.fit(reference.data("LAG"), quadrature="legendre").warnings


@pytest.mark.slow
def test_a_rotation_that_points_the_wrong_way_is_named():
    start = [0.977, 0.865, 0.483, 0.009, 0.075, 0.115, 0.407, 0.033, -0.345]
    options = {"margin": "beta", "copula": "clayton,clayton90,clayton90", "quadrature": "legendre"}
    fit = jv.fit(reference.data("coronary"), start=start, **options)
    (warning,) = (w for w in fit.warnings if "wrong way" in w)
    assert "tau_sensitivity_prevalence" in warning and "clayton or clayton180" in warning
