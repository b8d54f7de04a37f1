"""Telling someone who opens a cohort's folder which files to read first."""

import textwrap
from collections.abc import Collection
from pathlib import Path

from brainggm._store._bundle import read_regular_file
from brainggm._store._text_files import printable
from brainggm.cohort._output._folder import COHORT_TABLE, REPORT
from brainggm.cohort._output._tables import answer_stem, phase_stems
from brainggm.cohort._results import CohortResult

README = "README.txt"
_HEADING = "Results of brainggm: which files to open first\n"
_WIDTH = 88

# By the end of a file's name, in reading order.
_OF_AN_ANSWER = {
    "hypotheses.tsv": "The connections that you chose beforehand.",
    "sizes.tsv": "The whole network: how large the effect is, and its p-value.",
    "regions.tsv": "In which regions, strongest first.",
    "networkcorrelations.tsv": "Between which networks, in plain correlations.",
    "direct.tsv": "In which direct connections.",
    "checks.tsv": "Whether a stimulus, motion, order or denoising could explain it.",
}


def has_other_readme(folder: Path) -> bool:
    """Tell whether someone has written their own. It stays, and BIDS allows no second."""
    found = (read_regular_file(path) or b"" for path in folder.glob("[Rr][Ee][Aa][Dd][Mm][Ee]*"))
    return any(not text.startswith(_HEADING.rstrip().encode()) for text in found)


def readme_bytes(result: CohortResult, written: Collection[str]) -> bytes:
    """Name the ``written`` files that answer the study's own question, and those that do not."""
    first = {REPORT: "All the answers, with figures. `brainggm report` makes it, if it is absent."}
    for answer in result.main_answers.values():
        stem = answer_stem(answer, result.settings)
        first |= {f"{stem}_{ending}": text for ending, text in _OF_AN_ANSWER.items()}
    stems = phase_stems("group", result.settings.phases)
    for phase, stem in stems.items():
        first[f"{stem}_desc-graph_edges.tsv"] = f"The cohort's graph in {printable(phase)}."
    first[COHORT_TABLE] = "Each subject's status and own tests."
    first["warnings.tsv"] = "What was left out, and what is in doubt."
    entries = [
        f"{name}\n    {text}" for name, text in first.items() if name in written or name == REPORT
    ]
    notes = ["Each .tsv has a .json beside it that describes its columns."]
    kept = (f"{stem}_{table}.tsv" for stem in stems.values() for table in ("edges", "networks"))
    if compatible := [name for name in kept if name in written]:
        notes.append(
            f"Do not report {' or '.join(compatible)}: that test's values are shrunk, and it is "
            "kept only for the programs that read it."
        )
    paragraphs = [textwrap.fill(note, _WIDTH, break_on_hyphens=False) for note in notes]
    return "\n".join([_HEADING, *entries, "", "\n\n".join(paragraphs), ""]).encode()
