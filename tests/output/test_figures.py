"""Figures show the right numbers, and no text is clipped or covered."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxvine as jv
from jaxvine.plot.forests import forest_sheet
from jaxvine.plot.rows import draw_sheet


@pytest.fixture(scope="module", params=[4, 100])
def crowded(request):
    counts = jv.simulate({"sensitivity": 0.99}, n_studies=request.param, seed=2).counts
    labels = [
        f"Study {i} of $\\frac{{$ with a very long name and more authors than fit, 2020"
        for i in range(len(counts))
    ]
    return jv.fit(jv.Studies.from_counts(counts, labels))


def assert_legible(figure):
    figure.draw_without_rendering()
    texts = [text for ax in figure.axes for text in (*ax.texts, ax.xaxis.label, ax.yaxis.label)]
    texts += [ax.get_legend() for ax in figure.axes if ax.get_legend()]
    boxes = [box for text in texts if (box := text.get_window_extent()).width]
    page = figure.bbox.padded(1)
    assert all(page.contains(*box.min) and page.contains(*box.max) for box in boxes)
    low, high = np.array([box.padded(-0.6).get_points() for box in boxes]).swapaxes(0, 1)
    overlaps = ((low[:, None] < high) & (high[:, None] > low)).all(2)
    assert not np.triu(overlaps, 1).any()


@pytest.mark.slow
def test_long_labels_and_many_or_few_studies(crowded):
    assert_legible(jv.plot.forest(crowded, prevalence=True))
    ax = jv.plot.sroc(crowded, labels=True)
    assert len(ax.texts) == crowded.n_studies
    assert_legible(ax.figure)


def test_sroc_draws_the_studies_and_the_summary(tglmm):
    _, ax = plt.subplots()
    assert jv.plot.sroc(tglmm, ax) is ax
    tp, fn, fp, tn, _, _ = tglmm.studies.counts.T
    np.testing.assert_allclose(
        ax.collections[0].get_offsets(), np.c_[fp / (fp + tn), tp / (tp + fn)]
    )
    assert np.corrcoef(ax.collections[0].get_sizes(), tglmm.studies.counts.sum(1))[0, 1] > 0.999
    (point,) = (line.get_xydata()[0] for line in ax.lines if line.get_marker() == "s")
    np.testing.assert_allclose(
        point, [1 - tglmm.estimates.estimate.iloc[1], tglmm.estimates.estimate.iloc[0]]
    )


@pytest.mark.parametrize("scale", ["roc", "zoom", "logit"])
def test_overlays_contours_and_scales(tglmm, perfect, scale):
    ax = jv.plot.sroc({"$a": tglmm, "b": perfect}, scale=scale, contours=True, both_directions=True)
    assert {"$a", "b"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    assert_legible(ax.figure)


def test_predictive_values_pass_through_the_table(tglmm):
    positive, negative, _ = jv.plot.predictive_values(tglmm).lines
    drawn = [np.interp(0.2, *line.get_data()) for line in (positive, negative)]
    np.testing.assert_allclose(drawn, jv.accuracy(tglmm, 0.2).estimate[["ppv", "npv"]], atol=1e-3)


def test_the_other_figures_are_legible_and_save(tglmm, tmp_path):
    comparison = jv.compare([tglmm, jv.fit(tglmm.studies, truncated=True)])
    assert_legible(jv.plot.ranking(comparison).figure)
    assert_legible(jv.plot.leave_one_out(tglmm))
    assert_legible(jv.plot.non_evaluable(tglmm).figure)
    for kind, start in {"svg": b"<?xml", "pdf": b"%PDF", "png": b"\x89PNG"}.items():
        assert_legible(jv.plot.funnel(tglmm, save=tmp_path / f"funnel.{kind}").figure)
        assert (tmp_path / f"funnel.{kind}").read_bytes().startswith(start)


def texts_of(ax):
    return [text.get_text() for text in ax.texts]


def test_the_forest_plot_shows_weights_and_i_squared(bivariate):
    figure = jv.plot.forest(bivariate, weights=True)
    weights, shares = jv.study_weights(bivariate), jv.i_squared(bivariate).i_squared
    for ax, side in zip(figure.axes, ("sensitivity", "specificity"), strict=True):
        shown = [float(text[:-1]) for text in texts_of(ax) if re.fullmatch(r"[\d.]+%", text)]
        np.testing.assert_allclose(shown, weights[side], atol=0.051)
        assert f"I² = {shares[side]:.0%}" in texts_of(ax)
    assert_legible(figure)
    assert "Weight" not in texts_of(jv.plot.forest(bivariate).axes[0])
    with pytest.raises(jv.InputError, match="not pooled"):
        jv.plot.forest(bivariate.studies, weights=True)


def test_a_study_that_enrolled_one_group_shows_no_prevalence(example):
    counts = example.counts[:8, :4].copy()
    counts[0] = 150, 20, 0, 0
    studies = jv.Studies.from_counts(counts)
    for source in (studies, jv.fit(studies)):
        ax = jv.plot.forest(source, prevalence=True).axes[2]
        assert texts_of(ax).count("not a cohort") == 1
        shown = ax.lines[0].get_xdata()
        assert np.isnan(shown[0])
        np.testing.assert_allclose(shown[1:], counts[1:, :2].sum(1) / counts[1:].sum(1))


@pytest.mark.slow
def test_a_bubble_plot_has_a_line_for_each_level(example):
    fit = jv.fit(example, covariates=["year", "design"], prevalence=False)
    figure, table = jv.plot.bubble(fit), example.to_frame()
    ax = figure.axes[0]
    for line, studies, (design, own) in zip(
        ax.lines, ax.collections[1::2], table.groupby("design"), strict=True
    ):
        year, drawn = line.get_xydata()[-1]
        expected = jv.accuracy(fit, at={"design": design, "year": year}).estimate["sensitivity"]
        assert drawn == pytest.approx(expected)
        np.testing.assert_array_equal(studies.get_offsets()[:, 0], own.year)
    assert_legible(figure)


def test_a_forest_plots_later_page_repeats_its_heading_and_has_the_summary_line(example):
    fit = jv.fit(example, covariates="design", prevalence=False)
    sheet = forest_sheet(fit)
    within_the_first_group = slice(3, 6)
    ax, _ = draw_sheet(plt.figure(), sheet, within_the_first_group).axes
    assert f"{sheet.rows[0].label}, continued" in [text.get_text() for text in ax.texts]
    (dashed,) = (one for one in ax.collections if one.get_linestyle()[0][1] is not None)
    summary = jv.accuracy(fit, at={"design": "chart review"}).estimate.iloc[0]
    assert dashed.get_segments()[0][:, 0] == pytest.approx(summary)


def test_a_summary_has_one_colour_in_the_sroc_plot_and_in_fagans(example):
    grouped = jv.fit(example, covariates="design", prevalence=False)
    for fit, markers in ((jv.fit(example, prevalence=False), "s"), (grouped, "sD")):
        on_roc, on_fagan = (
            {(x.get_marker(), x.get_color()) for x in ax.lines if x.get_marker() in set(markers)}
            for ax in (jv.plot.sroc(fit), jv.plot.fagan(fit, prevalence=0.2))
        )
        assert on_roc == on_fagan and len(on_roc) == len(markers)
