"""From clicks to plans and pages, with no server and no fit."""

import math
import re
import sys

import pytest

import jaxvine as jv
from jaxvine.app import further, views
from jaxvine.app.designs import DESIGNS, model_of
from jaxvine.app.examples import TEMPLATES
from jaxvine.app.fields import FIELDS, WITHOUT_FIELD
from jaxvine.app.jobs import CANCELLED
from jaxvine.app.reading import reading_of
from jaxvine.app.remedies import remedy_id
from jaxvine.app.uploads import Uploads
from jaxvine.app.workspace import Workspaces
from jaxvine.kinds import KINDS
from jaxvine.plan import keys
from jaxvine.plan.running import prepare

COUNTS = [(20, 4, 9, 70), (31, 6, 5, 52), (45, 9, 14, 90), (12, 3, 8, 41), (27, 2, 11, 66)]


class IdleWorker:
    """Its jobs wait for ever."""

    def submit(self, job):
        return job

    def cancel(self, job, patience=0):
        job.state = CANCELLED


@pytest.fixture
def workspaces(tmp_path):
    (tmp_path / "app").mkdir()
    return Workspaces(Uploads(tmp_path / "app"), IdleWorker(), IdleWorker())


@pytest.fixture
def workspace(workspaces):
    return workspaces.for_new_tab()


def do(workspace, choice, **fields):
    workspace.choose({"do": choice, **fields})
    return workspace.plan


def give(workspace, header, rows, keeps_choices=False):
    path = workspace.uploads.place_for("studies.csv")
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    workspace.open(path, keeps_choices)
    return workspace.plan


def two_tests(workspace, name):
    rows = [
        (f"S{i}", tp - k, fn + k, fp, tn, test)
        for i, (tp, fn, fp, tn) in enumerate(COUNTS)
        for k, test in enumerate(["CT", "MRI"])
    ]
    return give(workspace, f"study,TP,FN,FP,TN,{name}", rows)


def test_the_page_knows_every_kind_and_every_key_of_a_plan():
    assert DESIGNS.keys() == KINDS.keys()
    with_own_place = {"columns", "exclude", "model"}
    assert {*keys.ANALYSIS, *keys.SETTINGS} <= {*FIELDS, *WITHOUT_FIELD, *with_own_place}


@pytest.mark.parametrize("kind", DESIGNS)
def test_each_example_opens_with_its_design_and_every_step_shows(workspaces, workspace, kind):
    plan = do(workspace, "example", design=kind)
    assert model_of(plan)["kind"] == kind and not plan.questions
    assert "Simulated" in plan.settings["title"] and prepare(plan)[0].obstacle is None
    for step in views.STEPS:
        assert "Go to the data" not in views.whole_page(workspace, step, workspaces)


@pytest.mark.parametrize("name", TEMPLATES)
def test_a_template_that_is_filled_in_needs_no_mapping(workspace, name):
    header = TEMPLATES[name].file().content.decode().strip()
    settings = [()] if name == "one-test" else [(1,), (2,)]
    rows = [
        (f"S{i}", 2000 + i, *setting, tp - k, fp - k, fn + k, tn + k)
        for i, (tp, fn, fp, tn) in enumerate(COUNTS)
        for k, setting in enumerate(settings)
    ]
    plan = give(workspace, header, rows)
    assert model_of(plan)["kind"] == name and not plan.questions


def test_a_table_with_no_header_is_read_once_its_roles_are_given(workspace):
    give(workspace, ",".join(map(str, COUNTS[0])), COUNTS[1:])
    for place, key in [("1", "TP"), ("2", "TP"), ("1", "FN"), ("3", "TN"), ("4", "FP")]:
        assert workspace.runnable is None
        plan = do(workspace, "role", place=place, key=key)
    assert reading_of(plan).studies.counts[0, :4].tolist() == [4, 20, 70, 9]


def test_the_design_follows_the_roles_until_the_user_chooses_one(workspace):
    assert two_tests(workspace, "machine").questions and workspace.runnable is None
    plan = do(workspace, "role", place="6", key="test")
    assert model_of(plan) == {"kind": "several-tests", "column": "machine"} and not plan.questions
    assert "Which of several tests" in workspace.notice
    do(workspace, "design", design="clustered")
    assert model_of(do(workspace, "set", key="decimal", value="Point")) == {"kind": "clustered"}
    do(workspace, "design", design="several-tests")
    # Without its column, that design cannot stay.
    assert model_of(do(workspace, "role", place="6", key="unused")) == {"kind": "clustered"}


def test_a_question_is_answered_by_its_button_and_is_not_asked_again(workspace):
    (question,) = two_tests(workspace, "machine").questions
    plan = do(workspace, "remedy", remedy=remedy_id(question.remedies[0]))
    assert model_of(plan)["kind"] == "several-tests"
    assert do(workspace, "set", key="decimal", value="Point") == plan.changed(decimal=".")


def test_a_newer_file_keeps_the_choices(workspace):
    rows = [(f"S{i}", *counts) for i, counts in enumerate(COUNTS)]
    give(workspace, "study,TP,FN,FP,TN", rows)
    do(workspace, "design", design="hsroc")
    old = do(workspace, "switch-study", study="S1")
    new = give(workspace, "study,TP,FN,FP,TN", [*rows, ("S9", 9, 2, 3, 30)], keeps_choices=True)
    assert new == old.changed(file=new.file) and len(prepare(new)[0].studies) == 5


def test_everything_can_be_undone_and_done_again(workspace):
    plans = [None, do(workspace, "example", design="one-test")]
    for choice, fields in [
        ("role", {"place": "6", "key": "unused"}),
        ("set", {"key": "prevalences", "value": "5%, 20.5"}),
        ("include", {"study": "Simulated 3"}),
        ("reason", {"study": "Simulated 3", "reason": "children"}),
        ("as-sensitivity", {}),
        ("add-analysis", {"name": "By setting"}),
        ("prespecified", {"name": "By setting", "value": "Not prespecified"}),
        ("select", {"name": "Only where setting is hospital"}),
        ("unset", {"key": "where"}),
        ("remove-analysis", {"name": "By setting"}),
    ]:
        plans.append(do(workspace, choice, **fields))
        assert plans[-1] != plans[-2]
    assert plans[-1].settings["prevalences"] == (0.05, 0.205) and "exclude" not in plans[-1].data
    assert plans[-1].options(1)["exclude"] == {"Simulated 3": "children"}
    assert [do(workspace, "undo") for _ in plans[1:]] == plans[-2::-1]
    assert [do(workspace, "redo") for _ in plans[1:]] == plans[1:]


def test_each_analysis_on_offer_can_be_run(workspace):
    plan = do(workspace, "example", design="one-test")
    studies = reading_of(plan).studies
    menus = further.subgroups(plan, studies) | further.sensitivity(plan, studies)
    names = [next(iter(entries)) for entries in menus.values()]
    for name in names:
        plan = do(workspace, "add-analysis", name=name)
    assert len(names) == 5 and [job.obstacle for job in prepare(plan)] == [None] * 6


@pytest.mark.parametrize(
    ("choice", "fields", "message"),
    [
        ("set", {"key": "prevalences", "value": "2,5"}, "could be read in two ways"),
        ("set", {"key": "prevalences", "value": "120"}, "below 100"),
        ("set", {"key": "margin", "value": "Other"}, "not a choice for “Margins”"),
        ("set", {"key": "file", "value": "other.csv"}, "no longer on offer"),
        ("unset", {"key": "file"}, "no longer on offer"),
        ("example", {"design": "../../examples/simulated"}, "no longer on offer"),
        ("design", {"design": "several-tests"}, "needs a column with the role “Test”"),
        ("remedy", {"remedy": "0"}, "no longer on offer"),
        ("switch-study", {"study": "Nobody"}, "no longer on offer"),
        ("role", {}, "no longer on offer"),
    ],
)
def test_a_refused_choice_changes_nothing(workspace, choice, fields, message):
    plan = do(workspace, "example", design="one-test")
    with pytest.raises(jv.InputError, match=message):
        do(workspace, choice, **fields)
    assert [change.plan for change in workspace.done] == [plan]


def test_a_choice_that_arrives_twice_is_made_once(workspace):
    do(workspace, "example", design="one-test")
    for _ in range(2):
        assert do(workspace, "switch-study", study="Simulated 1", id="a").data["exclude"]


def test_a_closed_tabs_work_gives_way_and_starts_again_when_it_is_opened(workspaces):
    closed, beside, waiting = (workspaces.for_new_tab() for _ in range(3))
    for one in (closed, beside, waiting):
        do(one, "example", design="one-test")
    closed.seen_at, beside.seen_at, shown = -math.inf, math.inf, closed.revision
    workspaces.attend_to(waiting)
    assert [len(one.calculations.busy) for one in (closed, beside, waiting)] == [0, 1, 1]
    assert closed.revision > shown
    assert "Working on it" in views.whole_page(closed, "results", workspaces)
    assert len(closed.calculations.busy) == 1


def test_a_long_table_shows_its_bad_cell(workspaces, workspace):
    rows = [(f"S{i}", 20 + i, "x" if i == 1100 else 4, 9, 70) for i in range(1200)]
    give(workspace, "study,TP,FN,FP,TN", rows)
    html = views.whole_page(workspace, "data", workspaces)
    assert re.search('1102</th><td>S1100</td><td>1120</td><td class="bad">x', html)
    assert "1,000 of the 1,200 rows" in html


def test_a_plan_may_be_named_at_the_start_but_not_uploaded(workspaces, workspace, review):
    jv.Plan(review, title="Mine").save(path := review.with_suffix(".toml"))
    with pytest.raises(jv.InputError, match="does not hold its data"):
        workspace.open(workspace.uploads.copy(path))
    workspaces.start_with(path, workspace.uploads.copy(path))
    first, second = workspaces.for_new_tab(), workspaces.for_new_tab()
    assert first is not second and first.plan == second.plan
    assert first.plan.settings["title"] == "Mine" and first.uploads.holds(first.plan.file)


def test_without_the_extra_the_command_says_how_to_get_it(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    status, _, err = run("app")
    assert status == 2 and 'pip install ".[app]"' in err
