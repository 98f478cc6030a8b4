"""What a report holds, whatever file it becomes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from jaxvine.plot.style import in_percent
from jaxvine.presentation.quoting import printable
from jaxvine.presentation.references import Reference
from jaxvine.report.drawing import Drawing, any_script

#: A figure with a row a study is cut into pages of at most this many rows.
_PAGE_ROWS = 42


class Text(NamedTuple):
    text: str
    #: A heading that runs into the paragraph.
    lead: str = ""


class Code(NamedTuple):
    """Lines to be kept as they are, and the name of their file."""

    text: str
    name: str


class Table(NamedTuple):
    caption: str
    #: The header first.
    rows: list[list[str]]
    #: How many columns at the left hold words. The others are set to the right.
    labels: int
    #: How to read it.
    note: str = ""


class Picture(NamedTuple):
    caption: str
    pages: list[Drawing]
    note: str = ""


class Calculator(NamedTuple):
    """For a page that can work out the counts at any prevalence. Each row is a summary's name, and
    the sensitivity, specificity and likelihood ratios with their intervals."""

    prevalence: float
    rows: list[tuple[str, list[list[float]]]]


Block = Text | Code | Table | Picture | Calculator


#: The headings of the methods, which are PRISMA-DTA's.
MEASURES, SYNTHESIS = "Diagnostic accuracy measures", "Synthesis of results"
META_ANALYSIS, ADDITIONAL = "Meta-analysis", "Additional analyses"


class Method(NamedTuple):
    """Sentences of the methods, the references that they cite, and the heading above them."""

    text: str
    references: tuple[Reference, ...] = ()
    heading: str = ADDITIONAL


@dataclass
class Section:
    """Blocks are added one by one, so a failure keeps the earlier ones."""

    key: str
    title: str
    appendix: bool = False
    #: The format that a figure is given as soon as it is drawn, so that a failure is the section's.
    image: str | None = None
    is_subsection: bool = False
    blocks: list[Block] = field(default_factory=list)
    #: What it adds to the methods paragraph, and to the warnings of the first screen.
    methods: list[Method] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    #: Those that it lists at its end.
    references: list[Reference] = field(default_factory=list)

    @property
    def heading(self) -> str:
        return f"Appendix: {self.title}" if self.appendix else self.title

    @property
    def texts(self) -> list[Text]:
        return [block for block in self.blocks if isinstance(block, Text)]

    def used(self, method: Method) -> None:
        self.methods.append(method)

    def say(self, *sentences: str, lead: str = "") -> None:
        if text := " ".join(filter(None, sentences)):
            self.blocks.append(Text(printable(text), lead))

    def table(
        self, caption: str, rows: Sequence[Sequence[Any]], note: str = "", labels: int = 1
    ) -> None:
        texts = [[printable(str(cell)) for cell in row] for row in rows]
        self.blocks.append(Table(printable(caption), texts, labels, printable(note)))

    def figure(
        self, caption: str, draw: Callable[[Figure], Any], note: str = "", percent: str = ""
    ) -> None:
        """`draw` sizes the figure, or gets a usual size. `percent` names the axes to show so."""
        self.pages(caption, [slice(None)], lambda figure, _: draw(figure), note, percent)

    def plot(
        self,
        caption: str,
        draw: Callable[..., Any],
        note: str = "",
        percent: str = "",
        size: Any = (5.4, 4.1),
    ) -> None:
        """For a function that draws on one pair of axes."""

        def on_axes(figure: Figure) -> None:
            figure.set_size_inches(size)
            draw(figure.add_subplot())

        self.figure(caption, on_axes, note, percent)

    def pages(
        self,
        caption: str,
        slices: Sequence[slice],
        draw: Callable[[Figure, slice], Any],
        note: str = "",
        percent: str = "",
    ) -> None:
        """For a figure of many rows. `draw` gets each page's slice of them."""
        drawings = []
        for rows in slices:
            figure = Figure(layout="constrained")
            with any_script():
                draw(figure, rows)
            for ax in figure.axes:
                in_percent(ax, percent)
            drawings.append(Drawing(figure))
            if self.image:
                drawings[-1].file(self.image)
        self.blocks.append(Picture(printable(caption), drawings, printable(note)))


def cut_into_pages(rows: int, may_begin: Callable[[int], bool] = lambda row: True) -> list[slice]:
    """Pages of about one length. A page that may not begin at its row begins a little earlier."""
    step = math.ceil(rows / math.ceil(rows / _PAGE_ROWS))
    starts = [0]
    for start in range(step, rows, step):
        starts.append(next((row for row in range(start, start - 5, -1) if may_begin(row)), start))
    return list(map(slice, starts, [*starts[1:], rows]))


@dataclass
class Document:
    title: str
    #: The answer, and the figure that shows it.
    lead: Section
    warnings: list[str]
    #: The methods are among them, before the appendix.
    sections: list[Section]
    references: list[Reference]

    @property
    def blocks(self) -> list[Block]:
        return [block for section in (self.lead, *self.sections) for block in section.blocks]

    def numbers(self) -> dict[int, str]:
        """For each table and figure, by its `id`: "Table 2", or "Figure A1" in the appendix."""
        counts: dict[str, int] = {}
        found = {}
        for section in (self.lead, *self.sections):
            for block in section.blocks:
                if isinstance(block, Table | Picture):
                    name = "Table " if isinstance(block, Table) else "Figure "
                    if section.appendix:
                        name += "A"
                    counts[name] = counts.get(name, 0) + 1
                    found[id(block)] = f"{name}{counts[name]}"
        return found
