"""Measure how often the change test's check notices unlike filters, and how often it is wrong.

Each cell makes one pool of subjects and draws its cohorts from it, so ``--draws`` has no effect.
All of it takes about 1.5 CPU-minutes.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

import change_data
from brainggm.diagnostics import FilterTrace, filter_trace, unlike_filters
from brainggm.exceptions import DataWarning
from brainggm.series import as_series, drop_dead_frames
from harness import Study, markdown, real_files, working_on
from memory_accuracy import (
    CLEANINGS,
    PROCESSES,
    butterworth,
    denoised,
    running_line,
    scrubbed,
    smoothed,
)

Subject = dict[str, FilterTrace]

N_POOLED = 30
N_SUBJECTS = 8
N_COHORTS = 100
BOLD = "H 0.72, canonical response"

# What one phase goes through, and what its record would say.
FILTERS: dict[str, tuple[Any, dict[str, float]]] = {
    "Low-pass 0.08 Hz, order 5": (butterworth(5, 0.08, "low"), {"low_pass": 0.08}),
    "Low-pass 0.1 Hz, order 2": (butterworth(2, 0.1, "low"), {"low_pass": 0.1}),
    "Gaussian smoothing, sigma 2 s": (smoothed(CLEANINGS["None"], 2), {"low_pass": 0.066}),
    "Band-pass 0.01-0.08 Hz, order 2": (butterworth(2), {"high_pass": 0.01, "low_pass": 0.08}),
    "High-pass 0.01 Hz, order 5": (butterworth(5, 0.01, "high"), {"high_pass": 0.01}),
    "High-pass 0.01 Hz, order 2": (butterworth(2, 0.01, "high"), {"high_pass": 0.01}),
    "Cosines, 128 s": (CLEANINGS["Cosines"], {"high_pass": 1 / 128}),
    "FSL, 100 s": (running_line(100), {"high_pass": 0.01}),
    "High-pass 0.02 Hz, order 2": (butterworth(2, 0.02, "high"), {"high_pass": 0.02}),
    "Low-pass 0.04 Hz, order 2": (butterworth(2, 0.04, "low"), {"low_pass": 0.04}),
}
# Each phase's process, frames, TR and cleaning.
_DENOISED, _BAND_PASS, _FSL = denoised(known=False), butterworth(2), running_line(100)
ALIKE = {
    "AR(1) 0.8 against white noise": [("AR(1), 0.8", 300, 2, None), ("White noise", 300, 2, None)],
    "600 against 60 frames": [(BOLD, 600, 2, None), (BOLD, 60, 2, None)],
    "The same, band-passed": [(BOLD, 600, 2, _BAND_PASS), (BOLD, 60, 2, _BAND_PASS)],
    "The same, denoised": [(BOLD, 600, 2, _DENOISED), (BOLD, 60, 2, _DENOISED)],
    "900 against 150, denoised": [(BOLD, 900, 2, _DENOISED), (BOLD, 150, 2, _DENOISED)],
    "900 against 150, FSL": [(BOLD, 900, 2, _FSL), (BOLD, 150, 2, _FSL)],
    "A fifth censored": [(BOLD, 300, 2, scrubbed(CLEANINGS["None"])), (BOLD, 300, 2, None)],
    "The same after a band-pass": [
        (BOLD, 300, 2, scrubbed(_BAND_PASS)),
        (BOLD, 300, 2, _BAND_PASS),
    ],
    "TR 0.8 against 2.5 s, band-passed": [
        (BOLD, 700, 0.8, _BAND_PASS),
        (BOLD, 200, 2.5, _BAND_PASS),
    ],
}


def trace(data: Any, t_r: float | None = None) -> FilterTrace:
    """Reduce a phase as the change test does."""
    return filter_trace(replace(drop_dead_frames(as_series(data)), t_r=t_r))


def share(pool: list[Subject], rng: np.random.Generator, phase: str | None = None) -> float:
    """Return the share of cohorts with a finding, which must be of ``phase`` if one is given."""
    cohorts = (rng.choice(len(pool), N_SUBJECTS, replace=False) for _ in range(N_COHORTS))
    found = [unlike_filters(pool[k] for k in cohort) for cohort in cohorts]
    return float(np.mean([any(phase in (None, one.phase) for one in each) for each in found]))


def simulated(n_frames: int, cleaning: str, rng: np.random.Generator) -> list[list[Any]]:
    """Draw and clean two runs for each subject."""
    clean, process = CLEANINGS[cleaning], PROCESSES[BOLD]
    return [
        [clean(process.sample(n_frames, 2, rng), 2, rng).series for _ in "ab"]
        for _ in range(N_POOLED)
    ]


def song_pairs() -> list[list[Any]]:
    """Pair each rest run with an episode, which gives two pairs per subject."""
    return [
        [rest.data, episode.data]
        for phases in change_data.song().values()
        for rest, episode in zip(phases["rest"], phases["movie"], strict=True)
    ]


def rest_halves(site: str = "") -> list[list[Any]]:
    """Cut each rest run in two, and put the half with less motion first."""
    people, subjects = change_data.resting(), []
    for person in people[people["site"].str.startswith(site)].itertuples():
        displacement = np.loadtxt(real_files(f"motion/{person.motion}")[0], skiprows=1)
        order = np.argsort([half.mean() for half in np.array_split(displacement, 2)])
        subjects.append([np.array_split(person.run, 2)[k] for k in order])
    return subjects


@dataclass(frozen=True)
class Source:
    """Two runs per subject, and the band in Hz that both had been filtered to."""

    subjects: Callable[[np.random.Generator], list[list[Any]]]
    t_r: float = 2.0
    band: tuple[float, float] = (0, np.inf)

    def is_narrowed_by(self, high_pass: float = 0, low_pass: float = np.inf) -> bool:
        """Tell whether a filter cuts at least half an octave deeper."""
        return bool(high_pass > 2**0.5 * self.band[0] or low_pass < self.band[1] / 2**0.5)


SOURCES = {
    "studyforrest, 15 min": Source(lambda rng: change_data.forrest()),
    "SONG, 10 min, high-passed": Source(lambda rng: song_pairs(), 1, (0.009, np.inf)),
    "Rest, 4 min, band-passed": Source(lambda rng: rest_halves("bochum"), 2.5, (0.008, 0.08)),
    "Simulated, 5 min": Source(partial(simulated, 150, "None")),
    "Simulated, 10 min, cosines": Source(partial(simulated, 300, "Cosines"), 2, (1 / 128, np.inf)),
}


def noticed(name: str, rng: np.random.Generator) -> dict[str, str]:
    """Filter each subject's first run only. If the spectra can miss that, try its record too."""
    source = SOURCES[name]
    subjects, cells = source.subjects(rng)[:N_POOLED], {}
    plain = [trace(runs[1], source.t_r) for runs in subjects]
    for label, (clean, record) in FILTERS.items():
        if not source.is_narrowed_by(**record):
            continue
        cut = [trace(clean(runs[0], source.t_r, rng).series, source.t_r) for runs in subjects]
        pool = [{"cut": a, "plain": b} for a, b in zip(cut, plain, strict=True)]
        cells[label] = f"{(found := share(pool, rng, 'cut')):.0%}"
        if found < 1:
            told = [one | {"cut": replace(one["cut"], **record)} for one in pool]
            cells[label] += f" ({share(told, rng, 'cut'):.0%})"
    return cells


def claimed(name: str, rng: np.random.Generator) -> str:
    """Compare simulated phases that differ in something other than their filter."""

    def phase(process: str, n_frames: int, t_r: float, clean: Any) -> FilterTrace:
        data = PROCESSES[process].sample(n_frames, t_r, rng)
        return trace(clean(data, t_r, rng).series if clean else data, t_r)

    pool = [{"a": phase(*ALIKE[name][0]), "b": phase(*ALIKE[name][1])} for _ in range(N_POOLED)]
    return f"{share(pool, rng):.0%}"


REAL: dict[str, Callable[[], Any]] = {
    "SONG": lambda: change_data.song_runs().values(),
    "Propofol": lambda: change_data.propofol().values(),
    "Sherlock": lambda: change_data.sherlock().values(),
    "studyforrest": lambda: [dict(zip("abc", runs, strict=True)) for runs in change_data.forrest()],
    "Halves of rest": lambda: [dict(zip("ab", runs, strict=True)) for runs in rest_halves()],
}


def real(name: str, rng: np.random.Generator) -> dict[str, str]:
    """Compare all pairs of a real cohort's phases: in everyone, in small cohorts, and alone."""
    pool = [{phase: trace(data) for phase, data in one.items()} for one in REAL[name]()]
    alone = [
        bool(unlike_filters([{phase: one[phase] for phase in pair}]))
        for one in pool
        for pair in combinations(one, 2)
    ]
    return {
        "Findings in the whole cohort": str(len(unlike_filters(pool))),
        f"Cohorts of {N_SUBJECTS} with any": f"{share(pool, rng):.0%}",
        "One subject's pairs": f"{sum(alone)} of {len(alone)}",
    }


def main(argv: Sequence[str] | None = None) -> None:
    """Complete the chosen cells and print their tables."""
    study = Study("filters", __doc__).parse(argv)
    measures = dict.fromkeys(SOURCES, noticed) | dict.fromkeys(ALIKE, claimed)
    measures |= dict.fromkeys(REAL, real)
    done = {}
    for cell in study.choose(measures):
        with working_on(cell), warnings.catch_warnings(action="ignore", category=DataWarning):
            done[cell] = study.once(cell, partial(measures[cell], cell, study.rng(cell, 0)))
    sources = [name for name in SOURCES if name in done]
    tables = {
        f"Noticed in cohorts of {N_SUBJECTS} by the spectra (with a record of that filter)": [
            {"In one phase": name} | {source: done[source].get(name, "") for source in sources}
            for name in (FILTERS if sources else ())
        ],
        "Claimed of simulated phases that were filtered alike": [
            {"Phases": name, "Cohorts": done[name]} for name in ALIKE if name in done
        ],
        "Claimed of real phases": [{"Data": name} | done[name] for name in REAL if name in done],
    }
    print("\n".join(markdown(rows, title) for title, rows in tables.items() if rows))


if __name__ == "__main__":
    main()
