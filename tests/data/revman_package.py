"""A made-up review, laid out as RevMan Web's data package."""

import io
import zipfile

from data.samples import text

QUESTIONS = [
    "Could the selection of patients have introduced bias?",
    "Are there concerns that the included patients and setting do not match the review question?",
    "Could the conduct or interpretation of the index test have introduced bias?: All tests",
    "Could the reference standard, its conduct, or its interpretation have introduced bias?",
    "Could the patient flow have introduced bias?",
]
COUNTS = text(
    [
        ["Study", "Test number", "Test", "TP", "FP", "FN", "TN"],
        ["Ås 2001", 1, "CT", 40, 7, 5, 80],
        ["Bell 2004", 1, "CT", 31, 9, 4, 60],
        ["Cole 2009", 1, "CT", 12, 3, 2, 44],
        ["Bell 2004", 2, "MRI", 28, 11, 7, 58],
        ["Ås 2001", 3, "CT in adults", 40, 7, 5, 80],
        ["Cole 2009", 3, "CT in adults", 12, 3, 2, 44],
    ]
)
QUALITY = text(
    [
        ["Study", *(f'"Domain (judgement): {q}"' for q in QUESTIONS), "Domain (support): Flow"],
        ["Cole 2009", "Low risk", "Low concern", "Unclear risk", "Low risk", "Low risk", "-"],
        ["Bell 2004", "Low risk", "Low concern", "Low risk", "High risk", "Low risk", "All in"],
        ["Ås 2001", "Low risk", "High", "Low risk", "Low risk", "Low risk", "None lost"],
    ]
)


def package(counts=COUNTS, quality=QUALITY):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/CD0-study-test-data.csv", counts.encode("utf-8-sig"))
        archive.writestr("__MACOSX/data/._CD0-study-test-data.csv", b"\0\5\x16\7")
        archive.writestr("analyses/CD0-parameters.csv", "Test,E(logitSe)\nCT,2.1\n")
        if quality:
            archive.writestr("data/CD0-risk-of-bias.csv", quality)
    return saved.getvalue()
