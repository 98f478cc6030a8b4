"""What the page shows of a plan's results: those that are ready, and marked stand-ins."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from jaxvine.app.calculations import HEADLINE, SECTIONS, main_only, results_of, with_all_studies
from jaxvine.app.jobs import WAITING, Job
from jaxvine.app.products import HEADLINE_KEYS, IN_WORDS, Notes, Outline, Part
from jaxvine.app.workspace import LastShown, Workspace
from jaxvine.findings import Finding
from jaxvine.plan import Plan
from jaxvine.plan.joining import reasons_of
from jaxvine.presentation.quoting import listed


class Shown(NamedTuple):
    part: Part
    #: Whether it is of an earlier plan, and only keeps the place of the one that is coming.
    is_stale: bool = False


class Headline(NamedTuple):
    answer: Shown | None
    studies: Shown | None
    findings: list[Finding]
    failure: Finding | None

    @property
    def warnings(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.bears_on_conclusion]


class Later(NamedTuple):
    #: The key and the title of each, and the section if there is one to show.
    sections: list[tuple[str, str, Shown | None]]
    failure: Finding | None


class Work(NamedTuple):
    """The progress of the job in hand. With no `total`, its length is not known."""

    stage: str
    done: int = 0
    total: int = 0


def work_of(workspace: Workspace) -> Work | None:
    if not (busy := workspace.calculations.busy):
        return None
    job = min(busy, key=lambda job: job.state == WAITING)
    if job.state == WAITING:
        return Work("Waiting for earlier work")
    total = sum(len(outline.titles) for outline in results_of(job, Outline))
    return Work(job.stage or "Starting", len(results_of(job, Part)), total)


def results_of_plan(workspace: Workspace, plan: Plan) -> dict[str, Any]:
    """The values that the template of the results needs."""
    if workspace.last_shown.file != plan.file:  # Another file's results keep no place for these.
        workspace.last_shown = LastShown(plan.file)
    get, earlier = workspace.calculations.get, workspace.last_shown
    answering, following = get(HEADLINE, main_only(plan)), get(SECTIONS, plan)
    main = _headline(answering, earlier.parts)
    reference = _headline(get(HEADLINE, with_all_studies(plan)), {})
    is_coming = not main.failure and not workspace.calculations.is_paused
    later = _later(following, earlier, is_coming)

    known = {finding.text for finding in main.findings}
    texts = (text for part in _parts(answering, following).values() for text in part.warnings)
    more = [Finding("section", text) for text in dict.fromkeys(texts) if text not in known]
    left_out = reasons_of(plan.data.get("exclude"))
    return {
        "main": main,
        "reference": reference,
        "later": later,
        "warnings": [*main.warnings, *more],
        "notices": [finding for finding in main.findings if not finding.bears_on_conclusion],
        "left_out": left_out,
        "left_out_names": listed(left_out, 3),
    }


def _parts(*jobs: Job | None) -> dict[str, Part]:
    return {part.key: part for job in jobs for part in results_of(job, Part)}


def _shown(
    keys: Iterable[str], job: Job | None, earlier: dict[str, Part], is_coming: bool
) -> list[Shown | None]:
    """Each section if it is ready, and else its forerunner, for as long as it `is_coming`."""
    ready = _parts(job)
    earlier |= ready
    return [
        Shown(earlier[key], key not in ready) if key in (earlier if is_coming else ready) else None
        for key in keys
    ]


def _headline(job: Job | None, earlier: dict[str, Part]) -> Headline:
    answer, studies = _shown(HEADLINE_KEYS, job, earlier, bool(job and job.is_busy))
    if answer is None and (words := _parts(job).get(IN_WORDS)):
        answer = Shown(words)
    findings = [finding for notes in results_of(job, Notes) for finding in notes.findings]
    return Headline(answer, studies, findings, job.failure if job else None)


def _later(job: Job | None, earlier: LastShown, is_coming: bool) -> Later:
    is_coming = is_coming and (job is None or job.is_busy)
    if outlines := results_of(job, Outline):
        earlier.titles = outlines[0].titles
    titles = earlier.titles if outlines or is_coming else {}
    shown = _shown(titles, job, earlier.parts, is_coming)
    sections = list(zip(titles, titles.values(), shown, strict=True))
    return Later(sections, job.failure if job else None)
