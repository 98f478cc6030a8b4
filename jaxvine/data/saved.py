"""Findings for the notices of studies that were saved in format 1, which has only sentences."""

import re

from jaxvine.findings import Finding

#: The code for each beginning of a notice that changed no count and left out no study.
_ROUTINE = {
    "selected-rows": r"Kept the ",
    "chosen-table": r"Read the (sheet|object|test) ",
    "tests-side-by-side": r"Read the tests ",
    "rows-above-table": r"Left out above the table|Left out .* first column\.$",
    "guessed-encoding": r"The file is (not )?UTF-8",
    "transposed-table": r"The table has a column for each study",
    "note-rows": r"Left out .* as a note with no counts\.$",
    "empty-covariates": r"Found no values for the covariates",
    "text-among-numbers": r"The column .* was kept as text",
    "shared-names": r"Study names repeat",
}


def finding_of_old_notice(notice: str) -> Finding:
    if re.match(r"These [\d,]+ rows (are|look like) ", notice):
        return Finding("repeated-studies", notice)
    for code, beginning in _ROUTINE.items():
        if re.match(beginning, notice):
            return Finding(code, notice, bears_on_conclusion=False)
    return Finding("notice", notice)
