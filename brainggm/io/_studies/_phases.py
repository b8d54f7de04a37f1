"""Choosing the phases to compare, each of which may join several of those that a study has."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from brainggm._utils._messages import listing, option, warn
from brainggm.exceptions import InputError
from brainggm.io._base._text_tables import composed
from brainggm.io._studies._manifest import sharing_frames
from brainggm.io._studies._sources import RunSource


def parts_of(phase: str, present: Collection[str], prefix: str = "") -> list[str]:
    """Split a phase like "a+b" into its parts, unless the study has one of that very name."""
    whole = composed(phase).removeprefix(prefix)
    if whole in present:
        return [whole]
    return [part.strip().removeprefix(prefix) for part in whole.split("+")]


def phase_parts(
    phases: Sequence[str], present: Collection[str], prefix: str = ""
) -> dict[str, list[str]]:
    """Split each phase, and refuse a part that the first, the reference, shares with another."""
    parts = {phase: parts_of(phase, present, prefix) for phase in phases}
    for phase, own in parts.items():
        together = own if phase == phases[0] else parts[phases[0]] + own
        if twice := [part for part, count in Counter(together).items() if count > 1]:
            raise InputError(
                f"{listing(twice)} is named twice in {listing(dict.fromkeys([phases[0], phase]))}. "
                "A phase cannot be compared with itself: name each once."
            )
    return parts


def how_to_name(present: Collection[str]) -> str:
    """Advise on the options that fit a study with these phases."""
    if len(present) == 1:
        return (
            f"To compare subjects in that one, give {option('phase', *present)} with "
            f"{option('groups')} or {option('predictor')}"
        )
    return (
        f"Choose among them with {option('reference')} and {option('target')}, with "
        f"{option('contrast')}, or one alone with {option('phase')}"
    )


def report_unused(counts: Mapping[str, int], name: str, what: str = "phases") -> None:
    """List what is left out, so that a misspelt or forgotten phase is seen."""
    if counts:
        unused = (f"{phase} ({n} run{'s' * (n != 1)})" for phase, n in counts.items())
        warn(
            "phases_unused", f"{name} also has {what} that are not compared: {listing(unused, 20)}."
        )


def choose_phases(
    found: Mapping[str, Mapping[str, Sequence[Any]]], phases: Sequence[str], name: str
) -> dict[str, dict[str, list[Any]]]:
    """Keep each subject's runs of the given phases, of which the first is the reference."""
    present: Counter[str] = Counter()
    for runs in found.values():
        present.update({phase: len(listed) for phase, listed in runs.items()})
    parts = phase_parts(phases, present)
    wanted = [part for own in parts.values() for part in own]
    if unknown := [part for part in wanted if part not in present]:
        raise InputError(
            f"{name} has no phase {listing(unknown)}. Its phases are "
            f"{listing(present, 50) or 'none'}. {how_to_name(present)}."
        )
    unused = {phase: count for phase, count in present.items() if phase not in wanted}
    for other in unused:
        if twins := [part for part in wanted if _letters(part) == _letters(other)]:
            raise InputError(
                f"{name} has both a phase {twins[0]!r} and a phase {other!r}. Spell a phase the "
                "same way throughout."
            )
    chosen = {subject: _joined(runs, parts) for subject, runs in found.items()}
    for subject, runs in chosen.items():
        _check_apart(runs, phases, f"{name}: subject {subject}")
    report_unused(unused, name)
    report_incomplete({s: [p for p in runs if runs[p]] for s, runs in found.items()}, parts)
    return chosen


def report_incomplete(had: Mapping[str, Collection[str]], parts: Mapping[str, list[str]]) -> None:
    """Name the subjects who have some parts of a phase, but not all."""
    for phase, own in parts.items():
        if short := [s for s, theirs in had.items() if 0 < len({*own} & {*theirs}) < len(own)]:
            warn(
                "phase_parts_missing",
                f"Subjects {listing(short)} have only some parts of {phase}; those are used.",
            )


def _joined(
    runs: Mapping[str, Sequence[Any]], parts: Mapping[str, list[str]]
) -> dict[str, list[Any]]:
    joined = {
        phase: [
            replace(run, phase=phase) if isinstance(run, RunSource) else run
            for part in own
            for run in runs.get(part, ())
        ]
        for phase, own in parts.items()
    }
    return {phase: listed for phase, listed in joined.items() if listed}


def _check_apart(runs: Mapping[str, list[Any]], phases: Sequence[str], whose: str) -> None:
    files = {p: [run for run in runs.get(p, ()) if isinstance(run, RunSource)] for p in phases}
    for phase, listed in files.items():
        if path := _listed_twice(listed):
            raise InputError(f"{whose} has frames of {path} twice in {phase}. Name them once.")
    for target in phases[1:]:
        if path := _listed_twice(files[phases[0]] + files[target]):
            raise InputError(
                f"{whose} has the same frames of {path} in both {phases[0]} and {target}, and a "
                "run cannot be compared with itself. Give each phase its own file, or its own "
                "frames with a manifest's columns start and stop, events, or variable."
            )


def _listed_twice(runs: Sequence[RunSource]) -> Path | None:
    return next((runs[first].path for first, _ in sharing_frames(dict(enumerate(runs)))), None)


def _letters(phase: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", phase).casefold()))
