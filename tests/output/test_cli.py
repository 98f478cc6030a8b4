"""The command line: what it prints, where, and with which exit status."""

import json

import openpyxl
import pytest

import jaxvine as jv
from jaxvine.cli import analyses

#: Those that need another kind of review or other columns are tested with them.
ELSEWHERE = {
    *("quality", "without-high-risk", "compare-tests", "threshold-accuracy", "against-reference"),
    *("against-cohorts", "bubble", "traffic-light", "quality-bars", "thresholds", "network"),
}
ANALYSES = [name for name in analyses.ANALYSES if name not in ELSEWHERE]
FIGURES = [name for name in analyses.FIGURES if name not in ELSEWHERE]


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_fit_prints_the_table_and_saves(run, review, tglmm):
    status, out, err = run("fit", review, "--save", review.with_name("fit.json"))
    assert status == 0 and out == f"{tglmm}\n" and "Read 24 studies" in err
    assert jv.Fit.load(review.with_name("fit.json")).to_dict() == tglmm.to_dict()


@pytest.mark.slow
def test_model_flags_reach_the_fit(run, review, example):
    flags = "--margin beta --copula frank,frank --truncated --root prevalence --level 0.9"
    flags += " --quadrature legendre"
    result = strict(run("fit", review, "--json", *flags.split(), "--start", "sensitivity=0.8")[1])
    expected = jv.fit(
        example,
        margin="beta",
        copula="frank",
        truncated=True,
        root="prevalence",
        quadrature="legendre",
        level=0.9,
        start={"sensitivity": 0.8},
    )
    # Advice is spelled as a flag here, and as an argument in Python.
    argument, flag = 'quadrature="adaptive"', "--quadrature adaptive"
    warnings = [text.replace(argument, flag) for text in expected.warnings]
    assert result == expected.to_dict() | {"warnings": warnings}
    assert {"n_studies", "loglik", "aic", "converged", "warnings", "parameters"} <= set(result)


def test_json_is_strict_at_a_limit_and_warnings_go_to_standard_error(run, perfect, tmp_path):
    jv.export(perfect.studies, tmp_path / "perfect.csv")
    status, out, err = run("fit", tmp_path / "perfect.csv", "--json", "--show", "accuracy,sroc")
    assert status == 0 and "Warning: No study has any false negatives" in err
    assert strict(out)["parameters"]["sensitivity"]["se"] is None


@pytest.mark.parametrize("as_json", [False, True])
def test_every_analysis_has_its_place(run, review, as_json):
    book = review.with_name("tables.xlsx")
    flags = [
        "--show",
        ",".join(ANALYSES),
        "--profile",
        "specificity",
        "--bootstrap",
        20,
        "--at-prevalence",
        0.1,
    ]
    status, out, _ = run(
        "fit", review, "--no-prevalence", *flags, "--export", book, *["--json"] * as_json
    )
    assert status == 0 and len(openpyxl.load_workbook(book).sheetnames) == 21
    if as_json:
        result = strict(out)
        assert {name.replace("-", "_") for name in ANALYSES} | {"profile", "bootstrap"} <= set(
            result
        )
        assert {row["measure"]: row["estimate"] for row in result["accuracy"]}[
            "prevalence"
        ] == pytest.approx(0.1)
    else:
        assert all(
            word in out for word in ("lr_positive", "Lambda", "intention to diagnose", "Profile")
        )


@pytest.mark.slow
def test_covariates_and_figures(run, review):
    flags = [
        "--covariate",
        "sensitivity:design",
        "--covariate",
        "sensitivity:year",
        "--covariate",
        "prevalence:design",
    ]
    assert "Likelihood-ratio tests" in run("fit", review, *flags)[1]
    plots = [f"--plot={name}={review.with_name(name)}.svg" for name in FIGURES]
    assert run("fit", review, "--no-prevalence", *plots)[0] == 0
    assert len(list(review.parent.glob("*.svg"))) == len(FIGURES)


@pytest.mark.slow
def test_an_analysis_that_cannot_be_done_loses_nothing_else(run, review):
    status, out, err = run("fit", review, "--margin", "beta", "--show", "hsroc,deeks")
    assert status == 2 and "Deeks" in out and "converged" in out and "logit margins" in err


@pytest.mark.slow
def test_compare(run, review):
    flags = ["--margins", "logit", "--quadrature", "legendre"]
    status, out, err = run("compare", review, *flags, "--json")
    ranking = strict(out)
    assert status == 0 and len(ranking) == 16 and "lowest AIC" in err
    assert ranking[0]["aic"] == min(row["aic"] for row in ranking) and "parameters" in ranking[0]


def test_simulate_writes_what_python_draws(run, tmp_path):
    flags = [
        "--studies",
        5,
        "--sizes",
        80,
        "--seed",
        3,
        "--set",
        "sensitivity=0.9",
        "--non-evaluable",
        "0.1,0.2",
    ]
    assert run("simulate", *flags, "-o", tmp_path / "a.csv")[0] == 0
    expected = jv.simulate(
        {"sensitivity": 0.9}, n_studies=5, sizes=80, non_evaluable=(0.1, 0.2), seed=3
    )
    assert (jv.read_studies(tmp_path / "a.csv").counts == expected.counts).all()
    assert run("simulate", *flags)[1] == (tmp_path / "a.csv").read_text()


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ("1,2,3,-4\n" * 3, [], "-4"),
        ("1,2.5,3,4\n" * 3, [], "2.5"),
        ("1,,3,4\n" * 3, [], "FN"),
        ("1,2,3,4\n" * 2, [], "at least 3 studies"),
        ("1,2,3,4\n" * 3, ["--copula", "gumbel"], "Choose from"),
        ("1,2,3,4\n" * 3, ["--show", "all"], "Choose from"),
        ("1,2,3,4\n" * 3, ["--plot", "sroc=a.bmp"], "figure format"),
        ("1,2,3,4\n" * 3, ["--start", "x"], "takes numbers"),
        ("1,2,3,4\n" * 3, ["--nodes", "many"], "Invalid value"),
        ("1,2,3,4\n" * 3, ["--export", "in.csv"], "is the input file"),
        ("1,2,3,4\n" * 3, ["--save", "in.csv"], "is the input file"),
    ],
)
def test_bad_input_gets_status_2_and_a_message(run, tmp_path, monkeypatch, rows, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(f"TP,FN,FP,TN\n{rows}")
    status, out, err = run("fit", "in.csv", *flags)
    assert (status, out) == (2, "") and message in err
    assert (tmp_path / "in.csv").read_text().endswith(rows)


def test_no_convergence_gets_status_1(run, review, monkeypatch):
    monkeypatch.setattr("jaxvine.estimation.covariance.CONVERGED", 0.0)
    monkeypatch.setattr("jaxvine.estimation.convergence._MOST_NOISE", 0.0)
    status, out, err = run("fit", review, "--no-prevalence")
    assert status == 1 and "NOT CONVERGED" in out and "did not converge" in err
