"""A worker's process: its results, its failures, and cancelling it."""

import os
import threading
from contextlib import closing
from importlib import import_module

import pytest

from jaxvine.app.jobs import CANCELLED, DONE, FAILED, Job, Worker

TASKS = """
import os, threading
from jaxvine.errors import InputError

def own_number():
    print("noise that a library might make")
    yield "Counting"
    yield os.getpid()

def unpickled_by():
    return threading.current_thread().name

def echo(value):
    yield [value]

def refuse():
    yield 1
    raise InputError("Too few studies.")

def crash():
    yield 1
    os._exit(1)

def endless_stage():
    yield os.getpid()
    threading.Event().wait()

def endless_stages():
    yield os.getpid()
    while True:
        yield "Again"
"""


@pytest.fixture(scope="module")
def worker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("worker")
    (folder / "some_tasks.py").write_text(TASKS)
    with pytest.MonkeyPatch.context() as patch, closing(Worker(folder, "some_tasks")) as own:
        patch.syspath_prepend(folder)
        yield own


def started(worker, task, *arguments, until=lambda job: not job.is_busy):
    reached = threading.Event()
    job = Job(f"some_tasks:{task}", arguments, lambda: until(job) and reached.set())
    worker.submit(job)
    assert reached.wait(600)
    return job


def test_a_failure_keeps_what_came_before_and_the_next_job_runs(worker):
    refused, crashed, good = (started(worker, x) for x in ("refuse", "crash", "own_number"))
    assert (refused.state, refused.results, refused.failure.text) == (
        FAILED,
        [1],
        "Too few studies.",
    )
    assert (crashed.state, crashed.results, crashed.failure.code) == (FAILED, [1], "worker-lost")
    assert (good.state, good.stage) == (DONE, "Counting") and good.results != [os.getpid()]


def test_arguments_are_unpickled_by_the_thread_that_loads_the_libraries(worker):
    """A job that came while they were still loading would otherwise import them beside it."""

    class Argument:
        def __reduce__(self):
            return import_module("some_tasks").unpickled_by, ()

    assert started(worker, "echo", Argument()).results == [["MainThread"]]


@pytest.mark.parametrize(
    ("task", "patience", "is_ended"),
    [("endless_stages", None, False), ("endless_stage", 0, True), ("endless_stage", 0.01, True)],
)
def test_cancelling_ends_the_process_only_if_it_must(worker, task, patience, is_ended):
    job = started(worker, task, until=lambda job: job.results)
    waiting = worker.submit(Job("some_tasks:endless_stage", ()))
    worker.cancel(waiting)
    worker.cancel(job, patience)
    assert (started(worker, "own_number").results != job.results) == is_ended
    assert job.state == waiting.state == CANCELLED and not waiting.results
