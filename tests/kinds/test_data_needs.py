"""Data that do not suit a model get an error that says what it needs. Nothing here compiles."""

import io
from itertools import product

import numpy as np
import pytest

import jaxvine as jv
from jaxvine.cli.remedies import for_terminal
from jaxvine.data import data_findings
from jaxvine.findings import sentences
from jaxvine.kinds import choose_model

COUNTS = "TP,FN,FP,TN"
TESTS = f"study,test,{COUNTS}\n" + "".join(
    f"{study},{test},{20 + i},{3 + i},{4 + 2 * i},{30 + 9 * i}\n"
    for i, study in enumerate(["Alder 2011", "Birch 2012", "Cedar 2013"])
    for test in "AB"
)
CUTS = (
    f"study,cut,{COUNTS}\nA,5,18,2,15,15\nA,9,14,6,6,24\nB,5,30,4,20,25\nB,12,20,14,5,40\n"
    "C,9,9,3,4,20\n"
)
RESULTS = list(product("dh", ("11", "10", "01", "00")))


def read(text):
    return jv.read_studies(io.StringIO(text))


def bound(text, model):
    studies = read(text)
    own = choose_model(model).bind(studies)
    return own, own.arrange(studies), sentences(own.findings(studies))


@pytest.mark.parametrize(
    ("text", "model", "options", "message"),
    [
        (
            TESTS + "Alder 2011,a,5,5,5,5\n",
            jv.SeveralTests(),
            {},
            r"'A' in 'Alder 2011' \(data rows 1 and 7\)",
        ),
        (TESTS + "Elm 2015,,5,5,5,5\n", jv.SeveralTests(), {}, "gives no test for 'Elm 2015'"),
        (
            TESTS.replace(",B,", ",C,", 1),
            jv.SeveralTests(dependence="factor"),
            {},
            "fewer than 3 studies give 'C' and 'B'",
        ),
        (
            TESTS + "Elm 2015,C,5,5,5,5\n",
            jv.SeveralTests(dependence="vine"),
            {},
            "joins two tests, and there are 3",
        ),
        (TESTS, jv.SeveralTests("kit"), {}, "no column 'kit'"),
        (TESTS, jv.SeveralTests(), {"margin": "beta"}, 'dependence="factor"'),
        (TESTS, jv.SeveralTests(), {"covariates": "test"}, "cannot be told apart from the test"),
        (TESTS, jv.SeveralTests(), {"root": "prevalence"}, "fixed order"),
        (
            TESTS.replace("Cedar 2013,B", "Elm 2015,B"),
            jv.SeveralTests(direct=True),
            {},
            "2 studies give two tests",
        ),
        (CUTS.replace("B,12", "B,>12"), jv.Thresholds("cut"), {}, r"'B' \(data row 4\) has '>12'"),
        (
            CUTS.replace("A,9,14,6", "A,9,19,1"),
            jv.Thresholds("cut"),
            {},
            r"'A' \(data rows 1 and 2\), TP goes from 18 at 5 to 19 at 9",
        ),
        (CUTS, jv.Thresholds("cut", positive="low"), {}, "positives cannot fall"),
        (CUTS.replace("A,9", "A,5"), jv.Thresholds("cut"), {}, "each threshold once"),
        (CUTS.replace("6,24", "6,44"), jv.Thresholds("cut"), {}, "30 to 50 non-diseased"),
        (CUTS.replace("A,5", "A,0"), jv.Thresholds("cut"), {}, "--threshold-scale identity"),
        (CUTS, jv.Thresholds("cut"), {"margin": "beta"}, "no beta margin"),
        (TESTS, jv.JointNonEvaluable(), {}, "needs non-evaluable results"),
        (
            f"{COUNTS},NEP,NEN\n" + "9,0,2,8,1,1\n" * 3,
            jv.JointNonEvaluable(),
            {},
            "against false negatives",
        ),
        (TESTS, jv.PairedTests(), {}, "needs eight counts"),
        (TESTS, jv.Hybrid({"test": "case-control"}), {}, "holds 'A' and 'B'; got 'case-control'"),
        (TESTS, jv.Hybrid({"test": ["A", "B"]}), {}, "at least 3 cohort studies"),
        (TESTS, jv.Hybrid({"test": "A"}), {"prevalence": False}, "needs prevalence"),
        (
            TESTS,
            jv.ImperfectReference(),
            {"start": {"sensitivity_ref": 0.3, "specificity_ref": 0.6}},
            "better than chance",
        ),
        (TESTS, "several", {}, "Choose from"),
    ],
)
def test_the_error_names_the_cause(text, model, options, message):
    with pytest.raises(jv.InputError, match=message) as error:
        jv.fit(read(text), model=model, **options)
    # Each remedy leads to a model that takes the data.
    for remedy in error.value.finding.remedies:
        mended = remedy.applied_to({"model": model, **options})
        request = choose_model(**mended)
        studies = request.select(read(text))
        assert request.bind(studies).arrange(studies).labels


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jv.SeveralTests(dependence="vine", within=False), "Only the shared"),
        (lambda: jv.Thresholds(scale="sqrt"), "Choose from"),
        (lambda: jv.Hybrid("design"), "Say which studies"),
        (lambda: jv.ImperfectReference([]), "At least one"),
        (lambda: jv.ImperfectReference(sensitivity_ref=90), "takes a proportion"),
        (
            lambda: jv.simulate({"sensitivity": 0.97}, model=jv.JointNonEvaluable()),
            "add up to less than 1",
        ),
    ],
)
def test_bad_options(make, message):
    with pytest.raises(jv.InputError, match=message):
        make()


def test_doubts_about_the_rows():
    assert not bound(TESTS, jv.SeveralTests())[2]
    (rare,) = bound(TESTS + "Elm 2015,C,5,5,5,5\n", jv.SeveralTests())[2]
    assert "Fewer than 3 studies give 'C'" in rare
    (split,) = bound(TESTS.replace(",A,", " (A),A,"), jv.SeveralTests())[2]
    assert "'Alder 2011 (A)' = 'Alder 2011'" in split
    unread = TESTS.replace("\n", ",1,2\n").replace("TN,1,2", "TN,NEP,NEN")
    assert "missing at random" in bound(unread, jv.SeveralTests())[1].notices[0]


def test_totals_that_differ_a_little_are_scaled_to_the_commonest():
    model, arranged, _ = bound(CUTS + "A,20,10,11,2,28\n", jv.Thresholds("cut"))
    cells = [one.cells.tolist() for one in model.series(read(CUTS + "A,20,10,11,2,28\n"))]
    assert cells[0] == [[15, 9, 4, 2], [2, 4, 4, 10]] and cells[2] == [[20, 4], [3, 9]]
    assert "'A'" in arranged.notices[0] and model.kind.positive == "high"


def test_the_warnings_of_the_default_model_point_here(example):
    def advice(studies, prevalence=False):
        return for_terminal(data_findings(studies, prevalence=prevalence)[0])

    assert "--tests test" in advice(read(TESTS))
    assert "--thresholds cut" in advice(read(CUTS))
    designs = jv.Studies.from_counts(
        example.counts[:6], None, {"design": ["cohort", "case-control"] * 3}
    )
    assert "--case-control design=case-control" in advice(designs, True)


@pytest.mark.parametrize(
    "spell",
    [
        lambda g, r: f"{'diseased' if g == 'd' else 'healthy'}_{r}",
        lambda g, r: f"y{r}{int(g == 'd')}",
        lambda g, r: f"{'D' if g == 'd' else 'ND'} {r.replace('1', '+').replace('0', '-')}",
        lambda g, r: (
            f"{'cases' if g == 'd' else 'controls'}_{r.replace('1', 'p').replace('0', 'n')}"
        ),
        lambda g, r: "Test 1 {}, test 2 {}, {}diseased".format(
            *(["negative", "positive"][int(x)] for x in r), "non-" * (g == "h")
        ),
    ],
)
def test_the_usual_spellings_of_a_cross_classified_table(spell):
    counts = np.random.default_rng(0).integers(1, 60, (3, 8))
    columns = {spell(*key): counts[:, i] for i, key in reversed(list(enumerate(RESULTS)))}
    studies = jv.read_studies({"study": ["A", "B", "C"], **columns})
    assert (
        studies.counts[1, :4].tolist()
        == (counts[0].reshape(4, 2).reshape(2, 2, 2).sum(1).ravel()).tolist()
    )
    cells = choose_model(jv.PairedTests()).bind(studies).arrange(studies).cells
    assert cells.tolist() == counts[:, [1, 2, 0, 5, 6, 4, 3, 7]].tolist()
    broken = studies.to_frame().assign(both_positive_diseased=999)
    with pytest.raises(jv.InputError, match="do not fit one group of people in 'A'"):
        jv.fit(broken, model=jv.PairedTests())


def test_a_cross_classified_table_that_lacks_a_count_or_has_its_own_four():
    names = [f"{'diseased' if group == 'd' else 'healthy'}_{results}" for group, results in RESULTS]
    with pytest.raises(jv.InputError, match="no column for healthy_00"):
        read(",".join(names[:7]) + "\n1,2,3,4,5,6,7\n")
    studies = read(",".join([*names, "TP,FN,FP,TN"]) + "\n1,2,3,4,5,6,7,8,3,7,11,15\n")
    assert studies.counts[:, :4].tolist() == [[3, 7, 11, 15]]


def test_index_against_reference_columns():
    studies = read("study,index1_ref1,index1_ref0,index0_ref1,index0_ref0\nA,1,2,3,4\n")
    assert studies.counts[0, :4].tolist() == [1, 3, 2, 4]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--tests test --thresholds test", "Give one of them"),
        ("--dependence vine", "--dependence needs --tests"),
        ("--model paired-tests --random prevalence", "--random needs --model imperfect-reference"),
        ("--at-threshold 3", "need --thresholds"),
        ("--model hybrid", "Choose from"),
    ],
)
def test_flags_that_do_not_go_together(run, review, flags, message):
    status, out, err = run("fit", review, *flags.split())
    assert (status, out) == (2, "") and message in err
