"""The last appendices: where PRISMA-DTA's items are, and how to repeat the report."""

import platform
from collections.abc import Mapping

from jaxvine.presentation import references
from jaxvine.presentation.quoting import listed
from jaxvine.report import methods
from jaxvine.report.document import Code, Section
from jaxvine.report.record import Record
from jaxvine.report.review import Review

#: The items on results, each with the keys of the sections that can give it.
_RESULTS = {
    "19. Risk of bias and applicability": ("quality",),
    "20. Results of individual studies": ("studies", "data"),
    "21. Synthesis of results": ("accuracy", "tests", "thresholds", "findings"),
    "23. Additional analyses": (
        *("analyses", "reference", "cohorts", "covariates", "subgroups"),
        *("non-evaluable", "cumulative", "influence", "funnel"),
    ),
}


def prisma(section: Section, review: Review, sections: Mapping[str, Section]) -> None:
    """`sections` are those that were completed, by key."""
    used = {block.lead for block in sections["methods"].texts} if "methods" in sections else set()
    rows = [["Item", "Where it is reported"]]
    for heading, item in methods.ITEMS.items():
        place = f"Methods: {heading.lower()}" if heading in used else "None were done"
        if heading == methods.MEASURES and not review.about.unit:
            place += ". The unit of assessment is not stated"
        rows.append([f"{item}. {heading}", place])
    for item, keys in _RESULTS.items():
        titles = (sections[key].heading for key in keys if key in sections)
        rows.append([item, "; ".join(titles) or "Not reported here"])
    note = (
        f"The items are those of {references.PRISMA_DTA.in_text}. The others, such as the search "
        "and the selection of studies, are reported outside this analysis."
    )
    section.table("The PRISMA-DTA items that this report covers", rows, note, labels=2)


def repeat(section: Section, record: Record, script: str) -> None:
    name = record.plan.file.name
    if record.embedded is None:
        section.say(f"The data are in {name}, whose SHA-256 checksum is:")
    else:
        section.say(
            "The studies were given as a table, which the script holds. The plan reads the same "
            f"table from {name}. Its SHA-256 checksum is:"
        )
    section.blocks.append(Code(f"{record.checksum}  {name}\n", "checksum.txt"))
    versions = [*methods.versions("JAX", "jaxlib", "NumPy", "SciPy", "pandas", "Matplotlib")]
    versions.append(f"Python {platform.python_version()}")
    section.say(f"The software was {methods.SOFTWARE}, with {listed(versions)}.")
    section.say("This plan, saved beside the data, gives the report again with jaxvine report.")
    section.blocks.append(Code(record.plan.to_toml(), "plan.toml"))
    where = ", run in the data's folder," if record.embedded is None else ""
    section.say(f"This Python script{where} gives the same numbers.")
    section.blocks.append(Code(script, "analysis.py"))
