"""The two files that make a cohort's output folder a BIDS derivatives dataset."""

import os
from collections.abc import Collection, Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from brainggm._store._bundle import Bundle, Standing, check_format, read_json, read_regular_file
from brainggm._store._text_files import json_bytes, provenance
from brainggm._store._writer import Writer
from brainggm._utils._messages import listing
from brainggm.exceptions import InputError

_DESCRIPTION = "dataset_description.json"
_DATASET = {"Name": "brainggm", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
# BIDS has no names yet for graphs, their tests or region series.
_IGNORED = """\
/brainggm-*
/report.html
/cohort*
/atlas.*
/diagnostics.*
/warnings.*
/group_*
/sub-*/sub-*
"""


class _Plain(Bundle):
    """A file that people are meant to add to, so it has no seal and is only written when due."""

    def content(self) -> dict[str, Any]:
        return {}

    def render_marker(self, content: bytes, listed: Mapping[str, Any]) -> bytes:
        return content

    def marker_standing(self, data: bytes) -> Standing:
        return Standing.UNCHANGED if _is_pristine(self.marker) else Standing.EDITED


def is_dataset(folder: Path) -> bool:
    """Tell whether a cohort run has written here, even if its description is cut short or gone."""
    path = folder / _DESCRIPTION
    match description := read_json(path):
        case {"GeneratedBy": [{"Name": "brainggm"}, *_]}:
            check_format(path, description)
            return True
    data, start = read_regular_file(path), json_bytes(_DATASET)[:23]  # Up to the dataset's name.
    if not description and data is not None and start.startswith(data[: len(start)]):
        return True
    markers = [folder / "cohort.json", *islice(folder.glob("sub-*/sub-*_results.json"), 100)]
    return any(Bundle(marker).content() for marker in markers)


def claim_dataset(
    writer: Writer, names: Iterable[str], planned: Mapping[Bundle, Collection[str]]
) -> None:
    """Make the writer's folder a dataset of ours, if the ``planned`` files may be written."""
    refuse_foreign_folder(writer.root, names)
    writer.check(planned)
    if not read_json(writer.root / _DESCRIPTION):
        describe_dataset(writer)


def refuse_foreign_folder(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder that is not ours yet, if it has any of ``names``, or BIDS data."""
    # In this order, a job that starts beside another never takes its files for foreign.
    taken = [name for name in (_DESCRIPTION, *names) if os.path.lexists(folder / name)]
    taken += [path.name for path in islice(folder.glob("sub-*/sub-*_task-*"), 3)]
    if not is_dataset(folder) and taken:
        raise InputError(
            f"{folder} is not an output folder of brainggm, and its {listing(taken)} could be "
            "overwritten. Choose a new or empty folder."
        )


def describe_dataset(writer: Writer) -> None:
    """Write what is missing, damaged, or an earlier release's and untouched. Edits stay."""
    description, ignored = _Plain(writer.root / _DESCRIPTION), _Plain(writer.root / ".bidsignore")
    for bundle in (description, ignored):
        writer.recover(bundle)
    if _is_pristine(description.marker) or not read_json(description.marker):
        writer.write(description, json_bytes(_DATASET | provenance()), {})
    if not os.path.lexists(ignored.marker):
        writer.write(ignored, _IGNORED.encode(), {})


def _is_pristine(path: Path) -> bool:
    match read_json(path):
        case {"GeneratedBy": [{"Version": release}], "FormatVersion": version}:
            by = [{"Name": "brainggm", "Version": release}]
            written = json_bytes(_DATASET | {"GeneratedBy": by, "FormatVersion": version})
            return read_regular_file(path) == written
    return False
