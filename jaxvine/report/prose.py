"""Findings and notes as a reader sees them: with no remedy, and no parameter's name in code."""

import re
from collections.abc import Iterable

from jaxvine.findings import Finding
from jaxvine.presentation import words
from jaxvine.presentation.quoting import printable
from jaxvine.report.review import Review

#: The code of the finding that names the studies of one group. It stands beside the forest plot.
ONE_GROUP = "one-group"


def on_first_screen(review: Review) -> list[Finding]:
    """The findings of the fit, the data and the judgements that bear on the conclusion."""
    findings = list(review.findings)
    if review.assessment is not None and review.assessment.judged:
        findings += review.assessment.findings
    return [finding for finding in findings if finding.bears_on_conclusion]


def plain(review: Review, text: str) -> str:
    """With the fit's parameters named as the report's tables name them."""
    if review.pooled is not None:
        names = [p.name for p in review.model.parameters if "_" in p.name or ":" in p.name]
        if names:
            pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
            text = re.sub(rf"(?<!\w)({pattern})(?!\w)", lambda x: f"“{words.measure(x[0])}”", text)
    # A model's notes name a family of parameters by the start of their names.
    return printable(text.replace(" within_ ", " within-study SDs "))


def new_notes(review: Review, notes: Iterable[str], findings: Iterable[Finding] = ()) -> list[str]:
    """A result's notes, less the review's own findings, which have their place elsewhere.

    A note that is one of the result's own `findings` loses its remedies.
    """
    elsewhere = {str(finding) for finding in review.findings}
    texts = {str(finding): finding.text for finding in (*review.studies.findings, *findings)}
    kept = (texts.get(note, note) for note in notes if note not in elsewhere)
    return [plain(review, text) for text in dict.fromkeys(kept)]
