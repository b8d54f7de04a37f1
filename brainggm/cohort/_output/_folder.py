"""The layout of a cohort's output folder, and what its markers say."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from brainggm._store._bundle import Bundle
from brainggm._store._dataset import claim_dataset, refuse_foreign_folder
from brainggm._store._report_and_demo import Report
from brainggm._store._writer import SET_ASIDE, Writer
from brainggm._utils._messages import Record
from brainggm.cohort._failures import OK

COHORT_ARCHIVE = "cohort_results.npz"
COHORT_TABLE = "cohort.tsv"
REPORT = "report.html"

TOP_LEVEL_NAMES = (
    COHORT_ARCHIVE,
    REPORT,
    *(
        f"{stem}.{extension}"
        for stem in ("cohort", "diagnostics", "warnings", "atlas")
        for extension in ("tsv", "json")
    ),
)
_RECORDS = ("records", "failures")


@dataclass(frozen=True, kw_only=True)
class ArchiveContents:
    """What a subject's archives hold, from this run and from those before it.

    ``digests`` has that of the inputs of every phase. ``phases`` and ``targets`` can serve another
    question as they are. If what was made of one phase depended on the others, that is so only
    for a question that compares the same pairs, which ``bound`` then lists.
    """

    digests: dict[str, str] = field(default_factory=dict)
    phases: list[str] = field(default_factory=list)
    targets: list[str] = field(default_factory=list)
    bound: list[list[str]] | None = None


@dataclass(frozen=True, kw_only=True)
class SubjectRecord:
    """The little of a subject's results that the driver keeps, and where they came from.

    The rows answer what was ``asked``, and the archives may hold more: see ``ArchiveContents``.
    """

    subject: str
    status: str
    rows: list[dict[str, Any]]
    diagnostics: list[dict[str, Any]]
    warnings: list[str]
    settings: dict[str, Any]
    versions: dict[str, str]
    inputs: dict[str, Any]
    records: Sequence[Record] = ()
    failures: Sequence[Record] = ()
    used: dict[str, list[float]] = field(default_factory=dict)
    asked: dict[str, list[str]] = field(default_factory=dict)
    holdings: ArchiveContents = field(default_factory=ArchiveContents)

    @property
    def is_finished(self) -> bool:
        """Whether running the subject again could add nothing."""
        return all(row["status"] == OK or row.get("settled") for row in self.rows)

    def marker_content(self) -> dict[str, Any]:
        """Spell the record as the subject's marker holds it."""
        spelled = {name: [vars(record) for record in getattr(self, name)] for name in _RECORDS}
        values = vars(self) | spelled | {"holdings": vars(self.holdings)}
        return {name.capitalize(): value for name, value in values.items()}


@dataclass(frozen=True)
class StoredSubject:
    """Where a subject's archives are, and the checksums that show they are still those."""

    folder: str
    checksum: str
    summaries_checksum: str | None = None

    @classmethod
    def listed_in(cls, folder: str, checksums: dict[str, str]) -> "StoredSubject":
        """Pick the archives from all the subject's files."""
        archive, summaries = subject_archive(folder), summaries_archive(folder)
        return cls(folder, checksums[archive], checksums.get(summaries))

    @property
    def archives(self) -> dict[str, str]:
        """The checksums by file name."""
        names = subject_archive(self.folder), summaries_archive(self.folder)
        pairs = zip(names, (self.checksum, self.summaries_checksum), strict=True)
        return {name: sha for name, sha in pairs if sha}


@dataclass(frozen=True)
class SubjectMarker:
    """What the folder says of a subject. Its ``files`` need not all be intact."""

    record: SubjectRecord
    stored: StoredSubject
    files: dict[str, str]


def subject_archive(folder: str) -> str:
    """Name the file that holds a subject's result objects."""
    return f"{folder}_results.npz"


def summaries_archive(folder: str) -> str:
    """Name the file that holds what the change test needs of each of a subject's runs."""
    return f"{folder}_runs.npz"


@dataclass(frozen=True)
class OutputFolder:
    """A derivatives folder: a bundle of files per subject, one for the cohort, and the report."""

    path: Path

    def cohort(self, names: tuple[str, ...] = ()) -> Bundle:
        """Return the cohort's files. A writer gives the ``names`` that it may write."""
        return Bundle(
            self.path / "cohort.json",
            archive=COHORT_ARCHIVE,
            usual_names=names,
            companions=(self.report,),
        )

    @property
    def report(self) -> Bundle:
        """The report."""
        return Report(self.path / REPORT)

    def subject(self, folder: str, names: tuple[str, ...] = ()) -> Bundle:
        """Return a subject's files."""
        marker = self.path / folder / f"{folder}_results.json"
        return Bundle(marker, archive=subject_archive(folder), usual_names=names)

    def read_archive(self, stored: StoredSubject, name: str) -> bytes | None:
        """Return the very archive that a cohort's table was made from, or None if it is gone.

        Tables that were set aside may have left their subjects behind, or in another dated folder.
        """
        places = [self.path]
        if self.path.parent.name == SET_ASIDE:
            places += [self.path.parent.parent, *filter(Path.is_dir, self.path.parent.iterdir())]
        bundles = (OutputFolder(place).subject(stored.folder) for place in places)
        found = (bundle.read_file(name, stored.archives[name]) for bundle in bundles)
        return next(filter(None, found), None)

    def claim(self) -> None:
        """Make the folder a derivatives dataset, unless it looks like someone else's."""
        names = (COHORT_TABLE, COHORT_ARCHIVE)
        with Writer(self.path) as writer:
            claim_dataset(writer, TOP_LEVEL_NAMES, {self.cohort(names): names})

    def check(self) -> None:
        """Refuse a folder that could not be claimed, without touching it."""
        with Writer(self.path):
            refuse_foreign_folder(self.path, TOP_LEVEL_NAMES)

    def read_subject(self, folder: str) -> SubjectMarker | None:
        """Return what a subject's marker says, or None if there is no finished one."""
        content = self.subject(folder).read() or {}
        try:
            keys = {f.name: f.name.capitalize() for f in fields(SubjectRecord)}
            values = {name: content[key] for name, key in keys.items() if key in content}
            values |= {name: [Record(**r) for r in values.get(name, ())] for name in _RECORDS}
            values["holdings"] = ArchiveContents(**values.get("holdings", {}))
            record = SubjectRecord(**values)
            stored = StoredSubject.listed_in(folder, content["Files"])
        except (KeyError, TypeError):
            return None
        return SubjectMarker(record, stored, content["Files"])
