"""The package as a whole: its layers, its import, and its wheel."""

import ast
import dataclasses
import json
import os
import subprocess
import sys
import zipfile
from graphlib import TopologicalSorter

from reference import ROOT

import jaxvine as jv

LAYERS = [
    {"cli"},
    {"report", "plot"},
    {"analysis", "bayes", "simulation"},
    {"fitting", "kinds", "examples"},
    {"data"},
    {"runtime"},
    {"estimation"},
    {"integration"},
    {"model"},
    {"presentation", "errors", "findings", "files", "progress"},
]


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def depth(name):
    """The single modules at the top, such as `errors`, lie below every layer."""
    return next((i for i, layer in enumerate(LAYERS) if name in layer), len(LAYERS) - 1)


def test_imports_point_down():
    for file in (ROOT / "jaxvine").rglob("*.py"):
        own = file.relative_to(ROOT / "jaxvine").parts[0]
        for name in (
            imports(ast.parse(file.read_text()))
            if own not in ("__init__.py", "__main__.py")
            else ()
        ):
            first, second, *_ = [*name.split("."), ""]
            assert first != "jaxvine" or depth(second) >= depth(own), f"{file} imports {name}"
            if own in ("model", "integration", "estimation"):
                assert first not in ("pandas", "os", "io", "pathlib") and "callback" not in name


def run_time_imports(file):
    """Without those that only type checkers see."""
    tree = ast.parse(file.read_text())
    tree.body = [
        n for n in tree.body if "TYPE_CHECKING" not in ast.unparse(getattr(n, "test", ast.Pass()))
    ]
    return imports(tree)


def test_no_files_import_each_other_in_a_circle():
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts): file
        for file in (ROOT / "jaxvine").rglob("*.py")
    }
    graph = {
        module: {
            n
            for name in run_time_imports(file)
            for n in (name, name.rpartition(".")[0])
            if n in files
        }
        for module, file in files.items()
    }
    assert sum(map(len, graph.values())) > 200
    assert len(list(TopologicalSorter(graph).static_order())) == len(files)


def test_other_layers_keep_out_of_a_fits_private_fields():
    private = {field.name for field in dataclasses.fields(jv.Fit) if field.name.startswith("_")}
    for file in (ROOT / "jaxvine").rglob("*.py"):
        used = {getattr(node, "attr", None) for node in ast.walk(ast.parse(file.read_text()))}
        assert file.parent.name == "fitting" or not used & private, file


def test_importing_and_fitting_change_no_setting_and_load_nothing_optional():
    script = """
import sys, jax
before = dict(jax.config.values)
import jaxvine as jv
assert jv.fit(jv.example()).converged
assert all(jax.config.values[name] == value for name, value in before.items())
print(sorted({"matplotlib", "tensorflow_probability", "distributed"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr


def test_every_public_name_is_documented():
    manual = (ROOT / "docs/api.md").read_text()
    assert [
        name for name in jv.__all__ if not (getattr(jv, name).__doc__ and f"`{name}" in manual)
    ] == []


def test_the_wheel_works_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    (wheel,) = tmp_path.glob("*.whl")
    assert wheel.name.startswith(f"jaxvine-{jv.__version__}-")
    with zipfile.ZipFile(wheel) as archive:
        assert {"jaxvine/report/page.js", "jaxvine/examples/paper.toml"} <= set(archive.namelist())
        archive.extractall(tmp_path / "site")
    script = "import jaxvine.cli as c, sys; assert 'site' in c.__file__; c.main()"
    command = [
        sys.executable,
        "-c",
        script.replace("'site'", repr(str(tmp_path))),
        "fit",
        "site/jaxvine/examples/simulated.csv",
        "--json",
    ]
    done = subprocess.run(
        command,
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and json.loads(done.stdout)["n_studies"] == 24, done.stderr
