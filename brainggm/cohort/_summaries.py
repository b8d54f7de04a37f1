"""The subjects' phase summaries, as the group level reads them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from brainggm._utils._threads import AHEAD_PER_THREAD, thread_map

if TYPE_CHECKING:
    from brainggm.diagnostics import MemoryResult
    from brainggm.inference import PhaseSummary


@dataclass(frozen=True, eq=False)
class Summaries(Mapping[str, Mapping[str, "PhaseSummary"]]):
    """Some subjects' phase summaries, read when they are asked for.

    Their long memory and their regions' ids are small, and kept on the way past. So are the
    summaries themselves up to ``room`` bytes, since the tests go through them a dozen times.
    Tests go through the subjects in order, so further threads read those that come next.
    """

    read: Callable[..., Any]
    subjects: Sequence[str]
    n_threads: int = 1
    room: int = 2**27
    _ahead: dict[str, Any] = field(default_factory=dict)
    _memory: dict[str, Mapping[str, MemoryResult]] = field(default_factory=dict)
    _regions: dict[Any, None] = field(default_factory=dict)
    _kept: dict[str, Mapping[str, PhaseSummary]] = field(default_factory=dict)
    _sizes: dict[str, int] = field(default_factory=dict)

    def __getitem__(self, subject: str) -> Mapping[str, PhaseSummary]:
        if subject in self._kept:
            return dict(self._kept[subject])
        phases, self._memory[subject] = self._read(subject) or ({}, {})
        parts = (part for phase in phases.values() for part in vars(phase).values())
        self._sizes[subject] = sum(getattr(part, "nbytes", 0) for part in parts)
        if sum(self._sizes.values()) <= self.room:
            self._kept[subject] = phases
        for phase in phases.values():
            self._regions.update(dict.fromkeys(phase.regions.tolist()))
        return dict(phases)

    def __iter__(self) -> Iterator[str]:
        return iter(self.subjects)

    def __len__(self) -> int:
        return len(self.subjects)

    def memory(self, phase: str) -> list[MemoryResult]:
        """Return the test of long memory of every subject who has one in this phase."""
        self._read_the_rest()
        return [self._memory[s][phase] for s in self.subjects if phase in self._memory[s]]

    def regions(self) -> list[Any]:
        """Return the ids of the regions that some subject has."""
        self._read_the_rest()
        return list(self._regions)

    def without(self, parts: Sequence[str], room: int = 0) -> Summaries:
        """Return the same subjects' summaries, with these parts left unread."""
        return Summaries(partial(self.read, without=parts), self.subjects, self.n_threads, room)

    def _read(self, subject: str) -> Any:
        if subject not in self._ahead:
            place = self.subjects.index(subject)
            is_in_order = self.subjects[place - 1] in self._ahead
            n_read = AHEAD_PER_THREAD * self.n_threads if is_in_order else 1
            batch = self.subjects[place : place + n_read]
            self._ahead.clear()
            summaries = thread_map(self.read, batch, self.n_threads)
            self._ahead.update(zip(batch, summaries, strict=True))
        return self._ahead[subject]

    def _read_the_rest(self) -> None:
        for subject in self.subjects:
            if subject not in self._memory:
                self[subject]
