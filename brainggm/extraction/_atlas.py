"""Any label image, with whatever is known about its regions."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any, TypeAlias

import nibabel
import numpy as np
import pandas as pd
from nibabel.cifti2 import Cifti2Image
from numpy.typing import NDArray

from brainggm._utils._limits import check_size
from brainggm._utils._messages import listing, option, warn
from brainggm._utils._parcel_names import spelled_networks
from brainggm.datasets import (
    N_PARCELS,
    N_REGIONS,
    SHEN_CAVEAT,
    centroids,
    fetch_schaefer_image,
    fetch_schaefer_table,
    fetch_shen_image,
    fetch_shen_tables,
    is_published_shen,
    sha256_of,
    shen_anatomy_beside,
    shen_networks_beside,
    shen_region_name,
)
from brainggm.exceptions import InputError, MissingFileError
from brainggm.extraction._label_lists import are_bare_names, labelled_names, lines_of
from brainggm.extraction._metadata import is_mni
from brainggm.extraction._spaces import ALIGNED, MNI, mni_coordinates, space_code
from brainggm.extraction._surfaces import SurfaceParcellation, surface_parcellation
from brainggm.extraction._volumes import ImageLike, Volumes, checked_volumes, load_image
from brainggm.io import read_records, read_text, sibling

# Names, then networks, by label value. Either may be empty.
Annotations: TypeAlias = tuple[dict[int, str], dict[int, str]]

_REGION = "(roi|region|parcel|node|area|structure|label)"
# Headings in order of preference, with everything but letters and digits taken out.
_INDEX = ("index", f"{_REGION}?(index|id|idx|no|number|value|key)", _REGION, f"{_REGION}label")
_NAME = ("name", "label", f"{_REGION}(name|label)", _REGION, ".*name|abbreviation")
_NETWORK = (
    "network",
    "networklabel",
    r".*networks?\d*(name|label)?",
    r".*network.*|yeo\d*|community",
)
_BACKGROUND = re.compile(r"background|unknown|none|empty|clear label|medial.?wall|\?+|n/a|", re.I)
# After the image's name. Tian's lists end in _label.txt, and MRIcron's in .nii.txt.
_TABLE_ENDINGS = (("", "tsv"), ("", "csv"), ("", "txt"), ("_label", "txt"), (".nii", "txt"))
_UNUSED = "The atlas is used without names and networks."


def annotations_in(bunch: Mapping[str, Any], regions: list[int]) -> Annotations:
    """Take them from a nilearn-style Bunch: its look-up table, else lists in label order."""
    lut = bunch.get("lut")
    has_table = isinstance(lut, pd.DataFrame)
    names, networks = _from_table(lut, regions, "The atlas's lut") if has_table else ({}, {})
    return (
        names or _by_region(bunch.get("labels"), regions),
        networks or _by_region(bunch.get("networks"), regions),
    )


def annotations_beside(image: Path, regions: list[int]) -> Annotations:
    """Take them from the look-up table or the list that has the image's name, if there is one."""
    plain = image.with_name(image.name.replace(".dlabel", ""))
    beside = (
        sibling(name, f"{tail}.{''.join(letters)}")
        for tail, ending in _TABLE_ENDINGS
        for letters in product(*zip(ending, ending.upper(), strict=True))
        for name in (image, plain)
    )
    path = next(filter(Path.is_file, beside), None)
    if path is None:
        return {}, {}
    read = _from_text if path.suffix.lower() == ".txt" else _from_records
    return read(path, regions)


def _from_text(path: Path, regions: list[int]) -> Annotations:
    try:
        lines = lines_of(read_text(path))
    except InputError as error:
        return _without_table(error)
    table, below_header = labelled_names(lines), labelled_names(lines[1:])
    if table is not None and not table["name"].str.contains("\t").any():
        return _from_table(table, regions, str(path))
    if below_header is not None or not lines or not are_bare_names(lines):
        return _from_records(path, regions)
    names = lines[1:] if _BACKGROUND.fullmatch(lines[0]) and len(lines) > len(regions) else lines
    # Line k names label k. The image may lack some, as after masking, but not the last.
    if len(names) == regions[-1] and regions[0] > 0:
        return {region: names[region - 1] for region in regions}, {}
    return _by_region(names, regions, str(path)), {}


def _from_records(path: Path, regions: list[int]) -> Annotations:
    failures = []
    for pattern in _INDEX:
        try:
            rename = partial(_as_index, pattern=pattern)
            records = read_records(path, ("index",), rename, headless=("index", "name"))
        except InputError as error:
            failures.append(error)
        else:
            return _from_table(pd.DataFrame([cells for _, cells in records]), regions, str(path))
    return _without_table(failures[0])


def _without_table(error: InputError) -> Annotations:
    warn("atlas_table_unreadable", f"{error} {_UNUSED}")
    return {}, {}


def _bare(heading: Any) -> str:
    return re.sub(r"[\W_]", "", str(heading).lower())


def _as_index(heading: str, pattern: str) -> str:
    return "index" if re.fullmatch(pattern, _bare(heading)) else heading.lower()


def _take_column(table: pd.DataFrame, patterns: tuple[str, ...]) -> pd.Series | None:
    found = (name for pattern in patterns for name in table if re.fullmatch(pattern, _bare(name)))
    heading = next(found, None)
    return None if heading is None else table.pop(heading)


def _from_table(table: pd.DataFrame, regions: list[int], source: str) -> Annotations:
    if table.empty:
        warn("atlas_table_empty", f"{source} has no rows. {_UNUSED}")
        return {}, {}
    headings, table = listing(table.columns), table.copy()
    index, networks, names = (_take_column(table, kind) for kind in (_INDEX, _NETWORK, _NAME))
    if index is None or (names is None and networks is None):
        warn(
            "atlas_table_headings",
            f"{source} has the columns {headings}; call them index, name and network. {_UNUSED}",
        )
        return {}, {}
    rows = pd.DataFrame(
        {"label": pd.to_numeric(index, errors="coerce"), "name": names, "network": networks}
    )
    rows = rows[rows["label"] % 1 == 0].drop_duplicates()
    unnamed = rows["name"].fillna("").astype(str).str.fullmatch(_BACKGROUND)
    rows = (
        rows[~((rows["label"] == 0) & unnamed)]
        if names is not None or len(rows) > len(regions)
        else rows
    )
    labels = _checked_labels(rows["label"].astype(int).tolist(), regions, source)
    if labels is None:
        return {}, {}
    name_of, network_of = (
        {
            label: str(value)
            for label, value in zip(labels, rows[column], strict=True)
            if pd.notna(value) and value not in ("", "n/a")
        }
        for column in ("name", "network")
    )
    return name_of, network_of


def _checked_labels(index: list[int], regions: list[int], source: str) -> list[int] | None:
    """Return the label that each row describes, or None if that would be a guess."""
    if len(set(index)) < len(index):
        repeated = sorted({label for label in index if index.count(label) > 1})
        warn(
            "atlas_table_repeats",
            f"{source} has several rows for label {listing(repeated)}. Keep one. {_UNUSED}",
        )
        return None
    absent = sorted(set(regions) - set(index))
    if not absent:
        return index
    if sorted(index) == list(range(len(regions))):
        warn(
            "atlas_table_from_zero",
            f"{source} counts its {len(index)} rows from 0, and the image has the labels "
            f"{listing(regions, 4)}. Row 0 was taken as label {regions[0]}, and so on in rising "
            "order. To be sure, put the label values in its index column.",
        )
        return [regions[place] for place in index]
    if foreign := sorted(set(index) - set(regions) - {0}):
        warn(
            "atlas_table_misfit",
            f"{source} does not fit the image: it has rows for {listing(foreign, 4)} and none for "
            f"the labels {listing(absent, 4)}. Put the label values in its index column. {_UNUSED}",
        )
        return None
    warn(
        "atlas_table_incomplete",
        f"{source} has no row for the labels {listing(absent)}, which get no name or network.",
    )
    return index


def _by_region(values: Any, regions: list[int], source: str = "The atlas") -> dict[int, str]:
    if isinstance(values, Mapping):
        return {region: str(values[region]) for region in regions if region in values}
    if not isinstance(values, list | tuple | np.ndarray | pd.Series):
        return {}
    names = [value.decode() if isinstance(value, bytes) else str(value) for value in values]
    if names and names[0].lower() == "background":
        names = names[1:]
    if len(names) != len(regions):
        warn(
            "atlas_list_length",
            f"{source} lists {len(names)} names or networks for {len(regions)} labels, so that "
            "list is not used. Give one for each label, in rising order.",
        )
        return {}
    return dict(zip(regions, names, strict=True))


AtlasLike: TypeAlias = ImageLike | Mapping[str, Any]

SHEN, SCHAEFER = "shen268", "schaefer_200"

# Labels saved as scaled integers come back a little off; interpolated ones are far worse.
_LABEL_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Parcellation:
    """A label image. ``volume`` is 0 in the background and k for ``regions[k - 1]``.

    ``space`` is NIfTI's code for the space that it is known to be in.
    """

    volume: NDArray[np.uint16] = field(repr=False)
    affine: NDArray[np.float64]
    regions: NDArray[np.int64]
    space: int = ALIGNED

    @property
    def in_mni(self) -> bool:
        """Whether it may be drawn on the template."""
        return self.space == MNI

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parcellation) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def digest(self) -> str:
        """A hash of which label lies where, whatever the file's name and storage type."""
        geometry = np.concatenate([self.volume.shape, self.affine.ravel().round(4), self.regions])
        hashed = hashlib.sha256((geometry + 0.0).astype("<f8").tobytes())
        hashed.update(self.volume.astype("<u2", copy=False).ravel(order="F").data)
        return hashed.hexdigest()

    @cached_property
    def centroids(self) -> NDArray[np.float64]:
        """Each region's centre of mass in millimetres."""
        return centroids(self.volume, self.affine, len(self.regions))


@dataclass(frozen=True, eq=False, kw_only=True)
class AtlasDescription:
    """What results need to know of an atlas. A field is None where the atlas has none."""

    name: str
    fingerprint: str
    path: Path | None
    caveat: str | None
    regions: NDArray[np.int64]
    names: list[str] | None
    networks: dict[int, str] | None
    coordinates: NDArray[np.float64] | None
    anatomy: list[str] | None = None
    former_names: list[str] | None = None

    def to_frame(self) -> pd.DataFrame:
        """Return a row per region: region, name, network, x, y, z, any anatomy or former_name."""
        networks = [(self.networks or {}).get(region) for region in self.regions.tolist()]
        table = pd.DataFrame({"region": self.regions, "name": self.names, "network": networks})
        table[["x", "y", "z"]] = np.nan if self.coordinates is None else self.coordinates
        known = {"anatomy": self.anatomy, "former_name": self.former_names}
        return table.assign(**{column: values for column, values in known.items() if values})


@dataclass(frozen=True, eq=False)
class Atlas:
    """A parcellation and where it came from. ``is_shen`` means the published, unwarped image."""

    parcellation: Parcellation | SurfaceParcellation
    name: str
    path: Path | None
    is_shen: bool

    def volumetric(self) -> Parcellation:
        """Return the parcellation, for work that needs it to be a volume."""
        if isinstance(self.parcellation, SurfaceParcellation):
            raise InputError(
                f"The atlas ({self.name}) labels surfaces, and this needs a volume. Use it with "
                f"CIFTI runs (.dtseries.nii), or give a NIfTI label image as {option('atlas')}."
            )
        return self.parcellation

    def to_image(self) -> nibabel.Nifti1Image:
        """Return the atlas as an image of label values."""
        parcellation = self.volumetric()
        labels = np.concatenate([[0], parcellation.regions]).astype(np.int32)
        return nibabel.Nifti1Image(labels[parcellation.volume], parcellation.affine)


def load_atlas(atlas: AtlasLike) -> Atlas:
    """Read a label image; a file is read again only when it has changed."""
    maps = _maps_of(atlas)
    image, name = load_image(maps, "atlas")
    if not isinstance(maps, str | os.PathLike):
        path, parcellation = None, _parcellate(image, name)
        if image.get_filename() and Path(name).is_file() and not image.in_memory:
            path = Path(name).absolute()
    else:
        path = Path(maps).expanduser().absolute()
        files = (Path(part.filename) for part in image.file_map.values())
        parcellation = _parcellate_file(path, tuple(sha256_of(f) for f in files if f.exists()))
    if isinstance(atlas, Mapping):
        parcellation = _on_template(parcellation, str(atlas.get("template")))
    is_shen = path is not None and is_published_shen(path)
    name = "Shen-268" if is_shen else path.name if path else "label image"
    name = "Schaefer-200" if _keyword(atlas) == SCHAEFER else name
    return Atlas(parcellation, name, path, is_shen)


def _on_template(
    parcellation: Parcellation | SurfaceParcellation, template: str
) -> Parcellation | SurfaceParcellation:
    """Believe the template that a Bunch names, as those of nilearn's fetchers do."""
    if isinstance(parcellation, SurfaceParcellation):
        on_fsaverage = template.startswith("fsaverage")
        return replace(parcellation, on_fsaverage=True) if on_fsaverage else parcellation
    if is_mni(template) and not parcellation.in_mni:
        return replace(parcellation, space=MNI)
    return parcellation


def describe_atlas(atlas: AtlasLike) -> AtlasDescription:
    """Gather an atlas's names, networks and coordinates, and fingerprint it."""
    loaded = load_atlas(atlas)
    regions = loaded.parcellation.regions.tolist()
    if _keyword(atlas) == SHEN:
        fetch_shen_tables()
    elif _keyword(atlas) == SCHAEFER:
        table = fetch_schaefer_table()
        atlas = {"lut": table, "former_names": table.pop("former_name").tolist()}
    names, networks = _annotations(atlas, loaded)
    if isinstance(loaded.parcellation, SurfaceParcellation):
        names = names or loaded.parcellation.names
    names_in_order = [names.get(region, str(region)) for region in regions] if names else None
    networks = {region: networks[region] for region in regions if region in networks}
    contents = repr((loaded.parcellation.digest, names_in_order, networks))
    if names_in_order and not networks:
        spelled = zip(regions, spelled_networks(names_in_order), strict=True)
        networks = {region: network for region, network in spelled if network}
    return AtlasDescription(
        name=loaded.name,
        fingerprint=hashlib.sha256(contents.encode()).hexdigest(),
        path=loaded.path,
        caveat=SHEN_CAVEAT if loaded.is_shen else None,
        regions=loaded.parcellation.regions.copy(),
        names=names_in_order,
        networks=networks or None,
        coordinates=_mni_coordinates(loaded),
        anatomy=shen_anatomy_beside(loaded.path) if loaded.is_shen and loaded.path else None,
        former_names=atlas.get("former_names") if isinstance(atlas, Mapping) else None,
    )


def atlas_regions(atlas: AtlasLike) -> NDArray[np.int64]:
    """Return an atlas's label values. Those of a named atlas need no download."""
    if keyword := _keyword(atlas):
        return np.arange(1, (N_REGIONS if keyword == SHEN else N_PARCELS) + 1)
    return load_atlas(atlas).parcellation.regions.copy()


def is_surface_atlas(atlas: Any) -> bool:
    """Tell whether an atlas option is a CIFTI file, without a download."""
    maps = atlas.get("maps") if isinstance(atlas, Mapping) else atlas
    if isinstance(maps, str | os.PathLike) and Path(maps).suffix.lower() == ".nii":
        path = Path(maps).expanduser()
        return ".dlabel" in path.suffixes or bool(Cifti2Image.path_maybe_image(path)[0])
    return isinstance(maps, Cifti2Image)


def _keyword(atlas: Any) -> str | None:
    """Return the atlas that an option asks for by name, in any case and with any hyphens."""
    spelled = re.sub("[-_]", "", atlas.lower()) if isinstance(atlas, str) else None
    return next((name for name in (SHEN, SCHAEFER) if _bare(name) == spelled), None)


def _mni_coordinates(atlas: Atlas) -> NDArray[np.float64] | None:
    if isinstance(atlas.parcellation, SurfaceParcellation):
        return None
    return mni_coordinates(atlas.parcellation.centroids, atlas.parcellation.space)


def _annotations(atlas: AtlasLike, loaded: Atlas) -> Annotations:
    regions = loaded.parcellation.regions.tolist()
    if isinstance(atlas, Mapping):
        return annotations_in(atlas, regions)
    if loaded.path is None:
        return {}, {}
    if loaded.is_shen:
        names = {region: shen_region_name(region) for region in regions}
        return names, shen_networks_beside(loaded.path) or {}
    return annotations_beside(loaded.path, regions)


def _maps_of(atlas: AtlasLike) -> ImageLike:
    if keyword := _keyword(atlas):
        return fetch_shen_image() if keyword == SHEN else fetch_schaefer_image()
    if isinstance(atlas, Mapping):
        if "maps" not in atlas:
            raise InputError(f"The atlas has no 'maps' entry; it has {', '.join(map(str, atlas))}.")
        return atlas["maps"]
    if isinstance(atlas, str) and not Path(atlas).suffix:
        raise MissingFileError(
            f"{option('atlas')} must be {SHEN!r}, {SCHAEFER!r} or a label image; got {atlas!r}."
        )
    return atlas


@lru_cache(maxsize=2)
def _parcellate_file(path: Path, checksums: tuple[str, ...]) -> Parcellation | SurfaceParcellation:
    return _parcellate(*load_image(path, "atlas"))


def _parcellate(image: Any, name: str) -> Parcellation | SurfaceParcellation:
    if isinstance(image, Cifti2Image):
        return surface_parcellation(image, name)
    return _parcellate_volume(checked_volumes(image, name))


def _parcellate_volume(volumes: Volumes) -> Parcellation:
    if len(volumes) > 1:
        raise InputError(
            f"{volumes.name} has {len(volumes)} volumes, and an atlas must be one volume of "
            "labels. Turn probabilistic maps into labels first; check that run and atlas are "
            "not swapped."
        )
    values = volumes.read_single().ravel(order="F")
    # Labels come in long stretches, so it is enough to look at the first voxel of each.
    starts = np.concatenate([[0], np.flatnonzero(values[1:] != values[:-1]) + 1])
    found = values[starts].astype(np.float64)
    found[np.isnan(found)] = 0
    whole = np.rint(found)
    fractional = ~np.isfinite(found) | ~np.isclose(found, whole, rtol=0, atol=_LABEL_TOLERANCE)
    if fractional.any():
        raise InputError(
            f"{volumes.name} has fractional labels, such as {found[fractional][0]:.4g}. An atlas "
            "holds whole numbers: resample or warp it with nearest-neighbour interpolation."
        )
    regions = np.unique(whole[whole != 0])
    if len(regions) == 0:
        raise InputError(f"{volumes.name} has no labels: it is zero throughout. Check the file.")
    check_size(volumes.name, n_regions=len(regions))
    positions = np.where(whole == 0, 0, np.searchsorted(regions, whole) + 1).astype(np.uint16)
    volume = np.repeat(positions, np.diff(starts, append=len(values)))
    return Parcellation(
        volume.reshape(volumes.grid, order="F"),
        volumes.affine.copy(),
        regions.astype(np.int64),
        space_code(volumes),
    )
