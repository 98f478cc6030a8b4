"""The project file: a plan with its data."""

import io
import zipfile

import pytest
from reference import ROOT

import jaxvine as jv
from jaxvine.plan import project

FIXTURE = ROOT / "tests/fixtures/project_format_1.jaxvine"


def parts():
    with zipfile.ZipFile(FIXTURE) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def opened(tmp_path, content):
    (tmp_path / "review.jaxvine").write_bytes(content)
    (tmp_path / "inside").mkdir()
    return project.open_project(jv.Plan, tmp_path / "review.jaxvine", tmp_path / "inside")


def test_format_1_opens(tmp_path, example):
    plan = opened(tmp_path, FIXTURE.read_bytes())
    assert jv.read_studies(plan.file) == example
    assert plan.settings == {"title": "A simulated review", "compare": False}
    assert plan.data == {"exclude": {"Simulated 2": "another reference standard"}}
    assert [(one.name, one.prespecified) for one in plan.analyses] == [
        ("Main analysis", None),
        ("Since 2008", True),
    ]


@pytest.mark.parametrize("name", ["Übersicht 王.csv", "plan.toml", "jaxvine-project"])
def test_a_plan_and_its_data_come_back_whatever_the_name(tmp_path, name):
    (tmp_path / name).write_bytes(b"TP,FN,FP,TN\r\n1,2,3,4\r\n")
    plan = jv.Plan(tmp_path / name, title='"<b>"').with_analysis("Beta", margin="beta")
    again = opened(tmp_path, content := project.as_project(plan))
    assert again.file.read_bytes() == plan.file.read_bytes()
    assert again.changed(file=plan.file) == plan and project.as_project(again) == content
    assert str(tmp_path).encode() not in zipfile.ZipFile(io.BytesIO(content)).read("plan.toml")


@pytest.mark.parametrize("path", ["../review.csv", "{}/review.csv", "sub/../../review.csv", "."])
def test_it_cannot_name_a_path_outside_itself(tmp_path, review, path):
    path, before = path.format(tmp_path), review.read_bytes()
    text = f'version = 1\n[data]\nfile = "{path}"\n'.encode()
    content = project.zipped(parts() | {"plan.toml": text, path: b"x", "review.csv": b"x"})
    with pytest.raises(jv.InputError, match="not in the project"):
        opened(tmp_path, content)
    assert review.read_bytes() == before and not list((tmp_path / "inside").iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"jaxvine-project": b"2\n"}, "has version 2.*Upgrade jaxvine"),
        ({"jaxvine-project": b"one"}, "not a whole project"),
        ({"plan.toml": b"version = 1\ntitel = 'x'"}, "plan.toml, line 2.*'title'"),
        ({"plan.toml": b"version = 1\n[data]\nfile = 'other.csv'"}, "not in the project"),
    ],
)
def test_a_wrong_project_says_why(tmp_path, change, message):
    with pytest.raises(jv.InputError, match=message):
        opened(tmp_path, project.zipped(parts() | change))


def test_a_project_that_is_cut_short_or_unpacks_too_large_is_refused(tmp_path):
    for name, content, message in [
        ("short", FIXTURE.read_bytes()[:-40], "cut short"),
        ("large", project.zipped(parts() | {"x": bytes(50_000_001)}), "50 MB once unpacked"),
    ]:
        (tmp_path / name).write_bytes(content)
        assert project.is_project(tmp_path / name)
        with pytest.raises(jv.InputError, match=message):
            project.open_project(jv.Plan, tmp_path / name, tmp_path)


def test_the_command_line_does_not_write_over_a_project(tmp_path, run):
    path = tmp_path / "review.jaxvine"
    path.write_bytes(FIXTURE.read_bytes())
    status, _, err = run("report", path, "-o", path)
    assert status == 2 and "is the input file" in err and path.read_bytes() == FIXTURE.read_bytes()
