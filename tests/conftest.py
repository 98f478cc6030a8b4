"""Shared fixtures. Compiled programs go to one cache that all workers and subprocesses use."""

import os
import sys

import matplotlib
import pytest
import reference

import jaxvine as jv

matplotlib.use("agg")
os.environ.setdefault("JAXVINE_CACHE", str(reference.ROOT / ".cache" / "compiled"))


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of test names: an archive holds the time, and workers must agree on names."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def example():
    return jv.example()


@pytest.fixture(scope="session")
def tglmm(example):
    return jv.fit(example)


@pytest.fixture(scope="session")
def bivariate(example):
    return jv.fit(example, prevalence=False)


@pytest.fixture(scope="session")
def perfect(example):
    """A fit with no false negative in any study."""
    counts = example.counts[:8].copy()
    counts[:, 1] = 0
    return jv.fit(jv.Studies.from_counts(counts))


@pytest.fixture(scope="session")
def awkward(example):
    labels = [
        "<script>alert(1)</script>",
        "=1+1",
        "$\\input{x}$ & 50%",
        "\x1b[31m[red]王",
        "@SUM(A1)",
        "-2+3",
    ]
    return jv.fit(jv.Studies.from_counts(example.counts[:6, :4], labels), prevalence=False)


@pytest.fixture
def run(capsys):
    """Run a command in this process: its exit status, standard output and standard error."""
    from jaxvine.cli import run

    def command(*arguments):
        status = run([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return command


@pytest.fixture
def review(tmp_path, example):
    path = tmp_path / "review.csv"
    example.to_frame().to_csv(path, index=False)
    return path
