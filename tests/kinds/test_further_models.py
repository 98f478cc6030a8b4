"""What is special to the joint, hybrid, imperfect-reference and paired models."""

import numpy as np
import pytest
import reference
from scipy.special import logit, ndtri

import jaxvine as jv

slow, long = pytest.mark.slow, pytest.mark.long


@pytest.fixture(scope="module")
def pap():
    return jv.read_studies(reference.data("pap"))


@slow
def test_the_joint_model_shows_accuracy_among_evaluable_results():
    fit = jv.fit(reference.data("MK2016"), model=jv.JointNonEvaluable())
    sensitivity, _, unread, _ = fit.estimates.estimate.iloc[:4]
    evaluable = jv.accuracy(fit, at="evaluable results").loc["sensitivity"]
    assert evaluable.estimate == pytest.approx(sensitivity / (1 - unread))
    assert fit.to_dict()["derived"]["sensitivity[evaluable results]"] == pytest.approx(
        dict(evaluable)
    )
    assert "sensitivity[evaluable results]" in repr(fit)
    # Near its upper end, sensitivity leaves p_nep less room than its estimate takes.
    ends = jv.profile(fit, "sensitivity").iloc[0]
    assert ends.converged and ends.upper + unread > 1
    assert [ends.lower, ends.upper] == pytest.approx(fit.estimates.iloc[0, 2:].tolist(), abs=0.01)
    for start in (fit, jv.fit(fit.studies)):
        conventions = jv.non_evaluable(start).conventions.sensitivity
        assert conventions["joint model, all results"] == pytest.approx(sensitivity, abs=1e-4)
        assert conventions["joint model, evaluable results"] == pytest.approx(
            conventions["exclude"], abs=0.003
        )


@slow
def test_only_cohorts_inform_prevalence_and_non_evaluable_counts_count():
    model = jv.Hybrid({"design": "case-control"})
    values = [0.8, 0.7, 0.3, 0.8, 0.7, 0.5, -0.5, -0.3, 0.4]
    studies = jv.simulate(values, model=model, n_studies=10, non_evaluable=(0.1, 0.2), seed=1)
    found = reference.settled(studies, values, model=model)
    cohorts = reference.settled(studies.take(range(0, 10, 2)), values[:8], truncated=True)
    others = reference.settled(
        studies.take(range(1, 10, 2)), np.take(values, [0, 1, 3, 4, 8]), prevalence=False
    )
    np.testing.assert_allclose(found, np.c_[cohorts, others].ravel(), atol=5e-4)
    assert studies.has_non_evaluable and "ppv" in jv.accuracy(jv.fit(studies, model=model)).index


@slow
def test_a_reference_fixed_at_one_is_the_gold_standard(example):
    studies = example.with_counts(example.counts[:, :4])
    fit = jv.fit(studies, model=jv.ImperfectReference(sensitivity_ref=1, specificity_ref=1))
    trusting = jv.fit(studies, truncated=True)
    assert fit.loglik == pytest.approx(trusting.loglik, abs=2e-3) and fit.n_parameters == 8
    names = ["sensitivity", "specificity", "prevalence"]
    np.testing.assert_allclose(fit.estimates.loc[names], trusting.estimates.loc[names], atol=1e-3)


@slow
def test_a_prior_for_the_reference_weighs_in_as_a_normal_one_would(pap):
    free, known = jv.fit(pap, model=jv.ImperfectReference()), (0.86, 0.90)
    fit = jv.fit(pap, model=jv.ImperfectReference(sensitivity_ref=known))
    estimate, error = free.estimates.loc["sensitivity_ref"].iloc[:2]
    weights = (
        np.array([estimate * (1 - estimate) / error, 2 * ndtri(0.975) / np.ptp(logit(known))]) ** 2
    )
    expected = np.average([logit(estimate), logit(known).mean()], weights=weights)
    assert logit(fit.estimates.estimate["sensitivity_ref"]) == pytest.approx(expected, abs=0.015)
    with pytest.raises(jv.InputError, match="no penalty"):
        jv.compare([free, fit])
    table = jv.against_reference(free).estimate
    assert table["specificity", "trusted"] == pytest.approx(
        jv.fit(pap).estimates.estimate["specificity"]
    )
    assert table["specificity", "imperfect"] > table["specificity", "trusted"] + 0.05


@slow
def test_data_that_cannot_tell_the_tests_errors_apart_say_so():
    """With one prevalence throughout, the latent classes are not identified."""
    truth = {
        "dispersion_prevalence": 0,
        "dispersion_sensitivity": 0.05,
        "dispersion_specificity": 0.05,
    }
    model = jv.ImperfectReference()
    fit = jv.fit(jv.simulate(truth, model=model, n_studies=12, seed=1), model=model)
    assert any(
        "say little" in w or "cannot separate" in w or "not converge" in w for w in fit.warnings
    )


@slow
def test_paired_tables_keep_their_largest_study_and_add_up():
    fit = jv.fit(reference.data("down"), model=jv.PairedTests())
    assert fit.converged and fit.n_studies == 11 and fit.loglik > -202.797
    assert fit.study_loglik["7"] < -10 and fit.integration_error < 0.02
    alone, other, both, *healthy = fit.estimates.estimate.iloc[:6]
    measures = jv.accuracy(fit).estimate.unstack()
    expected = {
        "1": alone + both,
        "2": other + both,
        "either positive": alone + other + both,
        "both positive": both,
    }
    assert dict(measures.sensitivity) == pytest.approx(expected)
    assert measures.specificity["either positive"] == pytest.approx(1 - sum(healthy))


@long
def test_the_difference_of_paired_tests():
    fit = jv.fit(reference.data("down"), model=jv.PairedTests())
    found, cells = jv.compare_tests(fit), fit.estimates.estimate
    assert found.differences.difference.tolist() == pytest.approx(
        [cells.diseased_10 - cells.diseased_01, cells.healthy_01 - cells.healthy_10]
    )
    np.testing.assert_allclose(
        found.likelihood_ratio.p_value[:2], found.differences.p_value, atol=0.02
    )


@long
@pytest.mark.parametrize(
    ("data", "model", "count"),
    [
        ("MK2016", jv.JointNonEvaluable(), 5),
        ("hybrid_simulated", jv.Hybrid({"design": "case-control"}), 4),
        ("pap", jv.ImperfectReference(), 4),
        ("feno", jv.Thresholds("threshold_ppb"), 9),
        ("schuetz_ct_mri", jv.SeveralTests(), 8),
    ],
)
def test_compare_ranks_a_set_of_each_kind(data, model, count):
    found = jv.compare(reference.data(data), model=model, margins="logit")
    assert len(found) == count and found.table.converged.all()
    assert found.table.aic.is_monotonic_increasing and jv.plot.ranking(found).lines
    assert "The lowest AIC" in repr(found)
