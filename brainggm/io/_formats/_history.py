"""What a pipeline did to a run before writing it: the same for its tables and its images."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import option, warn
from brainggm.exceptions import InputError
from brainggm.io._formats._sidecars import nested, plausible_t_r, positive
from brainggm.series import FILTER_KINDS, RegionSeries, drop_frames

# Where giga_connectome and HALFpipe count the frames that they took from the start of a run.
_LEADING_FRAMES = ("NumberOfVolumesDiscardedByNonsteadyStatesDetector", "DummyScans")
_SCRUBBED = "NumberOfVolumesDiscardedByMotionScrubbing"
_UNKNOWN = "n/a"
# In Hz: the cut-off behind fMRIPrep's cosine regressors.
COSINE_HIGH_PASS = 1 / 128
# In standard deviations, over regions. A filter after the regression lifts a flattened frame to
# about 0.1; a higher bar would take true frames of a small atlas.
_FLAT = 0.2
_FEWEST_REGIONS = 5  # Fewer pass through their means together by chance.
# Such as global_signal, GlobalSignal, global_signal_power2, GlobSig, global, gs and GSR.
_GLOBAL_SIGNAL = re.compile(r"glob(al)?[ _.-]?sig(nal)?([_.-].*)?|global|gsr?", re.IGNORECASE)


def has_global_signal(names: Iterable[Any]) -> bool:
    """Tell whether the global signal is among the regressors of these names."""
    return any(_GLOBAL_SIGNAL.fullmatch(str(name)) for name in names)


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """A run's timing, lost frames, filter, regressors and motion. None stands for unknown.

    Frames count from the first one after the ``n_leading`` that were taken from the start.
    ``outliers`` marks frames that the file either lacks or holds in some made-up form. Where the
    pipeline does not say which they were, ``flattened`` tells that they lie at every region's
    mean, and ``n_scrubbed`` (None: some number) that they are gone. ``lost_record`` names a file
    that would say, and is missing. ``ceded`` tells that frames went to another condition's file.
    The other texts are for messages.
    """

    stated_t_r: Any = None
    uneven: bool = False
    n_leading: int | None = 0
    leading_from: str = ""
    outliers: NDArray[np.bool_] | None = None
    flattened: bool = False
    outliers_are: str = ""
    n_scrubbed: int | None = 0
    lost_record: str = ""
    ceded: bool = False
    high_pass: float | None = None
    low_pass: float | None = None
    filter_kind: str | None = None
    filter_order: int | None = None
    n_regressors: float | None = None
    global_signal_regressed: bool | None = None
    motion: NDArray[np.float64] | None = None
    motion_from: str = ""

    def t_r(self, path: Path) -> float | None:
        """Return the TR in seconds, if there is one that a scanner could have used."""
        if self.stated_t_r is None:
            return None
        return plausible_t_r(self.stated_t_r, f"The TR in the sidecar of {path}")

    def after_regressing(self, names: Collection[str]) -> "History":
        """Count the regressors, unless they are counted. Cosines among them are a high-pass."""
        history = replace(self, n_regressors=len(names)) if self.n_regressors is None else self
        history = replace(history, global_signal_regressed=has_global_signal(names))
        if self.high_pass or not any(name.startswith("cosine") for name in names):
            return history
        return replace(history, high_pass=COSINE_HIGH_PASS, filter_kind="cosine", filter_order=None)

    def absent_frames(self) -> dict[str, Any]:
        """Return the keys by which a sidecar tells of frames that have no row in its table."""
        counts = {"DummyScans": self.n_leading, _SCRUBBED: self.n_scrubbed}
        counts |= {_SCRUBBED: None} if self.lost_record else {}
        return {key: _UNKNOWN if n is None else n for key, n in counts.items() if n != 0}

    def frames(self, n_rows: int, name: str) -> tuple[NDArray[np.int64], int]:
        """Return the frame that each of a file's rows is, and how many frames the run had."""
        if self.outliers is None or len(self.outliers) == n_rows or self.flattened:
            return np.arange(n_rows), n_rows
        kept = np.flatnonzero(~self.outliers)
        if len(kept) != n_rows:
            raise InputError(
                f"{name} has {n_rows} frames, and its run has {len(self.outliers)}, of which "
                f"{self.outliers.sum()} are {self.outliers_are}. Check that both files come from "
                "the same run of the pipeline."
            )
        return kept, len(self.outliers)

    def apply(self, series: RegionSeries) -> RegionSeries:
        """Give a file's rows their frame numbers, drop the outliers, and note all the rest."""
        name = series.source or "The series"
        frames, n_frames = self.frames(len(series), name)
        if n_absent := n_frames - len(series):
            warn(
                "xcpd_censored",
                f"{name}: {n_absent} of {n_frames} frames are absent, being {self.outliers_are}.",
            )
            series = replace(series, frames=frames, n_dropped=n_absent)
        elif self.outliers is not None and len(self.outliers) == n_frames:
            series = drop_frames(series, self.outliers, self.outliers_are)
        elif self.flattened:
            series = drop_frames(series, _flat_frames(series), self.outliers_are)
        if self.n_scrubbed != 0:
            warn(
                "scrubbed_unknown",
                f"{name}: {self.n_scrubbed or 'any high-motion'} frames were scrubbed before it "
                "was written, and nothing says which, so lags across those gaps are too short.",
            )
        if self.lost_record:
            warn(
                "outliers_missing",
                f"{name}: {self.lost_record} is not beside it, so any frames that were censored "
                "leave no gap, and any that were interpolated stay in.",
            )
        if self.n_regressors is not None:
            series = replace(series, n_regressors=self.n_regressors, regressors_known=True)
        if self.global_signal_regressed is not None:
            series = replace(series, global_signal_regressed=self.global_signal_regressed)
        series = series._filtered(
            self.high_pass, self.low_pass, self.filter_kind, self.filter_order
        )
        return self._with_motion(series)

    def first_acquired(self, name: str, n_frames: int) -> int:
        """Return the frame from which events are timed, and refuse a run that they cannot fit."""
        accounted = self.outliers is not None and len(self.outliers) == n_frames
        if self.motion is not None and len(self.motion) != n_frames and not accounted:
            raise InputError(
                f"{name} has {n_frames} frames and {self.motion_from} has {len(self.motion)}. "
                "Nothing says which were removed, so events cannot be placed in it. Put the "
                "pipeline's file of outliers beside it, or correct DummyScans in its sidecar."
            )
        if self.lost_record:
            raise InputError(
                f"{name} may lack censored frames, so events cannot be placed in it. Put "
                f"{self.lost_record} beside it, which says which they are."
            )
        if self.n_scrubbed != 0:
            raise InputError(
                f"{name} lacks frames that were scrubbed, and nothing says which, so events cannot "
                "be placed in it. Use a denoising variant without scrubbing."
            )
        if self.n_leading is None:
            warn(
                "events_caution",
                "Events are timed from the first frame that XCP-D kept. If it removed dummy scans, "
                f"take their duration off {option('event_delay')}, or count them as DummyScans in "
                "the run's sidecar.",
            )
        elif self.n_leading and self.leading_from:
            warn(
                "dummy_scans_allowed_for",
                f"{name}: onsets are counted from the first of the {self.n_leading} dummy scans "
                f"that {self.leading_from} counts, so {option('event_delay')} must be the "
                "haemodynamic delay alone.",
            )
        return -(self.n_leading or 0)

    def _with_motion(self, series: RegionSeries) -> RegionSeries:
        if self.motion is None:
            return series
        if len(self.motion) != len(series) + series.n_dropped:
            warn(
                "motion_length",
                f"{series.source} has {len(series) + series.n_dropped} frames and "
                f"{self.motion_from} has {len(self.motion)}, so its motion is taken as unknown.",
            )
            return series
        return replace(series, motion=self.motion[series.frames])


def from_sidecar(metadata: dict[str, Any], **known: Any) -> History:
    """Read BIDS's keys and ours. What a producer has found out stands where they are silent."""
    t_r = metadata.get("RepetitionTime")
    if t_r is None and (frequency := positive(metadata.get("SamplingFrequency"))):
        t_r = 1 / frequency
    high_pass, low_pass, order = _filters(metadata)
    kind = metadata.get("FilterKind", order and "butterworth")
    leading = [_count(metadata.get(key)) for key in _LEADING_FRAMES]
    stated: dict[str, Any] = {
        "stated_t_r": t_r,
        "n_leading": max((n for n in leading if n is not None), default=None),
        "n_scrubbed": _count(metadata.get(_SCRUBBED)),
        "high_pass": high_pass,
        "low_pass": low_pass,
        "filter_kind": kind if kind in FILTER_KINDS else None,
        "filter_order": order,
        "n_regressors": 0 if (n := metadata.get("NumberOfRegressors")) == 0 else positive(n),
    }
    if isinstance(regressed := metadata.get("GlobalSignalRegressed"), bool):
        stated["global_signal_regressed"] = regressed
    stated = {field: value for field, value in stated.items() if value is not None}
    for field, key in (("n_leading", "DummyScans"), ("n_scrubbed", _SCRUBBED)):
        stated |= {field: None} if metadata.get(key) == _UNKNOWN else {}
    history = History(**known | stated)
    # BIDS lists the volumes' times where they are not a TR apart, as in sparse sampling.
    return (
        replace(history, stated_t_r=None, uneven=True) if metadata.get("VolumeTiming") else history
    )


def _count(value: Any) -> int | None:
    number = 0 if value == 0 else positive(value)
    return int(number) if number is not None and number < 1e6 else None


def _filters(metadata: dict[str, Any]) -> tuple[float | None, float | None, int | None]:
    """Return the cut-offs in Hz of the narrowest band, and a Butterworth filter's order."""
    cutoffs = {"high": [metadata.get("HighPass")], "low": [metadata.get("LowPass")]}
    order = metadata.get("FilterOrder")
    # BIDS leaves the names in SoftwareFilters open: either the key or the filter names the side.
    for name, settings in nested(metadata, "SoftwareFilters").items():
        for key, value in nested(settings).items():
            side = re.search(r"(high|low).?pass", f"{key} {name}".lower())
            if side and re.search(r"\(hz\)$|cut.?off( ?frequency)?$", key.lower()):
                cutoffs[side[1]].append(value)
                order = settings.get("Filter order", order)
    high, low = (filter(None, map(positive, values)) for values in cutoffs.values())
    return max(high, default=None), min(low, default=None), _count(order) or None


def _flat_frames(series: RegionSeries) -> NDArray[np.bool_]:
    """Mark the frames in which every region sits at its mean, as a spike regressor leaves it."""
    values = np.ma.masked_invalid(series.data)
    values = values[:, values.std(axis=0).filled(0) > 0]
    if values.shape[1] < _FEWEST_REGIONS:
        return np.zeros(len(series), bool)
    scores = (values - values.mean(axis=0)) / values.std(axis=0)
    return np.asarray((scores**2).mean(axis=1).filled(1) < _FLAT**2)
