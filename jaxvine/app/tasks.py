"""What a worker does with a plan: the report's own sections and files, one at a time."""

import hashlib
from collections.abc import Generator, Iterator
from functools import lru_cache

from jaxvine.app.products import HEADLINE_KEYS, File, Notes, Outline, Part
from jaxvine.plan import Plan
from jaxvine.plan.project import zipped
from jaxvine.report.draft import Draft
from jaxvine.report.page import as_page, section_html

_FITTING = "Fitting the model"


@lru_cache(maxsize=1)
def _draft(plan: Plan) -> Draft:
    """A file that is asked for after the sections has them ready."""
    return Draft.of(plan)


def headline(plan: Plan) -> Iterator[str | Notes | Part]:
    yield _FITTING
    draft = Draft.of(plan)
    yield Notes(tuple(draft.findings))
    for key, stage in zip(
        HEADLINE_KEYS, ("Drawing the SROC plot", "Drawing the studies"), strict=True
    ):
        yield stage
        yield _part(draft, key)


def sections(plan: Plan) -> Iterator[str | Outline | Part]:
    yield "Preparing the other sections"
    draft = _draft(plan)
    titles = {entry.key: entry.title for entry in draft.outline if entry.key not in HEADLINE_KEYS}
    yield Outline(titles)
    # The methods say what all the others did.
    for key in sorted(titles, key=lambda key: key == "methods"):
        yield titles[key].rstrip("?")
        yield _part(draft, key)


def _part(draft: Draft, key: str) -> Part:
    section = draft.section(key)
    html = section_html(section)
    return Part(
        key=key,
        title=section.title,
        html=html,
        digest=hashlib.sha256(html.encode()).hexdigest()[:16],
        is_appendix=section.appendix,
        has_rows=key == "studies" and not draft.review.has("threshold_accuracy"),
        warnings=(*section.warnings, *filter(None, [section.error])),
    )


def _whole(plan: Plan) -> Generator[str, None, Draft]:
    """Yields the stages, between which the job can be stopped, and returns the finished draft."""
    yield _FITTING
    draft = _draft(plan)
    for entry in sorted(draft.outline, key=lambda entry: entry.key == "methods"):
        yield entry.title.rstrip("?")
        draft.section(entry.key)
    yield "Writing the file"
    return draft


def word(plan: Plan) -> Iterator[str | File]:
    from jaxvine.report.word import as_word

    draft = yield from _whole(plan)
    yield File(f"{plan.file.stem}-report.docx", as_word(draft.document()))


def page(plan: Plan) -> Iterator[str | File]:
    draft = yield from _whole(plan)
    yield File(f"{plan.file.stem}-report.html", as_page(draft.document()).encode())


def submission(plan: Plan) -> Iterator[str | File]:
    from jaxvine.report.submission import submission_files

    draft = yield from _whole(plan)
    yield File(
        f"{plan.file.stem}-figures-and-tables.zip", zipped(submission_files(draft.document()))
    )


def script(plan: Plan) -> Iterator[str | File]:
    draft = yield from _whole(plan)  # The script leaves out whatever has failed.
    # Under the data's name alone, it could hide a module that it imports.
    yield File(f"{plan.file.stem}-analysis.py", draft.script.encode())
