"""With no gold standard, intervals follow the likelihood's ridges."""

import json

import numpy as np
import pytest
import reference
from designs import EVERY_KIND, simulated
from hard_reviews import hard_review_of
from matplotlib.path import Path
from scipy.special import logit

import jaxvine as jv
from jaxvine.analysis.influence import without_each
from jaxvine.fitting.quantities import linear
from jaxvine.fitting.ridges import Region, Ridge, from_angle
from jaxvine.fitting.single import problem_of
from jaxvine.model import parameters
from jaxvine.model.margins import MARGINS

MODEL = jv.ImperfectReference()
ENDS = ["lower", "upper"]


@pytest.fixture(scope="module")
def weak():
    return jv.fit(reference.path("inputs/weak_reference.csv"), model=MODEL)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("radius", [1.0, 2.0, 3.0])
def test_a_quadratic_likelihood_gives_the_delta_method(seed, radius):
    random = np.random.default_rng(seed)
    factor = 0.01 * random.normal(size=(3, 3))
    covariance, top = factor @ factor.T, np.array([0.2, 1.0, -1.0])
    slope, roots = covariance[0] / covariance[0, 0] ** 0.5, np.array([0, 1, 2, 3.0])
    given = np.tile(covariance - np.outer(slope, slope), (4, 1, 1))
    ridges = [Ridge(0, top + side * np.outer(roots, slope), given, roots) for side in (-1, 1)]
    means = tuple(parameters.mean(str(j), j, MARGINS["logit"]) for j in range(3))
    weights = random.normal(size=(4, 3))
    ends = Region(means, tuple(ridges)).ranges(linear(weights), radius)
    reach = radius * np.sqrt(np.diag(weights @ covariance @ weights.T))
    # Ellipsoids that are 30 degrees apart can miss the end by this share.
    error = 1 - np.cos(np.radians(15))
    np.testing.assert_allclose(ends - (weights @ top)[:, None], np.c_[-reach, reach], rtol=error)


def test_a_ridge_is_extrapolated_for_a_higher_level():
    mean = parameters.mean("p", 0, MARGINS["logit"])
    points = from_angle(mean, np.array([[1.0], [0.9], [0.8]]))
    ridge = Ridge(0, points, np.zeros((3, 1, 1)), np.array([0, 1, 2.0]))
    ((lower, _),) = Region((mean,), (ridge,)).ranges(linear(np.eye(1)), 4.0)
    assert lower == pytest.approx(logit(np.sin(0.6) ** 2))


@pytest.mark.slow
def test_the_interval_is_near_the_profile_likelihoods(weak):
    assert weak.estimates.loc["sensitivity", ENDS].tolist() == pytest.approx([0.61, 0.93], abs=0.02)
    assert 0.85 < weak.estimates.lower["specificity_ref"] < 0.95
    assert weak.estimates.upper["sensitivity_ref"] == 1
    assert not any("too wide" in text for text in weak.warnings)
    assert any("say little about sensitivity," in text for text in weak.warnings)
    assert "accuracy and prevalence looks the same" in " ".join(weak.notices)


@pytest.mark.slow
def test_what_is_derived_holds_the_truth_too(weak):
    """The file was simulated with a sensitivity of 0.8, and the estimate is 0.67."""
    table = jv.accuracy(weak, prevalence=0.3)
    assert table.loc["sensitivity", ENDS].tolist() == pytest.approx(
        weak.estimates.loc["sensitivity", ENDS].tolist()
    )
    for name, truth in {"lr_negative": 0.2 / 0.9, "npv": 0.63 / 0.69, "fn_per_1000": 60}.items():
        assert table.lower[name] < truth < table.upper[name]
    curves = jv.sroc(weak)
    assert Path(curves.confidence).contains_point([0.8, 0.9])
    assert not Path(curves.confidence).contains_point([0.5, 0.9])
    new = jv.predict(weak)
    assert new.upper["sensitivity"] > table.upper["sensitivity"]
    assert curves.prediction.sensitivity.max() > table.upper["sensitivity"]


@pytest.mark.slow
def test_a_saved_fit_keeps_its_ridges(weak, tmp_path):
    path = tmp_path / "fit.json"
    weak.save(path)
    np.testing.assert_allclose(
        jv.accuracy(jv.Fit.load(path), level=0.9), jv.accuracy(weak, level=0.9)
    )
    saved = json.loads(path.read_text())
    saved["solution"]["ridges"][0]["roots"].pop()
    path.write_text(json.dumps(saved))
    with pytest.raises(jv.InputError, match="damaged"):
        jv.Fit.load(path)


@pytest.mark.long
def test_the_reports_refits_give_no_interval_that_would_not_hold(weak):
    table = without_each(jv.fit(weak.studies.take(range(5)), model=MODEL), None, False, False)
    assert table.sensitivity.notna().any() and table.sensitivity_lower.isna().all()


@pytest.mark.slow
def test_standard_errors_do_not_depend_on_how_near_to_its_limit_a_mean_stops():
    options = EVERY_KIND["imperfect"]
    studies = simulated(options, seed=2)
    fit = jv.fit(studies, start={}, **options)
    held = jv.fit(studies, start=fit, hold={"specificity_ref": 1 - 1e-9}, **options)
    estimate, se, lower, upper = fit.estimates.loc["specificity_ref"]
    assert estimate > 0.999 and np.isnan(se) and lower < 0.95 and upper == 1
    np.testing.assert_allclose(fit.estimates.se, held.estimates.se, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "near_highest"),
    [
        (80, [0.39, 0.99, 0.85, 0.82, 0.86, 0.35, 1.4, 0.82, -0.84, 0.3]),
        (208, [0.1, 0.99, 0.8, 0.95, 0.85, 0.53, 1.38, 0.82, -0.31, -0.9]),
        (351, [0.29, 0.93, 0.99, 0.72, 0.84, 0.55, 0.48, 0.58, -0.9, 0.3]),
    ],
)
def test_the_search_finds_a_maximum_far_from_the_observed_accuracy(seed, near_highest):
    """From the uncorrected tables, every start ends over 2 lower in these simulated reviews."""
    studies, options = hard_review_of("imperfect", seed)
    highest = jv.fit(studies, start=near_highest, **options)
    assert jv.fit(studies, **options).loglik == pytest.approx(highest.loglik, abs=1e-3)


@pytest.mark.slow
def test_no_start_has_a_reference_that_is_no_better_than_chance(weak):
    problem = problem_of(jv.fit(weak.studies, model=jv.ImperfectReference(sensitivity_ref=0.25)))
    (start,) = problem.other_starts()
    assert np.isfinite(start).all()
    problem.model.check(start)
