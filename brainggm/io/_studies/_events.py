"""BIDS events: when each condition of a run took place, and which frames that makes."""

from dataclasses import dataclass
from itertools import product
from math import ceil, isfinite
from pathlib import Path

from brainggm._utils._messages import listing, option, warn
from brainggm.exceptions import InputError
from brainggm.io._base._text_tables import composed, read_records
from brainggm.io._formats._reading import read_metadata
from brainggm.io._studies._phases import parts_of
from brainggm.io._studies._records import (
    MISSING,
    as_number,
    letters_of,
    refuse_thousands,
    refuse_twins,
)

# Where giga_connectome and HALFpipe count the frames that they took from the start of a run.
_LEADING_FRAMES = ("NumberOfVolumesDiscardedByNonsteadyStatesDetector", "DummyScans")


@dataclass(frozen=True)
class Events:
    """The onset and duration of each event, as text with its line number, by condition."""

    path: Path
    conditions: dict[str, list[tuple[int, str, str]]]

    def frames(self, condition: str, t_r: float, shift: float, n_frames: int) -> list[range]:
        """Return the stretches of frames whose middle lies in the condition, ``shift`` s later."""
        parts = parts_of(condition, self.conditions)
        if not any(part in self.conditions for part in parts):
            raise InputError(
                f"{self.path} has no condition {condition}. Its conditions are "
                f"{listing(self.conditions, 30) or 'none'}: name the phase after one, or choose "
                f"another column with {option('events_column')}."
            )
        for pair in product(parts, self.conditions):
            refuse_twins(pair, str(self.path))
        blocks = [block for part in parts for block in self._blocks(part, t_r)]
        bounds = [[_first_frame(time + shift, t_r) for time in block] for block in sorted(blocks)]
        if late := sum(_first_frame(onset, t_r) > n_frames for onset, _ in blocks):
            message = (
                f"{self.path}: {late} of {len(blocks)} blocks of {condition} begin after the run, "
                f"which lasts {n_frames * t_r:g} s. Check the TR, and that times are in seconds."
            )
            if late == len(blocks):
                raise InputError(message)
            warn("events_doubt", message)
        stretches: list[range] = []
        for start, stop in bounds:
            if stretches and start < stretches[-1].stop:
                last = stretches.pop()
                start, stop = last.start, max(stop, last.stop)
            stretches.append(range(max(start, 0), min(stop, n_frames)))
        return stretches

    def _blocks(self, condition: str, t_r: float) -> list[tuple[float, float]]:
        """Merge trials that follow within a TR, and cut short any that runs on into the next."""
        others = [
            (onset, onset + duration)
            for name, rows in self.conditions.items()
            for onset, duration in ((as_number(row[1]), as_number(row[2])) for row in rows)
            if name != condition and onset is not None and duration
        ]
        blocks: list[tuple[float, float]] = []
        for onset, end in sorted(map(self._times, self.conditions.get(condition, []))):
            # Logged times overlap by fractions of a second, and a frame can be in one phase only.
            end = min([end, *(a for a, b in others if max(end - t_r, onset) < a < end < b)])
            gap = blocks[-1][1] if blocks else -float("inf")
            if onset - gap <= t_r and not any(gap <= a < onset for a, _ in others):
                onset, end = blocks.pop()[0], max(end, gap)
            blocks.append((onset, end))
        return blocks

    def _times(self, row: tuple[int, str, str]) -> tuple[float, float]:
        onset, duration = as_number(row[1]), as_number(row[2])
        if onset is None or duration is None or duration < 0 or not isfinite(onset + duration):
            raise InputError(
                f"{self.path}, line {row[0]}: onset and duration must be numbers of seconds, and "
                f"the duration not negative; got {row[1]!r} and {row[2]!r}. Mend or remove the row."
            )
        return onset, onset + duration


def read_events(path: Path, column: str) -> Events:
    """Read an events file, in which ``column`` names the conditions."""
    known = {letters_of(name): name for name in ("onset", "duration", column)}
    rows = read_records(path, ("onset", "duration"), lambda name: known.get(letters_of(name), name))
    if rows and column not in rows[0][1]:
        raise InputError(
            f"{path} has no column {column}. Its columns are {listing(rows[0][1], 30)}: name the "
            f"one that holds the conditions with {option('events_column')}."
        )
    conditions: dict[str, list[tuple[int, str, str]]] = {}
    for number, cells in rows:
        if cells[column].lower() not in MISSING:
            row = number, cells["onset"], cells["duration"]
            conditions.setdefault(composed(cells[column]), []).append(row)
    refuse_thousands([cells["onset"] for _, cells in rows], ",", f"The onset column of {path}")
    return Events(path, conditions)


def frames_before(table: Path) -> int:
    """Count the frames that a pipeline took from the start of a run before writing its table."""
    metadata = read_metadata(table)
    if metadata.get("NumberOfVolumesDiscardedByMotionScrubbing"):
        raise InputError(
            f"{table} lacks frames that were scrubbed, and nothing says which, so events cannot "
            "be placed in it. Use a denoising variant without scrubbing."
        )
    counts = (metadata.get(key) for key in _LEADING_FRAMES)
    return next((int(n) for n in counts if isinstance(n, int | float) and 0 < n < 1e6), 0)


def _first_frame(seconds: float, t_r: float) -> int:
    """Return the first frame whose middle is not before a time."""
    return ceil(round(seconds / t_r - 0.5, 6))
