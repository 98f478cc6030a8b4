"""What a report holds, whatever file it becomes."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from jaxvine.plot.style import in_percent
from jaxvine.presentation.quoting import printable

#: A figure with a row a study is cut into pages of at most this many rows.
_PAGE_ROWS = 42


class Text(NamedTuple):
    text: str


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
    #: Images, as the file's writer made them.
    pages: list[Any]
    note: str = ""


class Calculator(NamedTuple):
    """For a page that can work out the counts at any prevalence. Each row is a summary's name, and
    the sensitivity, specificity and likelihood ratios with their intervals."""

    prevalence: float
    rows: list[tuple[str, list[list[float]]]]


Block = Text | Table | Picture | Calculator


class Method(NamedTuple):
    """Sentences of the methods paragraph, and the references that they cite."""

    text: str
    references: tuple[str, ...] = ()


@contextmanager
def any_script() -> Iterator[None]:
    """A page's text stays text, so the browser's fonts draw the scripts that matplotlib's lack."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        yield


@dataclass
class Section:
    """Blocks are added one by one, so a failure keeps the earlier ones."""

    key: str
    title: str
    appendix: bool = False
    #: Makes a figure into an image as soon as it is drawn.
    image: Any = None
    blocks: list[Block] = field(default_factory=list)
    #: What it adds to the methods paragraph, and to the warnings of the first screen.
    methods: list[Method] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None

    def used(self, method: Method) -> None:
        self.methods.append(method)

    def say(self, *sentences: str) -> None:
        if text := " ".join(filter(None, sentences)):
            self.blocks.append(Text(printable(text)))

    def table(
        self, caption: str, rows: Sequence[Sequence[Any]], note: str = "", labels: int = 1
    ) -> None:
        texts = [[printable(str(cell)) for cell in row] for row in rows]
        self.blocks.append(Table(printable(caption), texts, labels, printable(note)))

    def figure(
        self, caption: str, draw: Callable[[Figure], Any], note: str = "", percent: str = ""
    ) -> None:
        """`draw` sizes the figure, or gets a usual size. `percent` names the axes to show so."""
        self.pages(caption, 1, lambda figure, _: draw(figure), note, percent)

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
        rows: int,
        draw: Callable[[Figure, slice], Any],
        note: str = "",
        percent: str = "",
    ) -> None:
        """For a figure of so many `rows`. `draw` gets each page's slice of them."""
        count = math.ceil(rows / _PAGE_ROWS)
        step, pages = math.ceil(rows / count), [Figure(layout="constrained") for _ in range(count)]
        for i, figure in enumerate(pages):
            with any_script():
                draw(figure, slice(i * step, (i + 1) * step))
            for ax in figure.axes:
                in_percent(ax, percent)
        self.blocks.append(
            Picture(printable(caption), list(map(self.image, pages)), printable(note))
        )


@dataclass
class Document:
    title: str
    #: The answer, and the figure that shows it.
    lead: Section
    warnings: list[str]
    #: The methods are among them, before the appendix.
    sections: list[Section]
    references: list[str]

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
