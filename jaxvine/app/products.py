"""What a worker sends back: plain values, which the server can show without drawing libraries."""

from typing import NamedTuple

from jaxvine.findings import Finding

#: The sections that come first: the answer with its SROC plot, and the forest plot.
HEADLINE_KEYS = ("answer", "studies")
#: The key of the answer without its plot, which is ready sooner.
IN_WORDS = "in-words"


class Notes(NamedTuple):
    """What the reader should know of the main analysis."""

    findings: tuple[Finding, ...]


class Outline(NamedTuple):
    """The key and the title of each section that is to come."""

    titles: dict[str, str]


class Part(NamedTuple):
    """One section of the document, as the report's page has it."""

    key: str
    html: str
    #: Of `html`, so that a page that shows it need not be sent it again.
    digest: str
    is_appendix: bool
    #: Whether its figure has a row for each study.
    has_rows: bool
    #: What it adds to the warnings of the first screen.
    warnings: tuple[str, ...]


class File(NamedTuple):
    name: str
    content: bytes
