"""XCP-D's folder: a denoised image for each run, and a table for each atlas."""

import re

from brainggm.io._studies._pipeline import RUN_ENTITIES, Candidate, Pipeline


class XCPD(Pipeline):
    """Its tables name no denoising variant."""

    names = re.compile(r"sub-(?!.*_desc-).*_timeseries\.(tsv|tsv\.gz|1D)")
    images = re.compile(r"sub-.*_desc-(denoised|residual)[^_]*_bold\.(dtseries\.nii|nii(\.gz)?)")

    def without_copies(self, runs: list[Candidate]) -> list[Candidate]:
        """Leave out a table that joins runs which are also there one by one."""
        joined = {
            _identity(run, *ignored)
            for run in runs
            for ignored in (["run"], ["dir"], RUN_ENTITIES)
            if run.entities.keys() >= set(ignored)
        }
        return [run for run in runs if _identity(run) not in joined]


def _identity(run: Candidate, *ignored: str) -> frozenset[tuple[str, str]]:
    return frozenset(item for item in run.entities.items() if item[0] not in ignored)
