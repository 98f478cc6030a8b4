"""Findings and notes as a reader sees them: with no remedy, and no parameter's name in code."""

import re
from collections.abc import Iterable

from jaxvine.errors import InputError
from jaxvine.findings import Finding
from jaxvine.fitting.result import FailedFit, cause_of
from jaxvine.presentation import words
from jaxvine.presentation.quoting import printable
from jaxvine.report.review import Review

#: The code of the finding that names the studies of one group. It stands beside the forest plot.
ONE_GROUP = "one-group"
#: For a reader, what each technical finding means. The appendix has its own text.
IN_PLAIN_WORDS = {
    "not-converged": "The model could not be fitted properly, so its estimates cannot be trusted.",
    "local-maximum": "Another fit, with a very strong link between the measures, may suit the data "
    "better. The estimates of how the measures move together cannot be trusted.",
    "rough-rule": "The chosen method of computing is too rough for these data, so the estimates "
    "and their intervals may be wrong.",
    "unsettled-integral": "The computation did not reach its usual precision, so the intervals are "
    "approximate.",
    "effect-not-identified": "The data cannot estimate the effect of a covariate, as when a group "
    "of studies has no errors at all.",
    "mean-at-limit": "{}. The interval for that is from the pooled counts, and assumes that the "
    "studies do not differ.",
}
#: A remedy in a sentence of its own, which names an argument or a flag.
_ADVICE = re.compile(r"(?<=\.) [^.]*(\(--[a-z]|jv\.\w).*")


def all_findings(review: Review) -> tuple[Finding, ...]:
    """Those of the fit, the data and the judgements."""
    if review.assessment is not None and review.assessment.judged:
        return *review.findings, *review.assessment.findings
    return review.findings


def for_reader(review: Review, finding: Finding) -> str:
    if finding.code in IN_PLAIN_WORDS:
        return printable(IN_PLAIN_WORDS[finding.code].format(finding.text.partition(", so ")[0]))
    return plain(review, finding.text)


def cause(review: Review, finding: Finding) -> str:
    """Why something failed, without the advice for its author."""
    text = re.sub(r" \(--[\w-]+\)", "", _ADVICE.sub("", finding.text))
    return plain(review, text.replace(" Loosen the conditions.", "").replace("\n", " "))


def error_of(failure: FailedFit) -> Exception:
    return cause_of(failure) or InputError(failure.findings[0])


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
