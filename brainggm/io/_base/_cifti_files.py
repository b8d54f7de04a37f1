"""Opening a CIFTI file by its XML, whatever the unused fields of its NIfTI header hold."""

from pathlib import Path

from nibabel.arrayproxy import ArrayProxy
from nibabel.cifti2 import Cifti2Extension, Cifti2Image
from nibabel.nifti2 import Nifti2Header

_CIFTI_INTENTS = range(3000, 3100)


def is_cifti(path: Path) -> bool:
    """Tell a CIFTI file from other images by its header."""
    if path.suffix.lower() != ".nii":
        return False
    with path.open("rb") as stream:
        block = stream.read(Nifti2Header.sizeof_hdr)
    if not Nifti2Header.may_contain_header(block):
        return False
    return int(Nifti2Header(block, check=False)["intent_code"]) in _CIFTI_INTENTS


def load_cifti(path: Path) -> Cifti2Image:
    """Open a CIFTI file without reading its values. It raises what nibabel does."""
    with path.open("rb") as stream:
        nifti = Nifti2Header.from_fileobj(stream, check=False)
    nifti["pixdim"] = 1  # Some writers leave zeros there, which nibabel refuses.
    nifti.check_fix()
    found = [part.get_content() for part in nifti.extensions if isinstance(part, Cifti2Extension)]
    if not found:
        raise ValueError("it has no CIFTI-2 extension")
    # nibabel allocates for as many places as these counts claim.
    for model in (model for axis in found[0].matrix for model in axis.brain_models):
        n_listed = len(model.vertex_indices or model.voxel_indices_ijk or ())
        if model.index_count != n_listed:
            raise ValueError(
                f"a structure claims {model.index_count:,} places and lists {n_listed:,}"
            )
    values = ArrayProxy(str(path), nifti)
    files = Cifti2Image.filespec_to_file_map(path)
    return Cifti2Image(values.reshape(values.shape[4:]), found[0], nifti, file_map=files)
