"""What each kind of review, and each option of a fit, brings to the report. Data are simulated."""

import re

import numpy as np
import pandas as pd
import pytest
from output.pages import figure_texts, for_reader, section, sections, table, text_of
from scipy.special import expit

import jaxvine as jv
from jaxvine.presentation import words


def simulated(count, seed=0, shift=0.0, prevalence=0.4):
    """Tables of unequal sizes, whose logit sensitivities are moved by `shift`."""
    random = np.random.default_rng(seed)
    size = random.integers(80, 400, count)
    ill = random.binomial(size, prevalence * np.exp(random.normal(0, 0.2, count)))
    tp = random.binomial(ill, expit(random.normal(1.2, 0.6, count) + shift))
    tn = random.binomial(size - ill, expit(random.normal(1.8, 0.6, count)))
    names = [f"{name} trial" for name in "ABCDEFGHIJKLMNOP"[:count]]
    return pd.DataFrame({"study": names, "TP": tp, "FN": ill - tp, "FP": size - ill - tn, "TN": tn})


@pytest.fixture
def report(tmp_path):
    def write(studies, **options):
        fit = jv.write_report(studies, tmp_path / "a.html", **{"compare": False, **options})
        page = for_reader((tmp_path / "a.html").read_text())
        text = text_of(page)
        assert "could not be completed" not in text
        # No flag, argument or name in code reaches the reader.
        assert not re.findall(r"--[a-z]|jv\.|\w=\w|\w_\W|\bnan\b", text)
        return fit, page

    return write


def test_one_group_studies_held_values_and_findings_each_have_their_place(report):
    studies = simulated(8)
    studies.loc[:1, ["FP", "TN"]] = 0
    studies["rob_ps"] = ["low", "high"] * 4
    fit, page = report(studies, hold={"tau_sensitivity_specificity": 0})
    (one_group,) = (finding for finding in fit.findings if finding.code == "one-group")
    assert one_group.remedies and "'A trial' and 'B trial'" in one_group.text
    assert one_group.text in text_of(section(page, "studies"))
    assert text_of(page).count(one_group.text) == 1
    assert one_group.remedies[0].action not in text_of(page)

    (partial,) = (x for x in jv.quality(studies).findings if x.code == "quality-partial")
    assert partial.text in text_of(section(page, "answer"))
    assert partial.text in text_of(section(page, "quality"))

    parameters = dict(table(page, "The model's parameters"))
    assert parameters["Kendall's tau: sensitivity and specificity"] == "0.00, held"
    methods = text_of(section(page, "methods"))
    assert "We held “Kendall's tau: sensitivity and specificity” at 0." in methods
    assert "left out 2 studies" in methods and "QUADAS-2 (Whiting and others 2011)" in methods
    assert "Burke" not in methods and "up to each year" not in methods


def test_a_routine_finding_is_in_the_appendix(report):
    studies = simulated(6).assign(TP=80, FN=20)
    fit, page = report(studies, prevalence=False)
    assert "parameter-at-limit" in [finding.code for finding in fit.findings]
    assert re.search("“Dispersion of sensitivity”.* limit of 0", section(page, "estimates"))
    assert "limit of 0" not in text_of(section(page, "answer"))
    assert "penalised" not in text_of(page)


def test_the_command_prints_findings_with_flags(run, tmp_path):
    studies = simulated(2).assign(rob_ps="low")
    studies.to_csv(path := tmp_path / "review.csv", index=False)
    status, _, err = run("report", path, "-o", tmp_path / "a.html")
    (partial,) = (x for x in jv.quality(studies).findings if x.code == "quality-partial")
    assert status == 0 and partial.text in err and "quality=" not in err
    assert "refitted" not in (tmp_path / "a.html").read_text()
    status, _, err = run("report", path, "-o", tmp_path / "b.html", "--weights")
    assert status == 2 and "three studies" in err


def test_each_subgroup_has_its_own_prevalence_and_predictive_values(report):
    rare, common = simulated(5, 1, prevalence=0.1), simulated(10, 2, prevalence=0.5)[5:]
    studies = pd.concat([rare.assign(care="primary"), common.assign(care="secondary")])
    _, page = report(studies, by="care", weights=True)
    rows = table(page, "Prevalence and predictive values")
    assert [row[0] for row in rows] == ["care = primary", "care = secondary"]
    for row, group in zip(rows, (rare, common), strict=True):
        prevalence, positive = (float(cell.split("%")[0]) / 100 for cell in row[1:3])
        tp, fn, fp, tn = group[["TP", "FN", "FP", "TN"]].sum()
        assert prevalence == pytest.approx((tp + fn) / (tp + fn + fp + tn), abs=0.04)
        assert positive == pytest.approx(tp / (tp + fp), abs=0.08)
    texts = figure_texts(page, "Forest plot by care")
    assert "care = primary (5 studies)" in texts and texts.count("Weight") == 2
    assert "Burke DL" in page and "with common variances" in page


@pytest.mark.slow
def test_one_proportion_alone(report):
    fit, page = report(simulated(6)[["study", "TP", "FN"]], weights=True)
    assert " ".join(sections(page)) == (
        "answer studies accuracy influence methods data estimates prisma"
    )
    assert "says nothing of specificity" in section(page, "answer")
    assert "<img" not in section(page, "answer")
    texts = figure_texts(page, "Forest plot")
    assert "Sensitivity" in texts and "Specificity" not in texts
    for figure in (jv.plot.sroc, jv.plot.fagan, jv.plot.predictive_values, jv.plot.funnel):
        with pytest.raises(jv.InputError, match="both sensitivity and specificity"):
            figure(fit)


@pytest.mark.slow
def test_hsroc_leads_with_the_area_and_compares_curves(report):
    studies = simulated(12, shift=np.tile([0, 1.5], 6)).assign(kit=["new", "old"] * 6)
    fit, page = report(studies, model=jv.RutterGatsonis(), covariates="kit")
    first = text_of(re.search('<p class="answer">.*?</p>', page)[0])
    for name, area in jv.areas(fit).areas.estimate.items():
        assert name in first and f"{area:.3f}" in first
    ((comparison, ratio),) = table(page, "Relative diagnostic odds ratios")
    assert comparison == "kit = old against new"
    assert ratio.startswith(f"{np.exp(fit.estimates.estimate['accuracy:kit=old']):.2f} (")
    assert len(table(page, "Differences between the areas")) == 1
    assert sum("(area 0." in text for text in figure_texts(page, "Summary ROC plot")) == 2


@pytest.mark.slow
def test_each_test_has_its_own_counts_refits_and_funnel(report):
    first = simulated(8).assign(test="CT", year=np.arange(2001, 2009))
    second = first[:5].assign(test="MRI", TP=first.TP - 5, FN=first.FN + 5)
    studies = pd.concat([first, second])
    studies["rob_ps"] = np.where(studies.study.isin(["A trial", "H trial"]), "high", "low")
    _, page = report(studies, model=jv.SeveralTests("test"))
    assert {"tests", "quality", "cumulative", "influence", "funnel"} <= set(sections(page))
    assert "For MRI (5 studies), summary" in page and "For MRI (5 studies), Deeks" in page
    rows = table(page, "Without the studies at high risk of bias")
    counts = {(test, left_out): count for test, left_out, count, *_ in rows}
    assert [counts[test, "None"] for test in ("CT", "MRI")] == ["8", "5"]
    assert [counts[test, "Any domain"] for test in ("CT", "MRI")] == ["6", "4"]
    left_out = figure_texts(page, "The estimates without each study")
    assert (left_out.count("A trial"), left_out.count("H trial")) == (2, 1)
    years = figure_texts(page, "Cumulative analysis")
    assert "2008 (8 studies)" in years and "2008 (5 studies)" in years
    assert "95% prediction region" in figure_texts(page, "Summary ROC plot")


@pytest.mark.slow
def test_clustered_rows_count_as_their_studies(report):
    studies = simulated(12).assign(study=np.repeat(list("PQRSTU"), 2))
    _, page = report(studies, model=jv.Clustered())
    assert "6 studies, with 12 tables" in page and "separate study" not in page
    assert "P (2 of 2)" in figure_texts(page, "Forest plot")
    assert figure_texts(page, "The estimates without each study").count("P") == 1


@pytest.mark.slow
def test_the_comparison_keeps_the_options_that_name_the_model(report, monkeypatch):
    asked = {}

    def compare(studies, **options):
        asked.update(options)
        return jv.compare([jv.fit(studies, **kept), jv.fit(studies, copula="independence", **kept)])

    monkeypatch.setattr("jaxvine.report.review.compare", compare)
    kept = {"prevalence": False, "covariates": "age", "hold": {"specificity:age": 0.0}}
    studies = simulated(8).assign(age=[31, 44, 47, 52, 58, 60, 66, 71])
    fit, page = report(studies, compare=True, **kept)
    assert asked["hold"] == kept["hold"] and asked["covariates"]["sensitivity"] == ("age",)
    assert "2 models were compared" in page and "Accuracy against age" in page
    effects = dict(table(page, "The covariates' effects"))
    assert effects["Effect of age on specificity"].endswith(", held")
    slope = fit.estimates.drop(columns="se").loc["sensitivity:age"]
    assert effects["Effect of age on sensitivity"] == words.numbers(slope)
