"""The `Fit` result, the options of `fit`, and the penalised fit."""

import dataclasses
import pickle

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import jaxvine as jv
from jaxvine.estimation.priors import log_penalty
from jaxvine.fitting.single import problem_of

TRUE = {"logit": [0.7, 0.9, 0.25, 1, 1, 1, -0.5, 0.5, -0.5]}
TRUE["beta"] = [0.7, 0.9, 0.25, 0.1, 0.1, 0.1, -0.5, 0.5, -0.5]


@pytest.mark.parametrize(
    ("margin", "copula", "root"),
    [
        ("logit", "normal", "sensitivity"),
        ("logit", "frank", "prevalence"),
        ("beta", "clayton90,clayton,clayton270", "specificity"),
    ],
)
def test_simulated_data_gives_its_parameters_back(margin, copula, root):
    options = {"margin": margin, "copula": copula, "root": root}
    studies = jv.simulate(TRUE[margin], n_studies=300, non_evaluable=(0.1, 0.2), seed=4, **options)
    estimates = jv.fit(studies, **options).estimates
    assert (np.abs(estimates.estimate - TRUE[margin]) < 3.5 * estimates.se).all()
    assert (estimates.se < 0.08).all()


def test_derived_numbers(tglmm):
    estimates = tglmm.estimates
    assert tglmm.study_loglik.sum() == pytest.approx(tglmm.loglik)
    assert tglmm.aic == pytest.approx(18 - 2 * tglmm.loglik)
    assert tglmm.bic == pytest.approx(9 * np.log(24) - 2 * tglmm.loglik)
    np.testing.assert_allclose(np.diag(tglmm.covariance), estimates.se**2)
    a, b, c = np.sin(np.pi / 2 * estimates.estimate.to_numpy()[6:])
    np.testing.assert_allclose(tglmm.copulas.parameter, [a, b, c])
    implied = c * np.sqrt((1 - a**2) * (1 - b**2)) + a * b
    np.testing.assert_allclose(tglmm.correlation, [[1, a, b], [a, 1, implied], [b, implied, 1]])


@pytest.mark.parametrize("root", ["specificity", "prevalence"])
def test_the_tglmm_is_the_same_from_every_root(tglmm, root):
    other = jv.fit(tglmm.studies, root=root)
    assert other.loglik == pytest.approx(tglmm.loglik, abs=1e-3)
    np.testing.assert_allclose(other.correlation, tglmm.correlation, atol=1e-3)
    np.testing.assert_allclose(other.estimates[:6], tglmm.estimates[:6], rtol=2e-3)


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 10**6))
def test_order_of_studies_and_swapping_the_groups_change_nothing(seed):
    counts = jv.simulate(n_studies=12, non_evaluable=0.1, seed=seed).counts
    mirrored = np.random.default_rng(seed).permutation(counts)[:, [3, 2, 1, 0, 5, 4]]
    one, other = (jv.fit(jv.Studies.from_counts(c), prevalence=False) for c in (counts, mirrored))
    assert one.loglik == pytest.approx(other.loglik, abs=1e-3)
    np.testing.assert_allclose(one.estimates.iloc[[1, 0]], other.estimates.iloc[:2], atol=1e-3)


def test_intervals_are_t_intervals_on_the_link_scale(example):
    row = jv.fit(example, level=0.8).estimates.loc["specificity"]
    reach = stats.t.ppf(0.9, 23) * np.sqrt(24 / 23) * row.se / (row.estimate * (1 - row.estimate))
    expected = special.expit(special.logit(row.estimate) + np.array([-reach, reach]))
    np.testing.assert_allclose(row[["lower", "upper"]], expected)


def test_truncated_and_independent_edges_have_no_parameter(tglmm):
    truncated = jv.fit(tglmm.studies, truncated=True)
    assert list(truncated.estimates.index) == list(tglmm.estimates.index[:8])
    assert truncated.n_parameters == 8 and truncated.loglik < tglmm.loglik
    assert jv.fit(tglmm.studies, copula="independence").n_parameters == 6


def test_a_fit_cannot_be_changed(tglmm):
    with pytest.raises(dataclasses.FrozenInstanceError):
        tglmm.level = 0.5
    table = tglmm.estimates
    table.iloc[0, 0] = 0
    assert tglmm.estimates.iloc[0, 0] > 0.5
    copy = pickle.loads(pickle.dumps(tglmm))
    with pytest.raises(ValueError, match="read-only"):
        copy._solution.working[0] = 0


def test_it_prints_in_a_terminal_and_a_notebook(tglmm):
    estimate = f"{tglmm.estimates.estimate['sensitivity']:.3f}"
    assert estimate in repr(tglmm) and max(map(len, repr(tglmm).splitlines())) <= 100
    assert f">{estimate}</td>" in tglmm._repr_html_()


def test_options_and_starts_lead_back_to_the_same_fit(tglmm):
    for start in (tglmm, {"sensitivity": 0.5}, tglmm.estimates.estimate, [0.5] * 6 + [0.95] * 3):
        again = jv.fit(tglmm.studies.to_frame(), start=start, **tglmm.options)
        assert again.loglik == pytest.approx(tglmm.loglik, abs=1e-3)


def test_a_dispersion_of_zero_is_no_trap_for_normal_copulas(example, tglmm):
    random = np.random.default_rng(0)
    for _ in range(40):
        spreads, taus = random.choice([0, 0.5], 3), random.choice([-0.95, 0, 0.95], 3)
        again = jv.fit(example, start=[0.8, 0.7, 0.5, *spreads, *taus])
        assert again.converged and again.loglik == pytest.approx(tglmm.loglik, abs=1e-3)


def test_a_search_that_is_cut_short_is_not_called_converged(example, monkeypatch):
    from jaxvine.estimation.objective import Objective

    climb = Objective.optimise

    def standing_still(objective, start, levels, settings, tilt=0.0):
        summit, rows = climb(objective, start, levels, settings._replace(evaluations=1), tilt)
        return summit._replace(next_point=start), rows

    monkeypatch.setattr(Objective, "optimise", standing_still)
    fit = jv.fit(example, start={"sensitivity": 0.7})
    assert not fit.converged and "did not converge" in fit.warnings[0]
    assert "NOT CONVERGED" in repr(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margin": "logt"}, "Did you mean 'logit'"),
        ({"copula": ("frank", "frank")}, "Got 2 copula names"),
        ({"root": "prevalence", "prevalence": False}, "cannot have it as root"),
        ({"quadrature": "hermite"}, "adaptive, legendre"),
        ({"nodes": 1}, "nodes must be a whole number"),
        ({"level": 95}, "such as 0.95"),
        ({"truncated": "yes"}, "True or False"),
        ({"start": {"tau_sensitivity_specificity": 1}}, "between -0.95 and 0.95"),
        ({"start": [0.5, 0.5]}, "list 9 values"),
        ({"device": "quantum"}, "JAX offers"),
    ],
)
def test_bad_options(example, options, message):
    with pytest.raises(jv.InputError, match=message):
        jv.fit(example, **options)


def test_too_few_studies_and_nothing_to_pool(example):
    with pytest.raises(jv.InputError, match="at least 3 studies"):
        jv.fit(example.take([0, 1]))
    with pytest.raises(jv.InputError, match="nothing to pool"):
        jv.fit(jv.Studies.from_counts([[0, 0, 0, 0, 3, 9]] * 4))


def test_the_penalised_fit_maximises_the_likelihood_times_the_stated_priors():
    fit = jv.fit(reference.data("telomerase"), prevalence=False, penalised=True)
    assert fit.converged and not fit.warnings and np.isfinite(fit.estimates).all().all()

    def objective(x):
        """In logits, log dispersions and atanh(tau / 0.95), with the oracle's likelihood."""
        natural = np.r_[special.expit(x[:2]), np.exp(x[2:4]), 0.95 * np.tanh(x[4])]
        loglik = reference.oracle().loglik_exact(fit.studies.counts, natural, "logit", ["normal"])
        share = (1 + np.tanh(x[4])) / 2
        priors = (
            stats.norm(0, 3).logpdf(x[:2]) + stats.halfnorm(0, 1.5).logpdf(natural[2:4]) + x[2:4]
        )
        return (
            loglik.sum()
            + priors.sum()
            + stats.beta(2, 2).logpdf(share)
            + np.log(share * (1 - share))
        )

    best = fit.estimates.estimate.to_numpy()
    x = np.r_[special.logit(best[:2]), np.log(best[2:4]), np.arctanh(best[4] / 0.95)]
    slopes = [(objective(x + step) - objective(x - step)) / 2e-4 for step in 1e-4 * np.eye(5)]
    assert np.abs(slopes).max() < 0.01
    assert log_penalty(problem_of(fit).penalty, fit._solution.working) != 0


@pytest.mark.parametrize("name", ["homogeneous", "no_false_negatives", "three_studies"])
def test_the_penalised_fit_leaves_every_bound(name):
    path = reference.path(f"inputs/{name}.csv")
    assert any("penalised" in warning for warning in jv.fit(path).warnings)
    fit = jv.fit(path, penalised=True)
    assert fit.converged and set(fit.status.values()) == {"estimated"}
