"""The likelihood against the oracle's brute-force integral, and under JAX's transforms."""

import json

import jax
import numpy as np
import pytest
import reference
from reference import default_model

import jaxvine as jv
from jaxvine.fitting.single import Recipe
from jaxvine.integration.refinement import TOLERANCE, node_count
from jaxvine.runtime.devices import find_devices

#: From `tools/oracle_values.py`: three simulated studies for every margin, family and root.
ORACLE = json.loads((reference.ROOT / "tests/fixtures/oracle_values.json").read_text())


def laid_out(parameters, studies, **options):
    problem = Recipe.of(**options).problem(studies, find_devices()[0])
    pairs = zip(problem.parameters, parameters, strict=True)
    return problem, np.array([p.working(np.float64(value)) for p, value in pairs])


def at(parameters, studies, **options):
    """Through the program that refines a fit's value. One cheap case goes through `loglik`."""
    if default_model(**options).structure == default_model(margin="probit").structure:
        return np.array(jv.loglik(parameters, studies, **options))
    problem, working = laid_out(parameters, studies, **options)
    objective = problem.objective()
    return objective.refine(working, objective.levels(), TOLERANCE).values + problem.coefficients


def marked(options, *values):
    """The quick tests compile only logit margins with the adaptive rule, and the TGLMM's other."""
    quick = options["margin"] == "logit" and (
        options.get("quadrature") != "legendre"
        or default_model(copula=options["copula"]).structure.linear
    )
    name = "-".join(map(str, options.values()))
    return pytest.param(options, *values, marks=() if quick else pytest.mark.slow, id=name)


@pytest.mark.parametrize(("options", "case"), [marked(case["options"], case) for case in ORACLE])
def test_adaptive_rule_for_every_margin_family_and_root(options, case):
    ours = at(case["parameters"], jv.Studies.from_counts(case["counts"]), **options)
    assert np.abs(ours - case["exact"]).sum() < 0.002


@pytest.mark.parametrize(
    ("options", "case"),
    [
        marked(case["options"] | {"quadrature": "legendre"}, case)
        for case in ORACLE
        if case["options"]["margin"] in ("logit", "beta")
    ],
)
def test_the_papers_rule_for_every_family_and_root(options, case):
    problem, working = laid_out(
        case["parameters"], jv.Studies.from_counts(case["counts"]), **options
    )
    objective = problem.objective()
    ours = objective.evaluate(working, objective.levels())[1][:, 0, 0] + problem.coefficients
    np.testing.assert_allclose(ours, case["legendre"], atol=1e-4, rtol=1e-5)


@pytest.mark.parametrize("case", ORACLE[::13], ids=lambda case: case["options"]["margin"])
def test_the_kept_values_are_the_oracles(case):
    model = default_model(**case["options"])
    arguments = np.array(case["parameters"]), model.margins[0], model.copulas, model.order
    exact = reference.oracle().loglik_exact(np.array(case["counts"]), *arguments)
    np.testing.assert_allclose(exact, case["exact"], atol=1e-7)


@pytest.mark.parametrize("copulas", [("frank",) * 3, ("clayton", "clayton90", "clayton90")])
def test_adaptive_rule_under_very_strong_dependence(copulas):
    studies = jv.read_studies(reference.data("coronary")).take([0, 10, 20])
    parameters = np.array([0.98, 0.89, 0.48, 0.55, 0.87, 0.74, 0.82, -0.07, -0.9])
    exact = reference.oracle().loglik_exact(
        studies.counts, parameters, "logit", copulas, points=160
    )
    assert np.abs(at(parameters, studies, margin="logit", copula=copulas) - exact).sum() < 0.002


@pytest.mark.parametrize(
    ("counts", "parameters"),
    [
        ([0, 1, 13, 77, 1, 17], [0.657, 0.895, 0.278, 0.995, 1.01, 1.18, -0.545, 0.464, -0.8]),
        ([19, 1, 45, 17, 4, 18], [0.689, 0.896, 0.301, 1.097, 1.287, 1.237, -0.55, 0.668, -0.8]),
    ],
)
def test_a_study_with_two_modes(counts, parameters):
    copulas, studies = ("clayton90", "clayton", "clayton90"), jv.Studies.from_counts([counts] * 3)
    exact = reference.oracle().loglik_exact(
        [counts], np.array(parameters), "logit", copulas, points=144
    )
    assert at(parameters, studies, margin="logit", copula=copulas)[0] == pytest.approx(
        exact[0], abs=5e-4
    )


def test_refinement_stops_at_its_ceiling_and_reports_what_is_left(monkeypatch, example):
    # These edges point the wrong way, so the integrand needs many nodes.
    parameters = [0.9, 0.8, 0.4, 0.6, 0.8, 0.5, -0.6, -0.6, -0.6]
    problem, working = laid_out(parameters, example.take(range(6)), copula="clayton")
    objective = problem.objective()
    free = objective.refine(working, objective.levels(), TOLERANCE)
    monkeypatch.setattr("jaxvine.estimation.objective.CEILING", 3e3)
    monkeypatch.setattr("jaxvine.estimation.objective._SINGULAR_SHARE", 1)
    capped = objective.refine(working, objective.levels(), TOLERANCE)
    # The last step may raise each of three axes by a rung, which has up to 1.6 times the nodes.
    assert 3e3 <= node_count(capped.levels) < 3e3 * 1.6**3 < node_count(free.levels)
    assert capped.error > np.abs(capped.values - free.values).sum() > free.error


MIXED = {"margin": ("probit", "cloglog", "logit"), "copula": ("clayton90", "frank", "normal")}
CASES = [
    {"margin": margin, "copula": copula, "quadrature": quadrature}
    for margin in ("logit", "beta")
    for copula in ("normal", "frank", ("clayton270", "clayton180", "clayton90"))
    for quadrature in ("adaptive", "legendre")
]


@pytest.mark.parametrize("options", list(map(marked, [*CASES, MIXED])))
def test_gradient_and_hessian_agree_with_finite_differences(options, example):
    spread = [0.08, 0.05, 0.1] if options["margin"] == "beta" else [0.5, 0.4, 0.3]
    # The last tau is zero, where Frank's and Clayton's formulas are limits.
    problem, working = laid_out(
        [0.85, 0.8, 0.4, *spread, -0.4, 0.3, 0], example.take([0, 1, 2]), **options
    )
    objective = problem.objective()
    levels = objective.levels(6)
    _, _, gradient, hessian, *_ = objective.evaluate(working, levels)[0]
    for i, step in enumerate(1e-4 * np.eye(len(working))):
        above, below = (objective.evaluate(working + side * step, levels)[0] for side in (1, -1))
        assert gradient[i] == pytest.approx((above.value - below.value) / 2e-4, abs=2e-3, rel=1e-4)
        np.testing.assert_allclose(
            hessian[i], (above.gradient - below.gradient) / 2e-4, atol=0.02, rtol=1e-3
        )


@pytest.mark.slow
@pytest.mark.parametrize("quadrature", ["adaptive", "legendre"])
def test_users_can_jit_vmap_and_differentiate(quadrature, example):
    options = {"prevalence": False, "quadrature": quadrature}
    fit = jv.fit(example, **options)
    padded = np.vstack([example.counts, np.zeros((3, 6))])

    def total(parameters, counts):
        return jv.loglik(parameters, counts, **options).sum()

    def everything(parameters, counts):
        return *jax.value_and_grad(total)(parameters, counts), jax.hessian(total)(
            parameters, counts
        )

    with jax.enable_x64():
        best = fit.estimates.estimate.to_numpy()
        batched = jax.jit(jax.vmap(everything, (0, None)))
        values, gradients, hessians = map(np.array, batched(np.array([best, 0.98 * best]), padded))
    assert values[0] == pytest.approx(fit.loglik, abs=1e-3) and values[1] < values[0]
    assert np.abs(gradients[0] * fit.estimates.se.to_numpy()).max() < 0.01
    np.testing.assert_allclose(
        np.sqrt(np.diag(np.linalg.inv(-np.array(hessians[0])))), fit.estimates.se, rtol=0.01
    )


def test_loglik_refuses_what_it_cannot_do_right(example):
    values = [0.8, 0.9, 0.5, 0.5, -0.3]
    with pytest.raises(jv.InputError, match="enable_x64"):
        jax.grad(lambda p: jv.loglik(p, example, prevalence=False).sum())(np.array(values))
    with pytest.raises(jv.InputError, match="between 0 and 1"):
        jv.loglik([1.2, *values[1:]], example, prevalence=False)
    with pytest.raises(jv.InputError, match="list 9 values"):
        jv.loglik(values, example)


@pytest.mark.slow
def test_a_bad_study_spoils_no_other(example):
    values, counts = [0.8, 0.9, 0.5, 0.5, -0.3], example.counts[:3] * [[1], [-1], [1]]
    found = jv.loglik(values, counts, prevalence=False)
    assert np.isnan(found[1])
    np.testing.assert_allclose(found[::2], jv.loglik(values, abs(counts), prevalence=False)[::2])


def test_parameter_names_follow_the_root():
    names = [p.name for p in default_model(root="prevalence").parameters[6:]]
    assert names == [
        "tau_sensitivity_prevalence",
        "tau_specificity_prevalence",
        "tau_sensitivity_specificity_given_prevalence",
    ]
