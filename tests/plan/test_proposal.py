"""`jaxvine plan`: what it proposes for a file, and what it asks. Nothing here is fitted."""

import re

import pytest
import reference

import jaxvine as jv
from jaxvine.plan.running import prepare


def switched_on(text):
    """The plan with each of its suggested analyses."""
    plan, heading, suggestions = text.partition("# Further analyses start")
    return plan + heading + re.sub("^# ", "", suggestions, flags=re.MULTILINE)


@pytest.mark.parametrize(
    ("file", "kind", "reason", "suggested"),
    [
        ("data/schuetz_ct_mri.csv", "several-tests", "several tests", "Direct comparisons only"),
        ("data/feno.csv", "thresholds", "several thresholds each", "Penalised"),
        ("data/rf.csv", "hsroc", "different thresholds", "By method"),
        (
            "inputs/metadta_QA_Cov.csv",
            "hsroc",
            "different thresholds",
            "Without high risk in patient selection",
        ),
    ],
)
def test_real_files_get_their_model_and_suggestions(run, tmp_path, file, kind, reason, suggested):
    source, path = reference.path(file), tmp_path / "review.toml"
    assert run("plan", source, "-o", path)[0] == 0
    plan, text = jv.Plan.load(path), path.read_text()
    assert plan == jv.propose_plan(source) and not plan.questions
    assert plan.options()["model"]["kind"] == kind and reason in text
    (main,) = prepare(plan)
    assert main.studies == jv.read_studies(source)
    jobs = prepare(jv.Plan.from_toml(switched_on(text), tmp_path))
    assert suggested in [job.analysis.name for job in jobs]
    assert not any(job.obstacle for job in jobs)


def test_flags_for_reading_are_kept_and_no_plan_is_replaced_unasked(run, review):
    path = review.with_name("review.toml")
    assert run("plan", review, "--where", "year>=2006", "-o", path)[0] == 0
    (main,) = prepare(jv.Plan.load(path))
    assert main.studies == jv.read_studies(review, where="year>=2006")
    assert 'file = "review.csv"' in (before := path.read_text())
    status, _, err = run("plan", review, "-o", path)
    assert status == 2 and "--overwrite" in err and path.read_text() == before
    assert run("plan", review, "-o", path, "--overwrite")[0] == 0
    assert "where" not in jv.Plan.load(path).data
    assert run("plan", review, "-o", review, "--overwrite")[0] == 2


def test_a_column_in_doubt_is_a_question_that_stops_the_report_until_answered(
    run, example, tmp_path
):
    file, path = tmp_path / "scans.csv", tmp_path / "review.toml"
    example.to_frame().assign(scan=["CT", "MRI"] * 12).to_csv(file, index=False)
    status, _, err = run("plan", file, "-o", path)
    assert status == 0 and "Open question: Does 'scan' hold the tests?" in err
    text = path.read_text()
    assert "# OPEN QUESTION" in text

    status, _, err = run("report", path, "-o", tmp_path / "review.html")
    assert status == 2 and "Does 'scan' hold the tests?" in err and "2. Take 'scan'" in err
    assert not (tmp_path / "review.html").exists()

    answered = jv.Plan.from_toml(text.replace('answer = "?"', "answer = 1"), tmp_path)
    assert answered.options()["model"] == {"kind": "several-tests", "column": "scan"}
    asking = jv.propose_plan(file)
    (question,) = asking.questions
    assert asking.answered(question, question.remedies[0]) == answered
    assert len(prepare(answered)[0].studies) == 24


def test_a_file_that_needs_a_choice_to_be_read_gets_a_question(example, tmp_path):
    jv.export({"Adults": example, "Children": example.take(range(8))}, tmp_path / "review.xlsx")
    plan = jv.propose_plan(tmp_path / "review.xlsx")
    (question,) = plan.questions
    sizes = [len(prepare(plan.answered(question, one))[0].studies) for one in question.remedies]
    assert sizes == [24, 8]
