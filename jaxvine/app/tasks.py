"""What a worker does with a plan: the report's own sections and files, one at a time."""

import hashlib
import warnings
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from jaxvine.app import warming
from jaxvine.app.products import HEADLINE_KEYS, IN_WORDS, File, Notes, Outline, Part
from jaxvine.errors import InputError
from jaxvine.plan import Plan
from jaxvine.plan.project import zipped
from jaxvine.report import answer, prose
from jaxvine.report.document import Section
from jaxvine.report.draft import COMPARISON, Draft
from jaxvine.report.outline import Entry
from jaxvine.report.page import as_page, section_html

_FITTING = "Fitting the model"


@lru_cache(maxsize=1)
def _draft(plan: Plan) -> Draft:
    """A file that is asked for after the sections has them ready."""
    return Draft.of(plan)


def headline(plan: Plan) -> Iterator[str | Notes | Part]:
    yield _FITTING
    warming.begin()
    draft = Draft.of(plan)
    review = draft.review
    yield Notes(tuple(replace(x, text=prose.for_reader(review, x)) for x in draft.findings))
    if review.pooled is not None and review.fit.converged:
        words = Section(IN_WORDS, "The answer")
        with suppress(InputError):  # The whole section, which comes next, will say why.
            answer.in_words(words, review)
            yield _part(words)
    yield "Drawing the SROC plot"
    yield _part(_section(draft, "answer"))
    yield "Drawing the studies"
    yield _part(_section(draft, "studies"), has_rows=not review.has("threshold_accuracy"))


def sections(plan: Plan) -> Iterator[str | Outline | Part]:
    yield "Preparing the other sections"
    draft = _draft(plan)
    yield Outline({one.key: one.title for one in draft.outline if one.key not in HEADLINE_KEYS})
    for entry in _in_working_order(draft):
        if entry.key not in HEADLINE_KEYS:
            yield _stage(entry)
            yield _part(_section(draft, entry.key))


def _in_working_order(draft: Draft) -> list[Entry]:
    """Those that tell of the others, as the methods do, come after them. The slowest is last."""
    return sorted(draft.outline, key=lambda entry: (entry.key == COMPARISON, entry.fill is None))


def _stage(entry: Entry) -> str:
    return f"Working on “{entry.title}”"


def _section(draft: Draft, key: str) -> Section:
    with warnings.catch_warnings():
        # The section says so itself, on the page.
        warnings.filterwarnings("ignore", ".* could not be completed")
        return draft.section(key)


def _part(section: Section, has_rows: bool = False) -> Part:
    html = section_html(section)
    return Part(
        key=section.key,
        html=html,
        digest=hashlib.sha256(html.encode()).hexdigest()[:16],
        is_appendix=section.appendix,
        has_rows=has_rows,
        warnings=(*section.warnings, *filter(None, [section.error])),
    )


def _whole(plan: Plan) -> Generator[str, None, Draft]:
    """Yields the stages, between which the job can be stopped, and returns the finished draft."""
    yield _FITTING
    draft = _draft(plan)
    for entry in _in_working_order(draft):
        yield _stage(entry)
        _section(draft, entry.key)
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
