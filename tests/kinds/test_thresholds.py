"""Several thresholds: the integral, FeNO, and what follows from a fit."""

import json

import numpy as np
import pytest
import reference
from scipy import integrate, optimize, stats
from scipy.special import expit

import jaxvine as jv

MODEL = jv.Thresholds("threshold")
TRUTH = [2.8, 3.6, 0.4, 0.5, 0.3, 0.5, 0.25, 0.3, 0.3, 0.5, -0.3, 0.2, 0.1, 0.4]
DESIGN = {"location_healthy": 2.8, "location_diseased": 3.6}


@pytest.fixture(scope="module")
def feno():
    return jv.fit(reference.data("feno"), model=jv.Thresholds("threshold_ppb"))


def independent_integral(studies, values, transform):
    """By importance sampling, from the definition: conditional binomials down the thresholds.

    The variables are the logits at a study's first threshold, and the log scales. A huge study's
    posterior is then no curved sheet, which the sampler could not follow.
    """
    more, table, found = reference.oracle("oracle_more"), studies.to_frame(), []
    vine = {
        "copulas": ["normal"] * 6,
        "taus": dict(enumerate(values[8:14])),
        "dispersions": range(4),
    }
    root = np.array(more.d_vine(vine, np.eye(4)))[[1, 2, 0, 3]] * np.c_[values[4:8]]
    effects = stats.multivariate_normal([*values[:2], *np.log(values[2:4])], root @ root.T)
    for _, rows in table.groupby("study", sort=False):
        marker = transform(rows.threshold.to_numpy())[:, None]
        groups = ("FP", "TN"), ("TP", "FN")
        above = [np.r_[rows[a].iloc[0] + rows[b].iloc[0], rows[a]] for a, b in groups]

        def log_f(e, marker=marker, above=above):
            logs = effects.mean[2:, None] + 0.3 * e[2:]
            locations = marker[0] + 3 * e[:2] * np.exp(logs)
            total = effects.logpdf(np.r_[locations, logs].T) - stats.norm.logpdf(e).sum(0)
            total += logs.sum(0) + 2 * np.log(3 * 0.3)
            for location, scale, counts in zip(locations, np.exp(logs), above, strict=True):
                shares = np.vstack([np.ones(e.shape[1]), expit((location - marker) / scale)])
                steps = (shares[1:] / shares[:-1].clip(1e-300)).clip(1e-300, 1 - 1e-16)
                total += counts[1:] @ np.log(steps) - np.diff(counts) @ np.log1p(-steps)
            return total

        ways = sum(more.log_choose(np.c_[counts[1:], -np.diff(counts)]).sum() for counts in above)
        found.append(np.add(more.log_expectation(log_f, 4, np.random.default_rng(0)), [ways, 0]))
    return np.transpose(found)


@pytest.mark.slow
@pytest.mark.parametrize("size", [80, 100_000])
def test_the_integral(size):
    design = jv.simulate(DESIGN, model=MODEL, n_studies=4, sizes=size, seed=1)
    studies = jv.simulate(TRUTH, model=MODEL, like=design, seed=2)
    expected, errors = independent_integral(studies, TRUTH, np.log)
    found = reference.settled(studies, TRUTH, model=MODEL)
    assert np.linalg.norm(errors) < 0.002
    assert found.sum() == pytest.approx(expected.sum(), abs=0.005)


@pytest.mark.long
def test_the_box_cox_integral_and_its_power():
    model, values = jv.Thresholds(scale="box-cox"), [-0.3, 0.4, *TRUTH[2:], 0.6]
    # Six studies use all seven thresholds, whose middle is 20.
    studies = jv.simulate(values, model=model, n_studies=6, seed=1)
    expected = independent_integral(studies, values, lambda c: ((c / 20) ** 0.6 - 1) / 0.6)[0]
    found = reference.settled(studies, values, model=model)
    assert found.sum() == pytest.approx(expected.sum(), abs=0.005)
    fit = jv.fit(jv.simulate(values, model=model, n_studies=60, sizes=500, seed=1), model=model)
    power = fit.estimates.loc["box_cox"]
    assert 0.4 < power.lower < 0.6 < power.upper < 0.8


@pytest.mark.slow
def test_feno_roughly_agrees_with_diagmeta(feno):
    (theirs,) = (one for one in reference.more_models()["feno"] if one["model"] == "DIDS")
    found = jv.threshold_accuracy(feno, theirs["thresholds"], prevalence=0.3)
    assert feno.converged and feno.n_studies == 29 and "high values positive" in repr(feno)
    for name, key in {
        "sensitivity": "",
        "specificity": "",
        "ppv": "_at_prevalence_0.3",
        "npv": "_at_prevalence_0.3",
    }.items():
        assert found.thresholds[name].tolist() == pytest.approx(theirs[name + key], abs=0.035)
    best, area = found.best.loc["threshold"], found.auc.loc["auc"]
    assert (
        best.lower < theirs["youden_threshold"] < best.upper
        and area.lower < theirs["auc"] < area.upper
    )
    assert any(
        "'Schneider 2013'" in notice and "commonest total" in notice for notice in feno.notices
    )
    assert not any("separate study" in warning for warning in feno.warnings)


@pytest.mark.slow
def test_the_best_threshold_and_the_area_are_those_of_the_curve(feno):
    m0, m1, s0, s1 = feno.estimates.estimate.iloc[:4]

    def accuracy(x):
        return np.array([expit((m1 - x) / s1), expit((x - m0) / s0)])

    for options, weights in (({}, [1, 1]), ({"prevalence": 0.2, "cost_ratio": 10}, [2, 0.8])):
        best = optimize.minimize_scalar(lambda x, w=weights: -accuracy(x) @ w, bounds=(1, 5)).x
        found = jv.threshold_accuracy(feno, 30, **options)
        # The studies give their cut-offs to a tenth of a ppb.
        assert found.best.estimate["threshold"] == round(np.exp(best), 1)
    area = integrate.quad(lambda x: accuracy(x).prod() * (1 - accuracy(x)[1]) / s0, -20, 25)[0]
    assert found.auc.estimate["auc"] == pytest.approx(area, abs=1e-6)
    assert found.thresholds.iloc[0, [0, 3]].tolist() == pytest.approx(accuracy(np.log(30)))
    assert not found.warnings and "extrapolated" in jv.threshold_accuracy(feno, 101).warnings[0]


@pytest.mark.slow
def test_low_values_positive_is_the_mirror_image(feno):
    table = feno.studies.to_frame()
    mirrored = jv.fit(
        table.assign(threshold_ppb=1 / table.threshold_ppb), model=jv.Thresholds("threshold_ppb")
    )
    assert "low values positive" in repr(mirrored) and mirrored.loglik == pytest.approx(
        feno.loglik, abs=0.005
    )
    ours, theirs = jv.threshold_accuracy(mirrored, 1 / 20), jv.threshold_accuracy(feno, 20)
    np.testing.assert_allclose(ours.thresholds, theirs.thresholds, atol=1e-3)
    np.testing.assert_allclose(ours.auc, theirs.auc, atol=1e-3)


@pytest.mark.slow
def test_predictions_hold_new_studies():
    design = jv.simulate(DESIGN, model=MODEL, n_studies=300, sizes=4000, seed=1)
    fit = jv.fit(jv.simulate(TRUTH, model=MODEL, like=design, seed=2), model=MODEL, start=TRUTH)
    new = jv.simulate(
        TRUTH, model=MODEL, like=design.with_counts(design.counts * 100), seed=3
    ).to_frame()
    new = new.join(jv.threshold_accuracy(fit, new.threshold.unique()).predictions, "threshold")
    inside = (new.TP / (new.TP + new.FN)).between(new.sensitivity_lower, new.sensitivity_upper)
    assert 0.92 < inside.mean() < 0.98


@pytest.mark.slow
def test_the_command_gives_a_row_a_threshold(run, feno):
    flags = "--thresholds", "threshold_ppb", "--at-threshold", "20,50,200"
    status, out, err = run("fit", reference.data("feno"), *flags, "--json")
    rows = json.loads(out)["thresholds"]
    assert (
        status == 0
        and [row["threshold"] for row in rows] == [20, 50, 200]
        and "at 200 is extra" in err
    )
    ends = ("", "_lower", "_upper")
    assert set(rows[0]) == {
        "threshold",
        *(s + e for s in ("sensitivity", "specificity") for e in ends),
    }
    assert rows[0]["sensitivity"] == pytest.approx(jv.accuracy(feno, at=20).estimate.iloc[0])
    assert "Youden" in run("fit", reference.data("feno"), *flags)[1]
