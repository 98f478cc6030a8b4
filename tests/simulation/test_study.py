"""Simulation studies: their summary, their checkpoints, and a real cluster on loopback."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack
from itertools import chain
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
import reference
from scipy import stats

import jaxvine as jv
from jaxvine.runtime import processes
from jaxvine.runtime.devices import cores
from jaxvine.simulation.checkpoints import Folder
from jaxvine.simulation.design import read_design

DESIGN = """
seed = 7
replicates = 40

[[scenario]]
name = "skewed"
margin = "beta"
n_studies = 8

[[scenario]]
name = "empty"
n_studies = 3
sizes = 5
parameters = { prevalence = 0.05 }

[[model]]
name = "TGLMM"
"""
# A shell that runs tests in the background has them ignore Ctrl-C.
INTERRUPTIBLE = """
import signal, jaxvine.cli
signal.signal(signal.SIGINT, signal.default_int_handler)
jaxvine.cli.main()
"""
TABLES = ("replicates.csv", "summary.csv")


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "design.toml").write_text(DESIGN)
    return folder, jv.run_study(folder / "design.toml", folder / "out")


def assert_same_results(local, other):
    for name in TABLES:
        assert (other / name).read_bytes() == (local[0] / "out" / name).read_bytes()


def test_the_summary_is_that_of_the_replicates(local):
    folder, summary = local
    rows = pd.read_csv(folder / "out/replicates.csv").query("scenario == 'skewed'")
    ours, estimates = summary.loc["skewed", "TGLMM", "specificity"], rows.specificity
    # The median of the true beta distribution, which a logit margin estimates.
    truth = stats.beta(8.1, 0.9).median()
    covered = (rows.specificity_lower <= truth) & (truth <= rows.specificity_upper)
    squares = (estimates - truth) ** 2
    expected = {
        "true": truth,
        "bias": estimates.mean() - truth,
        "bias_against_mean": estimates.mean() - 0.9,
        "bias_against_median": estimates.mean() - truth,
        "sd": estimates.std(),
        "rmse": squares.mean() ** 0.5,
        "root_mean_variance": (rows.specificity_se**2).mean() ** 0.5,
        "coverage": covered.mean(),
        "bias_mcse": estimates.sem(),
        "rmse_mcse": squares.std(ddof=0) / 40**0.5 / 2 / squares.mean() ** 0.5,
        "at_bound": rows.at_bound.astype(bool).mean(),
    }
    assert dict(ours[list(expected)]) == pytest.approx(expected, abs=1e-6)
    assert np.isnan(summary.loc["skewed", "TGLMM", "dispersion_specificity"].bias)
    again = jv.fit(read_design(folder / "design.toml").scenarios[0].draw(7, 13))
    assert rows.loglik.iloc[13] == pytest.approx(again.loglik, abs=1e-10)


def test_failures_are_counted_and_explained(local):
    rows = pd.read_csv(local[0] / "out/replicates.csv").query("scenario == 'empty'")
    failed = rows[~rows.converged]
    assert len(rows) == 40 and len(failed) > 3 and failed.error.notna().all()
    assert (local[1].loc["empty"].failed == len(failed) / 40).all()


def chunks(folder):
    return len(list(folder.glob("chunks/*.json")))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def test_ctrl_c_a_kill_a_full_disk_and_damage_all_resume_to_the_same_results(
    local, tmp_path, monkeypatch, run
):
    arguments = [
        "study",
        str(local[0] / "design.toml"),
        "--out",
        str(tmp_path),
        "--chunk-size",
        "3",
    ]
    for sign, status in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        before = chunks(tmp_path)
        process = subprocess.Popen(
            [sys.executable, "-c", INTERRUPTIBLE, *arguments, "--workers", "1"],
            stderr=subprocess.PIPE,
            text=True,
        )
        wait_until(lambda before=before: chunks(tmp_path) > before)
        process.send_signal(sign)
        assert "Traceback" not in process.communicate()[1] and process.returncode == status

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        status, _, err = run(*arguments)
    assert status == 2 and "No space left" in err and not (tmp_path / "summary.csv").exists()
    first, *kept = sorted(tmp_path.glob("chunks/*.json"))
    first.write_text(first.read_text()[:50])
    times = [file.stat().st_mtime_ns for file in kept]
    status, out, err = run(*arguments)
    assert status == 0 and "skewed, fitted by TGLMM" in out and "fits failed" in err
    assert times == [file.stat().st_mtime_ns for file in kept] and not list(
        tmp_path.rglob("*.partial")
    )
    assert_same_results(local, tmp_path)


on_linux = pytest.mark.skipif(sys.platform != "linux" or cores() < 2, reason="needs Linux cores")


@pytest.fixture
def handed_on(monkeypatch):
    """Any study is long enough. Lists each chunk's process, and whether that answered."""
    seen, compute = [], processes._Process.compute

    def watched(self, chunk, halt):
        rows = compute(self, chunk, halt)
        seen.append((self._child, rows and os.sched_getaffinity(self._child.pid)))
        return rows

    monkeypatch.setattr(processes, "WORTHWHILE", 1)
    monkeypatch.setattr(processes._Process, "compute", watched)
    monkeypatch.setattr(processes.memory, "spare", lambda: 2**60)
    return seen


def run_on_two(local, out):
    jv.run_study(local[0] / "design.toml", out, chunk_size=4, workers=2)
    assert_same_results(local, out)


@on_linux
def test_processes_take_over_on_their_own_cores_with_the_same_results(local, tmp_path, handed_on):
    run_on_two(local, tmp_path)
    assert len(handed_on) == 18 and all(own for _, own in handed_on)
    assert sorted(chain(*dict(handed_on).values())) == sorted(os.sched_getaffinity(0))
    assert all(child.returncode is not None for child, _ in handed_on)


@on_linux
@pytest.mark.parametrize("fault", ["no interpreter", "other code"])
def test_a_process_that_fails_costs_only_time(local, tmp_path, handed_on, monkeypatch, fault):
    if fault == "no interpreter":
        monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    else:
        monkeypatch.setattr(processes, "source_digest", SimpleNamespace(digest=lambda _: "older"))
    run_on_two(local, tmp_path)
    assert handed_on and not any(own for _, own in handed_on)


@on_linux
def test_without_the_memory_for_processes_threads_go_on(local, tmp_path, handed_on, monkeypatch):
    monkeypatch.setattr(processes.memory, "spare", processes.memory.held)
    run_on_two(local, tmp_path)
    assert not handed_on


LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def start(tmp_path):
    """Start a process in a folder of its own, from which it sees nothing of the study's."""
    with ExitStack() as stack:

        def start(name, module, *arguments):
            (tmp_path / name).mkdir()
            log = stack.enter_context(open(tmp_path / name / "log", "w"))
            command = [sys.executable, "-m", module, *map(str, arguments)]
            process = subprocess.Popen(command, cwd=tmp_path / name, stderr=log, stdout=log)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


@pytest.fixture
def scheduler(start, tmp_path):
    file = tmp_path / "scheduler.json"
    arguments = *LOOPBACK, "--port", "0", "--scheduler-file", file
    process = start("scheduler", "distributed.cli.dask_scheduler", *arguments)
    wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    return process, json.loads(file.read_text())["address"]


@pytest.mark.slow
def test_no_workers_and_a_lost_scheduler_each_say_how_to_go_on(start, scheduler, tmp_path):
    process, address = scheduler
    arguments = "paper", "--replicates", 1, "--out", "out", "--scheduler", address
    study, log = start("client", "jaxvine", "study", *arguments), tmp_path / "client/log"
    wait_until(lambda: "no workers" in log.read_text() or study.poll() is not None)
    assert study.poll() is None and f"`dask worker {address}`" in log.read_text()
    process.kill()
    assert study.wait(60) == 2
    *_, last = log.read_text().splitlines()
    assert f"Lost the dask scheduler at {address}" in last and "same command resumes" in last
    assert "Traceback" not in log.read_text() and "ERROR" not in log.read_text()


def test_a_device_object_is_refused_before_a_cluster_is_called(tmp_path):
    for device in (jax.devices()[0], jax.devices()):
        with pytest.raises(jv.InputError, match=r'Give its name, such as device="cpu".*resumes'):
            jv.run_study("paper", tmp_path, scheduler=object(), device=device)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(local, start, scheduler, tmp_path):
    import distributed

    _, address = scheduler
    with ExitStack() as stack:
        workers = [
            start(
                name,
                "distributed.cli.dask_worker",
                address,
                *LOOPBACK,
                "--nthreads",
                "1",
                "--no-nanny",
            )
            for name in "ab"
        ]
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        out = tmp_path / "out"
        study = start(
            "client",
            "jaxvine",
            "study",
            str(local[0] / "design.toml"),
            "--out",
            str(out),
            "--scheduler",
            address,
            "--chunk-size",
            "2",
        )
        wait_until(lambda: chunks(out) >= 2)
        workers[0].kill()
        assert chunks(out) < 40 and study.wait(120) == 0 and len(client.nthreads()) == 1
        assert_same_results(local, out)
        jv.run_study(tomllib.loads(DESIGN), tmp_path / "by client", scheduler=client)
        assert_same_results(local, tmp_path / "by client")


def test_a_study_resumed_under_another_version_says_so(local, tmp_path, monkeypatch, run):
    shutil.copytree(local[0] / "out", tmp_path / "out")
    old = jv.__version__
    monkeypatch.setattr(jv, "__version__", "99.0")
    with pytest.warns(UserWarning, match=rf"made by jaxvine {old}, and this is 99\.0.*new folder"):
        jv.run_study(local[0] / "design.toml", tmp_path / "out")
    status, _, err = run("study", local[0] / "design.toml", "--out", tmp_path / "out")
    assert status == 0 and err.startswith(f"Warning: {tmp_path / 'out'} holds fits made by")
    assert_same_results(local, tmp_path / "out")


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_finished_chunk_is_parsed_once_to_check_it_and_once_for_the_tables(local, monkeypatch):
    loaded, load = [], Folder.load
    monkeypatch.setattr(Folder, "load", lambda self, one: loaded.append(one) or load(self, one))
    jv.run_study(local[0] / "design.toml", local[0] / "out")
    assert len(loaded) == 2 * len(set(loaded)) == 2 * chunks(local[0] / "out")


def test_another_design_and_a_foreign_folder_are_refused(local):
    with pytest.raises(jv.InputError, match=r"another design \(it differs in: seed\)"):
        jv.run_study(tomllib.loads(DESIGN) | {"seed": 8}, local[0] / "out")
    with pytest.raises(jv.InputError, match="holds other files"):
        jv.run_study(tomllib.loads(DESIGN), local[0])


def test_all_mistakes_in_a_design_are_reported_before_any_work(tmp_path, run):
    text = DESIGN.replace("seed = 7", "sead = 7").replace('"beta"', '"gamma"').replace("0.05", "5")
    (tmp_path / "bad.toml").write_text(text + 'copula = "gumbel"\n')
    status, _, err = run("study", tmp_path / "bad.toml", "--out", tmp_path / "out")
    assert status == 2 and not (tmp_path / "out").exists()
    assert all(word in err for word in ("'sead'", "'gamma'", "'gumbel'", "prevalence must lie"))


def test_the_papers_design_ships():
    design = read_design("paper")
    assert sum(design.replicates * len(one.recipes) for one in design.scenarios) == 480_000


def test_format_1_of_designs_and_checkpoints_resumes(tmp_path):
    fixture = reference.ROOT / "tests/fixtures/study_format_1"
    shutil.copytree(fixture / "out", tmp_path / "out")
    summary = jv.run_study(fixture / "design.toml", tmp_path / "out")
    rows = pd.read_csv(tmp_path / "out/replicates.csv")
    saved = json.loads((fixture / "out/chunks/000-00000000.json").read_text())["rows"]
    assert len(rows) == 4 and list(rows.loglik[:2]) == pytest.approx(
        [row["loglik"] for row in saved], abs=1e-12
    )
    assert (summary.failed == 0).all()
