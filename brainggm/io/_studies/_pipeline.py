"""What a pipeline's module has to say about its output folder."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from brainggm.io._base._bids import parse_entities
from brainggm.io._studies._sources import RunSource

ABSENT = "none"
# Entities that tell the runs of one phase apart. Those runs are joined without asking.
RUN_ENTITIES = ("run", "dir")


class Pipeline:
    """Recognises one pipeline's runs by name. Subclasses override what they need."""

    names: re.Pattern[str]
    # Names that give its folder away when it holds no runs, each with the cause and the remedy.
    without_runs: Mapping[str, str] = {}
    # Its denoised images, which are the runs of a folder that has no tables.
    images: re.Pattern[str] | None = None

    def entities(self, path: Path) -> dict[str, str] | None:
        """Return the entities of a file that is one of this pipeline's runs."""
        if not any(names and names.fullmatch(path.name) for names in (self.names, self.images)):
            return None
        entities = parse_entities(path)
        entities.pop("suffix", None)
        if "atlas" in entities and "seg" not in entities:  # Both words are in use.
            entities["seg"] = entities.pop("atlas")
        return None if entities.get("desc") == "confounds" else entities

    def without_copies(self, runs: list["Candidate"]) -> list["Candidate"]:
        """Leave out those of its files that only repeat others."""
        return runs

    def complete(self, source: RunSource) -> RunSource:
        """Add the files that belong to a run."""
        return source


@dataclass(frozen=True, eq=False)
class Candidate:
    """A file that could be a run, with the entities of its name."""

    path: Path
    entities: dict[str, str]
    pipeline: Pipeline

    def __getitem__(self, entity: str) -> str:
        return self.entities.get(entity, ABSENT)


def is_surface(path: Path) -> bool:
    """Tell a dense CIFTI run by its name."""
    return path.name.endswith(".dtseries.nii")
