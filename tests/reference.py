"""Access to the reference folder: real data, published values and the independent oracle."""

import importlib.util
import json
import os
import sys
from functools import cache
from pathlib import Path

import pytest

from jaxvine.fitting.single import Recipe
from jaxvine.kinds import choose_model
from jaxvine.kinds.one_test import OneTestModel
from jaxvine.runtime.devices import find_devices

ROOT = Path(__file__).resolve().parent.parent
FOLDER = Path(os.environ.get("JAXVINE_REFERENCE", ROOT.parent / "shared")).resolve()


def path(relative):
    """A file of the reference folder. Without the folder a test skips, or fails in CI."""
    if not FOLDER.is_dir():
        reason = f"no reference folder at {FOLDER}; set JAXVINE_REFERENCE"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return FOLDER / relative


def data(name):
    return path(f"data/{name}.csv")


@cache
def oracle(name="oracle"):
    imported = {"oracle_more": "oracle", "oracle_regression": "oracle_tests"}
    if name in imported:
        sys.modules[imported[name]] = oracle(imported[name])
    spec = importlib.util.spec_from_file_location(name, path(f"reference/{name}.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def default_model(**options):
    """The default kind's model for these options of `fit`, before any data."""
    return OneTestModel.of(choose_model(**options).shape)


@cache
def more_models():
    return json.loads(path("reference/more_models.json").read_text())


def settled(studies, parameters, **options):
    """Each study's log-likelihood by a fit's own program."""
    recipe = Recipe.of(start=parameters, **options)
    problem = recipe.problem(studies, find_devices()[0])
    objective, point = problem.objective(), problem.space.inside(recipe.starting_point(problem))
    found = objective.refine(point, objective.levels(), 1e-4)
    return found.values + problem.coefficients
