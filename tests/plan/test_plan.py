"""A plan as a value and as a file, its errors, and its results. The counts are made up."""

import dataclasses
import pickle
import shutil

import pytest
from reference import ROOT

import jaxvine as jv

STORED = ROOT / "tests/fixtures/plan_format_1"
READING = {"columns": {"study": "name", "TP": "hits"}, "exclude": ["Simulated I"]}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "review")


@pytest.fixture
def no_fits(monkeypatch):
    monkeypatch.setattr("jaxvine.fitting.single.Recipe.fit", lambda *_: pytest.fail("It fitted."))


def test_a_stored_plan_of_version_1_opens_and_gives_ordinary_results():
    plan = jv.Plan.load(STORED / "review.toml")
    assert plan.settings["title"] == "A made-up review" and not plan.questions
    assert [one.prespecified for one in plan.analyses] == [True, True, False, None, None]
    results = plan.run()

    def direct(**reading):
        return jv.read_studies(STORED / "review.csv", **READING, **reading)

    for name, where in {
        "All studies": None,
        "Since 2004": "year >= 2004",
        "Sound selection": "selection = 0",
    }.items():
        expected = jv.fit(direct(where=where), prevalence=False)
        assert results[name].studies.labels == expected.studies.labels
        assert results[name].estimates.equals(expected.estimates)
    expected = jv.subgroups(direct(), "setting", prevalence=False)
    assert results["By setting"].groups.equals(expected.groups)
    assert isinstance(results["Since 2012"], jv.FailedFit)
    assert "leaves 1 study" in results["Since 2012"].error


def test_a_plan_is_an_immutable_value_that_survives_saving(folder):
    where = ["year >= 2004"]
    plan = jv.Plan(
        folder / "review.csv",
        title='A "title" \\ with \x1b and 王',
        data=READING,
        analyses=[{"name": "Curve", "model": jv.RutterGatsonis()}, {"where": where}],
    )
    where.clear()
    assert plan.options(1)["where"] == ["year >= 2004"]
    with pytest.raises(dataclasses.FrozenInstanceError):
        plan.file = "other.csv"
    with pytest.raises(TypeError):
        plan.data["columns"]["TP"] = "FN"
    further = plan.with_analysis("By setting", True, by="setting").without_study("Simulated A", "x")
    assert len(plan.analyses) == 2 and further != plan
    assert dict(further.data["exclude"]) == {"Simulated I": "", "Simulated A": "x"}

    further.save(folder / "saved.toml")
    assert jv.Plan.load(folder / "saved.toml") == further == pickle.loads(pickle.dumps(further))
    assert hash(jv.Plan.load(folder / "saved.toml")) == hash(further)
    moved = folder.rename(folder.with_name("moved"))
    assert jv.Plan.load(moved / "saved.toml").file == moved / "review.csv"


def test_saving_replaces_no_plan_unasked_and_never_the_data(folder):
    plan, before = jv.Plan.load(folder / "review.toml"), (folder / "review.toml").read_text()
    with pytest.raises(jv.InputError, match="exists already"):
        plan.save(folder / "review.toml")
    assert (folder / "review.toml").read_text() == before
    with pytest.raises(jv.InputError):
        plan.save(folder / "review.csv", overwrite=True)
    assert (folder / "review.csv").read_text() == (STORED / "review.csv").read_text()
    plan.changed(title="Another").save(folder / "review.toml", overwrite=True)
    assert jv.Plan.load(folder / "review.toml").settings["title"] == "Another"


def test_further_analyses_start_from_the_main_one_but_for_its_subgroups():
    main = {"where": ["test = CT", "year > 2000"], "by": "setting", "variances": "separate"}
    plan = jv.Plan(
        "review.csv",
        data={"exclude": "Ash"},
        analyses=[main | {"prevalence": False}, {"where": "test = MRI", "exclude": "Elm"}],
    )
    assert plan.options(1) == {
        "where": ["year > 2000", "test = MRI"],
        "exclude": ["Ash", "Elm"],
        "prevalence": False,
    }


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        ("title =", "titel =", "Did you mean 'title'"),
        ("prevalence = false", "prevalance = false", "Did you mean 'prevalence'"),
        ("prevalence = false", 'prevalence = "no"', "true or false"),
        ("prevalence = false", 'margin = "logti"', "Did you mean 'logit'"),
        ("compare = false", 'copula = "frank"', "belongs under an [[analysis]]"),
        ('kind = "one-test"', 'kind = "hsrock"', "Did you mean 'hsroc'"),
        ("[0.1, 0.3]", "[10, 30]", "between 0 and 1"),
        ('by = "setting"', 'by = "seting"', "Did you mean 'setting'"),
        ("year >= 2012", "yaer >= 2012", "Did you mean 'year'"),
        ('"Simulated I" =', '"Simulated II" =', "'Simulated I'"),
        ('"patient selection"', '"patient selction"', "Did you mean 'patient selection'"),
        ('name = "Since 2012"', 'name = "By setting"', "Two analyses are named"),
        ('"review.csv"', '"absent.csv"', "absent.csv"),
        ("answer = 1", "answer = 3", "from 1 to 2"),
        ("version = 1", "version = 2", "Upgrade jaxvine"),
    ],
)
def test_a_mistake_gets_its_line_and_a_remedy_before_any_fit(folder, no_fits, right, wrong, said):
    text = (folder / "review.toml").read_text()
    (folder / "review.toml").write_text(text.replace(right, wrong))
    with pytest.raises(jv.InputError) as caught:
        jv.write_report(folder / "review.toml", folder / "review.html")
    line = text[: text.index(right)].count("\n") + 1
    assert str(caught.value).startswith(f"review.toml, line {line}: ")
    assert said in str(caught.value) and not (folder / "review.html").exists()


def test_nothing_in_a_plan_is_executed(folder, no_fits):
    call = f"__import__('pathlib').Path('{folder}/made').touch()"
    for key in ("where", "model", "optimizer"):
        text = f'version = 1\n[data]\nfile = "review.csv"\n[[analysis]]\n{key} = "{call}"'
        with pytest.raises(jv.InputError):
            jv.Plan.from_toml(text, folder).run()
    assert not (folder / "made").exists()


def test_a_plan_holds_its_own_choices(folder, no_fits, run):
    status, _, err = run("report", folder / "review.toml", "--margin", "beta")
    assert status == 2 and "Put margin in the plan" in err
    status, _, err = run("report", folder / "review.toml", "-o", folder / "review.toml")
    assert status == 2 and "is the name of a plan" in err
