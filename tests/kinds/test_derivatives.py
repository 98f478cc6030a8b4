"""Each kind's exact derivatives against central differences, in every direction."""

from functools import cache

import numpy as np
import pytest
from every_kind import KINDS, cases, review
from scipy.special import expit, logit

import jaxvine as jv
from jaxvine.data.groups import column_of, first_rows, study_numbers
from jaxvine.fitting.single import Recipe
from jaxvine.fitting.solution import Method, Solution
from jaxvine.fitting.summaries import Summaries
from jaxvine.integration.rules import level_for
from jaxvine.runtime.devices import find_devices

#: In each parameter's own unit.
STEP = 1e-4
#: By the number of random effects: the nodes on each axis, and the tolerance. Derivatives hold the
#: nodes still and differences move them, so the two differ by the rule's own error, and more axes
#: can afford fewer nodes. Errors are in units of the studies' scores, in which a Hessian is near 1.
RULES = {2: (34, 1e-4), 3: (34, 1e-4), 4: (11, 1e-3), 6: (8, 1e-2)}
#: With covariates, each of these compiles or integrates for a minute or more.
LONG = ("vine", "paired")


def problem_for(studies, **options):
    return Recipe.of(**options).problem(studies, find_devices()[0])


def generic_point(model):
    """Typical values, moved so that no two are equal and no effect or tau is zero."""
    random, point = np.random.default_rng(1), model.true_values({})
    for i, parameter in enumerate(model.parameters):
        move = parameter.unit * random.uniform(0.05, 0.15) * random.choice([-1, 1])
        if parameter.estimated:
            point[i] = move if parameter.kind == "coefficient" else point[i] + move
    return point


def on_a_rule(problem, nodes):
    """From working parameters to each study's value, gradient and Hessian, in one matrix."""
    objective = problem.objective()
    levels = objective.levels(level_for(nodes))
    return lambda point: objective.integrate(point, levels)


def check_derivatives(problem, rules=RULES):
    nodes, tolerance = rules[problem.model.structure.size]
    expansions, point = on_a_rule(problem, nodes), generic_point(problem.model)
    free = np.flatnonzero(problem.space.free)
    exact = expansions(point)
    gradients, hessians = exact[:, 0, 1 + free], exact[:, 1 + free][:, :, 1 + free]
    differences = []
    for step in STEP * np.diag(problem.space.limits.units)[free]:
        change = expansions(point + step)[:, 0] - expansions(point - step)[:, 0]
        differences.append(change / (2 * step.sum()))
    by_differences = np.stack(differences, 1)

    scale = np.sqrt((gradients**2).mean(0))
    assert (scale > 1e-3).all(), "every parameter must move the likelihood"
    assert np.abs((by_differences[..., 0] - gradients) / scale).max() < tolerance
    errors = (by_differences[..., 1 + free] - hessians) / np.outer(scale, scale)
    assert np.abs(errors).max() < tolerance


@pytest.mark.parametrize("name", cases())
def test_gradient_and_hessian(name):
    check_derivatives(problem_for(review(name, 3 if name == "paired" else 6), **KINDS[name]))


@pytest.mark.parametrize("name", cases(long=LONG))
def test_gradient_and_hessian_with_a_covariate(name):
    check_derivatives(problem_for(review(name, 8), covariates="setting", **KINDS[name]))


@pytest.mark.parametrize("name", cases(["bivariate", "clustered"], long=["clustered"]))
def test_gradient_and_hessian_with_separate_variances(name):
    options = {"covariates": "setting", "variances": "separate"}
    check_derivatives(problem_for(review(name, 8), **options, **KINDS[name]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"copula": "frank"},
        {"copula": "clayton90,clayton180,clayton270", "root": "prevalence"},
        {"margin": "beta", "copula": "clayton"},
    ],
    ids=["frank", "rotated", "beta"],
)
def test_gradient_and_hessian_of_other_margins_and_copulas(options):
    check_derivatives(problem_for(review("default", 6), **options))


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("thresholds", {"model": jv.Thresholds(scale="box-cox")}),
        ("shared", {"margin": "probit", "copula": "frank"}),
        ("factor", {"margin": "beta", "copula": "frank"}),
        ("joint", {"margin": "beta", "copula": "frank", "truncated": True}),
        ("imperfect", {"margin": "beta", "copula": "clayton"}),
    ],
)
def test_gradient_and_hessian_of_other_forms_of_a_kind(name, options):
    # With beta margins on four axes, the error of 11 nodes would itself exceed the tolerance.
    finer = RULES | {4: (16, 1e-3)}
    check_derivatives(problem_for(review(name, 6), **KINDS[name] | options), finer)


@pytest.mark.parametrize("column", ["setting", "year"])
@pytest.mark.parametrize("name", cases([n for n in KINDS if n != "separate"], long=LONG))
def test_a_study_with_covariates_is_the_plain_model_at_its_own_parameters(name, column):
    studies = review(name, 8)
    regression = problem_for(studies, covariates=column, **KINDS[name])
    plain, point = problem_for(studies, **KINDS[name]), generic_point(regression.model)
    # The same rule gives the same value, however rough it is.
    found = on_a_rule(regression, 5)(point)[:, 0, 0]

    # From here on, only the parameters' names and what the manual says that they mean.
    natural = {p.name: p.natural(x) for p, x in zip(regression.parameters, point, strict=True)}
    values = np.array(column_of(studies, column)[1])
    if column == "setting":
        term, values = "setting=hospital", 1.0 * (values == "hospital")
    else:
        term, values = "year", values - values.mean()
    values = values[first_rows(study_numbers(studies))]
    plain_expansions = on_a_rule(plain, 5)
    for value in set(values):
        own = []
        for p in plain.parameters:
            shift = value * natural.get(f"{p.name.split('[')[0]}:{term}", 0.0)
            if p.kind == "mean":
                own.append(p.working(expit(logit(natural[p.name]) + shift)))
            else:
                own.append(p.working(natural[p.name] + shift))
        expected = plain_expansions(np.array(own))[:, 0, 0]
        here = values == value
        assert found[here] == pytest.approx(expected[here], abs=1e-6)
        assert np.abs(found - expected)[~here].max() > 1e-2, "the covariate must matter"


@cache
def summaries_at_a_generic_point(name):
    studies = review(name)
    model = Recipe.of(covariates=["setting", "year"], **KINDS[name]).request.bind(studies)
    point, values = generic_point(model), np.zeros(len(model.arrange(studies).labels))
    status, covariance = ("estimated",) * len(point), np.eye(len(point))
    solution = Solution(model, Method(), point, covariance, status, values, 0.0, 0.0, True)
    return Summaries(solution, studies, {"year": 2010}), point


@pytest.mark.parametrize("name", KINDS)
def test_the_jacobian_of_each_summary(name):
    summaries, point = summaries_at_a_generic_point(name)
    steps = STEP * np.eye(len(point))
    # One proportion has no correlation, which is among the normal effects.
    effects = [] if name == "one proportion" else ["normal_effects"]
    for part in ("point", "curve", "centres", *effects):
        if having := [summary for summary in summaries if getattr(summary, part)]:
            quantity = summaries.quantity(part, having)
            values, jacobian = quantity.linearised(point)
            changes = [quantity.values(point + s) - quantity.values(point - s) for s in steps]
            assert values == pytest.approx(quantity.values(point), abs=1e-10), part
            assert jacobian == pytest.approx(np.transpose(changes) / (2 * STEP), abs=1e-5), part
            assert np.abs(jacobian).max() > 0.1
