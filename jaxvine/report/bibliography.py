"""References as files for a reference manager: RIS, and BibTeX."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from jaxvine.errors import check_choice
from jaxvine.files import PathLike
from jaxvine.presentation.references import Reference
from jaxvine.report.latex import escaped


def _surname_first(author: str) -> str:
    """From "Cole SR" to "Cole, S. R."."""
    surname, _, initials = author.rpartition(" ")
    return f"{surname}, {' '.join(f'{letter}.' for letter in initials)}" if surname else author


def as_ris(references: Sequence[Reference]) -> str:
    lines = []
    for one in references:
        first, _, last = one.pages.partition("-")
        authors = (("AU", _surname_first(name)) for name in one.authors if name != "others")
        fields = [("TY", "JOUR"), *authors, ("PY", str(one.year)), ("TI", one.title)]
        fields += [("JO", one.journal), ("VL", one.volume), ("SP", first), ("EP", last)]
        lines += [f"{tag}  - {value}" for tag, value in [*fields, ("DO", one.doi)] if value]
        lines += ["ER  - ", ""]
    return "\r\n".join(lines)


def as_bibtex(references: Sequence[Reference]) -> str:
    entries, keys = [], set()
    for one in references:
        surname = unicodedata.normalize("NFKD", one.authors[0].rpartition(" ")[0])
        key = f"{re.sub('[^a-z]', '', surname.lower())}{one.year}"
        while key in keys:
            key += "b"
        keys.add(key)
        fields = {
            "author": escaped(" and ".join(map(_surname_first, one.authors))),
            "title": f"{{{escaped(one.title)}}}",  # The further braces keep its capitals.
            "journal": escaped(one.journal),
            "year": str(one.year),
            "volume": one.volume,
            "pages": one.pages.replace("-", "--"),
            "doi": one.doi,
        }
        body = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items() if value)
        entries.append(f"@article{{{key},\n{body}}}\n")
    return "\n".join(entries)


WRITERS = {"ris": as_ris, "bib": as_bibtex}


def references_format(path: PathLike) -> str:
    return check_choice("format of references", Path(path).suffix[1:].lower(), WRITERS)
