"""Compiled programs on disk."""

import os
import shutil
import subprocess
import sys

import jax
import pytest
from reference import ROOT

import jaxvine as jv
from jaxvine.runtime import cache, compiler, devices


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


def test_loading_ahead_takes_what_is_stored_and_compiles_nothing(fresh, monkeypatch):
    fresh(2)
    monkeypatch.setattr(compiler, "_programs", {})
    before = compiler.compilations()
    for factor in (2, 3):
        compiler.load_if_stored(scaled, factor, devices.host(), (1.5,))
    assert [key[1] for key in compiler._programs] == [2] and compiler.compilations() == before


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
from jaxvine.kinds import latent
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


@pytest.mark.slow
def test_a_program_from_jaxs_own_cache_is_never_stored(tmp_path):
    """Serialised a second time, such a program has lost its machine code."""
    ours = tmp_path / "ours"
    with_jax_cache = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def run(settings):
        environment = os.environ | {"JAXVINE_CACHE": str(ours)} | settings
        line = [sys.executable, "-c", UPGRADE, "plain"]
        done = subprocess.run(line, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr
        return tuple(map(int, done.stdout.split()))

    total, _ = run(with_jax_cache)
    shutil.rmtree(ours)
    assert run(with_jax_cache) == (total, 1)
    assert run({}) == (total, 0)


def test_a_stored_program_that_fails_when_run_is_compiled_again(fresh):
    fresh(2)
    (entry,) = cache.cache_folder().iterdir()
    name = cache.identify(scaled, 2, ((),))
    # XLA can load a program that has been serialised twice, and cannot run it.
    cache.store(name, devices.host(), cache.load(name, devices.host()))
    broken = entry.read_bytes()
    try:
        with jax.enable_x64():
            cache.load(name, devices.host())(1.5).block_until_ready()
    except jax.errors.JaxRuntimeError:
        assert (fresh(2), fresh(2)) == (1, 0) and entry.read_bytes() != broken
    else:
        pytest.skip("this version of XLA can serialise a program twice")


def random_number(_, x):
    return jax.random.uniform(jax.random.key(1), (3,)) + x


@pytest.mark.parametrize(
    ("setting", "value"),
    [("jax_default_prng_impl", "rbg"), ("jax_random_seed_offset", 5)],
)
def test_a_setting_that_changes_results_gets_its_own_program(fresh, setting, value):
    usual, before = compiler.call(random_number, 0, 0.0), jax.config.values[setting]
    jax.config.update(setting, value)
    try:
        with jax.enable_x64():
            expected = random_number(0, 0.0).tolist()
        assert compiler.call(random_number, 0, 0.0).tolist() == expected != usual.tolist()
    finally:
        jax.config.update(setting, before)


@pytest.mark.skipif(os.name != "posix", reason="owners and modes are POSIX's")
class TestOtherUsers:
    def test_a_folder_that_they_can_write_is_not_used(self, fresh, caplog):
        fresh(2)
        folder = cache.cache_folder()
        folder.chmod(0o777)
        assert (fresh(2), fresh(3)) == (1, 1) and len(list(folder.iterdir())) == 1
        (said,) = caplog.messages
        assert f"chmod go-w {folder}" in said
        folder.chmod(0o755)
        assert fresh(2) == 0

    def test_an_entry_that_they_can_write_is_replaced(self, fresh, caplog):
        fresh(2), fresh(3)
        for entry in cache.cache_folder().iterdir():
            entry.chmod(0o664)
        assert (fresh(2), fresh(3), fresh(2)) == (1, 1, 0) and len(caplog.messages) == 1

    def test_what_they_own_is_not_loaded(self, fresh, monkeypatch):
        fresh(2)
        if os.geteuid() == 0:
            os.chown(next(cache.cache_folder().iterdir()), 4321, -1)
        else:
            monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
        assert fresh(2) == 1

    def test_our_own_entries_pass_under_any_umask(self, fresh, caplog):
        before = os.umask(0)
        try:
            assert (fresh(2), fresh(2)) == (1, 0) and not caplog.messages
        finally:
            os.umask(before)


def test_a_tilde_is_the_home_folder(fresh, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("JAXVINE_CACHE", "~/named")
    assert jv.enable_cache("~/chosen") == tmp_path / "chosen"
    assert jv.enable_cache() == tmp_path / "named"
