"""The posterior against maximum likelihood, importance sampling and the prior."""

import json
import subprocess
import sys

import numpy as np
import pytest
import reference
from matplotlib.path import Path
from scipy import signal, special, stats

import jaxvine as jv
from jaxvine.bayes.chains import diagnose, findings_for
from jaxvine.bayes.priors import tensorflow_probability

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
]


@pytest.fixture(scope="module")
def telomerase():
    return jv.posterior(jv.fit(reference.data("telomerase"), prevalence=False))


def test_sixty_studies_agree_with_maximum_likelihood():
    fit = jv.fit(jv.simulate(n_studies=60, prevalence=False, seed=6), prevalence=False)
    ours, theirs = jv.posterior(fit, draws=400).estimates, fit.estimates
    assert ours.index.equals(theirs.index) and ours.columns.equals(theirs.columns)
    assert (np.abs(ours.estimate - theirs.estimate) < 0.45 * theirs.se).all()
    np.testing.assert_allclose(ours.se, theirs.se, rtol=0.15)


def test_a_bivariate_posterior_agrees_with_importance_sampling(telomerase):
    """Proposals are scored on a plain grid, and by the priors as the manual states them."""
    assert telomerase.converged and not telomerase.warnings and telomerase.integration_error < 0.1
    random, count = np.random.default_rng(0), 12_000
    proposals = [
        stats.t(5, 1.2, 0.2),
        stats.t(5, 2.2, 0.7),
        stats.gamma(4, scale=0.13),
        stats.gamma(10, scale=0.19),
        stats.beta(1.6, 4, -0.95, 1.9),
    ]
    priors = [stats.norm(0, 3)] * 2 + [stats.halfnorm(0, 1.5)] * 2 + [stats.beta(2, 2, -0.95, 1.9)]
    x = np.array([one.rvs(count, random) for one in proposals])
    logs = sum(p.logpdf(v) - q.logpdf(v) for p, q, v in zip(priors, proposals, x, strict=True))
    # Specificity varies most, so it gets a fine grid; sensitivity given it is nearly normal.
    outer, (inner, weights) = np.linspace(-4.5, 4.5, 61), np.polynomial.hermite_e.hermegauss(8)
    rho = np.sin(np.pi / 2 * x[4])
    first = x[0] + x[2] * (rho * outer[:, None] + np.sqrt(1 - rho**2) * inner[:, None, None])
    second = x[1] + x[3] * outer[:, None]
    (hit, miss), (clear, alarm) = (special.log_expit([v, -v]) for v in (first, second))
    for tp, fn, fp, tn in telomerase.fit.studies.counts[:, :4]:
        given = np.tensordot(weights, np.exp(tp * hit + fn * miss), 1)
        logs += np.log(stats.norm.pdf(outer) @ (given * np.exp(tn * clear + fp * alarm)) + 1e-300)
    shares = special.softmax(logs)
    assert 1 / (shares @ shares) > 2000
    x[:2] = special.expit(x[:2])
    for values, (name, row) in zip(x, telomerase.estimates.iterrows(), strict=True):
        below = [shares[values < end].sum() for end in (row.lower, row.estimate, row.upper)]
        assert (np.abs(np.array(below) - [0.025, 0.5, 0.975]) < [0.013, 0.04, 0.013]).all(), name


def assert_follows(draws, distribution):
    assert stats.kstest(draws.ravel(), distribution).statistic < 0.04


def test_with_no_data_the_draws_follow_the_default_priors(bivariate):
    draws = jv.posterior(bivariate, prior_only=True, draws=1500).draws
    assert_follows(special.logit(draws["sensitivity"]), stats.norm(0, 3).cdf)
    assert_follows(draws["dispersion_specificity"], stats.halfnorm(0, 1.5).cdf)
    assert_follows(draws["tau_sensitivity_specificity"], stats.beta(2, 2, -0.95, 1.9).cdf)


def test_with_no_data_the_draws_follow_a_users_priors(bivariate):
    tfd = tensorflow_probability().distributions
    priors = {
        "sensitivity": tfd.Beta(8.0, 2.0),
        "specificity": tfd.Uniform(0.5, 1.0),
        "dispersion_sensitivity": tfd.Gamma(2.0, 3.0),
        "dispersion_specificity": tfd.Uniform(0.0, 2.0),
        "tau_sensitivity_specificity": tfd.Normal(-0.3, 0.5),
    }
    cut = stats.truncnorm(-0.65 / 0.5, 1.25 / 0.5, -0.3, 0.5)
    expected = [
        stats.beta(8, 2),
        stats.uniform(0.5, 0.5),
        stats.gamma(2, scale=1 / 3),
        stats.uniform(0, 2),
        cut,
    ]
    draws = jv.posterior(bivariate, priors=priors, prior_only=True, draws=1500).draws
    for name, distribution in zip(priors, expected, strict=True):
        assert_follows(draws[name], distribution.cdf)
    for prior, message in [(0.5, "scalar distribution"), (tfd.Uniform(2.0, 3.0), "no weight")]:
        with pytest.raises(jv.InputError, match=message):
            jv.posterior(bivariate, priors={"sensitivity": prior})


@pytest.mark.parametrize("name", ["inputs/three_studies.csv", "data/telomerase.csv"])
def test_small_reviews_mix_from_the_command_line(run, name):
    status, out, _ = run("fit", reference.path(name), "--bayes", "--json", "--show", "predict")
    result = json.loads(out)
    assert status == 0 and len(result["parameters"]) == 9 and len(result["predict"]) == 3
    assert all(row["r_hat"] < 1.01 and row["se"] > 0 for row in result["parameters"].values())


def test_arviz_takes_the_draws_and_agrees_on_the_diagnostics(telomerase):
    import arviz

    draws, ours = telomerase.draws, telomerase.diagnostics
    assert draws["sensitivity"].shape == (4, 1000)
    for name, values in draws.items():
        assert ours.r_hat[name] == pytest.approx(float(arviz.rhat(values)), abs=1e-3)
        # ArviZ also forces the autocorrelations to fall, which can only raise its figure.
        assert ours.ess_bulk[name] < 1.01 * float(arviz.ess(values))
    assert len(arviz.summary(draws)) == 5


def test_effective_size_of_an_autoregression():
    noise = np.random.default_rng(0).standard_normal((4, 20_000, 10))
    sizes = diagnose(signal.lfilter([1], [1, -0.6], noise, axis=1))[:, 1]
    assert sizes.mean() == pytest.approx(80_000 * 0.4 / 1.6, rel=0.05)


def test_poor_chains_are_reported_and_seeds_repeat(bivariate):
    chains = np.random.default_rng(0).standard_normal((4, 500, 2))
    chains[0, :, 1] += 1
    found = list(map(str, findings_for(["good", "stuck"], diagnose(chains), 3, 2000, 0.5)))
    assert "disagree" in found[0] and "stuck" in found[0] and "good" not in found[0]
    assert "3 of 2,000" in found[1] and "integrated" in found[2]
    one, other = (jv.posterior(bivariate, draws=20, chains=2, seed=3) for _ in range(2))
    assert one.estimates.equals(other.estimates) and one.warnings


def test_analyses_and_plots_work_from_the_draws(telomerase):
    s, c, sd_s, sd_c, tau = (values.ravel() for values in telomerase.draws.values())
    np.testing.assert_allclose(
        jv.accuracy(telomerase).loc["lr_positive"],
        np.quantile(s / (1 - c), [0.5, 0.025, 0.975]),
        rtol=1e-4,
    )
    z, rho = np.random.default_rng(0).standard_normal((2, 20, len(s))), np.sin(np.pi / 2 * tau)
    new = special.expit(
        [
            special.logit(s) + sd_s * z[0],
            special.logit(c) + sd_c * (rho * z[0] + np.sqrt(1 - rho**2) * z[1]),
        ]
    ).reshape(2, -1)
    for values, (_, row) in zip(new, jv.predict(telomerase).iterrows(), strict=True):
        assert ((row.lower < values) & (values < row.upper)).mean() == pytest.approx(
            0.95, abs=0.006
        )
    shape, axes = jv.sroc(telomerase), ["sensitivity", "specificity"]
    assert Path(shape.prediction[axes]).contains_points(new.T).mean() == pytest.approx(
        0.95, abs=0.012
    )
    assert Path(shape.confidence).contains_points(np.c_[s, c]).mean() == pytest.approx(
        0.95, abs=0.005
    )
    texts = [text.get_text() for text in jv.plot.forest(telomerase).axes[0].texts]
    assert "{:.2f} [{:.2f}, {:.2f}]".format(*np.quantile(s, [0.5, 0.025, 0.975])) in texts
    assert jv.plot.sroc(telomerase).lines


@pytest.mark.parametrize(
    ("source", "advice"),
    [
        (
            "raise ModuleNotFoundError('absent', name='tensorflow_probability')",
            "bayes extra, or run: pip install tfp-nightly==",
        ),
        (
            "raise AttributeError('jax.interpreters.xla has no pytype_aval_mappings')",
            "pip uninstall -y tensorflow-probability",
        ),
    ],
)
def test_a_missing_or_stale_library_says_what_to_install(review, source, advice):
    review.with_name("tensorflow_probability.py").write_text(source)
    command = [sys.executable, "-m", "jaxvine", "fit", review.name, "--bayes"]
    done = subprocess.run(command, cwd=review.parent, capture_output=True, text=True)
    assert done.returncode == 2 and advice in done.stderr and "Traceback" not in done.stderr
