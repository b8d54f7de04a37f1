"""From a result's regions back to the brain: their names, and their values as an image."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import nibabel
import numpy as np
import pandas as pd
from nibabel.cifti2 import BrainModelAxis, Cifti2Image, ScalarAxis
from numpy.typing import NDArray

from brainggm._utils._checks import check_choice
from brainggm._utils._messages import listing, warn
from brainggm._utils._parcel_names import short_name, spelled_networks
from brainggm.exceptions import DownloadError, InputError
from brainggm.extraction._atlas import (
    AtlasDescription,
    AtlasLike,
    Parcellation,
    describe_atlas,
    load_atlas,
)
from brainggm.extraction._spaces import ALIGNED, MNI, is_template_grid
from brainggm.extraction._surfaces import SurfaceParcellation

Geometry: TypeAlias = Mapping[str, NDArray[Any]]

PVALUES = ("pvalue", "pvalue_uncorrected", "qvalue")

_COLUMNS = ["region", "name", "network", "x", "y", "z"]
# In millimetres. Warping an atlas to another template moves its regions by a few.
_FARTHEST_COPY = 20
_CONN_CENTRE = r"^networks\..*\((-?\d+), ?(-?\d+), ?(-?\d+)\)\s*$"


def describe_regions(
    regions: Iterable[Any], atlas: Any = None, *, dropped: Iterable[Any] = ()
) -> pd.DataFrame:
    """Say what each region is called, which network it belongs to, and where it lies.

    Parameters
    ----------
    regions : array-like
        Region ids, such as a result's ``regions``: the atlas's label values, its names, or the
        positions of unlabelled columns, counting from 0.
    atlas : str, path-like, image, Bunch, pandas.DataFrame or CohortResult, optional
        Anything that :func:`extract_timeseries` accepts, a table with the column ``region`` and
        any of those returned, or a cohort run. Without one, or if the ids are not this atlas's,
        only what they spell out is known.
    dropped : array-like, optional
        Further ids of the same series, which help to tell positions from label values.

    Returns
    -------
    pandas.DataFrame
        A row per id: ``region``, ``name``, ``network``, and the MNI coordinates ``x``, ``y`` and
        ``z``. The name is the id itself if there is no other, and what is unknown is NaN.
        Networks that Schaefer's, Gordon's and CONN's names spell out need no atlas.

    Examples
    --------
    >>> describe_regions(["LH_Vis_1", "RH_Default_Par_2"])["network"].tolist()
    ['Vis', 'Default']
    """
    ids = pd.Index(list(regions))
    known = atlas_table(atlas)
    table = None if known is None else _rows_of(known, ids, dropped)
    if table is None:
        table = _completed(pd.DataFrame({"region": ids}))
    return table.assign(region=ids, name=full_names(table))[_COLUMNS]


def look_up(atlas: Any, regions: Iterable[Any], dropped: Iterable[Any] = ()) -> pd.DataFrame:
    """Return the atlas's own row for each region, and refuse an atlas that lacks some."""
    ids, table = pd.Index(list(regions)), atlas_table(atlas)
    if table is None:
        return describe_regions(ids)
    if (rows := _rows_of(table, ids, dropped)) is not None:
        return rows
    everything = {*map(str, ids), *map(str, dropped)}
    unknown = everything - set(table["region"].astype(str))
    unknown = {name for name in unknown if short_name(name) not in _keys(table["name"])} or unknown
    raise InputError(
        f"The atlas has {len(table)} regions ({listing(table['region'], 3)}), and lacks "
        f"{listing(sorted(unknown), 5)} of the {len(everything)} to be drawn. Pass the atlas that "
        "the series came from, or give the series its label values as region ids.",
        code="regions_of_other_atlas",
    )


def atlas_table(atlas: Any) -> pd.DataFrame | None:
    """Return a row per atlas region, with every column of ``_COLUMNS``, filled or not."""
    if is_cohort(atlas):
        atlas = kept_atlas(atlas)
    if isinstance(atlas, KeptAtlas):
        atlas = atlas.table
    if atlas is None:
        return None
    if not isinstance(atlas, pd.DataFrame):
        return (atlas if isinstance(atlas, AtlasDescription) else describe_atlas(atlas)).to_frame()
    if "region" not in atlas and "index" in atlas:  # A BIDS or nilearn look-up table.
        atlas = atlas[atlas["index"] != 0].rename(columns={"index": "region"})
    if "region" not in atlas or atlas["region"].duplicated().any():
        raise InputError(
            "An atlas table needs a column 'region' that lists each id once, and may have name, "
            f"network, x, y and z; got the columns {listing(atlas.columns)}."
        )
    return _completed(atlas)


def full_names(table: pd.DataFrame) -> list[str]:
    """Name the rows of an atlas table for a reader, with their anatomy where it is known."""
    rows = table.reindex(columns=["region", "name", "anatomy"]).astype(object).to_numpy()
    return [
        str(region if pd.isna(name) else name) + ("" if pd.isna(anatomy) else f" {anatomy}")
        for region, name, anatomy in rows
    ]


def is_cohort(source: Any) -> bool:
    """Tell a cohort run, which belongs to a later layer, by the atlas that it keeps."""
    return hasattr(source, "atlas_geometry")


@dataclass(frozen=True, repr=False, eq=False)
class KeptAtlas:
    """What a cohort keeps of its atlas, as its parts hold it. It needs no file."""

    name: str | None
    table: pd.DataFrame
    geometry: Geometry | None

    def __repr__(self) -> str:
        return f"<{self.name}, as a cohort keeps it>"


def kept_atlas(cohort: Any) -> KeptAtlas | None:
    """Return a cohort's atlas, if it has one."""
    if cohort.atlas is None:
        return None
    return KeptAtlas(getattr(cohort, "atlas_name", None), cohort.atlas, cohort.atlas_geometry)


def atlas_for(result: Any, atlas: Any = None) -> Any:
    """Return the atlas to draw a result on: the one given, else its own, else None.

    This is the one way by which every figure and map comes by its atlas.
    """
    if is_cohort(result):
        own = kept_atlas(result)
    elif isinstance(result, pd.DataFrame | pd.Series | Mapping):  # Their entries are attributes.
        own = None
    else:
        own = getattr(result, "atlas", None)
    # A table is the caller's own word on where the regions are to go.
    if own is None or isinstance(atlas, pd.DataFrame):
        return atlas
    try:
        own_table = atlas_table(own)
    except (InputError, DownloadError) as error:
        if atlas is None:
            warn("own_atlas_unreadable", f"The result's atlas is not used. {error}")
        return atlas
    if atlas is None:
        return own
    _check_same_places(own_table, atlas_table(atlas))
    return atlas


def _check_same_places(own: pd.DataFrame | None, given: pd.DataFrame | None) -> None:
    """Refuse an atlas that puts the same labels elsewhere than the result's own does."""
    if own is None or given is None:
        return
    here, there = (table.set_index("region")[["x", "y", "z"]] for table in (own, given))
    distances = np.linalg.norm((here - there).dropna().to_numpy(np.float64), axis=1)
    if len(distances) and np.median(distances) > _FARTHEST_COPY:
        raise InputError(
            f"The result came from an atlas of {len(own):,} regions, and the atlas given, of "
            f"{len(given):,}, puts the same labels about {np.median(distances):.0f} mm from there. "
            "Leave out atlas, and the result's own is used.",
            code="other_atlas",
        )


def _completed(table: pd.DataFrame) -> pd.DataFrame:
    """Add the missing columns, filled with what the names spell out."""
    extras = [column for column in ("anatomy", "former_name") if column in table]
    table = table.reindex(columns=_COLUMNS + extras).reset_index(drop=True)
    names = pd.Series(full_names(table[["region", "name"]]), dtype=object)
    if table["network"].isna().all():
        table["network"] = spelled_networks(names)
    if table["x"].isna().all():
        table[["x", "y", "z"]] = names.str.extract(_CONN_CENTRE).to_numpy(np.float64)
    return table


def _keys(values: Iterable[Any]) -> pd.Index:
    return pd.Index([short_name(value) for value in values], dtype=object)


def _rows_of(table: pd.DataFrame, ids: pd.Index, dropped: Iterable[Any]) -> pd.DataFrame | None:
    """Match all ids by one key. Releases of an atlas give one name to different parcels."""
    wanted = _keys(ids)
    everything = {*wanted, *_keys(dropped)}
    for known in map(_keys, _spellings(table)):
        if known.is_unique and everything <= set(known):
            return table.iloc[known.get_indexer(wanted)].reset_index(drop=True)
    # Positions may lack a region that was dead in everyone, but they must reach both ends.
    if {"0", str(len(table) - 1)} <= everything <= set(map(str, range(len(table)))):
        return table.iloc[wanted.astype(int)].reset_index(drop=True)
    return None


def _spellings(table: pd.DataFrame) -> Iterator[pd.Series]:
    """Yield each way in which a table's header may have identified the regions."""
    yield table["region"]
    yield table["name"]
    if "former_name" in table:
        former = table["former_name"]
        yield former
        # Release 0.3.0 had today's names for all of Schaefer's parcels but these four.
        yield table["name"].mask(former.astype(str).str.contains("RH_Cont_PFCmp"), former)


def atlas_geometry(atlas: AtlasLike) -> dict[str, NDArray[Any]]:
    """Put which label lies where into a few small arrays, for a cohort to keep with its results."""
    parcellation = load_atlas(atlas).parcellation
    if isinstance(parcellation, SurfaceParcellation):
        places = parcellation.places
        structures, codes = np.unique(places.name, return_inverse=True)
        return {
            "regions": parcellation.regions,
            "columns": parcellation.columns.astype(np.int32),
            "structures": structures.astype(str),
            "n_vertices": np.array([places.nvertices.get(name, 0) for name in structures]),
            "structure": codes.astype(np.uint8),
            "vertex": places.vertex.astype(np.int32),
            "voxel": places.voxel.astype(np.int16),
            "shape": np.array(places.volume_shape or (), int),
            "affine": np.eye(4) if places.affine is None else places.affine,
            "on_fsaverage": np.array(parcellation.on_fsaverage),
        }
    values = parcellation.volume.ravel(order="F")
    starts = np.concatenate([[0], np.flatnonzero(values[1:] != values[:-1]) + 1])
    return {
        "regions": parcellation.regions,
        "values": values[starts],
        "lengths": np.diff(starts, append=len(values)).astype(np.int32),
        "shape": np.array(parcellation.volume.shape),
        "affine": parcellation.affine,
        "space": np.array(parcellation.space),
    }


def parcellation_of(atlas: Any) -> Parcellation | SurfaceParcellation | None:
    """Return the labels of an atlas or of a cohort's; None if there is only a table of it."""
    if is_cohort(atlas):
        atlas = kept_atlas(atlas)
    if isinstance(atlas, KeptAtlas):
        return _unpacked(atlas.geometry) if atlas.geometry else None
    if atlas is None or isinstance(atlas, pd.DataFrame | AtlasDescription):
        return None
    return load_atlas(atlas).parcellation


def _unpacked(geometry: Geometry) -> Parcellation | SurfaceParcellation:
    regions, shape = geometry["regions"], tuple(geometry["shape"].tolist())
    if "lengths" in geometry:
        volume = np.repeat(geometry["values"], geometry["lengths"]).reshape(shape, order="F")
        # Release 0.3.0 did not store the space.
        by_grid = MNI if is_template_grid(shape, geometry["affine"]) else ALIGNED
        return Parcellation(
            volume, geometry["affine"], regions, int(geometry.get("space", by_grid))
        )
    meshes = zip(geometry["structures"].tolist(), geometry["n_vertices"].tolist(), strict=True)
    places = BrainModelAxis(
        geometry["structures"][geometry["structure"]],
        geometry["voxel"],
        geometry["vertex"],
        geometry["affine"] if shape else None,
        shape or None,
        {structure: count for structure, count in meshes if count},
    )
    columns, on_fsaverage = geometry["columns"].astype(np.intp), bool(geometry.get("on_fsaverage"))
    return SurfaceParcellation(places, columns, regions, {}, on_fsaverage)


def region_image(
    result: Any,
    atlas: Any = None,
    *,
    column: str = "size",
    significant_only: bool = False,
    target: str | None = None,
) -> nibabel.Nifti1Image | Cifti2Image:
    """Paint each region of an atlas with its value, as an image that any viewer opens.

    Parameters
    ----------
    result : ChangeResult, CohortResult, pandas.DataFrame, pandas.Series or array-like
        The outcome of a test across subjects or of a cohort run; a table with the column
        ``region``; a Series or a mapping by region id; or one value per atlas region, in order.
    atlas : str, path-like, image, Bunch or CohortResult, optional
        The label image, in any form that :func:`extract_timeseries` accepts. The default is the
        result's own.
    column : str, default="size"
        Which column of ``by_region``, or of the table, to paint.
    significant_only : bool, default=False
        Leave the regions whose family-wise p-value exceeds the test's level as background.
    target : str, optional
        Which target phase of a cohort; needed if there are several.

    Returns
    -------
    nibabel.Nifti1Image or nibabel.Cifti2Image
        On the atlas's own grid; for a surface atlas, to be saved as ``.dscalar.nii``. The
        background is 0 and a region without a value NaN, but both are 1 in a map of p- or q-values.
        Three or more groups give a volume for each in ``by_group``, in that order.

    Examples
    --------
    >>> region_image(result, "shen268").to_filename("size.nii.gz")  # doctest: +SKIP
    """
    atlas = atlas_for(result, atlas)
    parcellation, known = parcellation_of(atlas), atlas_table(atlas)
    if parcellation is None:
        raise InputError(
            "An image needs the atlas's label image. Pass it as atlas, as in atlas='shen268'.",
            code="no_label_image",
        )
    test = chosen_test(result, target)
    tests = getattr(test, "by_group", None) or {None: test}
    paint = np.full((len(tests), len(parcellation.regions) + 1), np.nan, np.float32)
    paint[:, 0] = background = float(column in PVALUES)
    for row, one in zip(paint, tests.values(), strict=True):
        table = region_values(one, column)
        if significant_only:
            if not hasattr(one, "by_region"):
                raise InputError("significant_only needs the outcome of a test, with its level.")
            table.loc[table["pvalue"] > level_of(one), "value"] = background
        labels = look_up(known, table.index)["region"]
        row[np.searchsorted(parcellation.regions, labels) + 1] = table["value"]
    if column in PVALUES:
        paint[np.isnan(paint)] = 1  # AFNI and MRIcroGL read NaN as 0, the least p-value of all.
    if isinstance(parcellation, SurfaceParcellation):
        names = [column if group is None else f"{column}, {group}" for group in tests]
        axes = ScalarAxis(names), parcellation.places
        surface = Cifti2Image(paint[:, parcellation.columns + 1], axes)
        surface.nifti_header.set_intent("ConnDenseScalar", name="ConnDenseScalar")
        return surface
    volumes = (paint.T if len(paint) > 1 else paint[0])[parcellation.volume]
    image = nibabel.Nifti1Image(volumes, parcellation.affine)
    image.set_sform(parcellation.affine, parcellation.space)
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = f"brainggm: {column} by region".encode()[:80]
    return image


def chosen_test(result: Any, target: str | None, plain_change: bool = False) -> Any:
    """Take the test of a cohort's own question, or any ``plain_change`` beneath that question.

    Anything but a cohort stands for itself.
    """
    if not is_cohort(result):
        if target not in (None, getattr(result, "target", target)):
            raise InputError(f"This result is for the target {result.target}, not {target}.")
        return result
    tests = {label: answer.result for label, answer in result.main_answers.items()}
    tests |= result.change if plain_change else {}
    if not tests:
        raise InputError("This cohort has no change test. Its conclusion says why.")
    if target is None and len(tests) > 1:
        raise InputError(f"The cohort has the targets {listing(tests)}. Choose one with target.")
    target = next(iter(tests)) if target is None else target
    check_choice("target", target, list(tests))
    return tests[target]


def level_of(test: Any) -> float:
    """Return the level at which a test was judged; a result of 0.2.0 has only its alpha."""
    return float(getattr(test, "level", None) or test.alpha)


def region_values(source: Any, column: str) -> pd.DataFrame:
    """Return a ``value`` and any family-wise ``pvalue``, indexed by region id."""
    if hasattr(source, "null_distribution"):
        source = getattr(source, "by_region", None)
        if source is None or source.empty:
            raise InputError(
                "This result has no test by region. change_test and association_test give one, "
                "and results that release 0.2.0 stored get it when the cohort is run again.",
                code="no_test_by_region",
            )
    if isinstance(source, pd.DataFrame):
        if "region" not in source:
            raise InputError(f"The table needs a column 'region'; got {listing(source.columns)}.")
        numbers = source.set_index("region").select_dtypes("number")
        check_choice("column", column, list(numbers))
        table = numbers.reindex(columns=["pvalue"]).assign(value=numbers[column]).astype(float)
    else:
        try:
            table = pd.DataFrame({"value": pd.Series(source, dtype=float), "pvalue": np.nan})
        except (TypeError, ValueError) as error:
            raise InputError(
                "Expected the outcome of a test or one number per region; got "
                f"{type(source).__name__}{getattr(source, 'shape', '')}."
            ) from error
    if table.index.has_duplicates:
        repeated = table.index[table.index.duplicated()].unique()
        raise InputError(f"There are several values for region {listing(repeated)}. Keep one.")
    return table
