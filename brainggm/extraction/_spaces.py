"""Which space an atlas is in, going by what its name, its header and its grid state."""

from typing import Any

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from numpy.typing import NDArray

from brainggm.extraction._metadata import is_mni, space_of
from brainggm.extraction._volumes import Volumes

# NIfTI's codes. ALIGNED names no space, and is what nibabel writes unless it is told otherwise.
SCANNER, ALIGNED, TALAIRACH, MNI, OTHER_TEMPLATE = 1, 2, 3, 4, 5

# The outermost voxels of the MNI templates, in millimetres. ANTs and SPM write an image onto such
# a grid without saying so in its header.
_TEMPLATE_GRIDS = np.array(
    [
        [[-90, -126, -72], [90, 90, 108]],  # FSL's MNI152, and Colin27.
        [[-96, -132, -78], [96, 96, 114]],  # MNI152NLin2009c, as in fMRIPrep.
        [[-98, -134, -72], [98, 98, 116]],  # MNI152NLin2009a, as in nilearn.
        [[-78, -112, -70], [78, 76, 85]],  # SPM12's normalised images.
        [[-78, -112, -50], [78, 76, 85]],  # SPM8's.
    ]
)
_HUMAN_BRAIN = np.array([[-80, -115, -80], [80, 80, 95]])


def space_code(volumes: Volumes) -> int:
    """Return NIfTI's code for a label image's space. Its name counts before its header."""
    header, stated = volumes.image.header, ALIGNED
    if hasattr(header, "get_sform"):
        stated = int(header["sform_code"]) or int(header["qform_code"]) or ALIGNED
    if named := space_of(volumes.path):
        if is_mni(named):
            return MNI
        return SCANNER if stated == SCANNER else OTHER_TEMPLATE
    if stated != OTHER_TEMPLATE and is_template_grid(volumes.grid, volumes.affine):
        return MNI
    return stated if stated <= OTHER_TEMPLATE else ALIGNED


def is_template_grid(shape: tuple[int, ...], affine: NDArray[Any]) -> bool:
    """Tell whether a grid is that of an MNI template, at any resolution."""
    ends = np.sort(apply_affine(affine, [np.zeros(3), np.subtract(shape, 1)]), axis=0)
    return bool((np.abs(_TEMPLATE_GRIDS - ends) <= voxel_sizes(affine).max()).all((1, 2)).any())


def mni_coordinates(centres: NDArray[np.float64], space: int) -> NDArray[np.float64] | None:
    """Return the regions' centres, unless they are known not to be in MNI space.

    Lying within a human brain does not show that they are, so figures go by ``space`` itself.
    """
    within = ((centres >= _HUMAN_BRAIN[0]) & (centres <= _HUMAN_BRAIN[1])).all()
    return centres.copy() if space == MNI or (space in (ALIGNED, TALAIRACH) and within) else None
