"""Storing a cohort's result, and reading it back."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from brainggm import diagnostics, inference
from brainggm._pickles import Restorable
from brainggm._store._archive import archive_bytes, read_archive
from brainggm._store._dataset import is_dataset
from brainggm._store._text_files import column_sidecar, tsv_bytes
from brainggm._utils._messages import Record, listing
from brainggm.cohort._output._folder import (
    COHORT_ARCHIVE,
    COHORT_TABLE,
    OutputFolder,
    StoredSubject,
    subject_archive,
    summaries_archive,
)
from brainggm.cohort._output._tables import cohort_files
from brainggm.cohort._own_atlas import on_atlas, with_own_atlas
from brainggm.cohort._results import (
    CohortResult,
    ComparisonResult,
    PhaseResult,
    Reading,
    Step,
    SubjectResult,
    up_to_date,
)
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._table import COLUMNS
from brainggm.cohort._views import as_asked
from brainggm.exceptions import InputError, MissingFileError


@dataclass(frozen=True, repr=False, eq=False)
class StoredSubjects(Mapping[str, SubjectResult], Restorable):
    """Subjects' results by id. An entry is the result, or says where to read it when asked.

    Of what is stored there, only that which the ``settings`` ask for is given.
    """

    out_dir: Path | None
    entries: Mapping[str, StoredSubject | SubjectResult]
    summaries_in_memory: Mapping[str, Any] = field(default_factory=dict)
    settings: CohortSettings | None = None
    atlas: Any = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "output" in state:  # Release 0.1.0 held the folder itself.
            state = state | {"out_dir": state["output"].path}
        super().__setstate__(state)

    def __getitem__(self, subject: str) -> SubjectResult:
        if subject not in self.entries:
            ids = listing(map(repr, self.entries))
            raise KeyError(f"There is no subject {subject!r}. The ids are text: {ids}.")
        entry = self.entries[subject]
        if isinstance(entry, SubjectResult):
            return on_atlas(self.atlas, entry)
        whole: SubjectResult = self._read(entry, subject_archive(entry.folder))
        return on_atlas(self.atlas, as_asked(whole, self.settings) if self.settings else whole)

    def __contains__(self, subject: object) -> bool:
        return subject in self.entries

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __repr__(self) -> str:
        place = f", stored in {self.out_dir}" if self.out_dir else ""
        return f"<results of subjects {listing(self)}{place}>"

    @property
    def stored(self) -> dict[str, StoredSubject]:
        """The entries of the subjects that have files."""
        return {s: entry for s, entry in self.entries.items() if isinstance(entry, StoredSubject)}

    def summaries(self, subject: str, without: Sequence[str] = ()) -> Any:
        """Return what the change test needs of a subject's runs, or None. Reads nothing else."""
        entry = self.entries[subject]
        if isinstance(entry, StoredSubject) and entry.summaries_checksum:
            return self._read(entry, summaries_archive(entry.folder), without=without)
        return self.summaries_in_memory.get(subject)

    def part(self, subject: str, target: str, name: str) -> Any:
        """Return one field of a subject's comparison with a target, and unpack nothing else."""
        entry = self.entries[subject]
        if isinstance(entry, SubjectResult):
            return getattr(entry.comparisons[target], name)
        return self._read(entry, subject_archive(entry.folder), "comparisons", target, name)

    def _read(
        self, entry: StoredSubject, name: str, *path: str, without: Sequence[str] = ()
    ) -> Any:
        assert self.out_dir is not None
        data = OutputFolder(self.out_dir).read_archive(entry, name)
        if data is None:
            raise InputError(
                f"{self.out_dir / entry.folder / name} has changed or gone since the cohort table "
                "was made. Run the cohort again, and load it again."
            )
        return unpack(data, *path, without=without)


def render_cohort(
    result: CohortResult, subjects: StoredSubjects
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return what the cohort's marker says, and its other files."""
    stored = vars(result) | {"subjects": subjects.entries, "out_dir": None}
    files = cohort_files(result) | {
        COHORT_ARCHIVE: archive_bytes(stored),
        COHORT_TABLE: tsv_bytes(result.table),
    }
    sidecar = {
        "Conclusion": result.conclusion,
        "Simulated": result.simulated,
        "Correction": {"Method": "holm", "FamilySizes": dict(result.family_sizes)},
        "Failed": result.failed,
        "Warnings": result.warnings.loc[result.warnings["subject"].isna(), "message"].tolist(),
        "Seed": result.settings.seed,
        "Settings": vars(result.settings),
        "Versions": dict(result.versions),
        "SubjectFolders": {subject: entry.folder for subject, entry in subjects.stored.items()},
    }
    return sidecar | column_sidecar(result.table, COLUMNS), files


def load_cohort(out_dir: str | os.PathLike[str]) -> CohortResult:
    """Read an output folder back into result objects.

    The inputs are not needed, and the folder may have been moved.

    Parameters
    ----------
    out_dir : path-like
        A folder that :func:`brainggm.run_cohort` or ``brainggm cohort`` has finished, with this
        release or an earlier one.

    Returns
    -------
    CohortResult
        What that run returned. Each subject is read when it is asked for.

    Raises
    ------
    InputError
        If the folder is unfinished, damaged, or in a later format.

    Examples
    --------
    >>> result = load_cohort("out")  # doctest: +SKIP
    >>> result.subjects["01"].comparisons["recall"].difference.edges  # doctest: +SKIP
    """
    output = OutputFolder(Path(out_dir).expanduser().absolute())
    content = output.cohort().read()
    if content is None:
        raise _not_finished(output)
    data = output.cohort().read_file(COHORT_ARCHIVE, content.get("Files", {}).get(COHORT_ARCHIVE))
    if data is None:
        raise InputError(
            f"{output.path / COHORT_ARCHIVE} is missing or damaged. Run the cohort command again; "
            "it reuses the subjects that are intact."
        )
    stored = unpack(data)
    subjects = StoredSubjects(output.path, stored["subjects"], settings=stored["settings"])
    fields = up_to_date(stored | {"subjects": subjects, "out_dir": output.path})
    return with_own_atlas(CohortResult(**fields))


def _not_finished(output: OutputFolder) -> InputError:
    if not output.path.exists():
        return MissingFileError(f"{output.path} does not exist. Give a cohort's output folder.")
    if not is_dataset(output.path):
        return InputError(f"{output.path} is not an output folder of brainggm cohort.")
    outdated = output.cohort().outdated.marker
    earlier = f" The earlier one is outdated, and in {outdated.parent}." * outdated.exists()
    return InputError(
        f"{output.path} has no finished cohort table.{earlier} Run the group level, or run the "
        "cohort command again to resume."
    )


def unpack(archive: bytes, *path: str, without: Sequence[str] = ()) -> Any:
    """Read an archive. The names and fields of the classes it may hold are part of the format."""
    classes = [
        CohortSettings,
        ComparisonResult,
        PhaseResult,
        Reading,
        Record,
        Step,
        StoredSubject,
        SubjectResult,
        diagnostics.AcfResult,
        diagnostics.HurstResult,
        diagnostics.MemoryResult,
        inference.AssociationResult,
        inference.ChangeResult,
        inference.CohortGraph,
        inference.ContainmentResult,
        inference.DifferenceResult,
        inference.GraphSelection,
        inference.GraphTestResult,
        inference.GroupResult,
        inference.PhaseSummary,
    ]
    return read_archive(archive, classes, path, without)
