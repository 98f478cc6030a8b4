"""Usable cut-offs, the check of the curve's fit, and the caution on cut-offs chosen afterwards."""

import json
import re

import numpy as np
import pytest
import reference
from ordinary import thresholds as simulated

import jaxvine as jv
from jaxvine.cli.remedies import as_flags
from jaxvine.data import as_studies
from jaxvine.kinds import choose_model

SCORE = "inputs/integer_score.csv"


@pytest.fixture(scope="module")
def score():
    return jv.fit(reference.path(SCORE), model=jv.Thresholds("cutoff", inclusive=True))


def one_each(cutoffs):
    count = len(cutoffs)
    counts = {
        "TP": 30 + np.arange(count),
        "FN": [9] * count,
        "FP": [12] * count,
        "TN": [70] * count,
    }
    return as_studies({"study": [f"S{i}" for i in range(count)], "cutoff": cutoffs, **counts})


def bound(studies, model):
    return choose_model(model=model).bind(studies)


@pytest.mark.parametrize(
    ("cutoffs", "step", "usable"),
    [
        ([2, 4, 6], None, [2, 3, 4, 5, 6]),
        ([2.5, 3.5, 5.5], None, [2.5, 3.5, 4.5, 5.5]),
        ([0.1, 0.3, 0.4], None, [0.1, 0.2, 0.3, 0.4]),
        ([1, 2, 3], 0.5, [1, 1.5, 2, 2.5, 3]),
        ([10, 20, 40], 10, [10, 20, 30, 40]),
    ],
)
def test_usable_cutoffs(cutoffs, step, usable):
    model = bound(one_each(cutoffs), jv.Thresholds("cutoff", positive="high", step=step))
    assert model.usable.tolist() == usable


def test_a_continuous_marker_gets_round_numbers_in_its_range():
    model = bound(one_each([0.0123, 1.7, 845.25]), jv.Thresholds("cutoff", positive="high"))
    assert 0.0123 <= model.usable[0] < 0.0126 and 840 <= model.usable[-1] <= 845.25
    assert (np.diff(np.log(model.usable)) < 0.05).all()
    assert all(float(f"{x:.3g}") == x for x in model.usable[:-1])


@pytest.mark.parametrize("option", [{"step": 0}, {"step": "1"}, {"inclusive": "yes"}])
def test_bad_options(option):
    with pytest.raises(jv.InputError, match=next(iter(option))):
        jv.Thresholds("cutoff", **option)


@pytest.mark.parametrize("model", [jv.Thresholds("cutoff", positive="high"), jv.RutterGatsonis()])
def test_own_cutoffs_are_a_caution_until_stated_as_prespecified(model):
    def cautions(studies, model):
        return [x for x in bound(studies, model).findings(studies) if "optimistic" in x.code]

    studies = one_each([12, 15, 21, 22, 30, 41])
    (finding,) = cautions(studies, model)
    (remedy,) = finding.remedies
    assert finding.bears_on_conclusion and "--prespecified" in as_flags(remedy.options)
    assert not cautions(studies, remedy.options["model"])
    assert not cautions(one_each([20, 20, 20, 25, 25, 25]), model)


@pytest.mark.slow
def test_a_whole_number_score(score):
    found = jv.threshold_accuracy(score, [2, 3, 4, 5, 6, 7])
    youden = found.thresholds.sensitivity + found.thresholds.specificity
    assert found.best.loc["threshold"].tolist() == [youden.idxmax(), 3, 4]
    assert found.best.estimate["sensitivity"] == pytest.approx(found.thresholds.sensitivity[3.0])
    assert "3 or more" in repr(found) and not found.warnings
    alone = jv.fit(
        jv.read_studies(reference.path(SCORE), where={"cutoff": 4}), prevalence=False
    ).estimates
    row = found.plain.loc[4.0]
    assert row.sensitivity_upper == pytest.approx(alone.upper["sensitivity"])
    assert [row.sensitivity_curve, row.specificity_curve] == pytest.approx([0.751, 0.927], abs=1e-3)
    assert not any(finding.bears_on_conclusion for finding in score.findings)


@pytest.mark.slow
def test_a_marker_of_two_humps_is_found_out(run, tmp_path):
    path = tmp_path / "review.csv"
    review = simulated.review(np.random.default_rng(1), simulated.mixture, simulated.some_cutoffs)
    as_studies(review).to_frame().to_csv(path, index=False)
    flags = "--thresholds", "cutoff", "--no-inclusive", "--threshold-step", "5", "--prespecified"
    status, out, err = run("fit", path, *flags, "--json")
    found = json.loads(out)["threshold_accuracy"]
    (finding,) = (one for one in found["findings"] if one["code"] == "curve-misfit")
    assert status == 0 and "They part most where" in finding["text"] and "--where" in err
    assert "in steps of 5" in found["notes"][0] and "positive: above" in found["notes"][0]
    alone = run("fit", path, *as_flags(finding["remedies"][0]["options"]))
    assert alone[0] == 0 and "does not fit" not in alone[2]


@pytest.mark.long
def test_the_reports_headline_and_table_agree(tmp_path):
    model = jv.Thresholds("threshold_ppb")
    fit = jv.write_report(reference.data("feno"), tmp_path / "r.html", model=model)
    text, best = (tmp_path / "r.html").read_text(), jv.threshold_accuracy(fit).best.estimate
    headline = re.search(r"At the best threshold, ([\d.]+) ppb, .*?specificity is ([\d.]+)%", text)
    assert float(headline[1]) == best["threshold"]
    assert headline[2] == f"{100 * best['specificity']:.1f}" and "Does the curve fit?" in text
