"""Each kind of review gives its parameters back, and does all that another fit does."""

import html
import json
import pickle
import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
import reference

import jaxvine as jv

#: A model, its true values, and how many studies to simulate.
KINDS = {
    "shared": (jv.SeveralTests(), [0.9, 0.75, 0.8, 0.9, 0.7, 0.6, 0.4, 0.3, -0.4], 80),
    "factor": (
        jv.SeveralTests(dependence="factor"),
        [0.9, 0.7, 0.8, 0.9, *[0.7] * 4, 0.6, 0.5, -0.4, -0.3],
        80,
    ),
    "thresholds": (
        jv.Thresholds(),
        [-0.3, 0.4, 0.4, 0.5, 0.3, 0.3, 0.2, 0.2, 0.2, 0.4, 0.2, 0, 0, 0],
        60,
    ),
    "joint": (
        jv.JointNonEvaluable(),
        [0.8, 0.75, 0.08, 0.1, *[0.7] * 4, -0.3, 0.2, 0.4, 0, 0, 0],
        60,
    ),
    "hybrid": (
        jv.Hybrid({"design": "case-control"}),
        [0.8, 0.7, 0.4, 0.8, 0.7, 0.5, -0.5, -0.3, 0.4],
        80,
    ),
    "imperfect": (
        jv.ImperfectReference(),
        [0.4, 0.75, 0.88, 0.85, 0.93, 1.3, 0.6, 0.6, 0.2, -0.3],
        60,
    ),
    "paired": (
        jv.PairedTests(),
        [0.2, 0.1, 0.5, 0.1, 0.06, 0.05, *[0.6] * 6, 0.3, -0.3, 0.2, 0.3, 0.4],
        20,
    ),
}
each = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow) for name in KINDS]
)
lengthy = pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=pytest.mark.slow if n == "hybrid" else pytest.mark.long) for n in KINDS],
)


@pytest.fixture(autouse=True)
def close():
    yield
    plt.close("all")


@cache
def fitted(name, count=None):
    model, truth, usual = KINDS[name]
    studies = jv.simulate(truth, model=model, n_studies=count or usual, sizes=600, seed=7)
    return jv.fit(studies, model=model)


@each
def test_simulated_data_give_their_parameters_back(name):
    """Over some reviews, the errors are what the standard errors say."""
    (model, truth, count), seeds = KINDS[name], range(5, 8) if name == "paired" else range(8)
    reviews = (jv.simulate(truth, model=model, n_studies=count, sizes=600, seed=s) for s in seeds)
    fits = jv.fit_many(reviews, model=model)
    scores = np.array([(fit.estimates.estimate - truth) / fit.estimates.se for fit in fits])
    assert all(fit.converged for fit in fits) and np.isnan(scores).mean() < 0.1
    assert np.abs(np.nanmean(scores, 0)).max() * len(seeds) ** 0.5 < 3.5
    assert 0.5 < np.nanmean(scores**2) < 2


@each
def test_it_prints_saves_exports_and_refits(name, tmp_path):
    fit = fitted(name)
    fit.save(tmp_path / "fit.json")
    for copy in (jv.Fit.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert copy.to_dict() == fit.to_dict() and repr(copy) == repr(fit)
        assert jv.accuracy(copy).equals(jv.accuracy(fit))
    assert fit.study_loglik.sum() == pytest.approx(fit.loglik) and "<table>" in fit._repr_html_()
    jv.export(
        {"Fit": fit, "Accuracy": jv.accuracy(fit), "New": jv.predict(fit)}, tmp_path / "a.csv"
    )
    assert fit.estimates.index[-1] in (tmp_path / "a.csv").read_text()
    options = json.loads(json.dumps(fit.to_dict()["options"]))
    again, failed = jv.fit_many([fit.studies, jv.example().take([0])], start=fit, **options)
    assert again.loglik == pytest.approx(fit.loglik, abs=2e-3) and not failed.converged
    drawn = jv.simulate(fit, seed=1)
    assert drawn.labels == fit.studies.labels and drawn != fit.studies
    assert (drawn.counts.sum(1) == fit.studies.counts.sum(1)).all()


@each
def test_the_penalty_moves_a_large_review_little(name):
    fit = fitted(name)
    penalised = jv.fit(fit.studies, start=fit, **fit.options | {"penalised": True})
    assert penalised.converged and set(penalised.status.values()) == {"estimated"}
    moved = (penalised.estimates.estimate - fit.estimates.estimate) / penalised.estimates.se
    assert 0 < moved.iloc[:3].abs().max() < 0.5


@each
def test_an_analysis_that_does_not_apply_says_why(name, tglmm):
    fit = fitted(name)
    # test_every_analysis.py crosses each kind with each analysis of one fit.
    with pytest.raises(jv.InputError, match="cannot be ranked together"):
        jv.compare([fit, tglmm])
    for analysis in (
        jv.compare_tests,
        jv.threshold_accuracy,
        jv.against_reference,
        jv.plot.network,
    ):
        with pytest.raises(jv.InputError, match="needs a fit with model="):
            analysis(tglmm)


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=pytest.mark.long if n == "paired" else pytest.mark.slow) for n in KINDS],
)
def test_it_has_a_report(name, tmp_path):
    fit = fitted(name, 12)
    jv.write_report(fit, tmp_path / "report.html")
    page = html.unescape(re.sub(r'base64,[^"]*', "", (tmp_path / "report.html").read_text()))
    assert "could not be completed" not in page and not re.search(r"\bnan\b", page)
    assert "Summary ROC plot" in page and "Summary of findings" in page and "12 studies" in page
    if name != "thresholds":
        assert f"sensitivity is {jv.accuracy(fit).estimate.iloc[0]:.1%}" in page


@lengthy
def test_the_posterior_agrees_with_the_penalised_fit(name):
    fit = fitted(name, 8 if name == "paired" else 20)
    draws = jv.posterior(fit, draws=100, chains=2)
    ours, theirs = jv.accuracy(draws).iloc[:2], jv.accuracy(fit).iloc[:2]
    assert ((ours.estimate - theirs.estimate).abs() < (theirs.upper - theirs.lower) / 4).all()
    assert ((ours.upper - ours.lower) / (theirs.upper - theirs.lower)).between(0.5, 1.7).all()
    new = jv.predict(draws).iloc[:2]
    assert (new.lower < ours.lower).all() and jv.plot.sroc(draws).lines


@pytest.mark.slow
def test_a_simulation_study_of_other_kinds(tmp_path):
    (tmp_path / "design.toml").write_text(
        """seed = 1
replicates = 4
[[scenario]]
name = "two"
model = "several-tests"
parameters = { "sensitivity[CT]" = 0.9, "sensitivity[MRI]" = 0.8 }
n_studies = 12
[[model]]
name = "shared"
model = { kind = "several-tests", column = "test" }
[[model]]
name = "alone"
model = { kind = "several-tests", within = false }
"""
    )
    summary = jv.run_study(tmp_path / "design.toml", tmp_path / "out").loc["two"]
    assert summary.true["alone", "sensitivity[MRI]"] == pytest.approx(0.8)
    assert np.isnan(summary.true["alone", "dispersion_sensitivity"])
    assert summary.bias["shared", "sensitivity[CT]"] == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("name", KINDS)
def test_a_saved_fit_of_format_2_opens(name):
    saved = json.loads(
        (path := reference.ROOT / f"tests/fixtures/fit_format_2/{name}.json").read_text()
    )
    fit = jv.Fit.load(path)
    assert saved["version"] == 2 and fit.options["model"].name == KINDS[name][0].name
    assert fit.to_dict()["parameters"] == saved["parameters"]
    # The working scale is part of the format: the stored numbers must still mean these estimates.
    from jaxvine.fitting.result import solution_of

    assert solution_of(fit).natural.tolist() == pytest.approx(fit.estimates.estimate.tolist())
    assert jv.accuracy(fit).notna().all(axis=None)
