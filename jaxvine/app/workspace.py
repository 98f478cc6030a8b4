"""One tab's review: its plans so far, and their results. The server holds it, and not the page."""

import secrets
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from jaxvine.app import remedies
from jaxvine.app.calculations import FILES, Calculations, results_of
from jaxvine.app.choices import CHOICES, NOT_OFFERED, Change, Sent, offered
from jaxvine.app.designs import DESIGNS, model_for, model_of
from jaxvine.app.examples import example_file
from jaxvine.app.jobs import WAITING, Worker
from jaxvine.app.products import File, Notes, Part
from jaxvine.app.proposing import in_step, new_plan, with_model
from jaxvine.app.reading import reading_of
from jaxvine.app.uploads import Uploads
from jaxvine.errors import InputError
from jaxvine.findings import Finding
from jaxvine.plan import Plan, project

#: The page sends a choice again until it is confirmed. So many are remembered, to do each once.
_CHOICES_REMEMBERED = 100
#: An open page asks for news each second while there is work. After so many, it has been closed.
_SECONDS_UNTIL_CLOSED = 5.0


@dataclass
class LastShown:
    """The data file whose results the page last showed, and those sections by key."""

    file: Path | None = None
    parts: dict[str, Part] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)


class Workspace:
    """Hold `lock` while reading more than one thing from it."""

    def __init__(self, uploads: Uploads, answering: Worker, background: Worker) -> None:
        self.name, self.uploads, self.lock = secrets.token_hex(6), uploads, threading.RLock()
        self.calculations = Calculations(answering, background, self._note_change)
        #: The changes that led here, and those that were undone.
        self.done: list[Change] = []
        self.undone: list[Change] = []
        self.notice = ""
        #: Each section as it was last shown. It stands in, marked, until its successor is ready.
        self.last_shown = LastShown()
        #: It rises whenever the page may have changed.
        self.revision = 0
        #: When its page last asked for news.
        self.seen_at = time.monotonic()
        self._revising = threading.Lock()
        self._confirmed: deque[str] = deque(maxlen=_CHOICES_REMEMBERED)

    @property
    def plan(self) -> Plan | None:
        return self.done[-1].plan if self.done else None

    @property
    def runnable(self) -> Plan | None:
        """The plan, if its data can be read and it has no open question."""
        plan = self.plan
        return plan if plan and not plan.questions and reading_of(plan).studies else None

    @property
    def project_name(self) -> str:
        assert self.plan
        return self.plan.file.stem + project.SUFFIX

    def open(self, path: Path, keeps_choices: bool = False) -> None:
        """Go on with an uploaded project, or with a table of studies."""
        with self.lock:
            if project.is_project(path):
                plan = project.open_project(Plan, path, self.uploads.new_folder())
            elif path.suffix.lower() == ".toml":
                raise InputError(
                    "A plan alone does not hold its data. Choose the data file, or a project. Or "
                    f"start the app with it: jaxvine app {path.name}"
                )
            elif keeps_choices and self.plan:
                plan = in_step(self.plan, self.plan.changed(file=path))
            else:
                plan = new_plan(path)
            self.record(Change(plan, f"Opened {path.name}."))

    def choose(self, sent: Sent) -> None:
        """Do what the page asks. If that fails, nothing has changed."""
        with self.lock:
            if sent.get("id") in self._confirmed:
                return
            try:
                self._do(sent)
            except KeyError:
                raise InputError(NOT_OFFERED) from None
            finally:
                self._note_change()  # After a refusal too, so that the field goes back.
            if "id" in sent:
                self._confirmed.append(sent["id"])

    def record(self, change: Change) -> None:
        if not self.uploads.holds(change.plan.file):
            raise InputError("The app reads only the files that it was given.")
        if change.plan != self.plan:
            self.done.append(change)
            self.undone.clear()
            self._arrive(change.notice)

    def set_aside(self) -> None:
        """Stop its work. That starts again when its page is next shown."""
        with self.lock:
            self.calculations.follow(None, in_full=False)
            self._note_change()

    def file(self, name: str) -> File | None:
        """A file of the current plan, if it is ready."""
        with self.lock:
            if (plan := self.plan) is None:
                return None
            if name == "project":
                return File(self.project_name, project.as_project(plan))
            if name == "data":
                return File(plan.file.name, plan.file.read_bytes())
            return next(iter(results_of(self.calculations.get(name, plan), File)), None)

    def _do(self, sent: Sent) -> None:
        match sent["do"], self.plan:
            case "undo", _ if self.done:
                self.undone.append(self.done.pop())
                self._arrive(f"Undone: {self.undone[-1].notice}")
            case "redo", _ if self.undone:
                self.done.append(self.undone.pop())
                self._arrive(f"Done again: {self.done[-1].notice}")
            case "cancel", _:
                self.calculations.cancel()
            case "resume", _:
                self.calculations.resume()
            case "example", _:
                self._open_example(sent["design"])
            case "make", Plan() as plan if sent["file"] in FILES and self.runnable:
                self.calculations.resume()
                self.calculations.request(sent["file"], plan)
            case "remedy", Plan() as plan:
                self._change(plan, remedies.follow(plan, self._findings(plan), sent["remedy"]))
            case name, Plan() as plan:
                self._change(plan, offered(CHOICES, name)(plan, sent))
            case _:
                raise InputError(NOT_OFFERED)

    def _change(self, earlier: Plan, change: Change) -> None:
        plan, notice = in_step(earlier, change.plan), change.notice
        if (kind := model_of(plan)["kind"]) != model_of(change.plan)["kind"]:
            notice += f" The question is now: {DESIGNS[kind].question}"
        self.record(Change(plan, notice))

    def _open_example(self, kind: str) -> None:
        design = offered(DESIGNS, kind)
        plan = new_plan(self.uploads.copy(example_file(kind)))
        studies = reading_of(plan).studies
        model = model_for(kind, studies) if studies else None
        assert model is not None
        plan = with_model(plan, model).changed(title=f"Simulated example: {design.example.lower()}")
        self.record(Change(plan, f"Opened {plan.file.name}."))

    def _findings(self, plan: Plan) -> Iterator[Finding]:
        """All whose remedies the page may show."""
        reading = reading_of(plan)
        yield from reading.studies.findings if reading.studies else ()
        for job in self.calculations.of(plan):
            yield from (one for notes in results_of(job, Notes) for one in notes.findings)
            yield from filter(None, [job.failure])
        yield from filter(None, [reading.refusal])

    def _arrive(self, notice: str) -> None:
        """At another plan. Its answer is begun at once, whichever step the page shows."""
        self.notice = notice
        self.calculations.follow(self.runnable, in_full=False)
        self._note_change()

    def _note_change(self) -> None:
        with self._revising:
            self.revision += 1


class Workspaces:
    """All the reviews that have been opened since the app started."""

    def __init__(self, uploads: Uploads, answering: Worker, background: Worker) -> None:
        self._uploads, self._workers = uploads, (answering, background)
        self._all: dict[str, Workspace] = {}
        #: What the file that was named at the start gave, and the workspace that no tab has yet.
        self._start: Change | None = None
        self._unclaimed: list[Workspace] = []

    def get(self, name: str) -> Workspace | None:
        return self._all.get(name)

    def with_work(self) -> list[Workspace]:
        return [workspace for workspace in list(self._all.values()) if workspace.plan]

    def attend_to(self, workspace: Workspace) -> None:
        """Its page is open, so its work must not wait for that of a tab that has been closed."""
        workspace.seen_at = now = time.monotonic()
        if not any(job.state == WAITING for job in workspace.calculations.busy):
            return
        for other in list(self._all.values()):
            if other.calculations.busy and now - other.seen_at > _SECONDS_UNTIL_CLOSED:
                other.set_aside()

    def start_with(self, named: Path, copy: Path) -> None:
        """Every new tab opens this file. Unlike an upload, it may be a plan that names its data."""
        workspace = self._new()
        if named.suffix.lower() == ".toml":
            plan = Plan.load(named)
            plan = plan.changed(file=self._uploads.copy(plan.file))
            workspace.record(Change(plan, f"Opened {named.name}."))
        else:
            workspace.open(copy)
        self._start = workspace.done[-1]
        self._unclaimed.append(workspace)

    def for_new_tab(self) -> Workspace:
        try:
            return self._unclaimed.pop()
        except IndexError:
            workspace = self._new()
        if self._start:
            workspace.record(self._start)
        return workspace

    def copy(self, original: Workspace) -> Workspace:
        workspace = self._new()
        with original.lock:
            workspace.done, workspace.undone = [*original.done], [*original.undone]
            workspace.calculations.adopt(original.calculations)
        if workspace.plan:
            workspace.notice = "That review is open in another tab, so this tab has a copy of it."
        return workspace

    def _new(self) -> Workspace:
        workspace = Workspace(self._uploads, *self._workers)
        self._all[workspace.name] = workspace
        return workspace
