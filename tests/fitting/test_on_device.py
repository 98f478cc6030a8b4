"""Whole fits as pure functions, and the batches that an accelerator gets, run on the CPU."""

import re
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from designs import BIVARIATE, EVERY_KIND, simulated

import jaxvine as jv
from jaxvine.estimation import fixed_shape, programs
from jaxvine.fitting import stacked
from jaxvine.fitting.single import Recipe
from jaxvine.runtime import compiler, devices

pytestmark = pytest.mark.slow


def agree(found, fit):
    assert found.converged and found.loglik == pytest.approx(fit.loglik, abs=1e-3)
    np.testing.assert_allclose(found.estimates, fit.estimates.estimate, atol=1e-3)
    assert found.integration_error == pytest.approx(fit.integration_error, abs=0.02)
    np.testing.assert_allclose(found.se, fit.estimates.se, rtol=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"root": "prevalence", "truncated": True},
        {"margin": "beta", "copula": "clayton90", "prevalence": False, "quadrature": "legendre"},
    ],
    ids=["adaptive", "legendre"],
)
def test_mle_under_jit_and_vmap_gives_the_single_fits(options):
    truth = {name: value for name, value in options.items() if name != "quadrature"}
    reviews = [jv.simulate(sizes=[120] * count, seed=count, **truth) for count in (30, 24, 20)]
    perfect = reviews[2].counts * [1, 0, 1, 1, 1, 1]
    reviews[2] = jv.Studies.from_counts(perfect)
    tables = [np.pad(one.counts, ((0, 30 - len(one)), (0, 0))) for one in reviews]
    too_few, negative = tables[0] * (np.arange(30) < 2)[:, None], -tables[0]
    with jax.enable_x64():
        found = jax.jit(jax.vmap(partial(jv.mle, **options)))(
            np.array([*tables, too_few, negative])
        )
    found = jax.tree.map(np.asarray, found)
    for i, review in enumerate(reviews):
        agree(jax.tree.map(lambda x, i=i: x[i], found), jv.fit(review, start={}, **options))
    assert found.estimates[2, 0] == 1
    assert np.isnan(found.estimates[3:]).all() and not found.converged[3:].any()


def test_mle_refuses_what_it_cannot_do_right(example):
    with pytest.raises(jv.InputError, match="enable_x64"):
        jax.jit(jv.mle)(example.counts)
    with pytest.raises(jv.InputError, match="4 or 6 columns"):
        jv.mle(example.counts[:, :3])


@pytest.fixture
def calls(monkeypatch):
    """Take the CPU for an accelerator. Lists the programs that are then run, by name."""
    names, run = [], compiler.run

    def recording(compiled, *arguments):
        names.extend(
            key[0].__name__ for key, one in list(compiler._programs.items()) if one is compiled
        )
        return run(compiled, *arguments)

    monkeypatch.setattr(devices, "is_accelerator", lambda device: True)
    monkeypatch.setattr(stacked, "BATCH", 20)
    monkeypatch.setattr(compiler, "run", recording)
    return names


def test_batches_give_the_single_fits_and_only_doubtful_reviews_get_more_work(calls):
    clear = [jv.simulate(sizes=[200] * (24 + i), seed=i, **BIVARIATE) for i in range(8)]
    doubtful = jv.Studies.from_counts([[40, 10, 10, 90]] * 5)
    for reviews in (clear[:2], clear):
        calls.clear()
        jv.fit_many(reviews, **BIVARIATE)
        assert calls == ["fit_batch"]
    results = jv.fit_many([*clear, doubtful, clear[0].take([0]), "absent.csv"], **BIVARIATE)
    assert "optimise" in calls and "at least 3" in results[-2].error and not results[-1].converged
    for review, result in zip([*clear, doubtful], results, strict=False):
        single = jv.fit(review, **BIVARIATE)
        assert result.loglik == pytest.approx(single.loglik, abs=2e-4)
        assert (result.status, result.warnings) == (single.status, single.warnings)
        np.testing.assert_allclose(result.estimates, single.estimates, rtol=2e-3, atol=2e-4)


LEFT_BY_THE_BATCH = "The batch left this review to be fitted alone."


def refuse_to_solve(recipe, problem):
    raise jv.InputError(LEFT_BY_THE_BATCH)


@pytest.mark.long
@pytest.mark.parametrize("options", EVERY_KIND.values(), ids=EVERY_KIND)
def test_batches_of_every_kind_give_the_single_fits(calls, monkeypatch, options):
    monkeypatch.setattr(stacked, "BATCH", 2)
    # The shorter review's padding is integrated beside the other's studies.
    reviews = [simulated(options, seed=seed, count=count) for seed, count in ((2, 24), (3, 20))]
    # So that the batch's own results are seen, it keeps more of them, and none is fitted alone.
    options = {**options, "start": {}}
    monkeypatch.setattr(stacked, "_UNSETTLED", 0.05)
    with monkeypatch.context() as patch:
        patch.setattr(Recipe, "solve", refuse_to_solve)
        results = jv.fit_many(reviews, **options)
    assert "fit_batch" in calls and any(result.converged for result in results)
    for review, result in zip(reviews, results, strict=True):
        if not result.converged:
            assert result.error == LEFT_BY_THE_BATCH
        else:
            # A fit takes its Hessian before its last step. A second one takes it at the maximum,
            # as the batch does, which shows in the standard error of a nearly flat tau.
            near = jv.fit(review, **options).estimates.estimate
            single = jv.fit(review, **options | {"start": dict(near)})
            assert abs(result.loglik - single.loglik) < 2e-4 + result.integration_error
            assert result.status == single.status
            np.testing.assert_allclose(result.estimates, single.estimates, rtol=0.01, atol=3e-3)


def test_the_bootstrap_and_simulation_studies_run_in_batches(calls, monkeypatch, tmp_path):
    fit = jv.fit(jv.simulate(sizes=[200] * 32, seed=1, **BIVARIATE), **BIVARIATE)
    design = {
        "seed": 1,
        "replicates": 12,
        "scenario": [{"sizes": 200, **BIVARIATE}],
        "model": [BIVARIATE],
    }

    def both(folder):
        calls.clear()
        return jv.bootstrap(fit, 20).estimates, jv.run_study(design, tmp_path / folder)

    batched = both("batched")
    assert calls.count("fit_batch") == 2
    monkeypatch.setattr(devices, "is_accelerator", lambda device: False)
    for ours, theirs in zip(batched, both("single"), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=5e-3, atol=5e-4)
    assert "fit_batch" not in calls


def check_for_cuda(function, *arguments, reverse_mode=False):
    leaves, tree = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(tree, leaves))))
    with jax.enable_x64():
        module = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    # A host callback would be a custom call.
    assert "stablehlo.while" in module and "stablehlo.custom_call" not in module
    scatters = re.findall(r'"stablehlo\.scatter".*', module)
    if not reverse_mode:  # There, JAX turns each choice of columns into such a scatter.
        assert [line for line in scatters if "unique_indices = true" not in line] == []


def check_batch_for_cuda(studies, **options):
    recipe = Recipe.of(**options)
    problem = recipe.problem(recipe.request.select(studies), devices.host())
    _, choice, (task, *_) = stacked.prepare(recipe, problem)
    choice = choice._replace(kernel=replace(choice.kernel, accelerator=True))
    tasks = jax.tree.map(lambda leaf: np.stack([leaf] * 2), task)
    check_for_cuda(partial(fixed_shape.fit_batch, choice), tasks)
    return choice, task


@pytest.mark.parametrize("quadrature", ["adaptive", "legendre"])
def test_it_lowers_for_cuda_with_no_host_callback_and_no_unordered_scatter(example, quadrature):
    # Every margin's and family's code is in one of the two.
    margins = ("probit", "cloglog", "beta") if quadrature == "adaptive" else "logit"
    options = {"margin": margins, "copula": "normal,frank,clayton", "quadrature": quadrature}
    choice, task = check_batch_for_cuda(example, **options)
    single = task._replace(settings=np.zeros(3), starts=task.vectors, start_count=np.int64(2))
    check_for_cuda(partial(programs.optimise, replace(choice.kernel, top=None)), single)


@pytest.mark.long
@pytest.mark.parametrize("options", EVERY_KIND.values(), ids=EVERY_KIND)
def test_every_kind_lowers_for_cuda(options):
    check_batch_for_cuda(simulated(options), **options)


@pytest.mark.long
def test_optax_and_derivatives_lower_for_cuda(example):
    def sensitivity(counts, weights):
        return jv.mle(counts, weights=weights, optimizer="lbfgs", **BIVARIATE).estimates[0]

    data = 1.0 * example.counts, np.ones(len(example))
    check_for_cuda(jax.grad(sensitivity, (0, 1)), *data, reverse_mode=True)
    check_batch_for_cuda(example, optimizer="lbfgs", **BIVARIATE)
