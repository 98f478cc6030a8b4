"""A report in the making. Each section is worked out when it is first asked for."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from jaxvine.errors import InputError
from jaxvine.findings import Finding
from jaxvine.plan import Plan
from jaxvine.presentation.quoting import printable
from jaxvine.report import prose, repeating
from jaxvine.report.document import Document, Section
from jaxvine.report.methods import methods
from jaxvine.report.outline import FURTHER, Entry, outline_of
from jaxvine.report.review import Review
from jaxvine.report.script import script_of

COMPARISON = "comparison"


class Draft:
    """The `outline` lists the sections. They can be asked for in any order.

    Args:
        image: The format, such as "svg", that figures are given as soon as they are drawn.
    """

    def __init__(self, review: Review, image: str | None = "svg") -> None:
        self.review, self._image = review, image
        self.outline = outline_of(review, review.compares)
        self.title = printable(review.about.title)
        self._done: dict[str, Section] = {}

    @classmethod
    def of(cls, plan: Plan, device: Any = None) -> "Draft":
        """This fits the main analysis, and no other."""
        return cls(Review.of_plan(plan, device))

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Those of the main analysis, its data and its judgements of quality, with remedies."""
        return prose.all_findings(self.review)

    def section(self, key: str) -> Section:
        """It never fails: `error` says what could not be done.

        A section that tells of the others, as the methods do, waits for all but the comparison.
        """
        entry = {entry.key: entry for entry in self.outline}[key]
        if entry.fill is not None:
            if key not in self._done:
                self._done[key] = self._filled(entry, partial(entry.fill, review=self.review))  # type: ignore[call-arg]
            return self._done[key]
        for other in self.outline:
            if other.fill is not None and other.key != COMPARISON:
                self.section(other.key)
        return self._filled(entry, self._closing)

    def _closing(self, section: Section) -> None:
        done = self._so_far()
        if section.key == "methods":
            methods(section, self.review, [method for one in done for method in one.methods])
        elif section.key == "prisma":
            complete = {one.key: one for one in [*done, self.section("methods")] if not one.error}
            repeating.prisma(section, self.review, complete)
        else:
            repeating.repeat(section, self.review.record, self.script)

    def _so_far(self) -> list[Section]:
        return [self._done[entry.key] for entry in self.outline if entry.key in self._done]

    def _filled(self, entry: Entry, fill: Callable[[Section], None]) -> Section:
        """A section that fails keeps what it had, and says why. Only the warning has remedies."""
        section = Section(entry.key, printable(entry.title), entry.appendix, self._image)
        section.is_subsection = entry.key.startswith(FURTHER)
        try:
            fill(section)
        except Exception as error:
            for_reader = for_author = repr(error)
            if isinstance(error, InputError):
                for_reader, for_author = prose.cause(self.review, error.finding), str(error)
            opening = f"“{entry.title}” could not be completed:"
            section.error = printable(f"{opening} {for_reader}")
            warnings.warn(printable(f"{opening} {for_author}"), RuntimeWarning, stacklevel=5)
        return section

    @property
    def plan_text(self) -> str:
        return self.review.record.plan.to_toml()

    @property
    def script(self) -> str:
        """It runs nothing further, and leaves out what is known to fail."""
        failed = {one.key for one in self._so_far() if one.error}
        keys = [entry.key for entry in self.outline if entry.key not in failed]
        review = self.review
        outcomes = [review.outcomes.get(number) for number in range(len(review.further))]
        return script_of(review.record, review, outcomes, keys)

    def warnings(self) -> list[str]:
        """What the first screen must say, as far as the sections that are done can tell."""
        doubts = [one for one in self.findings if one.bears_on_conclusion]
        texts = [
            *(prose.for_reader(self.review, finding) for finding in doubts),
            *(printable(text) for section in self._so_far() for text in section.warnings),
            *(section.error for section in self._so_far() if section.error),
        ]
        return list(dict.fromkeys(texts))

    def document(self, wait: bool = True) -> Document:
        """Without `wait`, a comparison of models that is not done is said to be still to come."""
        sections, later = {}, []
        for entry in sorted(self.outline, key=lambda entry: entry.fill is None):
            if entry.key == COMPARISON and not wait and entry.key not in self._done:
                sections[entry.key] = Section(entry.key, entry.title, entry.appendix)
                later = [_STILL_TO_COME]
                sections[entry.key].say(*later)
            else:
                sections[entry.key] = self.section(entry.key)
        lead, *others = (sections[entry.key] for entry in self.outline)
        return Document(
            title=self.title,
            lead=lead,
            warnings=[*self.warnings(), *later],
            sections=others,
            references=sections["methods"].references,
        )


_STILL_TO_COME = (
    "This is an early copy. The comparison of models in the appendix is still to come, and changes "
    "none of these results."
)
