"""Many fits, devices, and how often anything is compiled."""

import os
import subprocess
import sys

import pytest

import jaxvine as jv
from jaxvine.runtime import compiler, processes
from jaxvine.runtime.devices import cores
from jaxvine.runtime.workers import spread


def test_each_result_equals_the_single_fit_and_a_bad_review_spoils_nothing(tmp_path):
    good = [jv.simulate(n_studies=count, seed=count) for count in (4, 30, 70)]
    reviews = [good[0], good[1].take([0]), good[1], tmp_path / "absent.csv", {"TP": [-1]}, good[2]]
    results = jv.fit_many(iter(reviews), copula="frank")
    for i, review in zip((0, 2, 5), good, strict=True):
        assert results[i].to_dict() == jv.fit(review, copula="frank").to_dict()
    assert [result.converged for result in results] == [True, False, True, False, False, True]
    assert "at least 3" in results[1].error and "absent.csv" in results[3].warnings[0]
    with pytest.raises(jv.InputError, match="at least 3"):
        results[1].estimates  # noqa: B018


def test_bad_options_and_a_single_review_are_refused_at_once(example):
    with pytest.raises(jv.InputError, match="margin"):
        jv.fit_many([example], margin="gamma")
    with pytest.raises(jv.InputError, match="list of reviews"):
        jv.fit_many(example)


def test_progress_is_shown_on_request(example, capsys):
    jv.fit_many([example] * 2, progress=True)
    assert "2/2" in capsys.readouterr().err


def test_work_in_hand_is_bounded():
    taken = []
    results = spread(lambda item, _: item, (taken.append(i) or i for i in range(10**6)), workers=2)
    assert next(results) == 0 and len(taken) <= 128
    results.close()


@pytest.mark.slow
def test_more_studies_rotations_roots_and_truncation_compile_nothing(example):
    jv.fit(example, copula="clayton90", quadrature="legendre")
    jv.fit(example, copula="clayton90")
    reviews = [jv.simulate(n_studies=count, seed=1) for count in (7, 45)]
    known = len(compiler._programs)
    for quadrature in ("adaptive", "legendre"):
        jv.fit(
            reviews[0],
            copula="clayton270,clayton180,clayton",
            root="prevalence",
            quadrature=quadrature,
        )
        jv.fit(
            reviews[1],
            copula="clayton90,clayton",
            truncated=True,
            penalised=True,
            quadrature=quadrature,
        )
    assert len(compiler._programs) == known


SPLIT = """
import jax, jaxvine as jv
from jaxvine.runtime import compiler
reviews = [jv.simulate(n_studies=8, prevalence=False, seed=seed) for seed in range(4)]
fits = jv.fit_many(reviews, prevalence=False)
used = sorted({key[2].id for key in compiler._programs if key[0].__name__ == "optimise"})
single = [jv.fit(review, prevalence=False, device="cpu:0") for review in reviews]
assert [fit.to_dict() for fit in fits] == [fit.to_dict() for fit in single]
print(used, compiler.compilations(), jax.config.jax_enable_x64)
"""


@pytest.mark.slow
def test_reviews_are_split_over_devices_with_one_compilation_each():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAXVINE_CACHE": "off"}
    done = subprocess.run(
        [sys.executable, "-c", SPLIT], env=os.environ | flags, capture_output=True, text=True
    )
    # One more compiles the simulation.
    assert done.stdout.strip() == "[0, 1] 3 False", done.stderr


@pytest.mark.skipif(sys.platform != "linux" or cores() < 2, reason="needs Linux cores")
def test_very_many_reviews_move_to_processes_with_the_same_results(monkeypatch, review):
    answered, compute = [], processes._Process.compute

    def watched(self, chunk, halt):
        outcome = compute(self, chunk, halt)
        answered.append(outcome is not None)
        return outcome

    monkeypatch.setattr(processes, "WORTHWHILE", 1)
    monkeypatch.setattr(processes._Process, "compute", watched)
    monkeypatch.setattr(processes.memory, "spare", lambda: 2**60)
    reviews = [jv.simulate(seed=seed) for seed in range(8)]
    # An open file cannot be sent to a process, so its thread reads it.
    with open(review, "rb") as file:
        *fits, bad, opened = jv.fit_many([*reviews, {"TP": [-1]}, file], workers=2)
    assert [fit.to_dict() for fit in fits] == [jv.fit(one).to_dict() for one in reviews]
    assert bad.error and opened.n_studies == 24
    assert answered.count(False) == 1 and answered.count(True) == 7
