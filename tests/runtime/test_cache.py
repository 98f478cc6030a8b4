"""Compiled programs on disk."""

import os
import shutil
import subprocess
import sys

import pytest
from reference import ROOT

import jaxvine as jv
from jaxvine.runtime import cache, compiler


def scaled(factor, x):
    return factor * x


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Call a program as a new process would. Returns how many compilations that took."""
    for program in list(compiler._programs.values()):
        program.result()
    monkeypatch.setattr(cache, "_chosen", tmp_path / "cache")

    def call(factor):
        monkeypatch.setattr(compiler, "_programs", {})
        before = compiler.compilations()
        assert compiler.call(scaled, factor, 1.5) == factor * 1.5
        return compiler.compilations() - before

    return call


def test_the_cache_saves_compilation_and_survives_damage(fresh):
    assert (fresh(2), fresh(2), fresh(3)) == (1, 0, 1)
    first, second = cache.cache_folder().iterdir()
    first.write_bytes(second.read_bytes())
    second.write_bytes(second.read_bytes()[:-9])
    assert (fresh(2), fresh(3), fresh(2)) == (1, 1, 0)


def test_an_unwritable_cache_costs_only_time(fresh):
    cache.cache_folder().write_text("a file where the folder should be")
    assert (fresh(2), fresh(2)) == (1, 1)


def test_the_cache_is_bounded_and_drops_the_oldest(fresh, monkeypatch):
    fresh(2)
    (entry,) = cache.cache_folder().iterdir()
    monkeypatch.setattr(cache, "MAX_BYTES", 2.5 * entry.stat().st_size)
    os.utime(entry, (0, 0))
    assert (fresh(3), fresh(4)) == (1, 1)
    assert len(list(cache.cache_folder().iterdir())) == 2 and not entry.exists()


def test_it_is_on_unless_one_setting_turns_it_off(fresh, monkeypatch, tmp_path):
    assert jv.enable_cache(False) is None and (fresh(2), fresh(2)) == (1, 1)
    monkeypatch.setenv("JAXVINE_CACHE", "off")
    assert jv.enable_cache() is None and (fresh(2), fresh(2)) == (1, 1)
    assert not list(tmp_path.iterdir())
    monkeypatch.delenv("JAXVINE_CACHE")
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / name)
    assert (fresh(2), fresh(2)) == (1, 0) and len(list((tmp_path / "jaxvine").iterdir())) == 1


UPGRADE = """
import pathlib, sys, jaxvine as jv
from jaxvine.fitting import latent
from jaxvine.runtime import compiler
if sys.argv[1] == "upgrade":
    source = pathlib.Path(jv.__file__).parent / "model/margins.py"
    source.write_text(source.read_text().replace("location + spread * z", "location + z"))
counts = jv.simulate({"dispersion_sensitivity": 3.0}, seed=1).counts
print(counts[:, 0].sum(), compiler.compilations())
"""


def test_an_upgrade_under_a_running_process_stores_nothing_under_the_new_key(tmp_path):
    shutil.copytree(ROOT / "jaxvine", tmp_path / "jaxvine")

    def run(step):
        settings = {"JAXVINE_CACHE": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        line = [sys.executable, "-c", UPGRADE, step]
        done = subprocess.run(line, cwd=tmp_path, env=os.environ | settings, capture_output=True)
        assert done.returncode == 0, done.stderr
        return tuple(map(int, done.stdout.split()))

    (old, _), (new, compiled), again = run("upgrade"), run("after"), run("again")
    assert new != old and compiled == 1 and again == (new, 0)
