"""The package as a whole: its layers, its import, and its wheel."""

import ast
import dataclasses
import json
import os
import re
import subprocess
import sys
import zipfile
from graphlib import TopologicalSorter

from reference import ROOT

import jaxvine as jv
from jaxvine.kinds import Kind, KindModel


def layers():
    """The rows of the architecture page's first table, from the top."""
    page = (ROOT / "docs/architecture.md").read_text()
    table = next(block for block in page.split("\n\n") if block.startswith("| in `jaxvine/`"))
    return [set(re.findall(r"`(\w+)`", row.split("|")[1])) for row in table.splitlines()[2:]]


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_down_the_architecture_page():
    depth = {name: i for i, layer in enumerate(layers()) for name in layer}
    for file in (ROOT / "jaxvine").rglob("*.py"):
        own = file.relative_to(ROOT / "jaxvine").parts[0].removesuffix(".py")
        if own in ("__init__", "__main__"):
            continue
        assert own in depth, f"The architecture page does not place {own}"
        for name in imports(ast.parse(file.read_text())):
            first, second, *_ = [*name.split("."), ""]
            if first == "jaxvine" and second:
                assert depth[second] >= depth[own], f"{file} imports {name}"
            if own in ("model", "integration", "estimation"):
                assert first not in ("pandas", "os", "io", "pathlib") and "callback" not in name


def descendants(base):
    return {base.__name__}.union(*map(descendants, base.__subclasses__()))


def test_only_the_kinds_ask_for_a_models_class():
    classes = descendants(KindModel) | descendants(Kind) | {"Request"}
    assert {"OneTestModel", "ThresholdModel", "Clustered"} <= classes
    for file in (ROOT / "jaxvine").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())) if file.parent.name != "kinds" else ():
            function = getattr(getattr(node, "func", None), "id", "")
            text = ast.unparse(node) if function else ""
            if function in ("isinstance", "issubclass"):
                # Any kind can be turned into plain values, which asks for none in particular.
                asked = set(re.findall(r"\w+", ast.unparse(node.args[1]))) & classes - {"Kind"}
                assert not asked, f"{file}: {text}"
            elif function in ("type", "hasattr", "getattr"):
                assert not re.search(r"\b(model|kind)$", ast.unparse(node.args[0])), (
                    f"{file}: {text}"
                )


def test_no_files_import_each_other_in_a_circle():
    """Imports that only type checkers see count too."""
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts): file
        for file in (ROOT / "jaxvine").rglob("*.py")
    }
    graph = {
        module: {
            n
            for name in imports(ast.parse(file.read_text()))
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
