"""Checks of the data on the brain, drawn by nilearn: memory, coverage and registration."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import nibabel
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from numpy.typing import NDArray

from brainggm.exceptions import InputError
from brainggm.extraction import Parcellation, is_cohort, mean_image, parcellation_of
from brainggm.plotting import _canvas
from brainggm.plotting._canvas import LITERAL, ORANGE, PALE, SEQUENTIAL, SMALL_IN_COLUMN, plain
from brainggm.plotting._memory import by_subject
from brainggm.plotting._regions import OWN_OR_SHEN, locate
from brainggm.plotting._text import is_narrow, picture_room, scale_at_foot

_N_SLICES, _N_SLICES_IN_COLUMN = 6, 4
_MOST_TICKS = 25
# nilearn leaves zeros transparent, so that a region's value is never painted as exactly zero.
_FAINTEST = 1e-4


def plot_hurst_map(
    hurst: Any,
    atlas: Any = OWN_OR_SHEN,
    *,
    cut_coords: Sequence[float] | None = None,
    phase: str | None = None,
    ax: Axes | None = None,
) -> Any:
    """Paint each region with its Hurst exponent, in axial slices. Grey has no estimate.

    Parameters
    ----------
    hurst : HurstResult, CohortResult, array-like or pandas.Series
        An array has one value per atlas region, in order. A Series is indexed by region id. A
        cohort gives the median of its subjects.
    atlas : str, path-like, image, Bunch or CohortResult, optional
        The label image. The default is as for :func:`plot_connectome`.
    cut_coords : sequence of float, optional
        Heights of the slices in mm. The default is up to six that span the painted regions.
    phase : str, optional
        Which phase of a cohort. The default is the reference phase.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    nilearn.plotting.displays.ZSlicer
        nilearn's display, with ``savefig`` and ``add_overlay``.
    """
    if is_cohort(hurst) or phase is not None:
        values = _median(by_subject(hurst, phase, "hurst").values(), "estimate")
    else:
        values = _region_values(hurst, "estimate")
    scale = Normalize(max(values.min() - 0.01, 0), max(values.max(), 0) + 0.01)
    return _paint(hurst, values, atlas, scale, "Hurst exponent", cut_coords, ax)


def plot_coverage_map(
    series: Any,
    atlas: Any = OWN_OR_SHEN,
    *,
    cut_coords: Sequence[float] | None = None,
    phase: str | None = None,
    ax: Axes | None = None,
) -> Any:
    """Paint each region with the share of its voxels that held signal, in axial slices.

    Parameters
    ----------
    series : RegionSeries, PhaseResult, CohortResult, array-like or pandas.Series
        The outcome of :func:`brainggm.extract_timeseries`, a phase of a cohort's subject, or
        the shares themselves. A cohort gives the median of its subjects.
    atlas : str, path-like, image, Bunch or CohortResult, optional
        The label image. The default is as for :func:`plot_connectome`.
    cut_coords : sequence of float, optional
        Heights of the slices in mm. The default is up to six that span the regions with signal.
    phase : str, optional
        Which phase of a cohort. The default is the reference phase.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    nilearn.plotting.displays.ZSlicer
        nilearn's display, with ``savefig`` and ``add_overlay``.
    """
    sources = [series]
    if is_cohort(series) or phase is not None:
        sources = list(by_subject(series, phase, None).values())
    sources = [source for source in sources if getattr(source, "coverage", True) is not None]
    if not sources:
        raise InputError("These series have no coverage: only those extracted from images do.")
    return _paint(
        series, _median(sources, "coverage"), atlas, Normalize(0, 1), "Coverage", cut_coords, ax
    )


def plot_registration(
    img: Any,
    atlas: Any = "shen268",
    *,
    cut_coords: Sequence[float] | None = None,
    ax: Axes | None = None,
) -> Any:
    """Outline the atlas over a run's mean image, to show whether the two are in register.

    Parameters
    ----------
    img : path-like or image
        A 4D run, which is averaged in one pass, or a 3D image.
    atlas : str, path-like, image, Bunch or CohortResult, default="shen268"
        The label image, in any form that :func:`brainggm.extract_timeseries` accepts, and with the
        same default; or a cohort, for its atlas.
    cut_coords : sequence of three floats, optional
        Where the slices cross, in mm. The default is the region nearest the image's centre.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    nilearn.plotting.displays.OrthoSlicer
        nilearn's display, with ``savefig`` and ``add_overlay``.
    """
    from nilearn import image, plotting

    parcellation = _volume(parcellation_of(atlas))
    centroids, mean = parcellation.centroids, mean_image(img)
    data = np.asarray(mean.dataobj)
    if not data.any():
        raise InputError("The mean image is zero throughout, so there is nothing to compare.")
    if cut_coords is None:
        centre = nibabel.affines.apply_affine(mean.affine, np.argwhere(data).mean(axis=0))
        cut_coords = centroids[np.argmin(((centroids - centre) ** 2).sum(axis=1))].round().tolist()
    ax = _canvas.one_panel(ax, (9.6, 3.8))
    which = "Shen-268's" if isinstance(atlas, str) and atlas == OWN_OR_SHEN else "Atlas"
    width, height = picture_room(ax, f"{which} outlines over the mean image")
    ax.set_box_aspect(min(height / width, 0.45))
    low, high = np.percentile(data[data != 0], [1, 99])
    grey: dict[str, Any] = {"cmap": "gray", "vmin": min(low, 0), "vmax": max(1.1 * high, 0)}
    display = plotting.plot_img(
        mean,
        cut_coords=tuple(cut_coords),
        resampling_interpolation="nearest",
        draw_cross=False,
        colorbar=False,
        black_bg=False,
        annotate=False,
        **grey,
        **_canvas.nilearn_frame(ax),
    )
    _canvas.follow(display, ax)
    display.annotate(size=SMALL_IN_COLUMN if is_narrow(width) else 10)
    numbered = nibabel.Nifti1Image(parcellation.volume.astype(np.int32), parcellation.affine)
    labels = image.reorder_img(numbered, resample="nearest")
    thin = min(width / 500, 1)
    # The outer contour also widens the view to an atlas that lies beside the image.
    inside = nibabel.Nifti1Image((np.asarray(labels.dataobj) != 0).astype(np.uint8), labels.affine)
    display.add_contours(inside, levels=[0.5], colors=[ORANGE], linewidths=0.8 * thin)
    for cut in display.axes.values():
        borders = _borders(labels, "xyz".index(cut.direction), cut.coord)
        lines = LineCollection(
            list(borders), colors=ORANGE, linewidths=0.5 * thin, label="_borders"
        )
        cut.ax.add_collection(lines, autolim=False)
    return display


def draw_coverage_table(shares: pd.DataFrame, ax: Axes) -> None:
    """Draw a row per subject and a column per region."""
    image = ax.imshow(shares, SEQUENTIAL, vmin=0, vmax=1, aspect="auto", interpolation="none")
    _canvas.add_colorbar(ax, image, "Coverage")
    _canvas.label_rows(ax, shares.index.tolist())
    ticks = range(0, shares.shape[1], 1 + shares.shape[1] // _MOST_TICKS)
    ax.set_xticks(ticks, [plain(shares.columns[tick]) for tick in ticks], fontsize=8, **LITERAL)
    ax.set(xlabel="Region", ylabel="Subject", ylim=(len(shares) - 0.5, -0.5))


def draw_coverage_dots(shares: NDArray[Any], coordinates: NDArray[Any], ax: Axes) -> None:
    """Draw a dot per region in a glass brain."""
    from nilearn import plotting

    _canvas.add_colorbar(ax, ScalarMappable(Normalize(0, 1), SEQUENTIAL), "Median coverage")
    colours = {"node_cmap": SEQUENTIAL, "node_vmin": 0, "node_vmax": 1, "colorbar": False}
    frame = _canvas.nilearn_frame(ax)
    plotting.plot_markers(shares, coordinates, 22, display_mode="lzr", alpha=1, **colours, **frame)


def _region_values(source: Any, field: str) -> pd.Series:
    if isinstance(source, pd.Series):
        return source.astype(np.float64)
    try:
        return pd.Series(getattr(source, field, source), getattr(source, "regions", None), float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Expected one {field} per region; got "
            f"{type(source).__name__}{getattr(source, 'shape', '')}."
        ) from error


def _median(sources: Iterable[Any], field: str) -> pd.Series:
    columns = [_region_values(source, field) for source in sources]
    if not columns:
        raise InputError(f"No subject has a value of {field} in this phase.")
    return pd.concat(columns, axis="columns").median(axis="columns")


def _volume(parcellation: Any) -> Parcellation:
    if not isinstance(parcellation, Parcellation):
        raise InputError(
            "Slices need the atlas's label image, and as a volume. plot_region_map draws any "
            "values on whatever an atlas has."
        )
    return parcellation


def _paint(
    source: Any,
    values: pd.Series,
    atlas: Any,
    scale: Normalize,
    label: str,
    cut_coords: Sequence[float] | None,
    ax: Axes | None,
) -> Any:
    from nilearn import plotting

    if values.isna().all():
        raise InputError(f"There is no {label} to draw: every value is missing.")
    located = locate(source, atlas, values.index)
    parcellation, labels = _volume(located.parcellation), located.table["region"]
    paint = np.zeros(len(parcellation.regions) + 1, np.float32)
    paint[np.searchsorted(parcellation.regions, labels) + 1] = values.clip(_FAINTEST).fillna(0)
    volume, affine = paint[parcellation.volume], parcellation.affine
    ax = _canvas.one_panel(ax, (11, 2.8))
    width, height = picture_room(ax, located.caveat)
    size = SMALL_IN_COLUMN if is_narrow(width) else 8
    if cut_coords is None:
        n_slices = _N_SLICES_IN_COLUMN if is_narrow(width) else _N_SLICES
        voxels = np.argwhere(volume > _FAINTEST if paint.max() > _FAINTEST else volume)
        heights = np.percentile(voxels @ affine[2, :3] + affine[2, 3], np.linspace(8, 95, n_slices))
        cut_coords = np.unique(heights.round()).tolist()
    foot = scale_at_foot(ax, ScalarMappable(scale, SEQUENTIAL), label, size, width)
    ax.set_box_aspect((min(height - foot, 1.4 * width / len(cut_coords)) + foot) / width)
    display = plotting.plot_img(
        nibabel.Nifti1Image((parcellation.volume > 0).astype(np.uint8), affine),
        display_mode="z",
        cut_coords=list(cut_coords),
        cmap=ListedColormap([PALE]),
        threshold=0.5,
        resampling_interpolation="nearest",
        colorbar=False,
        annotate=False,
        **_canvas.nilearn_frame(ax),
    )
    painted = nibabel.Nifti1Image(volume, affine)
    colours = {"cmap": SEQUENTIAL, "vmin": scale.vmin, "vmax": scale.vmax}
    display.add_overlay(painted, threshold=_FAINTEST / 2, interpolation="nearest", **colours)
    _canvas.follow(display, ax, foot)
    display.annotate(size=size)
    return display


def _borders(labels: nibabel.Nifti1Image, axis: int, coordinate: float) -> NDArray[np.float64]:
    """Return the segments, in mm, that part unlike voxels in one slice of an upright image."""
    origin, steps = labels.affine[:3, 3], np.diag(labels.affine)[:3]
    index = round((coordinate - origin[axis]) / steps[axis])
    if not 0 <= index < labels.shape[axis]:
        return np.empty((0, 2, 2))
    plane = np.pad(np.take(np.asarray(labels.dataobj), index, axis), 1)
    across = np.argwhere(np.diff(plane, axis=0))[:, None] + [[-0.5, -1.5], [-0.5, -0.5]]
    along = np.argwhere(np.diff(plane, axis=1))[:, None] + [[-1.5, -0.5], [-0.5, -0.5]]
    return np.concatenate([across, along]) * np.delete(steps, axis) + np.delete(origin, axis)
