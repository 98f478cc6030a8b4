"""The results of one workspace's plans. Each belongs to the plan that gave it, and to no other."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

from jaxvine.app.jobs import DONE, Job, Worker
from jaxvine.plan import Plan

#: The tasks: the answer with its two plots, the other sections, and the files to take away.
HEADLINE, SECTIONS = "headline", "sections"
FILES = ("word", "page", "submission", "script")
#: So many finished jobs are kept, which makes undoing instant.
_JOBS_KEPT = 24
#: The seconds for which unwanted work may hold up wanted work. A new process takes a few to start.
_PATIENCE = {HEADLINE: 2.0, SECTIONS: 10.0}

T = TypeVar("T")


@lru_cache(maxsize=16)
def main_only(plan: Plan) -> Plan:
    """All that the answer depends on, so that it stands while other analyses come and go."""
    for analysis in plan.analyses[1:]:
        plan = plan.without_analysis(analysis.name)
    return plan


@lru_cache(maxsize=16)
def with_all_studies(plan: Plan) -> Plan:
    return main_only(plan).changed(exclude=None)


def results_of(job: Job | None, sort: type[T]) -> list[T]:
    return [result for result in job.results if isinstance(result, sort)] if job else []


class Calculations:
    """One worker gives the answers, and never waits behind the other's longer work."""

    def __init__(self, answering: Worker, background: Worker, on_change: Callable[[], Any]) -> None:
        self._answering, self._background, self._on_change = answering, background, on_change
        self._jobs: dict[tuple[str, Plan], Job] = {}
        self._plan: Plan | None = None
        #: After the user has cancelled, nothing starts until they ask or choose again.
        self.is_paused = False

    @property
    def busy(self) -> list[Job]:
        return [job for job in list(self._jobs.values()) if job.is_busy]

    def get(self, task: str, plan: Plan) -> Job | None:
        return self._jobs.get((task, plan))

    def of(self, plan: Plan) -> list[Job]:
        """The jobs whose results are shown for this plan."""
        plans = (plan, main_only(plan), with_all_studies(plan))
        return [job for (_, own), job in self._jobs.items() if own in plans]

    def adopt(self, other: "Calculations") -> None:
        """Share another workspace's finished results."""
        self._jobs |= {key: job for key, job in other._jobs.items() if job.state == DONE}

    def follow(self, plan: Plan | None, in_full: bool) -> None:
        """Work on this plan and no other: on its answer alone, or `in_full`."""
        if plan != self._plan:
            self._turn_to(plan)
        if plan is None or self.is_paused:
            return
        answer = self.request(HEADLINE, main_only(plan))
        if in_full:
            reference = self.request(HEADLINE, with_all_studies(plan))
            # By then the model is in the cache on disk, and is not compiled twice.
            if answer.state == DONE and not reference.is_busy:
                self.request(SECTIONS, plan)

    def request(self, task: str, plan: Plan) -> Job:
        job = self._jobs.pop((task, plan), None)
        if job is None:
            job = Job(f"jaxvine.app.tasks:{task}", (plan,), self._on_change)
            self._worker(task).submit(job)
        self._jobs[task, plan] = job  # The latest used come last.
        finished = [key for key, one in self._jobs.items() if not one.is_busy]
        for key in finished[:-_JOBS_KEPT]:
            del self._jobs[key]
        return job

    def cancel(self) -> None:
        self.is_paused = True
        # Those that wait go first, or they would start as the running one ends.
        for (task, _), job in reversed(self._jobs.items()):
            self._worker(task).cancel(job)
        self._answering.interrupt_unwanted()
        self._background.interrupt_unwanted()

    def resume(self) -> None:
        """Forget what was cancelled or has failed, so that it is tried again."""
        self.is_paused = False
        self._jobs = {key: j for key, j in self._jobs.items() if j.is_busy or j.state == DONE}

    def _worker(self, task: str) -> Worker:
        return self._answering if task == HEADLINE else self._background

    def _turn_to(self, plan: Plan | None) -> None:
        self._plan = plan
        for (task, own), job in self._jobs.items():
            patience: float | None = _PATIENCE.get(task, _PATIENCE[SECTIONS])
            if plan is not None and task == HEADLINE:
                if own in (main_only(plan), with_all_studies(plan)):
                    continue
                if own.analyses[0].options == plan.analyses[0].options:
                    patience = None  # The model that it may be compiling is needed next.
            self._worker(task).cancel(job, patience)
        self.resume()
