"""A report, or some tables, as a Word document with real tables and captions."""

import io
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from functools import cache
from typing import Any
from xml.sax.saxutils import escape

import docx
import numpy as np
import pandas as pd
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement, parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Cm, Inches, Pt, RGBColor

from jaxvine.plot.style import text_width
from jaxvine.presentation.quoting import printable
from jaxvine.presentation.tables import cells
from jaxvine.report.document import Block, Code, Document, Picture, Table, Text
from jaxvine.report.drawing import any_script

_FONT = "Arial"
#: The size of a table's text in points, and of a cell's margins in inches.
_TABLE_TEXT, _MARGINS = 8.5, 0.17
#: A longer text wraps in its cell.
_LONGEST_LINE = 60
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
    about.title, about.author, about.comments, about.last_modified_by = title[:255], "", "", ""
    # The template's own dates are of 2013, and its thumbnail is of an empty page.
    about.created = about.modified = datetime.now(UTC).replace(microsecond=0)
    relations = file.part.package.rels
    for key in [key for key, one in relations.items() if one.reltype.endswith("thumbnail")]:
        del relations[key]
    _set_styles(file.styles)
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _element(footer._p, "fldSimple", instr="PAGE").append(footer.add_run("1")._r)
    return file


def _set_styles(styles: Any) -> None:
    # A font of the theme would win over one that is named, in any style.
    for fonts in styles.element.iter(qn("w:rFonts")):
        if any("theme" in name.lower() for name in fonts.attrib):
            fonts.attrib.clear()
            fonts.attrib.update({qn(f"w:{script}"): _FONT for script in ("ascii", "hAnsi", "cs")})
    sizes = {"Normal": 10, "Title": 17, "Heading 1": 13, "Heading 2": 11, "Caption": 10}
    for name, size in sizes.items():
        font = styles[name].font
        font.name, font.size, font.color.rgb = _FONT, Pt(size), RGBColor(0, 0, 0)
    styles["Normal"].paragraph_format.space_after = Pt(6)
    caption = styles["Caption"].paragraph_format
    caption.keep_with_next, caption.space_before, caption.space_after = True, Pt(10), Pt(3)
    own = {"Table text": (_TABLE_TEXT, 2, 1), "Note": (9, 2, 10), "Code": (8, 0, 0)}
    for name, (points, before, after) in (own | {"Reference": (9, 0, 3)}).items():
        style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = styles["Normal"], Pt(points)
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1
    styles["Code"].font.name = "Courier New"
    hanging = styles["Reference"].paragraph_format
    hanging.left_indent, hanging.first_line_indent = Cm(0.6), Cm(-0.6)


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


@cache
def _inches(character: str) -> float:
    """Its advance in the figures' font. That is wider than ours, and than any that replaces it."""
    with any_script():
        between_bars = text_width(f"|{character}|", _TABLE_TEXT) - text_width("||", _TABLE_TEXT)
    return between_bars / 72


def _line(text: str) -> float:
    """The inches that a cell needs to hold this text in one line."""
    return _MARGINS + sum(map(_inches, text[:_LONGEST_LINE]))


def _interval_unbroken(text: str) -> str:
    """So that "90% (85% to 93%)" wraps before its bracket, and "< 0.001" not at all."""
    return text.replace(" to ", "\xa0to\xa0").replace("< ", "<\xa0")


def _widths(block: Table) -> np.ndarray:
    """In inches. On a narrow page, headings wrap first, then long labels, and then numbers."""

    def longest(texts: Iterable[str], bold: bool = False) -> float:
        inches = max(map(_line, texts), default=_MARGINS)
        return _MARGINS + (inches - _MARGINS) * (1.15 if bold else 1)

    choices = []
    for j, (head, *body) in enumerate(zip(*block.rows, strict=True)):
        pieces = " ".join(body if j < block.labels else map(_interval_unbroken, body)).split(" ")
        words = max(longest(head.split(), True), longest(pieces))
        whole = max(words, longest(body))
        short_labels = max(words, min(whole, 1.0)) if j < block.labels else words
        numbers = short_labels if j < block.labels else whole
        choices.append([words, short_labels, numbers, whole, max(whole, longest([head], True))])
    narrow, *wider = np.transpose(choices)
    if narrow.sum() > _WIDTH:
        return narrow * _WIDTH / narrow.sum()
    for wide in wider:
        if wide.sum() > _WIDTH:
            return narrow + (wide - narrow) * (_WIDTH - narrow.sum()) / (wide - narrow).sum()
        narrow = wide
    return narrow


def _table(file: Any, block: Table) -> None:
    """Its rows are written as XML, since python-docx takes a millisecond for each cell."""
    table, widths = file.add_table(0, len(block.rows[0])), list(map(Inches, _widths(block)))
    table.style, table.autofit = "Table Grid", False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    style = f'<w:pStyle w:val="{file.styles["Table text"].style_id}"/>'
    for i, texts in enumerate(block.rows):
        # A short table stays whole, and any table stays with its note.
        is_kept = len(block.rows) <= _WHOLE or i in (0, len(block.rows) - 1)
        layout = f"{style}<w:keepNext/>" if is_kept else style
        font, repeated = ("<w:rPr><w:b/></w:rPr>", "<w:tblHeader/>") if i == 0 else ("", "")
        row = [f"<w:tr {nsdecls('w')}><w:trPr><w:cantSplit/>{repeated}</w:trPr>"]
        for j, (text, width) in enumerate(zip(texts, widths, strict=True)):
            align = '<w:jc w:val="right"/>' if j >= block.labels else ""
            if align and i > 0 and Inches(_line(text)) > width:
                text = _interval_unbroken(text)
            row.append(
                f'<w:tc><w:tcPr><w:tcW w:type="dxa" w:w="{width.twips}"/></w:tcPr>'
                f"<w:p><w:pPr>{layout}{align}</w:pPr>"
                f'<w:r>{font}<w:t xml:space="preserve">{escape(text)}</w:t></w:r></w:p></w:tc>'
            )
        table._tbl.append(parse_xml("".join([*row, "</w:tr>"])))


def _whole_table(file: Any, block: Table, number: str) -> None:
    for place, part in enumerate(_parts(block)):
        if place:
            file.add_paragraph("", "Table text")  # where the page may break
            file.add_paragraph(f"{number}, continued", "Caption")
        _table(file, part)


def _picture(file: Any, block: Picture, number: str) -> None:
    for place, drawing in enumerate(block.pages):
        if place:
            file.add_paragraph(f"{number}, continued", "Caption")
        paragraph = file.add_paragraph()
        shape = paragraph.add_run().add_picture(io.BytesIO(drawing.file("png")))
        scale = min(1, Inches(_WIDTH) / shape.width, Inches(_HEIGHT) / shape.height)
        shape.width, shape.height = int(shape.width * scale), int(shape.height * scale)
        shape._inline.docPr.set("descr", block.caption)
        paragraph.paragraph_format.keep_with_next = drawing is block.pages[-1]


def _paragraph(file: Any, bold: str, text: str) -> None:
    paragraph = file.add_paragraph()
    if bold:
        paragraph.add_run(bold).bold = True
    paragraph.add_run(text)


def _add(file: Any, block: Block, number: str) -> None:
    if isinstance(block, Text):
        _paragraph(file, f"{block.lead}. " if block.lead else "", block.text)
    elif isinstance(block, Code):
        style = file.styles["Code"].style_id
        for line in [*block.text.splitlines(), ""]:
            file.add_paragraph(line)._p.style = style
    elif isinstance(block, Table | Picture):
        _caption(file, number, block.caption)
        if isinstance(block, Picture):
            _picture(file, block, number)
        else:
            _whole_table(file, block, number)
        file.add_paragraph(block.note, "Note")


def _saved(file: Any) -> bytes:
    buffer = io.BytesIO()
    file.save(buffer)
    return buffer.getvalue()


def as_word(document: Document) -> bytes:
    file, numbers = _new(document.title), document.numbers()
    file.add_paragraph(document.title, "Title")
    # A paragraph that followed a warning would seem to be part of it.
    answer = document.lead.texts
    for place, text in enumerate(answer):
        _paragraph(file, *(("", text.text) if place else (text.text, "")))
    for warning in document.warnings:
        _paragraph(file, "Warning: ", warning)
    has_appendix = False
    for section in (document.lead, *document.sections):
        blocks = section.blocks
        if section is document.lead:
            blocks = [block for block in blocks if not isinstance(block, Text)]
        else:
            heading = file.add_heading(section.heading, 2 if section.is_subsection else 1)
            if section.appendix and not has_appendix:
                heading.paragraph_format.page_break_before = has_appendix = True
        for place, block in enumerate(blocks):
            _add(file, block, numbers.get(id(block), ""))
            if place == 0 and isinstance(block, Text) and len(blocks) > 1:
                # Or a heading and one sentence would end a page, with their figure on the next.
                file.paragraphs[-1].paragraph_format.keep_with_next = True
        if section.error:
            file.add_paragraph(section.error)
        if section.references:
            file.add_heading("References", 1)
        for reference in section.references:
            file.add_paragraph(str(reference), "Reference")
    return _saved(file)


def table_as_word(table: Table, number: str) -> bytes:
    """On its own. Its number is plain text, which Word would otherwise reset to 1."""
    file = _new(f"{number}. {table.caption}")
    file.add_paragraph(f"{number}. {table.caption}", "Caption")
    _whole_table(file, table, number)
    file.add_paragraph(table.note, "Note")
    return _saved(file)


def legends_as_word(pictures: Mapping[str, Picture]) -> bytes:
    """By number."""
    file = _new("Figure legends")
    for number, picture in pictures.items():
        _paragraph(file, f"{number}. {picture.caption}. ", picture.note)
    return _saved(file)


def tables_as_word(tables: Mapping[str, pd.DataFrame]) -> bytes:
    file = _new("")
    for i, (title, table) in enumerate(tables.items(), 1):
        rows, numeric = cells(table)
        labels = next((j for j, is_number in enumerate(numeric) if is_number), len(numeric))
        _add(file, Table(printable(title), rows, labels), f"Table {i}")
    return _saved(file)
