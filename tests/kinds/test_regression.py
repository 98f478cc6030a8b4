"""Covariates, clusters and HSROC regression, against the reference values and their oracle."""

import json

import numpy as np
import pytest
import reference
from scipy.special import expit, logit

import jaxvine as jv

SIDES = ("sensitivity", "specificity")
METHODS = {"method": ["ELISA", "LA", "Nephelometry"]}
MIXED = [
    {"model": jv.SeveralTests(), "covariates": "setting"},
    {
        "model": jv.SeveralTests(),
        "covariates": {f"{side}[{test}]": "setting" for side in SIDES for test in "AB"},
    },
    {"model": jv.Clustered()},
    {"model": jv.Clustered(), "covariates": "age"},
]


def case(part, number):
    return json.loads(reference.path("reference/regression.json").read_text())[part][number]


def hsroc_fit(expected):
    where = METHODS if expected["studies"] == 47 else None
    return jv.fit(
        jv.read_studies(reference.data("rf"), where=where),
        model=jv.RutterGatsonis(),
        covariates=dict.fromkeys(expected["method_on"], "method"),
        hold={"shape": 0} if expected["symmetric"] else None,
    )


@pytest.mark.slow
@pytest.mark.parametrize("number", range(6))
def test_the_hsroc_maxima(number):
    expected = case("hsroc", number)
    fit = hsroc_fit(expected)
    assert fit.converged and fit.n_studies == expected["studies"]
    assert fit.loglik == pytest.approx(expected["loglik"], abs=0.005)
    assert fit.n_parameters == len(expected["estimates"])
    for name, value in expected["estimates"].items():
        found = fit.estimates.estimate[name.replace("sd_", "dispersion_")]
        assert found == pytest.approx(value, abs=0.005), name


@pytest.mark.slow
def test_hsroc_without_covariates_is_the_bivariate_model():
    fit, plain = hsroc_fit(case("hsroc", 0)), jv.fit(reference.data("rf"), prevalence=False)
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-3)
    for analysis in (jv.hsroc, jv.revman, jv.predict, jv.i_squared, jv.study_weights):
        np.testing.assert_allclose(analysis(fit), analysis(plain), atol=3e-3, rtol=3e-3)
    np.testing.assert_allclose(jv.areas(fit).areas, jv.areas(plain).areas, atol=1e-3)

    # The area, by the midpoint rule on the curve as Rutter and Gatsonis write it.
    accuracy, _, shape = fit.estimates.estimate.iloc[:3]
    specificity = (np.arange(200_000) + 0.5) / 200_000
    curve = expit(accuracy * np.exp(-shape / 2) - np.exp(-shape) * logit(specificity))
    assert jv.areas(fit).areas.estimate.item() == pytest.approx(curve.mean(), abs=1e-6)


@pytest.mark.slow
def test_hsroc_subgroups_give_curves_odds_ratios_and_nested_tests():
    on_threshold, on_both, on_all = (case("hsroc", number) for number in (3, 4, 5))
    studies = jv.read_studies(reference.data("rf"), where=METHODS)
    groups = jv.subgroups(studies, "method", model=jv.RutterGatsonis())
    expected = np.exp([on_both["estimates"][f"accuracy:method={x}"] for x in METHODS["method"][1:]])
    np.testing.assert_allclose(groups.odds_ratios.estimate, expected, atol=0.006)
    gain = 2 * (on_both["loglik"] - on_threshold["loglik"])
    assert groups.tests.chi_square["accuracy"] == pytest.approx(gain, abs=0.01)
    test = jv.likelihood_ratio(groups.fit, hsroc_fit(on_threshold))
    assert (test.chi_square, test.df) == (pytest.approx(gain, abs=0.01), 2)

    found = jv.areas(groups.fit)
    assert len(found.areas) == len(found.differences) == len(jv.sroc(groups.fit)) == 3
    first = found.differences.iloc[0]
    assert first.difference == pytest.approx(found.areas.estimate.iloc[:2] @ [1, -1])
    assert first.lower < 0 < first.upper and first.p_value > 0.05
    # Curves of different shapes have no one odds ratio.
    crossing = jv.meta_regression(
        studies, dict.fromkeys(on_all["method_on"], "method"), model=jv.RutterGatsonis()
    )
    assert crossing.odds_ratios.empty and "different shapes" in crossing.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("number", range(4))
def test_the_mixed_models(number):
    expected = case("mixed", number)
    studies = jv.read_studies(reference.path(f"data/{expected['data']}"))
    fit = jv.fit(studies, **MIXED[number])
    assert fit.converged and expected["integral"] - 0.005 < fit.loglik < expected["integral"] + 0.05

    # Each row's linear predictors at our estimates, from the names of the parameters alone.
    values, rows = fit.estimates.estimate, studies.covariates
    logits = np.zeros((len(rows), 2))
    for (i, row), (j, side) in ((a, b) for a in rows.iterrows() for b in enumerate(SIDES)):
        own = f"{side}[{row.test}]" if "test" in row else side
        logits[i, j] = logit(values[own])
        for target in {side, own}:
            logits[i, j] += values.get(f"{target}:setting={row.get('setting')}", 0)
        if f"{side}:age" in values:
            logits[i, j] += values[f"{side}:age"] * (row.age - rows.age.mean())
    between, within = (values[[f"{x}_{side}" for side in SIDES]] for x in ("dispersion", "within"))
    exact = reference.oracle("oracle_regression").loglik_rows(
        studies.labels,
        studies.counts[:, :4],
        logits,
        between.to_numpy(),
        values["tau_sensitivity_specificity"],
        within.to_numpy(),
    )
    assert fit.loglik == pytest.approx(sum(exact.values()), abs=0.005)
    for name, (estimate, error) in expected["coefficients"].items():
        if "=" in name or "age" in name:
            own = name.replace(":A:", "[A]:").replace(":B:", "[B]:")
            assert values[own] == pytest.approx(estimate, abs=error / 20)
            assert fit.estimates.se[own] == pytest.approx(error, rel=0.02)


def test_the_handbooks_anti_ccp_example():
    found = jv.subgroups(reference.data("anticcp"), "generation", prevalence=False)
    np.testing.assert_allclose(found.groups.sensitivity, [0.476, 0.704], atol=0.002)
    assert list(found.groups.studies) == [8, 29]
    # The handbook's likelihood is Laplace's approximation.
    assert found.tests.chi_square["sensitivity"] == pytest.approx(12.16, abs=0.1)
    assert (found.tests.p_value[["sensitivity", "all"]] < 0.05).all()


@pytest.mark.slow
def test_separate_variances_give_each_groups_own_fit():
    path = reference.data("anticcp")
    fit = jv.fit(path, covariates="generation", variances="separate", prevalence=False)
    alone = {
        level: jv.fit(jv.read_studies(path, where={"generation": level}), prevalence=False)
        for level in ("CCP1", "CCP2")
    }
    assert fit.loglik == pytest.approx(sum(one.loglik for one in alone.values()), abs=1e-3)
    for level, one in alone.items():
        own = fit.estimates.filter(like=f"[generation={level}]", axis=0)
        np.testing.assert_allclose(own.iloc[:, :2], one.estimates.iloc[2:, :2], atol=3e-3)
        found = jv.accuracy(fit, at={"generation": level}).estimate.iloc[:2]
        np.testing.assert_allclose(found, one.estimates.estimate.iloc[:2], atol=1e-3)
    test = jv.likelihood_ratio(fit, jv.fit(path, covariates="generation", prevalence=False))
    assert test.df == 3 and test.chi_square > 0


def test_a_covariate_that_follows_from_another_or_from_the_test_names_both(example):
    columns = {
        "site": ["a", "b", "c"] * 8,
        "region": ["north", "north", "south"] * 8,
        "test": ["CT", "MRI"] * 12,
        "scanner": ["old", "new"] * 12,
    }
    studies = jv.Studies.from_counts(example.counts, covariates=columns)
    with pytest.raises(jv.InputError, match=r"'region'.*'site'"):
        jv.fit(studies, covariates=["site", "region"])
    with pytest.raises(jv.InputError, match=r"'scanner'.*test in 'test'"):
        jv.fit(studies, model=jv.SeveralTests(), covariates="scanner")
    with pytest.raises(jv.InputError, match=r"'test' cannot be told apart from the test"):
        jv.fit(studies, model=jv.SeveralTests(), covariates="test")


def test_a_covariate_cannot_differ_between_a_studys_thresholds():
    studies = jv.simulate(model=jv.Thresholds(), seed=0)
    table = studies.to_frame().assign(reader=np.resize(["a", "b"], len(studies)))
    with pytest.raises(jv.InputError, match=r"'reader' differs between the rows of 'Study 1'"):
        jv.fit(table, model=jv.Thresholds(), covariates="reader")
