"""fMRIPrep's folder: images, each with a mask and a table of confounds."""

import os
import re
from dataclasses import replace
from pathlib import Path

from brainggm.exceptions import InputError
from brainggm.io._base._bids import read_json, run_prefix, sibling, stem_of
from brainggm.io._formats._reading import read_history
from brainggm.io._studies._pipeline import Pipeline, is_surface
from brainggm.io._studies._sources import RunSource

_CONFOUNDS_ENDINGS = ("_desc-confounds_timeseries.tsv", "_desc-confounds_regressors.tsv")


class FMRIPrep(Pipeline):
    """Before version 1.2, names had "bold" in the middle and ended in "preproc"."""

    names = re.compile(
        r"sub-.*_(desc-(preproc|smoothAROMAnonaggr)_bold|bold(_space-[^_]+)?_preproc)\.nii(\.gz)?"
        r"|sub-(?!.*_desc-).*_bold\.dtseries\.nii"
    )
    without_runs = {
        r"sub-.*_bold\.func\.gii": (
            "Its runs are GIFTI surface files, which are not read. Have fMRIPrep write volumes "
            "(--output-spaces) or CIFTI (--cifti-output)."
        ),
        r"sub-.*_desc-(hmc|coreg)_boldref\..*": (
            "It holds fMRIPrep's transforms without the resampled runs, as after --level minimal "
            "or resampling. Run fMRIPrep with --level full."
        ),
    }

    def entities(self, path: Path) -> dict[str, str] | None:
        """Count a file without a variant as the plain one."""
        found = super().entities(path)
        return found and {"desc": "preproc"} | found

    def complete(self, source: RunSource) -> RunSource:
        """Add the mask, the confounds and an inherited TR."""
        path, prefix, stem = source.path, run_prefix(source.path), stem_of(source.path)
        if stem.endswith("preproc"):
            mask, tables = stem.removesuffix("preproc") + "brainmask", [f"{prefix}_confounds.tsv"]
        else:
            mask = stem.rpartition("_desc-")[0] + "_desc-brain_mask"
            # The echoes of a run share one table.
            prefixes = dict.fromkeys([prefix, re.sub(r"_(echo|part)-[^_]+", "", prefix)])
            tables = [start + ending for start in prefixes for ending in _CONFOUNDS_ENDINGS]
        masks = [
            name + packing
            for name in (mask, re.sub(r"_echo-[^_]+", "", mask))
            for packing in (".nii.gz", ".nii")
        ]
        if not is_surface(path):
            source = replace(source, mask=_first_present(path.parent, masks))
        confounds = _first_present(path.parent, tables) or path.with_name(tables[0])
        source = replace(source, confounds=confounds, fmriprep=True, denoised="AROMA" in stem)
        try:
            own = sibling(path, ".json")
            if own.is_file() and "RepetitionTime" in read_json(own):
                return source  # Extraction reads this one, and compares it with the header.
            return replace(source, t_r=read_history(path).t_r(path))
        except InputError as error:
            return replace(source, problem=str(error))


def _first_present(folder: Path, names: list[str]) -> Path | None:
    return next(filter(os.path.lexists, (folder / name for name in names)), None)
