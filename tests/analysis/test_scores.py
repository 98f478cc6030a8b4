"""Influence and sandwich standard errors, against refits."""

import numpy as np
import pytest
from designs import BIVARIATE, EVERY_KIND, simulated

import jaxvine as jv


def estimates(fit):
    rows = fit.to_dict()["parameters"] | fit.to_dict().get("derived", {})
    return np.array([row["estimate"] for row in rows.values()])


def check_against_refits(studies, **options):
    """A study's weights of 0 and 2 give a central difference."""
    fit = jv.fit(studies, **options)
    table, errors = jv.influence(fit), jv.sandwich(fit)
    np.testing.assert_allclose(errors.estimate, estimates(fit))
    np.testing.assert_allclose(errors.se[: len(fit.estimates)], fit.estimates.se)
    labels = np.array(studies.labels)
    for name in table.cooks_distance.sort_values().index[[len(table) // 3, len(table) // 2]]:
        rows = np.flatnonzero(labels == name)
        twice = studies.take(np.r_[np.arange(len(studies)), rows])
        columns = {column: twice.to_frame()[column] for column in studies.to_dict()["covariates"]}
        twice = jv.Studies.from_counts(twice.counts, [*labels, *["Copy"] * len(rows)], columns)
        ends = (estimates(jv.fit(one, **options)) for one in (studies.take(labels != name), twice))
        moves = np.subtract(*ends) / 2 / errors.se
        assert moves.abs().max() > 0.05
        np.testing.assert_allclose(table.loc[name][:-1] / errors.se, moves, atol=0.02)


@pytest.mark.parametrize("penalised", [False, True])
def test_influence_agrees_with_refits(example, penalised):
    check_against_refits(example, penalised=penalised, **BIVARIATE)


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {**BIVARIATE, "quadrature": "legendre", "penalised": True},
        EVERY_KIND["independent tests"],
        EVERY_KIND["hsroc"],
    ],
    ids=["legendre", "rows of one study", "derived summaries"],
)
def test_influence_in_other_models(example, options):
    check_against_refits(simulated(options) if "model" in options else example, **options)


def test_sandwich_errors_agree_with_the_usual_ones_where_the_model_is_right():
    random = np.random.default_rng(0)
    logits = random.multivariate_normal([1.5, 2], [[0.6, -0.2], [-0.2, 0.5]], 500)
    tp, tn = random.binomial([40, 90], 1 / (1 + np.exp(-logits))).T
    table = jv.sandwich(
        jv.fit(jv.Studies.from_counts(np.c_[tp, 40 - tp, 90 - tn, tn]), **BIVARIATE)
    )
    np.testing.assert_allclose(table.sandwich_se, table.se, rtol=0.12)


def test_what_has_no_standard_error_has_no_influence(perfect):
    missing = perfect.estimates.se.isna()
    assert missing.any() and not missing.all()
    assert (jv.sandwich(perfect).sandwich_se.isna() == missing).all()
    table = jv.influence(perfect)
    assert (table.iloc[:, :-1].isna() == missing).all(axis=None) and (
        table.cooks_distance > 0
    ).all()
