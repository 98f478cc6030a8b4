"""The likelihood against the oracle's brute-force integral, and under JAX's transforms."""

import jax
import numpy as np
import pytest
import reference

import jaxvine as jv
from jaxvine.estimation import programs, small
from jaxvine.estimation.devices import find_devices
from jaxvine.estimation.fitting import Recipe
from jaxvine.estimation.problem import lay_out
from jaxvine.model.binomials import log_coefficients
from jaxvine.model.refinement import TOLERANCE
from jaxvine.model.rules import FIRST_LEVEL
from jaxvine.model.specification import Model
from jaxvine.model.totals import Kernel

ROOTS = {"sensitivity": (0, 1, 2), "specificity": (1, 0, 2), "prevalence": (2, 0, 1)}
DISPERSIONS = {"logit": [0.9, 0.7, 0.6], "probit": [0.5, 0.4, 0.3], "cloglog": [0.4, 0.4, 0.5]}
DISPERSIONS["beta"] = [0.08, 0.05, 0.1]
CLAYTONS = [
    ("clayton90", "clayton", "clayton270"),
    ("clayton270", "clayton180", "clayton90"),
    ("clayton90", "clayton180", "independence"),
]


def at(parameters, studies, **options):
    """Through the program that settles a fit's value. One cheap case goes through `loglik`."""
    model, count = Model.of(**options), len(studies)
    if model.structure == Model.of("probit").structure:
        return np.array(jv.loglik(parameters, studies, **options))
    review = lay_out(model, studies.counts, np.zeros((count, 3, 0)))
    levels = FIRST_LEVEL * (np.indices(review.yes.shape)[0] < count)
    working = np.array(
        [p.working(x) for p, x in zip(model.parameters, np.array(parameters), strict=True)]
    )
    settled = small.call(
        programs.refine,
        Kernel(model.structure),
        review,
        levels,
        working,
        np.float64(TOLERANCE),
        np.float64(np.inf),
    )
    return (settled.values + log_coefficients(review.yes, review.no))[:count]


def laid_out(parameters, studies, **options):
    problem = Recipe.of(**options).problem(studies, find_devices()[0])
    pairs = zip(problem.parameters, parameters, strict=True)
    return problem, np.array([p.working(np.float64(value)) for p, value in pairs])


@pytest.mark.parametrize("family", ["normal", "frank", "clayton"])
@pytest.mark.parametrize("margin", DISPERSIONS)
def test_adaptive_rule_for_every_margin_family_and_root(margin, family):
    taus = [(-0.8, 0.3, -0.4), (-0.3, 0.8, -0.5), (-0.5, 0.5, -0.8)]
    for i, (root, order) in enumerate(ROOTS.items()):
        copulas = CLAYTONS[i] if family == "clayton" else (family,) * 3
        parameters = [0.8, 0.9, 0.3, *DISPERSIONS[margin], *taus[i]]
        parameters[-1] *= copulas[-1] != "independence"
        options = {"margin": margin, "copula": copulas, "root": root}
        studies = jv.simulate(
            parameters, sizes=[30, 700, 500_000], non_evaluable=0.1, seed=i, **options
        )
        exact = reference.oracle().loglik_exact(
            studies.counts, np.array(parameters), margin, copulas, order
        )
        assert np.abs(at(parameters, studies, **options) - exact).sum() < 0.002, root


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
    free = problem.refine(working, problem.levels(FIRST_LEVEL), TOLERANCE)
    monkeypatch.setattr("jaxvine.estimation.problem._CEILING", 3e3)
    capped = problem.refine(working, problem.levels(FIRST_LEVEL), TOLERANCE)
    # The last step may raise each of three axes by a rung, which has up to 1.6 times the nodes.
    assert 3e3 <= problem._nodes(capped.levels) < 3e3 * 1.6**3 < problem._nodes(free.levels)
    assert capped.errors.sum() > np.abs(capped.values - free.values).sum() > free.errors.sum()


MIXED = {"margin": ("probit", "cloglog", "logit"), "copula": ("clayton90", "frank", "normal")}
CASES = [
    {"margin": margin, "copula": copula, "quadrature": quadrature}
    for margin in ("logit", "beta")
    for copula in ("normal", "frank", CLAYTONS[1])
    for quadrature in ("adaptive", "legendre")
]


@pytest.mark.parametrize("options", [*CASES, MIXED], ids=lambda o: "-".join(map(str, o.values())))
def test_gradient_and_hessian_agree_with_finite_differences(options, example):
    spread = DISPERSIONS["beta" if options["margin"] == "beta" else "probit"]
    # The last tau is zero, where Frank's and Clayton's formulas are limits.
    problem, working = laid_out(
        [0.85, 0.8, 0.4, *spread, -0.4, 0.3, 0], example.take([0, 1, 2]), **options
    )
    levels = problem.levels(6)
    _, gradient, hessian = problem.curvature(working, levels)
    for i, step in enumerate(1e-4 * np.eye(len(working))):
        above, below = (problem.curvature(working + side * step, levels) for side in (1, -1))
        assert gradient[i] == pytest.approx(
            (above.values - below.values).sum() / 2e-4, abs=2e-3, rel=1e-4
        )
        np.testing.assert_allclose(
            hessian[i], (above.gradient - below.gradient) / 2e-4, atol=0.02, rtol=1e-3
        )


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


def test_parameter_names_follow_the_root():
    names = [p.name for p in Model.of(root="prevalence").parameters[6:]]
    assert names == [
        "tau_sensitivity_prevalence",
        "tau_specificity_prevalence",
        "tau_sensitivity_specificity_given_prevalence",
    ]
