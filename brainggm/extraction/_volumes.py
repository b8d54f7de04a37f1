"""Opening an image and reading it one volume at a time."""

import io
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, TypeAlias
from xml.parsers.expat import ExpatError

import nibabel
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.brikhead import AFNIArrayProxy, AFNIHeaderError, AFNIImageError
from nibabel.cifti2 import Cifti2HeaderError, Cifti2Image
from nibabel.filebasedimages import ImageFileError
from nibabel.openers import ImageOpener
from nibabel.spatialimages import HeaderDataError, SpatialImage
from nibabel.wrapstruct import WrapStructError
from numpy.typing import NDArray

from brainggm._utils._gzip import GZIP_ERRORS, GzipStream
from brainggm._utils._limits import check_memory, check_size
from brainggm.exceptions import InputError, MissingFileError
from brainggm.io import is_cifti, load_cifti

ImageLike: TypeAlias = str | os.PathLike[str] | SpatialImage | Cifti2Image

READ_ERRORS: tuple[Any, ...] = (OSError, *GZIP_ERRORS)
UNREADABLE: tuple[Any, ...] = (
    *READ_ERRORS,
    *(ImageFileError, HeaderDataError, AFNIHeaderError, AFNIImageError, Cifti2HeaderError),
    *(WrapStructError, ExpatError, KeyError, ValueError, OverflowError),
)
RECOPY = "Copy or download it again."


def load_image(img: ImageLike, role: str) -> tuple[Any, str]:
    """Return a volumetric or CIFTI image and its name; ``role`` names one that has no file."""
    if isinstance(img, str | os.PathLike):
        return _load(Path(img).expanduser()), str(img)
    if isinstance(img, SpatialImage | Cifti2Image):
        return img, img.get_filename() or f"The {role}"
    raise InputError(f"The {role} must be a path or a nibabel image; got {type(img).__name__}.")


def check_exists(path: Path) -> None:
    """Refuse a path that leads to no file."""
    if path.is_symlink() and not path.exists():
        raise MissingFileError(
            f"{path} is a link to a file that is not there. In a DataLad dataset, run "
            "'datalad get' on it first."
        )
    if not path.is_file():
        raise MissingFileError(f"{path} does not exist or is not a file. Check the path.")


def _load(path: Path) -> Any:
    if re.search(r"\+(orig|acpc|tlrc)\.?$", path.name):  # AFNI names a data set by its prefix.
        path = path.with_name(f"{path.name.rstrip('.')}.HEAD")
    check_exists(path)
    try:
        image = _load_any(path)
    except FileNotFoundError as error:
        raise MissingFileError(
            f"{path} is half of a .hdr/.img or .HEAD/.BRIK pair, and the other half is missing "
            f"({error})."
        ) from error
    except UNREADABLE as error:
        raise InputError(
            f"{path} has no readable image header before volume 1 ({error}). Check that it is a "
            "complete NIfTI file, that its extension is right and that you may read it."
        ) from error
    if not isinstance(image, SpatialImage | Cifti2Image):
        raise InputError(
            f"{path} holds surface data of one hemisphere (GIFTI), which is not read. Use the "
            "run's CIFTI version (.dtseries.nii) with a .dlabel.nii atlas, or its volumes."
        )
    return image


def _load_any(path: Path) -> Any:
    if is_cifti(path):
        return load_cifti(path)
    try:
        return nibabel.load(path)
    except ImageFileError:
        # Guessing the type reads 1 KB, which in a tiny image runs into any bytes after the stream.
        if not path.name.endswith(".nii.gz"):
            raise
        return nibabel.Nifti1Image.from_filename(path)


_GZIP_SUFFIXES = (".gz", ".mgz")
# No deflate stream expands by more than this.
_MAX_GZIP_RATIO = 1032
# Beyond this, or below its inverse, a length in an affine can only be damage.
_MAX_MILLIMETRES = 1e6


@dataclass(frozen=True, eq=False)
class Volumes:
    """An image whose header has been checked, and what messages call it."""

    image: Any
    name: str

    @property
    def grid(self) -> tuple[int, int, int]:
        """The shape of one volume."""
        x, y, z = (int(size) for size in (*self.image.shape, 1, 1)[:3])
        return x, y, z

    @property
    def affine(self) -> NDArray[np.float64]:
        """The map from voxel indices to millimetres."""
        return np.asarray(self.image.affine, np.float64)

    @property
    def path(self) -> Path | None:
        """The file that the image came from, if any."""
        filename = self.image.get_filename()
        return Path(filename) if filename else None

    @property
    def scaling(self) -> tuple[float, float]:
        """The slope and intercept that turn what iteration yields into the image's values."""
        proxy = self.image.dataobj
        return (float(proxy.slope), float(proxy.inter)) if self._stream_path else (1.0, 0.0)

    @property
    def stored_zero(self) -> float:
        """The stored number that stands for zero, which scaled integers only come close to."""
        slope, intercept = self.scaling
        zero = -intercept / slope
        return float(np.rint(zero)) if self.image.dataobj.dtype.kind in "iu" else zero

    @property
    def _stream_path(self) -> Path | None:
        """The data file, if the image is plain volumes laid end to end in it."""
        proxy = self.image.dataobj
        plain = type(proxy) in (ArrayProxy, AFNIArrayProxy) and proxy.order == "F"
        return Path(proxy.file_like) if plain and isinstance(proxy.file_like, str | Path) else None

    @property
    def _offset(self) -> int:
        """Where the data start. Some writers leave 0 there, meaning straight after the header."""
        header, offset = self.image.header, int(self.image.dataobj.offset)
        return offset or (header.single_vox_offset if getattr(header, "is_single", False) else 0)

    def __len__(self) -> int:
        return prod(int(size) for size in self.image.shape[3:])

    def __iter__(self) -> Iterator[NDArray[Any]]:
        """Yield each volume unscaled, flattened in Fortran order. Do not write to it."""
        if path := self._stream_path:
            return self._stream(path)
        return (self._slice(index) for index in range(len(self)))

    def read_single(self) -> NDArray[Any]:
        """Return the values of an image of one volume, as a 3D array."""
        (values,) = self
        slope, intercept = self.scaling
        if (slope, intercept) != (1, 0):
            values = np.where(values == self.stored_zero, 0, values * slope + intercept)
        return values.reshape(self.grid, order="F")

    def _slice(self, index: int) -> NDArray[Any]:
        position = np.unravel_index(index, self.image.shape[3:], order="F") if len(self) > 1 else ()
        try:
            volume = self.image.dataobj[(..., *map(int, position))]
        except UNREADABLE as error:
            raise self._damaged(index, error) from error
        return np.asarray(np.ma.filled(volume, 0)).ravel(order="F")

    def _stream(self, path: Path) -> Iterator[NDArray[Any]]:
        proxy, index = self.image.dataobj, 0
        n_bytes = prod(self.grid) * proxy.dtype.itemsize
        factors = getattr(proxy, "scaling", None)  # AFNI scales each volume by itself.
        try:
            with _open_bytes(path) as stream:
                _read_exactly(stream, self._offset)
                for index in range(len(self)):
                    volume = np.frombuffer(_read_exactly(stream, n_bytes), proxy.dtype)
                    yield volume if factors is None else volume * factors[index]
                # A compressed file's checksum is only compared once its end is reached.
                index = len(self)
                while stream.read(io.DEFAULT_BUFFER_SIZE):
                    pass
        except READ_ERRORS as error:
            raise self._damaged(index, error) from error

    def _damaged(self, index: int, error: Exception) -> InputError:
        where = f"in volume {index + 1} of {len(self)}"
        if index == len(self):
            where = f"at or before volume {index} of {len(self)}, as the checksum at its end shows"
        return InputError(f"{self.name} is cut off or corrupt {where} ({error}). {RECOPY}")

    def _check_header(self) -> None:
        shape = self.image.shape
        if len(shape) == 0 or min(shape) < 1:
            raise InputError(f"{self.name} has the impossible shape {shape}. {RECOPY}")
        n_frames = prod(int(size) for size in shape[3:])
        check_size(self.name, n_frames=n_frames, n_voxels=prod(self.grid))
        dtype = self.image.dataobj.dtype
        if dtype.kind not in "biuf":
            raise InputError(f"{self.name} must hold real numbers; got values of type {dtype}.")
        if not _is_usable_affine(self.affine):
            raise InputError(
                f"{self.name} has no usable affine, so its voxels have no position. "
                "Restore the sform or qform in its header."
            )
        if path := self._stream_path:
            self._check_file_length(path)
        check_memory(f"Reading {self.name}", 32 * prod(self.grid), "Use a coarser grid")

    def _check_file_length(self, path: Path) -> None:
        """Refuse a header that claims more than its file can hold."""
        check_exists(path)
        proxy, size = self.image.dataobj, path.stat().st_size
        n_bytes = prod(self.grid) * proxy.dtype.itemsize
        claimed = self._offset + n_bytes * len(self)
        suffix = path.suffix.lower()
        if suffix in _GZIP_SUFFIXES and claimed > size * _MAX_GZIP_RATIO:
            raise InputError(
                f"{self.name} is cut off or corrupt: its header claims {len(self):,} volumes of "
                f"{n_bytes:,} bytes, more than its {size:,} bytes can hold. {RECOPY}"
            )
        if suffix not in ImageOpener.compress_ext_map and claimed > size:
            shortfall = EOFError(f"it has {size:,} of the {claimed:,} bytes that its header claims")
            raise self._damaged(max(size - self._offset, 0) // n_bytes, shortfall)


def open_image(img: ImageLike, role: str) -> Volumes:
    """Check an image's header without reading its data; ``role`` names one that has no file."""
    image, name = load_image(img, role)
    if isinstance(image, Cifti2Image):
        raise InputError(f"{name} holds surface data (CIFTI), and this {role} must be a volume.")
    return checked_volumes(image, name)


def checked_volumes(image: Any, name: str) -> Volumes:
    """Check the header of a volumetric image."""
    volumes = Volumes(image, name)
    volumes._check_header()
    return volumes


def mean_image(img: ImageLike) -> nibabel.Nifti1Image:
    """Average an image over time in one pass, taking values that are not finite as zero."""
    volumes = open_image(img, "image")
    slope, intercept = volumes.scaling
    total = np.zeros(prod(volumes.grid))
    for volume in volumes:
        np.add(total, volume, out=total, where=np.isfinite(volume))
    mean = (total * (slope / len(volumes)) + intercept).astype(np.float32)
    return nibabel.Nifti1Image(mean.reshape(volumes.grid, order="F"), volumes.affine)


def _is_usable_affine(affine: NDArray[np.float64]) -> bool:
    if affine.shape != (4, 4) or not (np.abs(affine) < _MAX_MILLIMETRES).all():
        return False
    return bool(np.linalg.svd(affine[:3, :3], compute_uv=False).min() > 1 / _MAX_MILLIMETRES)


def _open_bytes(path: Path) -> Any:
    if path.suffix.lower() in _GZIP_SUFFIXES:
        return GzipStream(path)
    return ImageOpener(str(path)).fobj


def _read_exactly(stream: Any, n_bytes: int) -> bytes:
    # read1 never reads ahead, so damage surfaces in the very volume that has it.
    read, pieces = getattr(stream, "read1", stream.read), []
    while n_bytes:
        pieces.append(read(n_bytes))
        if not pieces[-1]:
            raise EOFError("the data end early")
        n_bytes -= len(pieces[-1])
    return b"".join(pieces)
