"""A folder for a journal: each figure and table as its own numbered file."""

import io
from pathlib import Path

import matplotlib as mpl
from matplotlib.backends.backend_pdf import PdfPages

from jaxvine.errors import InputError
from jaxvine.files import PathLike, write_output
from jaxvine.report import bibliography
from jaxvine.report.document import Code, Document, Picture, Table
from jaxvine.report.page import as_csv
from jaxvine.report.word import legends_as_word, table_as_word


def figure_file(picture: Picture, kind: str, page: int = 0) -> bytes:
    """A PDF has all of a figure's pages, and any other format the one `page`."""
    if kind != "pdf":
        return picture.pages[page].file(kind)
    buffer = io.BytesIO()
    with mpl.rc_context({"pdf.fonttype": 42}), PdfPages(buffer) as pages:
        for drawing in picture.pages:
            pages.savefig(drawing.figure, bbox_inches=drawing.box)
    return buffer.getvalue()


def table_file(table: Table, kind: str, number: str = "Table 1") -> bytes:
    return as_csv(table) if kind == "csv" else table_as_word(table, number)


def submission_files(document: Document) -> dict[str, bytes]:
    """By name, such as "Figure_2.pdf" and "Table_A1.docx"."""
    files: dict[str, bytes] = {}
    legends, numbers = {}, document.numbers()
    for block in document.blocks:
        number = numbers.get(id(block), "")
        name = number.replace(" ", "_")
        if isinstance(block, Table):
            files |= {f"{name}.{kind}": table_file(block, kind, number) for kind in ("docx", "csv")}
        elif isinstance(block, Picture):
            legends[number] = block
            files[f"{name}.pdf"] = figure_file(block, "pdf")
            for page in range(len(block.pages)):
                ending = f"_page_{page + 1}" if len(block.pages) > 1 else ""
                files[f"{name}{ending}.tiff"] = figure_file(block, "tiff", page)
        elif isinstance(block, Code):
            files[block.name] = block.text.encode()
    files["Figure_legends.docx"] = legends_as_word(legends)
    for kind, write in bibliography.WRITERS.items():
        files[f"references.{kind}"] = write(document.references).encode()
    return files


def write_submission(document: Document, folder: PathLike) -> None:
    files = submission_files(document)
    try:
        Path(folder).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another.") from error
    for name, content in files.items():
        write_output(Path(folder, name), content)
