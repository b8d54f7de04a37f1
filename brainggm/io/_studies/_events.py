"""BIDS events: when each condition of a run took place, and which frames that makes."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import ceil, inf, isfinite
from pathlib import Path
from typing import TypeAlias

from brainggm._utils._messages import listing, option, warn
from brainggm._utils._tables import MISSING_IN_BIDS
from brainggm.exceptions import InputError
from brainggm.io._base._text_tables import composed, read_records
from brainggm.io._studies._phases import parts_of
from brainggm.io._studies._records import as_number, letters_of, refuse_thousands, refuse_twins

# A phase of one of these names is the time outside all events, unless they log it.
REST = ("rest", "baseline")

# In seconds. Other events in a longer pause are a block of their own, not a cue or a response.
_LONGEST_INTERRUPTION = 10

# An onset and an end, in seconds.
Span: TypeAlias = tuple[float, float]
_Row: TypeAlias = tuple[int, str, str]


@dataclass(frozen=True)
class Events:
    """The onset and duration of each event, as text with its line number, by condition."""

    path: Path
    conditions: dict[str, list[_Row]]
    unnamed: list[_Row]

    @cached_property
    def spans(self) -> dict[str, list[Span]]:
        """The events that have an onset, by condition. One without a duration is an instant."""
        return {name: _timed(rows) for name, rows in self.conditions.items()}

    def parts(self, phases: Iterable[str]) -> list[str]:
        """Return the conditions that make up a phase, and refuse one of which there is none."""
        phases = list(phases)
        parts = [part for phase in phases for part in parts_of(phase, self.conditions)]
        if not any(part in self.conditions or is_rest(part) for part in parts):
            raise InputError(
                f"{self.path} has no condition {'+'.join(phases)}. Its conditions are "
                f"{listing(self.conditions, 30) or 'none'}: name the phase after one, or "
                f"{REST[0]} for the time outside them all, or choose another column with "
                f"{option('events_column')}."
            )
        for pair in product(parts, self.conditions):
            refuse_twins(pair, str(self.path))
        return parts

    def grouped(self, phases: Iterable[Iterable[str]]) -> list[tuple[str, ...]]:
        """List every condition that is logged, with those that a phase joins as one."""
        split = ([p for name in phase for p in parts_of(name, self.conditions)] for phase in phases)
        joined = [tuple(part for part in parts if part in self.conditions) for parts in split]
        named = {part for parts in joined for part in parts}
        alone = [(name,) for name in self.conditions if name not in named]
        return list(dict.fromkeys(filter(None, joined + alone)))

    def frames(
        self, parts: Collection[str], t_r: float, gap: float | None, shift: float, n_frames: int
    ) -> list[range]:
        """Return the stretches of frames whose middle lies in the blocks, ``shift`` s later."""
        for row in (row for part in parts for row in self.conditions.get(part, ())):
            self._check_times(row)
        blocks = self.blocks(parts, t_r, gap)
        if late := sum(_first_frame(onset, t_r) > n_frames for onset, _ in blocks):
            message = (
                f"{self.path}: {late} of {len(blocks)} blocks of {'+'.join(parts)} begin after the "
                f"run, which lasts {n_frames * t_r:g} s. Check the TR, and that times are in "
                "seconds."
            )
            if late == len(blocks):
                raise InputError(message)
            warn("events_doubt", message)
        if gap is not None and (within := self._within(blocks, parts)):
            warn(
                "events_bridged",
                f"{self.path}: the blocks of {'+'.join(parts)} take in events of "
                f"{listing(within)}. If those do not belong to them, lower {option('event_gap')}.",
            )
        if any(is_rest(part) and part not in self.conditions for part in parts):
            blocks += self._pauses(t_r if gap is None else gap)
        end = n_frames * t_r
        bounds = (
            [_first_frame(min(max(time + shift, 0), end), t_r) for time in block]
            for block in sorted(blocks)
        )
        stretches: list[range] = []
        for start, stop in bounds:
            if stretches and start < stretches[-1].stop:
                last = stretches.pop()
                start, stop = last.start, max(stop, last.stop)
            stretches.append(range(start, stop))
        return stretches

    def blocks(self, parts: Collection[str], t_r: float, gap: float | None) -> list[Span]:
        """Merge trials that follow within ``gap``, by default a TR, with nothing else between.

        A ``gap`` that is given also bridges the other events in a brief pause.
        """
        others = sorted(
            (onset, end)
            for name, spans in self.spans.items()
            for onset, end in spans
            if name not in parts and end > onset
        )
        starts = [onset for onset, _ in others]
        blocks: list[Span] = []
        for onset, end in sorted(span for part in parts for span in self.spans.get(part, ())):
            # Logged times overlap by fractions of a second, and a frame can be in one phase only.
            near = others[bisect_right(starts, max(end - t_r, onset)) : bisect_left(starts, end)]
            end = next((start for start, stop in near if stop > end), end)
            last = blocks[-1][1] if blocks else -inf
            longest = t_r if gap is None else gap
            if bisect_left(starts, onset) > bisect_left(starts, last):
                longest = -inf if gap is None else min(gap, _LONGEST_INTERRUPTION)
            if round(onset - last, 6) <= longest:
                onset, end = blocks.pop()[0], max(end, last)
            blocks.append((onset, end))
        return blocks

    def _within(self, blocks: list[Span], parts: Collection[str]) -> list[str]:
        """List the other conditions that have an event of some length wholly inside a block."""
        onsets = [onset for onset, _ in blocks]
        ends = [-inf, *(end for _, end in blocks)]
        return [
            name
            for name, spans in self.spans.items()
            if name not in parts
            and any(onset < end <= ends[bisect_left(onsets, onset)] for onset, end in spans)
        ]

    def _pauses(self, gap: float) -> list[Span]:
        """Return the times before, between and after all events, but for pauses within a block."""
        everything = [span for spans in self.spans.values() for span in spans]
        if not everything:
            raise InputError(
                f"{self.path} has no events, so all of its run would be {REST[0]}. Fill it in, or "
                "give the run without events."
            )
        pauses, last = [], -inf
        for onset, end in [*sorted(everything + _timed(self.unnamed)), (inf, inf)]:
            if round(onset - last, 6) > gap:
                pauses.append((last, onset))
            last = max(last, end)
        return pauses

    def _check_times(self, row: _Row) -> None:
        onset, duration = as_number(row[1]), as_number(row[2])
        if onset is None or duration is None or duration < 0 or not isfinite(onset + duration):
            raise InputError(
                f"{self.path}, line {row[0]}: onset and duration must be numbers of seconds, and "
                f"the duration not negative; got {row[1]!r} and {row[2]!r}. Mend or remove the row."
            )


def is_rest(name: str) -> bool:
    """Tell whether a phase's name can stand for the time outside all events."""
    return name.lower() in REST


def _timed(rows: Iterable[_Row]) -> list[Span]:
    times = ((as_number(onset), as_number(duration) or 0) for _, onset, duration in rows)
    return [(a, a + max(b, 0)) for a, b in times if a is not None and isfinite(a + b)]


def read_events(path: Path, column: str) -> Events:
    """Read an events file, in which ``column`` names the conditions."""
    known = {letters_of(name): name for name in ("onset", "duration", column)}
    rows = read_records(path, ("onset", "duration"), lambda name: known.get(letters_of(name), name))
    if rows and column not in rows[0][1]:
        raise InputError(
            f"{path} has no column {column}. Its columns are {listing(rows[0][1], 30)}: name the "
            f"one that holds the conditions with {option('events_column')}."
        )
    conditions: dict[str, list[_Row]] = {}
    unnamed: list[_Row] = []
    for number, cells in rows:
        name = composed(cells[column])
        listed = unnamed if name.lower() in MISSING_IN_BIDS else conditions.setdefault(name, [])
        listed.append((number, cells["onset"], cells["duration"]))
    refuse_thousands([cells["onset"] for _, cells in rows], ",", f"The onset column of {path}")
    return Events(path, conditions, unnamed)


def check_rest(
    logged: Mapping[Path, Collection[str]], parts: Iterable[str], name: str
) -> dict[Path, str]:
    """Say where rest is implied. Returns why it cannot be, in the files that alone lack it."""
    problems: dict[Path, str] = {}
    for part in filter(is_rest, dict.fromkeys(parts)):
        lacking = [file for file, conditions in logged.items() if part not in conditions]
        if len(lacking) < len(logged):
            problem = f"has no condition {part}, as other events files do. Log it in all or none."
            problems |= {file: f"{file} {problem}" for file in lacking}
        elif lacking:
            warn(
                "implicit_rest",
                f"The events of {name} log no {part}, so it is the time outside all events.",
            )
    return problems


def _first_frame(seconds: float, t_r: float) -> int:
    """Return the first frame whose middle is not before a time."""
    return ceil(round(seconds / t_r - 0.5, 6))
