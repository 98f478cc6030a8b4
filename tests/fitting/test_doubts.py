"""What is doubtful about the data reaches every form of the result."""

import html
import json

import pytest
import reference

import jaxvine as jv

ROWS = [[40, 10, 10, 90], [20, 8, 5, 61], [33, 4, 12, 70], [18, 9, 3, 45]]


@pytest.fixture
def repeats(tmp_path):
    """Two cut-offs in each of four studies, and a row with no counts."""
    lines = ["study,cutoff,TP,FN,FP,TN"]
    for name, (tp, fn, fp, tn) in zip("ABCD", ROWS, strict=True):
        lines += [f"{name},5,{tp},{fn},{fp},{tn}", f"{name},9,{tp - 3},{fn + 3},{fp - 2},{tn + 2}"]
    path = tmp_path / "repeats.csv"
    path.write_text("\n".join([*lines, "E,5,3,,4,9\n"]))
    return path


def test_the_fit_its_printed_form_its_json_its_file_and_its_report_all_warn(repeats, tmp_path):
    fit = jv.fit(jv.read_studies(repeats, drop_incomplete=True), prevalence=False)
    fit.save(tmp_path / "fit.json")
    jv.write_report(fit, tmp_path / "report.html", compare=False)
    page = html.unescape((tmp_path / "report.html").read_text())
    forms = [
        " ".join(repr(fit).split()),
        html.unescape(fit._repr_html_()),
        " ".join(fit.to_dict()["warnings"]),
        " ".join(jv.Fit.load(tmp_path / "fit.json").warnings),
        page,
    ]
    for words in ("8 rows are 4 studies", "pools 2 thresholds", "Left out"):
        assert [text.count(words) for text in forms] == [1] * len(forms), words
    for notes in (jv.compare([fit]).notes, jv.deeks(fit).notes):
        assert any("8 rows are 4 studies" in note for note in notes)


def test_the_command_says_each_doubt_once_with_or_without_a_result(run, repeats):
    status, out, err = run("fit", repeats, "--drop-incomplete", "--no-prevalence", "--json")
    assert status == 0 and err.count("8 rows are 4 studies") == 1 and "Warning: These 8" in err
    assert any("8 rows are 4 studies" in warning for warning in json.loads(out)["warnings"])
    status, _, err = run("fit", repeats, "--drop-incomplete", "--copula", "gumbel")
    assert status == 2 and err.count("8 rows are 4 studies") == 1


def test_following_the_advice_ends_the_warning(repeats):
    studies = jv.read_studies(repeats, drop_incomplete=True, where={"cutoff": 9})
    assert not any("rows are" in w or "pools" in w for w in jv.fit(studies).warnings)


def test_case_control_studies_matter_only_to_prevalence(example):
    marked = jv.Studies.from_counts(
        example.counts, None, {"design": ["case-control", "cohort"] * 12}
    )
    assert "12 of the 24 studies as case-control" in jv.fit(marked).warnings[0]
    assert not jv.fit(marked, prevalence=False).warnings and not jv.fit(example).warnings


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("repeats_named", "are 4 studies"),
        ("repeats_unusual_name_column", "4 studies"),
        ("repeats_behind_row_id", "4 studies"),
        ("two_tests_other_studies", "pools 2 tests"),
        ("case_control", "set by design"),
    ],
)
def test_a_fit_straight_from_a_path_warns(name, words):
    assert any(
        words in warning for warning in jv.fit(reference.path(f"inputs/{name}.csv")).warnings
    )


@pytest.mark.slow
def test_a_slope_on_codes_gets_a_notice_until_they_are_declared_categorical(example):
    frame = example.to_frame().assign(risk=[1, 2, 3] * 8)
    slope = jv.meta_regression(frame, "risk", prevalence=False)
    assert any("categorical" in note for note in slope.notes) and slope.fit.warnings
    levels = jv.fit(
        jv.read_studies(frame, categorical="risk"),
        covariates={"sensitivity": "risk"},
        prevalence=False,
    )
    assert "sensitivity:risk=3" in levels.status and not levels.warnings
