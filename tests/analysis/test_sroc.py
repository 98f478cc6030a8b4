"""The SROC's regions and curves hold their stated shares of simulated studies."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.path import Path
from reference import default_model
from scipy import integrate, special, stats

import jaxvine as jv
from jaxvine.analysis.regions import confidence_region
from jaxvine.analysis.results import summaries_of

AXES = ["sensitivity", "specificity"]


def inside(boundary, points):
    return Path(special.logit(boundary[AXES].to_numpy())).contains_points(points)


@pytest.mark.parametrize(
    ("margin", "copula", "root", "taus"),
    [
        ("logit", "clayton90,clayton,clayton", "sensitivity", [-0.6, 0.3, 0.2]),
        ("beta", "clayton270,clayton,clayton", "sensitivity", [-0.5, 0.3, 0.2]),
        ("logit", "clayton90,clayton,clayton", "specificity", [-0.6, 0.3, 0.2]),
        ("logit", "clayton90,clayton180,clayton270", "prevalence", [-0.5, 0.4, -0.5]),
        ("logit", "clayton90,clayton,clayton", "sensitivity", [0.2, 0.3, 0.2]),
        ("beta", "frank", "specificity", [-0.95, 0.3, 0.2]),
    ],
)
def test_regions_and_curves_by_simulation(tglmm, margin, copula, root, taus):
    model = default_model(margin=margin, copula=copula, root=root)
    working = np.array([1.5, 1.0, -1.0, *np.array([1, 0.7, 0.8]) * model.parameters[3].unit, *taus])
    fit = replace(tglmm, _solution=replace(tglmm._solution, model=model, working=working))
    shape = jv.sroc(fit, probabilities=(0.5, 0.95), plug_in=True)
    logits = model.latent(working, 60_000, np.random.default_rng(0))[:, :2]
    for probability, region in shape.prediction.groupby("probability"):
        hits = sum(inside(piece, logits) for _, piece in region.groupby("piece")) % 2
        assert hits.mean() == pytest.approx(probability, abs=0.008)
    for (response, quantile), curve in shape.curves.groupby(["response", "quantile"]):
        j, line = AXES.index(response), special.logit(curve[AXES].to_numpy())
        below = logits[:, j] < np.interp(logits[:, 1 - j], line[:, 1 - j], line[:, j])
        # A curve of the wrong rotation can hold the right share overall, but not in each third.
        for third in np.array_split(below[np.argsort(logits[:, 1 - j])], 3):
            assert third.mean() == pytest.approx(
                quantile, abs=4 * np.sqrt(quantile * (1 - quantile) / 20_000)
            )


@pytest.mark.parametrize("root", ["sensitivity", "prevalence"])
def test_the_normal_model_has_closed_forms(example, root):
    fit = jv.fit(example, root=root)
    shape, values = jv.sroc(fit, plug_in=True), jv.revman(fit).value.to_numpy()
    centre, covariance = values[:2], values[[[2, 4], [4, 3]]]
    gaps = special.logit(shape.prediction[AXES].to_numpy()) - centre
    np.testing.assert_allclose(
        (gaps @ np.linalg.inv(covariance) * gaps).sum(1), stats.chi2.ppf(0.95, 2), rtol=0.005
    )
    density = stats.multivariate_normal(centre, covariance).pdf(special.logit(shape.density[AXES]))
    np.testing.assert_allclose(shape.density.density, density, atol=1e-3 * density.max())

    def median(specificity):
        return special.expit(
            centre[0]
            + covariance[0, 1] / covariance[1, 1] * (special.logit(specificity) - centre[1])
        )

    assert shape.auc == pytest.approx(integrate.quad(median, 0, 1)[0], abs=2e-4)
    seen = example.counts[:, 3] / example.counts[:, 2:4].sum(1)
    assert shape.partial_auc == pytest.approx(
        integrate.quad(median, seen.min(), seen.max())[0] / np.ptp(seen), abs=2e-4
    )


@pytest.mark.parametrize("root", ["sensitivity", "prevalence"])
def test_with_huge_studies_predictions_are_those_of_a_normal_sample(root):
    """Student's interval and Hotelling's region, which are exact there."""
    studies = jv.simulate(sizes=[10**7] * 8, seed=5)
    fit, counts = jv.fit(studies, root=root), studies.counts
    logits = np.log(counts[:, [0, 3]] / counts[:, [1, 2]])
    centre, covariance = logits.mean(0), np.cov(logits.T) * (1 + 1 / 8)
    reach = stats.t.ppf(0.975, 7) * np.sqrt(np.diag(covariance))
    ends = special.logit(jv.predict(fit).loc[AXES, ["lower", "upper"]])
    np.testing.assert_allclose(ends, np.c_[centre - reach, centre + reach], atol=0.002)
    gaps = special.logit(jv.sroc(fit).prediction[AXES].to_numpy()) - centre
    radius = 2 * 7 / 6 * stats.f.ppf(0.95, 2, 6)
    np.testing.assert_allclose((gaps @ np.linalg.inv(covariance) * gaps).sum(1), radius, rtol=0.01)


def test_a_dispersion_of_zero_still_leaves_room_for_a_new_study():
    fit = jv.fit(jv.Studies.from_counts([[40, 10, 10, 90]] * 5), prevalence=False)
    assert (fit.estimates.estimate[2:4] == 0).all()
    new, region = jv.predict(fit), jv.sroc(fit).prediction
    for name in AXES:
        assert region[name].min() < new.lower[name] < fit.estimates.lower[name] - 0.05


def test_the_confidence_region_covers_the_true_point():
    reviews = [jv.simulate(n_studies=15, prevalence=False, seed=seed) for seed in range(400)]
    fits = jv.fit_many(reviews, prevalence=False)
    regions = (
        confidence_region(own, own[0], 0.9) for own in (summaries_of(x, "sroc") for x in fits)
    )
    covered = [Path(region[1:]).contains_point((0.7, 0.9)) for region in regions]
    assert np.mean(covered) == pytest.approx(0.9, abs=0.045)


def test_no_variation_gives_no_area_and_says_so(perfect):
    shape = jv.sroc(perfect)
    assert np.isnan(shape.auc) and "does not vary" in shape.notes[0]
    assert shape.confidence.sensitivity.max() == 1 and 0.9 < shape.confidence.sensitivity.min() < 1
