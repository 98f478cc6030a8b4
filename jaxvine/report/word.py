"""A report, or some tables, as a Word document with real tables and captions."""

import io
from collections.abc import Mapping
from typing import Any

import docx
import pandas as pd
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Inches, Pt, RGBColor

from jaxvine.plot.style import render
from jaxvine.presentation.quoting import printable
from jaxvine.presentation.tables import cells
from jaxvine.report.document import Block, Document, Picture, Table, Text

#: The room for a figure on an A4 page, in inches.
_WIDTH, _HEIGHT = 6.65, 8.6
#: A table with more rows may break across pages.
_WHOLE = 30
#: Word cannot open a table with more columns.
_MOST_COLUMNS = 63
#: A wider one is cut into parts that fit the page, each with a few columns of labels again.
_PART_COLUMNS, _REPEATED_LABELS = 9, 3


def _new(title: str) -> Any:
    file = docx.Document()
    page, about = file.sections[0], file.core_properties
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(2)
    about.title, about.author, about.comments = title[:255], "", ""
    sizes: dict[str, float] = {"Normal": 10, "Title": 18, "Heading 1": 13, "Caption": 10}
    for name, size in sizes.items():
        font = file.styles[name].font
        font.name, font.size, font.color.rgb = "Arial", Pt(size), RGBColor(0, 0, 0)
    file.styles["Normal"].paragraph_format.space_after = Pt(6)
    caption = file.styles["Caption"].paragraph_format
    caption.keep_with_next, caption.space_before, caption.space_after = True, Pt(10), Pt(3)
    for name, size, after in (("Table text", 8.5, 1), ("Note", 9, 10)):
        style = file.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = file.styles["Normal"], Pt(size)
        style.paragraph_format.space_before, style.paragraph_format.space_after = Pt(2), Pt(after)
        style.paragraph_format.line_spacing = 1
    return file


def _element(parent: Any, name: str, **attributes: str) -> Any:
    element = OxmlElement(f"w:{name}", {qn(f"w:{key}"): value for key, value in attributes.items()})
    parent.append(element)
    return element


def _caption(file: Any, number: str, text: str) -> None:
    """The number is a field, which Word can renumber and refer to."""
    prefix, paragraph = number.rstrip("0123456789"), file.add_paragraph(style="Caption")
    paragraph.add_run(prefix)
    field = _element(paragraph._p, "fldSimple", instr=f"SEQ {prefix.replace(' ', '')} \\* ARABIC")
    field.append(paragraph.add_run(number[len(prefix) :])._r)
    paragraph.add_run(f". {text}")


def _parts(block: Table) -> list[Table]:
    """The table itself, or its parts from left to right if it is too wide for Word."""
    width = len(block.rows[0])
    if width <= _MOST_COLUMNS:
        return [block]
    repeated = min(block.labels, _REPEATED_LABELS)
    step = _PART_COLUMNS - repeated
    return [
        block._replace(
            rows=[row[:repeated] + row[start : start + step] for row in block.rows],
            labels=repeated + max(block.labels - start, 0),
        )
        for start in range(repeated, width, step)
    ]


def _table(file: Any, block: Table) -> None:
    table = file.add_table(len(block.rows), len(block.rows[0]))
    table.style, style = "Table Grid", file.styles["Table text"].style_id
    # A column's share of the width follows its longest text, where a heading may wrap.
    lengths = [
        min(max(1.35 * max(map(len, head.split() or [""])), *map(len, body), 4), 46) + 3
        for head, *body in zip(*block.rows, strict=True)
    ]
    widths = [Inches(n * min(_WIDTH / sum(lengths), 0.085)) for n in lengths]
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    for i, (row, texts) in enumerate(zip(table.rows, block.rows, strict=True)):
        for name in ("cantSplit", "tblHeader")[: 1 + (i == 0)]:
            _element(row._tr.get_or_add_trPr(), name)
        for j, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            cell.width, paragraph = widths[j], cell.paragraphs[0]
            paragraph._p.style = style
            paragraph.add_run(text).bold = i == 0 or None
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if j >= block.labels else None
            paragraph.paragraph_format.keep_with_next = len(block.rows) <= _WHOLE or None


def word_image(figure: Any) -> bytes:
    return render(figure, "png")


def _picture(file: Any, block: Picture) -> None:
    for image in block.pages:
        paragraph = file.add_paragraph()
        shape = paragraph.add_run().add_picture(io.BytesIO(image))
        scale = min(1, Inches(_WIDTH) / shape.width, Inches(_HEIGHT) / shape.height)
        shape.width, shape.height = int(shape.width * scale), int(shape.height * scale)
        shape._inline.docPr.set("descr", block.caption)
        paragraph.paragraph_format.keep_with_next = image is block.pages[-1]


def _add(file: Any, block: Block, number: str) -> None:
    if isinstance(block, Text):
        file.add_paragraph(block.text)
    elif isinstance(block, Table | Picture):
        _caption(file, number, block.caption)
        if isinstance(block, Picture):
            _picture(file, block)
        else:
            for place, part in enumerate(_parts(block)):
                if place:
                    file.add_paragraph("", "Table text")  # where the page may break
                    file.add_paragraph(f"{number}, continued", "Caption")
                _table(file, part)
        file.add_paragraph(block.note, "Note")


def _saved(file: Any) -> bytes:
    buffer = io.BytesIO()
    file.save(buffer)
    return buffer.getvalue()


def as_word(document: Document) -> bytes:
    file, numbers = _new(document.title), document.numbers()
    file.add_paragraph(document.title, "Title")
    texts = [block.text for block in document.lead.blocks if isinstance(block, Text)]
    for i, text in enumerate(texts):
        file.add_paragraph().add_run(text).bold = i == 0 or None
    for warning in document.warnings:
        paragraph = file.add_paragraph()
        paragraph.add_run("Warning: ").bold = True
        paragraph.add_run(warning)
    for section in (document.lead, *document.sections):
        if section is not document.lead:
            file.add_heading("Appendix: " * section.appendix + section.title, 1)
        for block in section.blocks[len(texts) :] if section is document.lead else section.blocks:
            _add(file, block, numbers.get(id(block), ""))
        if section.error:
            file.add_paragraph(section.error)
        for reference in document.references if section.key == "methods" else ():
            file.add_paragraph(reference, "List Number")
    return _saved(file)


def tables_as_word(tables: Mapping[str, pd.DataFrame]) -> bytes:
    file = _new("")
    for i, (title, table) in enumerate(tables.items(), 1):
        rows, numeric = cells(table)
        labels = next((j for j, is_number in enumerate(numeric) if is_number), len(numeric))
        _add(file, Table(printable(title), rows, labels), f"Table {i}")
    return _saved(file)
