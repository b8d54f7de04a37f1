"""Joining the runs of a phase."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._messages import listing, warn
from brainggm.exceptions import InputError
from brainggm.series._region_series import RegionSeries
from brainggm.series._scaling import check_finite, zscore_runs
from brainggm.series._transposition import transposed_hint


def join_runs(runs: Sequence[RegionSeries], name: str) -> RegionSeries:
    """Z-score runs one by one and stack them. A region constant in any run becomes NaN."""
    runs = [run if run.source else replace(run, source=name) for run in runs]
    for run in runs:
        check_finite(run, allow_unusable=True)
    return stack_runs([replace(run, data=zscore_runs(run)) for run in runs], name)


def stack_runs(runs: Sequence[RegionSeries], name: str) -> RegionSeries:
    """Put runs end to end, matching regions by id, without scaling.

    A region that is absent or NaN throughout in any run becomes a column of NaN.
    """
    check_matchable(runs)
    regions = pd.Index(np.concatenate([run.regions for run in runs])).unique()
    pieces, coverages = [], []
    for run in runs:
        columns = pd.Index(run.regions).get_indexer(regions)
        values = np.where(columns >= 0, run.data[:, columns], np.nan)
        pieces += [values[rows] for rows in run._run_slices()]
        if run.coverage is not None:
            coverages.append(np.where(columns >= 0, run.coverage[columns], 0.0))
    data = np.vstack(pieces)
    data[:, np.any([np.isnan(piece).all(axis=0) for piece in pieces], axis=0)] = np.nan
    motion = [np.full(len(run), np.nan) if run.motion is None else run.motion for run in runs]
    filters = {(run.filter_kind, run.filter_order) for run in runs}
    filter_kind, filter_order = filters.pop() if len(filters) == 1 else (None, None)
    of_global_signal = {run.global_signal_regressed for run in runs}
    return RegionSeries(
        data,
        regions.to_numpy(),
        frames=np.concatenate([run.frames for run in runs]),
        runs=np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces]),
        recordings=_numbered_recordings(runs),
        t_r=_shared_t_r(runs, name),
        coverage=np.min(coverages, axis=0) if coverages else None,
        positional=any(run.positional for run in runs),
        high_pass=max((run.high_pass for run in runs if run.high_pass), default=None),
        low_pass=min((run.low_pass for run in runs if run.low_pass), default=None),
        filter_kind=filter_kind,
        filter_order=filter_order,
        n_regressors=sum(run.n_regressors for run in runs),
        regressors_known=all(run.regressors_known for run in runs),
        global_signal_regressed=of_global_signal.pop() if len(of_global_signal) == 1 else None,
        confound_basis=_stacked_bases(runs),
        motion=np.concatenate(motion) if any(run.motion is not None for run in runs) else None,
        n_dropped=sum(run.n_dropped for run in runs),
        source=name,
        atlas=shared_atlas(run.atlas for run in runs),
    )


def shared_atlas(atlases: Iterable[Any]) -> Any:
    """Return the one atlas that is known among these; None if there is none, or several."""
    known = {
        atlas if isinstance(atlas, str) else id(atlas): atlas
        for atlas in atlases
        if atlas is not None
    }
    return next(iter(known.values())) if len(known) == 1 else None


def _numbered_recordings(runs: Sequence[RegionSeries]) -> NDArray[np.int64] | None:
    if all(run.recordings is None for run in runs):
        return None
    labels = [pd.factorize(run._recording_labels())[0] for run in runs]
    firsts = np.cumsum([0, *(label.max() + 1 for label in labels[:-1])])
    return np.concatenate([label + first for label, first in zip(labels, firsts, strict=True)])


def _stacked_bases(runs: Sequence[RegionSeries]) -> NDArray[np.float64] | None:
    bases = [run.data[:, :0] if run.confound_basis is None else run.confound_basis for run in runs]
    width = max(basis.shape[1] for basis in bases)
    padded = [np.pad(basis, [(0, 0), (0, width - basis.shape[1])]) for basis in bases]
    return np.vstack(padded) if width else None


def _shared_t_r(runs: Sequence[RegionSeries], name: str) -> float | None:
    t_rs = [run.t_r for run in runs if run.t_r is not None]
    if t_rs and not np.allclose(t_rs, t_rs[0], rtol=1e-3):
        warn(
            "mixed_t_r",
            f"{name} joins runs of different TR ({listing(t_rs)} s), so its lags mix time scales.",
        )
        return None
    return t_rs[0] if t_rs else None


def check_matchable(series: Sequence[RegionSeries]) -> None:
    """Refuse series whose regions cannot be told to be the same."""
    first = series[0]
    for other in series[1:]:
        if (first.positional or other.positional) and first.shape[1] != other.shape[1]:
            raise InputError(
                f"{first.source} has {first.shape[1]} regions and {other.source} has "
                f"{other.shape[1]}, and without region ids they cannot be matched. Use files "
                "whose header names the regions, or keep absent regions as columns of NaN."
                + (transposed_hint(first) if len(first) == len(other) else "")
            )
        if first.positional != other.positional or (
            first.regions.dtype.kind != other.regions.dtype.kind
        ):
            raise InputError(
                f"{first.source} and {other.source} identify regions in different ways "
                f"({listing(first.regions, 3)} against {listing(other.regions, 3)}). "
                "Give both the same header."
            )
