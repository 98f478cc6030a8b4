"""The derivatives of a whole fit against refits, and `mle` for every kind of review."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from designs import BIVARIATE, EVERY_KIND, simulated

import jaxvine as jv
from jaxvine.kinds import KINDS, choose_model

each_kind = pytest.mark.parametrize("options", EVERY_KIND.values(), ids=EVERY_KIND)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64():
        yield


def outputs(counts, weights, **options):
    found = jv.mle(counts, weights=weights, **options)
    return jnp.r_[found.estimates, found.se, found.loglik]


def of_fit(fit):
    return np.r_[fit.estimates.estimate, fit.estimates.se, fit.loglik]


def counts_of(studies, options):
    return 1.0 * choose_model(**options).bind(studies).counts_of(studies)


@pytest.fixture(scope="module")
def along():
    """The bivariate model's outputs, and their derivatives along a change in counts and weights."""
    return jax.jit(partial(jax.jvp, partial(outputs, **BIVARIATE)))


def check_against_refits(along, counts, weights, counts_change, weights_change, arbitrary=()):
    """`arbitrary` are the places of estimates that are not identified."""
    changes, step = (counts_change, weights_change), 0.01
    here, derivative = along((counts, weights), changes)
    one, two, three = (
        along((counts + s * counts_change, weights + s * weights_change), changes)[0]
        for s in step * np.arange(1, 4)
    )
    # A one-sided difference of the third order: next to an empty cell, the second is too rough.
    by_refits = (18 * one - 9 * two + 2 * three - 11 * here) / (6 * step)
    known = np.isfinite(here) & ~np.isin(np.arange(len(here)), arbitrary)
    assert np.abs(by_refits[known]).max() > 0.01
    np.testing.assert_allclose(derivative[known], by_refits[known], rtol=0.01, atol=1e-4)
    return here, derivative


@pytest.mark.slow
def test_whole_weights_repeat_or_drop_a_study(along, example):
    counts, weights = 1.0 * example.counts, np.resize([1.0, 2, 0, 1, 3], len(example))
    found, _ = along((counts, weights), (counts, weights))
    repeated = jv.Studies.from_counts(np.repeat(example.counts, weights.astype(int), 0))
    np.testing.assert_allclose(found, of_fit(jv.fit(repeated, **BIVARIATE)), atol=5e-4)
    for bad in (-weights, weights * (np.arange(len(weights)) < 3), weights * np.nan):
        assert np.isnan(along((counts, bad), (counts, weights))).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_derivatives_by_weights_and_counts_agree_with_refits(along, example, seed):
    random, counts = np.random.default_rng(seed), 1.0 * example.counts
    counts[seed, 1] = 0  # The derivative by an empty cell is one-sided.
    weights = random.uniform(0.5, 2, len(counts))
    check_against_refits(along, counts, weights, 0 * counts, random.normal(size=len(counts)))
    check_against_refits(along, counts, weights, random.uniform(0, 1, counts.shape), 0 * weights)


@pytest.mark.slow
def test_a_parameter_on_a_bound_stays_there(along, example):
    counts, weights = 1.0 * example.counts, np.ones(len(example))
    change = np.random.default_rng(0).uniform(0, 1, counts.shape)
    counts[:, 2:4] = counts[:, :2]  # Specificity falls exactly as sensitivity rises.
    here, derivative = check_against_refits(along, counts, weights, change, change[:, 0])
    assert here[4] == -0.95 and derivative[4] == 0 and np.isnan(here[9])
    counts[:, 2:4], change[:, 2:4] = (20, 80), 0
    here, derivative = check_against_refits(along, counts, weights, change, change[:, 0], [4])
    assert here[3] == 0 and derivative[3] == 0 and np.isnan(here[8])


@pytest.mark.slow
def test_influence_and_sandwich_errors_are_the_derivatives_by_the_weights(along, bivariate):
    counts, weights = 1.0 * bivariate.studies.counts, np.ones(bivariate.n_studies)
    rows = [along((counts, weights), (0 * counts, one))[1][:5] for one in np.eye(len(weights))]
    np.testing.assert_allclose(jv.influence(bivariate).iloc[:, :5], -np.array(rows), atol=1e-4)
    errors = np.sqrt(np.square(rows).sum(0))
    np.testing.assert_allclose(jv.sandwich(bivariate).sandwich_se, errors, rtol=2e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    "options", [BIVARIATE, {**BIVARIATE, "margin": "beta", "quadrature": "legendre"}], ids=str
)
def test_reverse_mode_under_vmap_agrees_with_refits(example, options):
    def measure(counts, weights):
        found = jv.mle(counts, weights=weights, **options)
        return found.estimates[:4].sum() + 5 * found.se[0] + found.loglik / 100

    gradients = jax.jit(jax.vmap(jax.value_and_grad(measure, (0, 1))))
    counts = 1.0 * np.array([example.counts, example.counts])
    counts[1, :, 2:4] = 20, 80  # A dispersion of zero, with a standard error of NaN.
    weights, random = np.ones(counts.shape[:2]), np.random.default_rng(0)
    changes = random.uniform(0, 1, counts.shape), random.normal(size=weights.shape)
    changes[0][1, :, 2:4] = 0
    here, (by_counts, by_weights) = gradients(counts, weights)
    near, far = (
        gradients(counts + s * changes[0], weights + s * changes[1])[0] for s in (0.01, 0.02)
    )
    derivative = (by_counts * changes[0]).sum((1, 2)) + (by_weights * changes[1]).sum(1)
    np.testing.assert_allclose(derivative, (4 * near - far - 3 * here) / 0.02, rtol=0.01)


def test_what_cannot_be_done_right_is_refused(example):
    with pytest.raises(jv.InputError, match="each of the 24 studies"):
        jv.mle(example, weights=np.ones(3))
    with pytest.raises(jv.InputError, match="design=studies"):
        jv.mle(example.counts, model=jv.Clustered())
    with pytest.raises(jv.InputError, match=r"shape \(24, 6\); got \(5, 6\)"):
        jv.mle(example.counts[:5], design=example)


@pytest.mark.slow
def test_second_derivatives_are_refused(example):
    def sensitivity(weights):
        return jv.mle(example, weights=weights, **BIVARIATE).estimates[0]

    with pytest.raises(jv.InputError, match="first derivatives only"):
        jax.eval_shape(jax.hessian(sensitivity), np.ones(len(example)))


def test_every_kind_is_listed():
    listed = {choose_model(**options).kind.name for options in EVERY_KIND.values()}
    assert listed == set(KINDS)


@each_kind
def test_other_counts_in_a_design_give_the_cells_that_a_fit_of_them_reads(options):
    design, other = simulated(options, seed=1), simulated(options, seed=2)
    model = choose_model(**options).bind(design)
    found = jax.jit(partial(model.recounted, design))(counts_of(other, options))
    expected = model.arrange(other)
    assert (expected.cells != model.arrange(design).cells).any()
    for name, values in found._asdict().items():
        np.testing.assert_array_equal(values, getattr(expected, name))


def test_thresholds_that_cannot_be_of_one_group_of_people_give_nan():
    design = simulated(EVERY_KIND["thresholds"])
    model, counts = choose_model(jv.Thresholds()).bind(design), 1.0 * design.counts
    counts[0, 0] += 500
    cells = jax.jit(partial(model.recounted, design))(counts).cells
    assert np.isnan(cells[0]).any() and np.isfinite(cells[1:]).all()


@pytest.mark.long
@each_kind
def test_mle_of_every_kind_gives_the_single_fit_and_its_derivatives(options):
    design, other = simulated(options, seed=1), simulated(options, seed=2)
    along = jax.jit(partial(jax.jvp, partial(outputs, design=design, **options)))
    fit, counts = jv.fit(other, start={}, **options), counts_of(other, options)
    weights = np.ones(fit.n_studies)
    # Towards another review, so that each study's rows stay consistent.
    changes = (counts_of(design, options) - counts) / 10, np.resize([1.0, -0.5], len(weights))
    found, _ = check_against_refits(along, counts, weights, *changes)
    np.testing.assert_allclose(found, of_fit(fit), rtol=0.02, atol=3e-3)
    assert found[-1] == pytest.approx(fit.loglik, abs=0.02)
