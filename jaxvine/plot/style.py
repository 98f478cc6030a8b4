"""What the figures share: colours, new canvases, plain-text labels, and saving."""

import io
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from jaxvine.data import CELLS, Studies
from jaxvine.files import PathLike, figure_format, write_output
from jaxvine.presentation.quoting import printable

#: From Okabe and Ito's colour-blind safe set. Markers and dashes repeat what colour says, for grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00")
MARKERS = ("s", "D", "^", "v", "P", "X")
INK, GREY, LIGHT_GREY, FAINT = "#1a1a1a", "#6b6b6b", "#9a9a9a", "#e3e3e3"
SIZE = 9
#: A study's label is text, whatever dollar signs or backslashes it holds.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


class Tip(NamedTuple):
    """What a page says when its reader points at a study."""

    study: str
    text: str


_tips: WeakKeyDictionary[Axes, list[tuple[Any, Tip]]] = WeakKeyDictionary()


def look(number: int) -> tuple[str, str]:
    """A colour and a marker. No pair of them repeats in the first 36."""
    return COLOURS[number % 6], MARKERS[(number + number // 6) % 6]


def describe(ax: Axes, points: Any, texts: Sequence[Tip]) -> None:
    """Note what a page should say when its reader points at these places."""
    _tips.setdefault(ax, []).extend(zip(points, texts, strict=True))


def tips(ax: Axes) -> list[tuple[Any, Tip]]:
    return _tips.get(ax, [])


def tip(studies: Studies, row: Any, group: str | None = None) -> Tip:
    """A study's name and counts."""
    cells = CELLS if studies.has_non_evaluable else CELLS[:4]
    counts, name = zip(cells, studies.counts[row], strict=False), studies.labels[row]
    if name.isdecimal():
        name = f"Study {name}"
    if group:
        name += f" ({group})"
    text = f"{name}: {', '.join(f'{cell} {count:,}' for cell, count in counts)}"
    return Tip(studies.labels[row], printable(text))


def in_percent(ax: Axes, which: str = "xy") -> Axes:
    for name in which:
        getattr(ax, f"{name}axis").set_major_formatter(lambda x, _: f"{round(100 * x, 6):zg}%")
    return ax


def grid(ax: Axes) -> None:
    ax.grid(color=FAINT, linewidth=0.5)
    ax.set_axisbelow(True)


def canvas(figure: Figure | None, width: float, height: float) -> Figure:
    if figure is not None:
        return figure
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def sized(figure: Figure | None, width: float, height: float) -> Figure:
    """A new figure of this size. An empty one that is given takes the size too."""
    if figure is not None and not figure.axes and figure.figure is figure:
        figure.set(size_inches=(width, height), layout_engine="constrained")
    return canvas(figure, width, height)


def prepare(ax: Axes | None, width: float = 5.2, height: float = 3.8) -> Axes:
    ax = canvas(None, width, height).add_subplot() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=SIZE)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(SIZE + 1)
    return ax


def legend_below(ax: Axes, columns: int = 2, gap: float = 0.5, **entries: Any) -> None:
    """`gap` inches down, under the axis label, where it can hide nothing."""
    below = mpl.transforms.ScaledTranslation(0, -gap, ax.figure.dpi_scale_trans)
    legend = ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + below,
        ncols=columns,
        fontsize=SIZE - 1,
        frameon=False,
        columnspacing=1.2,
        **entries,
    )
    for text in legend.get_texts():
        text.set(**PLAIN)


def shortened(label: str, limit: int) -> str:
    """Cut from the middle, which keeps an author at the start and a year at the end."""
    label = printable(label)
    tail = limit // 4
    return label if len(label) <= limit else f"{label[: limit - tail - 1]}…{label[-tail:]}"


@lru_cache(maxsize=1024)
def text_width(text: str, size: float = SIZE) -> float:
    """In points."""
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=size), False)[0]


def render(figure: Any, kind: str, box: Any = "tight", **settings: Any) -> bytes:
    """Without dates or random identifiers, and with the embedded fonts that journals ask for."""
    buffer = io.BytesIO()
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    style: Any = {"pdf.fonttype": 42, "svg.hashsalt": "jaxvine", **settings}
    options = (
        {"pil_kwargs": {"compression": "tiff_lzw"}} if kind == "tiff" else {"metadata": metadata}
    )
    with mpl.rc_context(style):
        figure.figure.figure.savefig(buffer, format=kind, dpi=300, bbox_inches=box, **options)
    return buffer.getvalue()


def finish(drawn: Any, save: PathLike | None) -> Any:
    if save is not None:
        write_output(save, render(drawn, figure_format(save)))
    return drawn
