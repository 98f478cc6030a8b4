"""Advice is tested by following it, as Python arguments and as flags.

Each remedy must succeed and remove its finding. The quick tests stop where the optimiser would
start, with the model bound to the data and its rows arranged. The slow ones fit.
"""

import inspect
from itertools import product

import numpy as np
import pandas as pd
import pytest
import reference

import jaxvine as jv
from jaxvine.cli.remedies import as_flags, for_terminal
from jaxvine.data import data_findings, read_studies
from jaxvine.data.model_advice import FEWEST_STUDIES
from jaxvine.data.studies import proposals
from jaxvine.findings import Finding, Remedy
from jaxvine.kinds import choose_model
from jaxvine.model.base import MIN_STUDIES

READING = set(inspect.signature(read_studies).parameters)
#: The reader finds these, and a model of several rows a study answers them.
ANSWERED_BY_A_MODEL = {"repeated-studies", "shared-names"}
CELLS = ["TP", "FN", "FP", "TN"]


class Reached(Exception):
    """Carries what a command was about to fit."""


def model_findings(studies, **options):
    request = choose_model(**options)
    studies = request.select(studies)
    model = request.bind(studies)
    model.arrange(studies)
    return model.findings(studies)


def findings_in_python(path, options):
    """The reader's error, or else its notices and the warnings about the data."""
    try:
        studies = read_studies(path, **{k: v for k, v in options.items() if k in READING})
    except jv.InputError as error:
        return None, [error.finding]
    fitting = {k: v for k, v in options.items() if k not in READING}
    notices = [f for f in (*studies.findings, proposals(studies)) if f]
    if "model" in fitting:
        notices = [f for f in notices if f.code not in ANSWERED_BY_A_MODEL]
    if fitting:
        return studies, [*notices, *model_findings(studies, **fitting)]
    return studies, [*notices, *data_findings(studies, prevalence=True)]


@pytest.fixture
def follow(run, monkeypatch):
    """Follow each remedy for a file, and those that then appear. It gives the options followed."""

    def stop(studies, **options):
        raise Reached(studies, {k: options[k] for k in ("model", "prevalence", "covariates")})

    monkeypatch.setattr(jv, "fit", stop)

    def follow(path, options=None, depth=2):
        options, followed = options or {}, []
        flags = as_flags(options)
        for finding in dict.fromkeys(findings_in_python(path, options)[1]):
            assert "--" not in str(finding) and "=jv." not in for_terminal(finding)
            assert not any(f"{name}=" in for_terminal(finding) for name in READING)
            for remedy in finding.remedies:
                context = f"{finding.code}: {remedy.options} after {options}"
                mended = remedy.applied_to(options)
                studies, left = findings_in_python(path, mended)
                assert studies is not None, f"{context}: {left[0]}"
                assert finding.code not in [other.code for other in left], context
                # Flags are added to the earlier ones, but one model's replace another's.
                earlier = as_flags({k: v for k, v in options.items() if k != "model"})
                given = earlier if "model" in remedy.options else flags
                with pytest.raises(Reached) as reached:
                    pytest.fail(str(run("fit", path, *given, *as_flags(remedy.options))))
                by_flags, fitting = reached.value.args
                assert by_flags == studies, context
                if mended.keys() - READING:
                    codes = [other.code for other in model_findings(by_flags, **fitting)]
                    assert finding.code not in codes, context
                followed.append(remedy.options)
                if depth > 1:
                    follow(path, mended, depth - 1)
        return followed

    return follow


@pytest.mark.parametrize("folder", ["inputs", "data"])
def test_every_remedy_for_the_reference_files(follow, folder):
    paths = sorted(path for path in reference.path(folder).iterdir() if path.suffix != ".md")
    followed = {}
    for path in paths:
        try:
            followed[path.name] = follow(path)
        except BaseException as error:
            error.add_note(path.name)
            raise
    assert sum(map(bool, followed.values())) >= 8


def simulated(seed, tests, thresholds, repeats=1):
    """A review of normal test values, with a row for each study, test, threshold and repeat."""
    random = np.random.default_rng(seed)
    rows = []
    for study in range(random.integers(5, 10)):
        sizes, shift = random.integers([15, 30], [120, 400]), random.normal(1.6, 0.4)
        for test, repeat in product(tests, range(repeats)):
            ill, well = random.normal(shift, 1, sizes[0]), random.normal(0, 1, sizes[1])
            for threshold in np.sort(random.choice([4, 8, 12, 16], thresholds, replace=False)):
                tp, fp = (ill > threshold / 10).sum(), (well > threshold / 10).sum()
                counts = [tp, sizes[0] - tp, fp, sizes[1] - fp]
                rows.append([f"Author {2001 + study}", test, threshold, repeat + 1, *counts])
    return pd.DataFrame(rows, columns=["study", "test", "cutoff", "reading", *CELLS])


def side_by_side(frame, by, values):
    wide = frame.assign(part=by).pivot(index="study", columns="part", values=values)
    wide.columns = [f"{name}_{part}" for name, part in wide.columns]
    return wide.reset_index()


def spoilt(frame, **cells):
    frame = frame.astype(object)
    for row, (column, value) in enumerate(cells.items()):
        frame.loc[row, column] = value
    return frame


def one_each(seed):
    return simulated(seed, ["CT"], 1).drop(columns=["test", "cutoff", "reading"])


def series(seed):
    return simulated(seed, ["CRP"], 3).drop(columns=["test", "reading"])


def compared(seed):
    return simulated(seed, ["CT", "MRI", "PET"], 1).drop(columns=["cutoff", "reading"])


def model(kind, column=None):
    return {"model": {"kind": kind} | ({"column": column} if column else {})}


#: How to make each layout from a seed, and the first remedy that it must get.
LAYOUTS = {
    "thresholds": (series, model("thresholds", "cutoff")),
    "tests": (compared, model("several-tests", "test")),
    "own thresholds": (
        lambda seed: one_each(seed).assign(cutoff=lambda f: 5 * (1 + f.index % 3)),
        model("hsroc"),
    ),
    "running number": (
        lambda seed: simulated(seed, ["CT"], 1, 3).drop(columns="cutoff"),
        model("clustered"),
    ),
    "results": (
        lambda seed: compared(seed).drop(columns="test").eval("NPV = TN / (TN + FN)"),
        model("clustered"),
    ),
    "unlisted names": (
        lambda seed: series(seed).rename(columns={"study": "Quelle", "cutoff": "CRP cut-off"}),
        {"columns": {"study": "Quelle", "threshold": "CRP cut-off"}}
        | model("thresholds", "CRP cut-off"),
    ),
    "tests and thresholds": (
        lambda seed: simulated(seed, ["CRP", "PCT"], 2),
        {"where": {"test": "CRP"}} | model("thresholds", "cutoff"),
    ),
    "a blank threshold": (
        lambda seed: spoilt(series(seed), cutoff="NR"),
        {"where": ["cutoff!="]} | model("thresholds", "cutoff"),
    ),
    "thresholds out of order": (
        lambda seed: spoilt(series(seed), cutoff=99),
        model("clustered"),
    ),
    "tests side by side": (
        lambda seed: side_by_side(compared(seed), compared(seed)["test"], CELLS),
        model("several-tests", "test"),
    ),
    "thresholds side by side": (
        lambda seed: side_by_side(series(seed), series(seed).index % 3 + 1, ["cutoff", *CELLS]),
        model("thresholds", "threshold"),
    ),
    "marked designs": (
        lambda seed: spoilt(one_each(seed).assign(design="cohort"), design="case-control"),
        {"model": {"kind": "hybrid", "case_control": {"design": "case-control"}}},
    ),
    "equal groups": (
        lambda seed: one_each(seed).eval("FP = FN").eval("TN = TP"),
        {"prevalence": False},
    ),
    "two faults": (
        lambda seed: spoilt(one_each(seed), TP="NR", FN=3.98),
        {"drop_incomplete": True, "round_counts": True},
    ),
    "two candidates": (
        lambda seed: one_each(seed).eval("true_pos = TP"),
        {"columns": {"TP": 2}},
    ),
    "unsplit": (lambda seed: one_each(seed).assign(NE_1=2), {"ignore_non_evaluable": True}),
    "one group and a number": (
        lambda seed: one_each(seed).drop(columns=["FP", "TN"]).assign(age=50),
        {"columns": {"covariate": ["age"]}},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", [1, 2])
def test_every_remedy_for_simulated_layouts(follow, tmp_path, layout, seed):
    make, first = LAYOUTS[layout]
    make(seed).to_csv(tmp_path / "review.csv", index=False)
    assert follow(tmp_path / "review.csv")[0] == first


def test_a_selection_narrows_an_earlier_one_on_the_same_column(follow, tmp_path):
    compared(1).to_csv(tmp_path / "review.csv", index=False)
    followed = follow(tmp_path / "review.csv", {"where": {"test": ["CT", "MRI"]}})
    assert {"where": ["test!=MRI"]} in followed


def test_a_warning_says_why_thresholds_cannot_be_fitted_together():
    _, pooled = data_findings(read_studies(spoilt(series(1), cutoff=99)), prevalence=False)
    assert "positives cannot rise" in pooled.text and "Author 2001" in pooled.text


def test_no_advice_rests_on_fewer_studies_than_a_model_needs():
    assert FEWEST_STUDIES >= MIN_STUDIES


def test_remedies_join_the_columns_that_were_stated():
    remedy = Remedy("", {"columns": {"covariate": ["b"], "test": "c"}})
    joined = remedy.applied_to({"columns": {"covariate": "a"}})
    assert joined == {"columns": {"covariate": ["a", "b"], "test": "c"}}


def test_the_default_model_has_no_flag():
    remedy = Remedy("Fit it", {"model": None, "prevalence": False})
    assert as_flags(remedy.options) == ["--no-prevalence"]
    assert "--no-prevalence, with no flag" in for_terminal(Finding("a", "Text.", (remedy,)))


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("data/rf", model("hsroc")),
        ("data/down", model("paired-tests")),
        ("inputs/advice_npv", model("clustered")),
        ("inputs/advice_running_number", model("clustered")),
        ("inputs/studylab_thresholds", model("thresholds", "cutoff")),
        ("inputs/matched_controls", {"prevalence": False}),
    ],
)
def test_the_first_advice_for_reference_files(follow, name, first):
    assert follow(reference.path(f"{name}.csv"), depth=1)[0] == first


@pytest.mark.slow
@pytest.mark.parametrize(
    "layout", ["unlisted names", "tests", "own thresholds", "running number", "marked designs"]
)
def test_each_advised_model_is_fitted_without_the_warning(run, tmp_path, layout):
    path = tmp_path / "review.csv"
    LAYOUTS[layout][0](1).to_csv(path, index=False)
    finding = data_findings(read_studies(path), prevalence=True)[0]
    options = finding.remedies[0].options
    studies = read_studies(path, columns=options.get("columns"))
    fit = jv.fit(studies, model=options["model"])
    assert fit.converged and finding.code not in [other.code for other in fit.findings]
    status, _, errors = run("fit", path, *as_flags(options))
    assert status == 0 and finding.text not in errors


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "three_studies",
        "homogeneous",
        "no_false_negatives",
        "one_arm_zeros",
        "one_arm_silent",
        "sensitivity_only",
    ],
)
def test_every_remedy_of_the_fit_itself(run, name):
    path = reference.path(f"inputs/{name}.csv")
    findings = jv.fit(path).findings
    assert findings
    for finding in findings:
        for remedy in finding.remedies:
            reading = {k: v for k, v in remedy.options.items() if k in READING}
            fitting = {k: v for k, v in remedy.options.items() if k not in READING}
            fit = jv.fit(read_studies(path, **reading), **fitting)
            assert finding.code not in [other.code for other in fit.findings], remedy
            status, _, errors = run("fit", path, *as_flags(remedy.options))
            assert status == 0 and finding.text not in errors, remedy
