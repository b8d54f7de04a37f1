"""HALFpipe's folder: a table for each run, connectivity feature and atlas."""

import re
from pathlib import Path

from brainggm.io._studies._pipeline import Pipeline


class HALFpipe(Pipeline):
    """Its tables lie in a folder per task, within func."""

    names = re.compile(r"sub-.*_feature-.*_atlas-.*_timeseries\.tsv")
    images = re.compile(r"sub-.*_setting-[^_]+_bold\.nii(\.gz)?")
    without_runs = {
        r"sub-.*_(feature|setting)-.*": (
            "It is HALFpipe's output with neither an atlas-based connectivity feature nor a "
            "preprocessed image. Have it write one of them."
        )
    }

    def entities(self, path: Path) -> dict[str, str] | None:
        """Count a feature, or an image's setting, as a denoising variant."""
        if found := super().entities(path):
            found["desc"] = found.pop("feature" if "feature" in found else "setting")
        return found
