"""The summary of findings, study quality, cumulative analysis, the HSROC curve, and no pooling."""

import json

import numpy as np
import pytest
import reference
from scipy import integrate, stats
from scipy.special import expit, logit

import jaxvine as jv

TWO = {"study": ["A", "B"], "TP": [40, 22], "FN": [5, 0], "FP": [8, 9], "TN": [70, 31]}


def judged(example, **columns):
    return jv.Studies.from_counts(
        example.counts, example.labels, {k: (v * 24)[:24] for k, v in columns.items()}
    )


def test_the_summary_of_findings_is_the_summary_in_people(tglmm):
    table, counts = jv.summary_of_findings(tglmm, [0.05, 0.5]), tglmm.studies.counts
    sensitivity, specificity = tglmm.estimates.iloc[:2, [0, 2, 3]].to_numpy()
    assert table.iloc[0, :3].tolist() == pytest.approx(50 * sensitivity)
    assert table.loc["False positives"].iloc[3:6].tolist() == pytest.approx(
        500 * (1 - specificity[[0, 2, 1]])
    )
    assert table["at_0.05"].sum() == pytest.approx(1000) and set(table.certainty) == {""}
    assert table.participants.tolist() == [counts[:, :2].sum()] * 2 + [counts[:, 2:4].sum()] * 2
    with pytest.raises(jv.InputError, match="one to three"):
        jv.summary_of_findings(tglmm, [0.1, 0.2, 0.3, 0.4])


def test_fagans_lines_cross_the_middle_scale_at_the_likelihood_ratios(tglmm):
    ax, measures = jv.plot.fagan(tglmm, prevalence=0.2), jv.accuracy(tglmm, 0.2).estimate
    marks = {
        text.get_text(): text.get_position()[1]
        for text in ax.texts
        if 0.5 < text.get_position()[0] < 0.6
    }
    for line, ratio in zip(ax.lines, measures[["lr_positive", "lr_negative"]], strict=True):
        assert line.get_ydata().mean() / marks["10"] == pytest.approx(np.log10(ratio))
    assert expit(ax.lines[0].get_ydata()[1]) == pytest.approx(measures.ppv)


def test_the_curve_is_that_of_the_hsroc_parameters(bivariate):
    accuracy, _, shape = jv.hsroc(bivariate).estimate.iloc[:3]

    def curve(false_positives):
        return expit(accuracy * np.exp(-shape / 2) + np.exp(-shape) * logit(false_positives))

    assert jv.sroc(bivariate).hsroc_auc == pytest.approx(integrate.quad(curve, 0, 1)[0], abs=1e-4)
    (line,) = (
        line for line in jv.plot.sroc(bivariate, curve="hsroc").lines if line.get_linewidth() == 2
    )
    np.testing.assert_allclose(line.get_ydata(), curve(line.get_xdata()), atol=1e-6)


def test_cumulative_rows_are_fits_of_the_earlier_studies(bivariate, example):
    table, years = jv.cumulative(bivariate), example.covariates.year
    earlier = jv.fit(example.take(years <= table.index[4]), prevalence=False)
    assert table.iloc[4, :4].tolist() == pytest.approx(
        [earlier.n_studies, *earlier.estimates.iloc[0, [0, 2, 3]]]
    )
    assert table.studies.iloc[0] >= 3 and table.sensitivity.iloc[-1] == pytest.approx(
        bivariate.estimates.iloc[0, 0]
    )
    named = jv.Studies.from_counts(
        example.counts, [f"Study {i}, {year}" for i, year in enumerate(years)]
    )
    assert jv.cumulative(jv.fit(named, prevalence=False)).equals(table)
    with pytest.raises(jv.InputError, match="no year"):
        jv.cumulative(jv.fit(jv.Studies.from_counts(example.counts), prevalence=False))


def test_metadtas_codes_and_revmans_items():
    found = jv.quality(reference.path("inputs/metadta_QA_Cov.csv"))
    assert found.judgements.iloc[0].tolist() == [
        "high",
        "high",
        "high",
        "unclear",
        "low",
        "unclear",
        "low",
    ]
    assert found.counts.shape == (7, 3) and set(found.counts.sum(axis=1)) == {13}
    assert (
        sum(len(c.get_offsets()) for c in jv.plot.traffic_light(found).axes[0].collections)
        == 2 * 7 * 13
    )
    assert len({bar.get_hatch() for bar in jv.plot.quality_bars(found).patches}) == 3
    items = jv.quality(jv.read_studies(reference.path("inputs/schuetz.rm5"), sheet=1)).counts
    assert len(items) == 11 and items.index[0] == ("Risk of bias", "Representative spectrum?")


def test_words_are_recognised_and_other_codes_must_be_explained(example):
    columns = {
        "Index test": ["CT"],
        "Patient selection": ["Low risk", "HIGH", "Unclear", None],
        "Applicability: reference standard": ["low concern", "?"],
        "Could the patient flow have introduced bias?": ["L", "H"],
    }
    counts = jv.quality(judged(example, **columns)).counts
    assert counts.index.tolist() == [
        ("Risk of bias", "Patient selection"),
        ("Risk of bias", "Flow and timing"),
        ("Applicability", "Reference standard"),
    ]
    assert counts.to_numpy().tolist() == [[6, 6, 6, 6], [12, 0, 12, 0], [12, 12, 0, 0]]
    for values in ([0, 1], ["yes", "no"]):
        with pytest.raises(jv.InputError, match="codes="):
            jv.quality(judged(example, q1=values), {"rob_it": "q1"})
    told = jv.quality(judged(example, q1=[0, 0, 1]), {"rob_IT": "q1"}, {0: "low", 1: "high"})
    assert told.counts.loc["Risk of bias", "Index test"].tolist() == [16, 0, 8]
    with pytest.raises(jv.InputError, match="No column holds judgements"):
        jv.quality(example)


def test_refits_leave_out_the_studies_at_high_risk_and_plots_mark_them(example):
    fit = jv.fit(
        judged(
            example, rob_PS=[2, 1, 1, 3], rob_IT=[1], rob_RS=[1], rob_FT=[1, 2, 1, 1], ac_PS=[2]
        ),
        prevalence=False,
    )
    found, kept = (
        jv.without_high_risk(fit),
        jv.fit(example.take(np.arange(24) % 4 > 1), prevalence=False),
    )
    assert dict(found.estimates.studies) == {
        "none": 24,
        "Any domain": 12,
        "Patient selection": 18,
        "Flow and timing": 18,
    }
    assert found.fit.loglik == pytest.approx(kept.loglik)
    assert found.estimates.sensitivity["Any domain"] == pytest.approx(kept.estimates.iloc[0, 0])
    texts = [text.get_text() for text in jv.plot.forest(fit, quality=True).axes[1].texts]
    assert [texts.count(word) for word in ("High", "Low", "Unclear")] == [12, 6, 6]
    assert [len(c.get_offsets()) for c in jv.plot.sroc(fit, quality=True).collections[:3]] == [
        24,
        12,
        6,
    ]


def test_one_or_two_studies_are_shown_without_pooling():
    table, exact = jv.study_measures(TWO), stats.binomtest(40, 45).proportion_ci()
    assert table.loc["A", "sensitivity"].tolist() == pytest.approx([40 / 45, *exact])
    ratio = stats.contingency.relative_risk(40, 45, 8, 78)
    assert table.loc["A", "lr_positive"].tolist() == pytest.approx(
        [ratio.relative_risk, *ratio.confidence_interval()]
    )
    assert table.loc["B", "lr_negative"].estimate == 0 and np.isnan(
        table.loc["B", "lr_negative"].upper
    )
    pooled = jv.fixed_effect(TWO).loc["Pooled, fixed effect", "specificity"]
    assert pooled.tolist() == pytest.approx([101 / 118, *stats.binomtest(101, 118).proportion_ci()])
    studies = jv.read_studies(TWO)
    labels = [
        {t.get_text() for t in jv.plot.forest(studies, fixed_effect=f).axes[0].texts}
        for f in (False, True)
    ]
    assert "Pooled, fixed effect" in labels[1] - labels[0] and "Summary" not in labels[1]
    assert len(jv.plot.sroc(studies).collections[0].get_offsets()) == 2


def test_the_flags_for_two_studies(run, tmp_path):
    jv.export(jv.read_studies(TWO), path := tmp_path / "two.csv")
    assert "--no-pooling" in run("fit", path)[2]
    plots = [f"--plot={name}={tmp_path / name}.tif" for name in ("forest", "sroc")]
    status, out, _ = run("fit", path, "--no-pooling", "--json", *plots)
    assert status == 0 and set(json.loads(out)) == {"n_studies", "study_measures", "warnings"}
    assert (tmp_path / "forest.tif").read_bytes()[:2] in (b"II", b"MM")
    assert "Pooled, fixed effect" in run("fit", path, "--fixed-effect")[1]
    assert run("report", path, "-o", tmp_path / "two.html")[0] == 0
    page = (tmp_path / "two.html").read_text()
    assert (
        "In A, sensitivity is 88.9%" in page
        and "Forest plot" in page
        and "fixed effect" not in page
    )
