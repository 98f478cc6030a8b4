"""The listed values of CopulaREMADA's further models: its rule, the integral, and its maxima."""

from functools import cache

import pytest
import reference

import jaxvine as jv

KINDS = {
    "non_evaluable": jv.JointNonEvaluable(),
    "two_tests": jv.SeveralTests(dependence="vine"),
    "factor": jv.SeveralTests(dependence="factor"),
    "paired": jv.PairedTests(),
    "hybrid": jv.Hybrid({"design": "case-control"}),
}
CASES = "N1 N2 N3 N4 T1 T2 T3 T4 F1 F2 F3 P1 P2 P3 H1 H2 I1 I2 I3 I4 I5 I6 I7"
PEER_FITS = "fit_N2_logit fit_F1 fit_F2 fit_F3 fit_H1 fit_I3 fit_I3_patched"
#: The integral at these two is itself known only so well.
OWN_ERRORS = {"I6": 0.1, "I7": 0.03}


def among(names, in_ci):
    """Each case compiles a model, so CI takes some, and `make long-test` the others."""
    marks = {True: pytest.mark.slow, False: pytest.mark.long}
    return [pytest.param(name, marks=marks[name in in_ci.split()]) for name in names.split()]


@cache
def case(name):
    listed = reference.more_models()
    (one,) = (one for one in listed["cases"] + listed["peer_fits"] if one["id"] == name)
    options = {
        "model": KINDS.get(one["model"]) or jv.ImperfectReference(list(one["dispersions"])),
        "margin": one["margin"],
        "copula": one["copulas"] or "normal",
        "truncated": one["model"] == "non_evaluable" and len(one["copulas"]) == 3,
    }
    values = [x for part in ("means", "dispersions", "taus") for x in one[part].values()]
    return one, jv.read_studies(reference.path(f"data/{one['data']}")), options, values


def tolerance(one):
    variables = 1 if one["model"] == "factor" else len(one["dispersions"])
    return OWN_ERRORS.get(one["id"], 0.005 if variables <= 4 else 0.02)


@pytest.mark.parametrize("name", among(CASES, "N4 T3 F2 H1 I1 I3"))
def test_the_published_rule(name):
    one, studies, options, values = case(name)
    found = jv.loglik(values, studies, quadrature="legendre", nodes=one["nq"], **options)
    assert sum(found.tolist()) == pytest.approx(one["legendre_loglik"], abs=1e-4)
    assert found.tolist() == pytest.approx(one["legendre_by_study"], abs=1e-4)


@pytest.mark.parametrize("name", among(CASES, "N1 F1 P1 H1 I3"))
def test_the_integral(name):
    one, studies, options, values = case(name)
    found = reference.settled(studies, values, **options)
    assert found.sum() == pytest.approx(one["accurate_loglik"], abs=tolerance(one))


@pytest.mark.parametrize("name", among(f"{CASES} {PEER_FITS}", "N1 fit_F1 fit_H1 fit_I3"))
def test_our_maximum_is_no_lower(name):
    one, studies, options, _ = case(name)
    fit = jv.fit(studies, **options)
    assert fit.converged and fit.n_studies == len(set(studies.labels))
    assert fit.loglik > one["accurate_loglik"] - 4 * one["accurate_error"] - 1e-4
    assert fit.integration_error <= 0.02 or any("did not settle" in w for w in fit.warnings)


@pytest.mark.long
def test_a_fit_by_the_published_rule_is_the_peers():
    one, studies, options, values = case("fit_F2")
    fit = jv.fit(studies, quadrature="legendre", nodes=one["nq"], **options)
    assert fit.loglik == pytest.approx(one["peer_loglik"], abs=1e-4)
    assert fit.estimates.estimate.tolist() == pytest.approx(values, abs=2e-3)
    assert fit.estimates.se.tolist() == pytest.approx(one["standard_errors"], rel=0.03)
