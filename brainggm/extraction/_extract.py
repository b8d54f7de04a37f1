"""From a run and an atlas to region series."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from brainggm import _defaults
from brainggm._utils._checks import check_count
from brainggm._utils._messages import listing, option, warn
from brainggm.exceptions import InputError
from brainggm.extraction._atlas import SHEN, AtlasLike, atlas_regions
from brainggm.extraction._cleaning import Filtering
from brainggm.extraction._confounds import ConfoundsLike, Denoising, frames_to_keep, gather_nuisance
from brainggm.extraction._frames import Extent, frames_of_run, narrow
from brainggm.extraction._means import open_run, region_means
from brainggm.extraction._metadata import find_t_r, image_history
from brainggm.extraction._volumes import ImageLike
from brainggm.io import History
from brainggm.series import RegionSeries, drop_frames, frozen_frames


@dataclass(frozen=True, kw_only=True)
class Recipe(Denoising, Filtering):
    """The settings of extraction and cleaning. Without an atlas, images go through Shen-268."""

    atlas: Any = None
    min_coverage: float = _defaults.MIN_COVERAGE
    dummy_scans: int = 0

    @property
    def _image_atlas(self) -> AtlasLike:
        return SHEN if self.atlas is None else cast(AtlasLike, self.atlas)

    def _check(self) -> None:
        Denoising._check(self)
        Filtering._check(self)
        check_count(option("dummy_scans"), self.dummy_scans, minimum=0)
        if not isinstance(self.min_coverage, Real) or not 0 <= self.min_coverage <= 1:
            raise InputError(
                f"{option('min_coverage')} must be a share from 0 to 1; got {self.min_coverage!r}."
            )


class Run(NamedTuple):
    """A cleaned run, the frames that it spans of its file's ``n_frames``, and its history."""

    series: RegionSeries
    window: range
    n_frames: int
    history: History


def extract_timeseries(
    img: ImageLike,
    atlas: AtlasLike = SHEN,
    *,
    min_coverage: float = _defaults.MIN_COVERAGE,
    mask: ImageLike | None = None,
    t_r: float | None = None,
    confounds: ConfoundsLike | None = None,
    denoise: str = _defaults.DENOISE,
    sample_mask: ArrayLike | None = None,
    detrend: bool = False,
    high_pass: float | None = None,
    low_pass: float | None = None,
) -> RegionSeries:
    """Average a run over the parcels of an atlas.

    The run is read one volume at a time, so it may be larger than memory. The result holds raw
    means unless cleaning is asked for, and is never standardized.

    Parameters
    ----------
    img : path-like or nibabel image
        The run, in the space of the atlas: NIfTI, AFNI's BRIK, or a CIFTI ``.dtseries.nii``.
    atlas : "shen268", path-like, nibabel image or Bunch, default="shen268"
        A label image, or a Bunch whose ``maps`` is one. It is put on the run's grid by
        nearest-neighbour resampling. Shen-268 is downloaded on first use; it was drawn on Colin27
        and fits the MNI152 templates only roughly. A CIFTI run needs a ``.dlabel.nii``.
    min_coverage : float, default=0.5
        A region is NaN unless this share of its parcel holds signal. Voxels outside the field of
        view or the mask, and those that are zero or NaN throughout, hold none.
    mask : path-like or nibabel image, optional
        Only voxels where it is above zero are used.
    t_r : float, optional
        Repetition time in seconds. The default is that of the JSON sidecar, else of the header.
    confounds : path-like, DataFrame or array-like, optional
        Signals to regress out, one row per frame. From fMRIPrep's confounds file, ``denoise``
        chooses the columns; of any other table, all are used.
    denoise : {"simple", "scrubbing", "compcor", "none"}, default="simple"
        The strategy for fMRIPrep's confounds file, as in nilearn's ``load_confounds_strategy``.
        For other choices, pass what nilearn returns as ``confounds`` and ``sample_mask``.
    sample_mask : array-like, optional
        The frames to keep, as indices from 0 or as one boolean per frame.
    detrend : bool, default=False
        Whether to remove the mean and a linear trend.
    high_pass, low_pass : float, optional
        Cut-offs in Hz of a Butterworth filter.

    Returns
    -------
    RegionSeries
        One column per label of the atlas, in rising order, and the ``atlas`` itself. Censored
        frames, blank frames and stretches of identical frames are dropped with a warning, and have
        no effect on the rest.
        An image that XCP-D, HALFpipe or C-PAC has denoised gets the frame numbers, filter,
        regressors and motion that the files beside it record, as its tables do.

    Examples
    --------
    >>> series = extract_timeseries("sub-01_bold.nii.gz", detrend=True)  # doctest: +SKIP
    >>> series.drop_unusable().to_frame()  # doctest: +SKIP
    """
    recipe = Recipe(
        atlas=atlas,
        min_coverage=min_coverage,
        denoise=denoise,
        detrend=detrend,
        high_pass=high_pass,
        low_pass=low_pass,
    )
    recipe._check()
    run = extract_run(img, recipe, mask=mask, t_r=t_r, confounds=confounds, sample_mask=sample_mask)
    return replace(run.series, atlas=recipe._image_atlas)


def extract_run(
    img: ImageLike,
    recipe: Recipe,
    *,
    mask: ImageLike | None = None,
    t_r: float | None = None,
    confounds: ConfoundsLike | None = None,
    sample_mask: ArrayLike | None = None,
    censor: Path | None = None,
    motion: Path | None = None,
    extent: Extent | None = None,
    headers_only: bool = False,
) -> Run:
    """Extract and clean one run, checking all that can be checked before the long read.

    With ``headers_only`` that read is left out, and noise stands in for the means, so that every
    later step can be tried.
    """
    run = open_run(img)
    recorded = image_history(run)
    timing, history = find_t_r(run, t_r, recorded), recorded or History()
    recipe._check_t_r(timing.seconds, run.name, timing.reason)
    frames, n_frames = history.frames(len(run), run.name)
    window = frames_of_run(extent, recipe.dummy_scans, n_frames, run.name)
    nuisance = gather_nuisance(confounds, recipe, n_frames, run.name, censor, motion)
    nuisance = nuisance.censoring(frames_to_keep(sample_mask, n_frames, run.name))
    keep = nuisance.keep[frames] & np.isin(frames, window)
    if not keep.any():
        raise InputError(
            f"{run.name}: all {len(window)} frames are censored, leaving 0. Censor less, or leave "
            "out this run."
        )
    if headers_only:
        regions = atlas_regions(recipe._image_atlas)
        # Seeded by the name, since phases of identical data are refused.
        rng = np.random.default_rng(list(run.name.encode()) if run.path else id(img))
        means, coverage = rng.normal(size=(len(run), len(regions))), np.ones(len(regions))
    else:
        means, regions, coverage = region_means(run, recipe._image_atlas, mask, keep)
    series = RegionSeries(means, regions, t_r=timing.seconds, coverage=coverage, source=run.name)
    series = nuisance.censor(narrow(history.apply(series), window, n_frames))
    blank = np.asarray(np.isnan(series.data).all(axis=1))
    series = drop_frames(series, blank, "zero or missing in every region")
    series = drop_frames(series, frozen_frames(series), "part of a stretch of identical frames")
    _blank_uncovered(series, coverage, recipe.min_coverage)
    return Run(nuisance.remove_from(series, recipe), window, n_frames, history)


def _blank_uncovered(series: RegionSeries, coverage: np.ndarray, min_coverage: float) -> None:
    uncovered = (coverage < min_coverage) | (coverage == 0)
    series.data[:, uncovered] = np.nan
    if uncovered.all():
        warn(
            "nothing_covered",
            f"{series.source}: no region reaches a coverage of {min_coverage:g}, so all are NaN; "
            f"the best has {coverage.max():.3g}. Check the registration, or lower "
            f"{option('min_coverage')}.",
        )
    elif uncovered.any():
        cause = f"a coverage below {min_coverage:g}" if min_coverage else "no signal"
        warn(
            "uncovered_regions",
            f"{series.source}: {uncovered.sum()} of {len(uncovered)} regions have {cause} and are "
            f"NaN: {listing(series.regions[uncovered])}.",
        )
