"""The change test's level on real runs that are cut by events which never happened.

A subject's stretches start at random, so that no condition differs from another, and go through
manifests and events files as a user's would. Each draw takes 12 regions of 12 subjects, each in one
of its versions. The cells named evoked add a simulated response, and are tested with and without
its removal. Where the runs are band-passed, so is the response, and the files record the filter.
"""

import json
import tempfile
import warnings
from collections.abc import Sequence
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import fft, signal
from scipy.special import gammainc

from brainggm import RegionSeries, change_test
from brainggm.cohort import make_settings
from brainggm.cohort._phases import PhaseLoader
from brainggm.cohort._runs import find_runs
from brainggm.exceptions import BrainGGMWarning
from change_data import forrest
from harness import Study, markdown, rate, real_files, working_on

Floats = NDArray[np.float64]
Event = tuple[float, float, str]

N_DRAWS, N_SUBJECTS, N_REGIONS, T_R, DELAY = 400, 12, 12, 2.0, 4.0
BAND = 0.01, 0.08
# Draws share this many versions of subjects, since loading costs more than testing.
N_VERSIONS = 240


class Design(NamedTuple):
    """The events of each run, the run's frames, the two phases, and any options."""

    events: list[Event]
    n_frames: int
    phases: tuple[str, str] = ("a", "b")
    n_runs: int = 1
    event_gap: float | None = None
    rest: bool = False
    pipeline: str | None = None


def trials(step: float, duration: float, per_block: int, types: Sequence[str]) -> list[Event]:
    """Log twelve alternating blocks trial by trial, with the types' endings in turn."""
    return [
        (10 + step * k, duration, "ab"[k // per_block % 2] + types[k % len(types)])
        for k in range(12 * per_block)
    ]


REGULAR = [(10 + 44 * k, 30.0, "ab"[k % 2]) for k in range(8)]
# Blocks of several lengths, whose onsets fall between frames.
_LENGTHS = [24.0, 30.0, 36.0, 20.0, 30.0, 40.0, 22.0, 28.0]
IRREGULAR = [(9.3 + 14.7 * k + sum(_LENGTHS[:k]), _LENGTHS[k], "ab"[k % 2]) for k in range(8)]
ALONE = [(40 + 70 * k, 24.0, "a") for k in range(5)]
DESIGNS = {
    "joined": Design(trials(2, 2, 15, ["1", "1", "2"]), 190, ("a1+a2", "b1+b2")),
    "spaced": Design(trials(5, 1.5, 6, [""]), 190, event_gap=4),
    "implicit-rest": Design(ALONE, 190, ("rest", "a")),
    "one-block": Design([(4, 20, "a"), (34, 20, "b")], 32, n_runs=6),
    "one-block-unequal": Design([(4, 20, "a"), (34, 50, "b")], 46, n_runs=6),
    "one-longer-block-unequal": Design([(4, 40, "a"), (54, 100, "b")], 80, n_runs=4),
    "evoked-regular": Design(REGULAR, 190),
    "evoked-irregular": Design(IRREGULAR, 190),
    "evoked-spaced": Design(trials(5, 1.5, 6, [""]), 190, event_gap=4),
    "evoked-one-block": Design([(4, 20, "a"), (34, 20, "b")], 32, n_runs=6),
    "evoked-implicit-rest": Design(ALONE, 190, ("rest", "a")),
    "evoked-regular-rest": Design(REGULAR, 190, rest=True, pipeline="xcpd"),
    "evoked-irregular-xcpd": Design(IRREGULAR, 190, pipeline="xcpd"),
    "evoked-irregular-fourier": Design(IRREGULAR, 190, pipeline="fourier"),
}


@cache
def rest_runs() -> list[list[Floats]]:
    """Read the band-passed rest runs that have no dead region."""
    runs = (np.load(path).astype(np.float64) for path in real_files("motion/*_rest.npy"))
    return [[run] for run in runs if run.std(axis=0).min() > 0]


def response(events: Sequence[Event], n_frames: int, maps: Floats, rng: Any) -> Floats:
    """Simulate a subject's response, with a gain and a delay of its own in every region."""
    delays = rng.uniform(-1, 1) + rng.uniform(-1, 1, maps.shape[1])
    times = np.arange(n_frames)[:, None] * T_R - delays
    gains = maps * rng.uniform(0.5, 1.5) * rng.uniform(0.5, 1.5, maps.shape)

    def step(since: float) -> Floats:
        later = np.maximum(times - since, 0)
        return (gammainc(6, later) - gammainc(16, later) / 6) * 6 / 5

    return sum(gains["ab".index(name)] * (step(at) - step(at + long)) for at, long, name in events)


def band_passed(values: Floats, pipeline: str | None) -> Floats:
    """Filter as XCP-D does, with a Butterworth filter of order 2, or with a brick wall."""
    if pipeline is None:
        return values
    if pipeline == "fourier":
        frequencies = fft.rfftfreq(len(values), T_R)[:, None]
        passed = (BAND[0] < frequencies) & (frequencies < BAND[1])
        return fft.irfft(passed * fft.rfft(values, axis=0), len(values), axis=0)
    taps = signal.butter(2, BAND, "bandpass", fs=1 / T_R)
    return signal.filtfilt(*taps, values, axis=0, padtype="constant", padlen=len(values) - 1)


def people_of(cell: str) -> list[list[Floats]]:
    """Return each subject's runs."""
    return rest_runs() if DESIGNS[cell].rest else forrest()


@lru_cache(N_VERSIONS)
def version(study: Study, cell: str, subject: int, number: int) -> list[dict[str, RegionSeries]]:
    """Cut a subject's runs anew, and load the phases without and with the response removed."""
    design, rng = DESIGNS[cell], study.rng(cell, number, 1, subject)
    stretches = [
        run[start : start + design.n_frames, ::2]
        for run in people_of(cell)[subject]
        for first in [rng.integers(min(design.n_frames, len(run) - design.n_frames + 1))]
        for start in range(first, len(run) - design.n_frames + 1, design.n_frames)
    ]
    runs = [stretches[k] for k in rng.choice(len(stretches), design.n_runs, replace=False)]
    if not cell.startswith("evoked"):
        return [load(runs, design, regress_evoked=False)]
    # In standard deviations of the run: strong enough to pass for a change if it is kept.
    maps = study.rng(cell, 0, 2).normal(0, 6, (2, runs[0].shape[1]))
    evoked = response(design.events, design.n_frames, maps, rng)
    scale = np.mean([run.std(axis=0) for run in runs], axis=0)
    if not design.rest:  # Those came band-passed.
        runs = [band_passed(run, design.pipeline) for run in runs]
    runs = [run + scale * band_passed(evoked, design.pipeline) for run in runs]
    return [load(runs, design, regress_evoked=on) for on in (False, True)]


def load(runs: Sequence[Floats], design: Design, regress_evoked: bool) -> dict[str, RegionSeries]:
    """Write a subject's files, and read what a cohort run would give to the change test."""
    reference, target = design.phases
    options = {"event_delay": DELAY, "event_gap": design.event_gap}
    options |= {"regress_evoked": regress_evoked, "orientation": "time-by-regions"}
    settings = make_settings(options, reference=reference, target=target)
    with tempfile.TemporaryDirectory() as folder:
        events, rows = Path(folder, "events.tsv"), []
        table = pd.DataFrame(design.events, columns=["onset", "duration", "trial_type"])
        table.to_csv(events, sep="\t", index=False)
        for number, run in enumerate(runs):
            np.save(path := Path(folder, f"{number}.npy"), run)
            if design.pipeline:
                kind = "fourier" if design.pipeline == "fourier" else "butterworth"
                record = {"HighPass": BAND[0], "LowPass": BAND[1], "FilterKind": kind}
                path.with_suffix(".json").write_text(json.dumps(record | {"FilterOrder": 2}))
            rows += [("1", phase, number, path, events, T_R) for phase in design.phases]
        manifest = pd.DataFrame(rows, columns=["subject", "phase", "run", "path", "events", "t_r"])
        loader = PhaseLoader(find_runs(manifest, settings)["1"], settings, reference)
        return {phase: loader.load(phase) for phase in design.phases} | loader.by_recording()


def draw(study: Study, cell: str, number: int) -> list[float]:
    """Return the p-value as it is, and where a response was added also after its removal."""
    rng, n_people = study.rng(cell, number), len(people_of(cell))
    reference, target = DESIGNS[cell].phases
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BrainGGMWarning)
        subjects = [
            version(study, cell, subject, rng.integers(N_VERSIONS // n_people))
            for subject in rng.choice(n_people, N_SUBJECTS, replace=False)
        ]
        regions = rng.choice(subjects[0][0][reference].shape[1], N_REGIONS, replace=False)
        cohorts = (
            {
                f"{k}": {name: series._take_regions(regions) for name, series in phases.items()}
                for k, phases in enumerate(alike)
            }
            for alike in zip(*subjects, strict=True)
        )
        test = partial(change_test, reference=reference, target=target, n_resamples=199, rng=rng)
        return [test(cohort, n_jobs=1).pvalue for cohort in cohorts]


def main(argv: Sequence[str] | None = None) -> None:
    """Print how often each design is rejected at 0.05."""
    study, rows = Study("block_designs", __doc__).parse(argv), []
    for cell in study.choose(DESIGNS):
        with working_on(cell):
            if draws := study.draws(cell, N_DRAWS, partial(draw, study, cell)):
                rates = map(rate, zip(*draws, strict=True))
                headings = ["Rejected", "With the response removed"]
                rows.append({"Design": cell} | dict(zip(headings, rates, strict=False)))
    print(markdown(rows))


if __name__ == "__main__":
    main()
