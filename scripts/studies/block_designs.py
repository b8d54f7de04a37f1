"""The change test's level on real runs that are cut by events which never happened.

Each draw takes 12 regions of 12 subjects, and of each subject stretches that start at random, so
that no condition differs from another. They go through manifests and events files, as a user's
would. The cells named evoked add a simulated response, and are tested with and without its removal.
"""

import tempfile
import warnings
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammainc

from brainggm import change_test
from brainggm.cohort import make_settings
from brainggm.cohort._phases import PhaseLoader
from brainggm.cohort._runs import find_runs
from brainggm.exceptions import BrainGGMWarning
from change_data import forrest
from harness import Study, markdown, rate, real_files, working_on

Floats = NDArray[np.float64]
Event = tuple[float, float, str]

N_DRAWS, N_SUBJECTS, N_REGIONS, T_R, DELAY = 400, 12, 12, 2.0, 4.0


class Design(NamedTuple):
    """The events of each run, the run's frames, the two phases, and any options."""

    events: list[Event]
    n_frames: int
    phases: tuple[str, str] = ("a", "b")
    n_runs: int = 1
    event_gap: float | None = None
    rest: bool = False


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
DESIGNS = {
    "joined": Design(trials(2, 2, 15, ["1", "1", "2"]), 190, ("a1+a2", "b1+b2")),
    "spaced": Design(trials(5, 1.5, 6, [""]), 190, event_gap=4),
    "implicit-rest": Design([(40 + 70 * k, 24, "a") for k in range(5)], 190, ("rest", "a")),
    "one-block": Design([(4, 20, "a"), (34, 20, "b")], 32, n_runs=6),
    "one-block-unequal": Design([(4, 20, "a"), (34, 50, "b")], 46, n_runs=6),
    "one-longer-block-unequal": Design([(4, 40, "a"), (54, 100, "b")], 80, n_runs=4),
    "evoked-regular": Design(REGULAR, 190),
    "evoked-irregular": Design(IRREGULAR, 190),
    "evoked-regular-rest": Design(REGULAR, 190, rest=True),
}


@cache
def rest_runs() -> list[list[Floats]]:
    """Read the band-passed rest runs that have no dead region."""
    runs = (np.load(path).astype(np.float64) for path in real_files("motion/*_rest.npy"))
    return [[run] for run in runs if run.std(axis=0).min() > 0]


def response(events: Sequence[Event], n_frames: int, maps: Floats, rng: Any) -> Floats:
    """Simulate a subject's response, with a gain and a delay of its own in every region."""
    times = np.arange(n_frames)[:, None] * T_R - rng.uniform(-1, 1) - rng.uniform(-1, 1, N_REGIONS)
    gains = maps * rng.uniform(0.5, 1.5) * rng.uniform(0.5, 1.5, maps.shape)

    def step(since: float) -> Floats:
        later = np.maximum(times - since, 0)
        return (gammainc(6, later) - gammainc(16, later) / 6) * 6 / 5

    return sum(gains["ab".index(name)] * (step(at) - step(at + long)) for at, long, name in events)


def write_cohort(design: Design, evoked: bool, folder: Path, rng: Any) -> pd.DataFrame:
    """Write a draw's runs and events, and return their manifest."""
    people = rest_runs() if design.rest else forrest()
    regions = rng.choice(people[0][0].shape[1], N_REGIONS, replace=False)
    # In standard deviations of the run. Each condition drives the regions in its own way.
    maps = rng.normal(0, 2, (2, N_REGIONS))
    events, rows = folder / "events.tsv", []
    table = pd.DataFrame(design.events, columns=["onset", "duration", "trial_type"])
    table.to_csv(events, sep="\t", index=False)
    for subject in rng.choice(len(people), N_SUBJECTS, replace=False):
        stretches = [
            run[start : start + design.n_frames, regions]
            for run in people[subject]
            for first in [rng.integers(min(design.n_frames, len(run) - design.n_frames + 1))]
            for start in range(first, len(run) - design.n_frames + 1, design.n_frames)
        ]
        for number, place in enumerate(rng.choice(len(stretches), design.n_runs, replace=False)):
            run, path = stretches[place], folder / f"{subject}_{number}.npy"
            if evoked:
                run = run + run.std(axis=0) * response(design.events, len(run), maps, rng)
            np.save(path, run)
            rows += [(subject, phase, number, path, events, T_R) for phase in design.phases]
    return pd.DataFrame(rows, columns=["subject", "phase", "run", "path", "events", "t_r"])


def pvalue(manifest: pd.DataFrame, design: Design, regress_evoked: bool, rng: Any) -> float:
    """Load the phases as a cohort run does, and test them."""
    reference, target = design.phases
    options = {"event_delay": DELAY, "event_gap": design.event_gap}
    options |= {"regress_evoked": regress_evoked, "orientation": "time-by-regions"}
    settings, data = make_settings(options, reference=reference, target=target), {}
    for subject, runs in find_runs(manifest, settings).items():
        loader = PhaseLoader(runs, settings, reference)
        data[subject] = {phase: loader.load(phase) for phase in design.phases}
        data[subject] |= loader.by_recording()
    return change_test(data, reference=reference, target=target, n_resamples=199, rng=rng).pvalue


def draw(study: Study, cell: str, number: int) -> list[float]:
    """Return the p-value as it is, and where a response was added also after its removal."""
    rng, evoked = study.rng(cell, number), cell.startswith("evoked")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", BrainGGMWarning)
        manifest = write_cohort(DESIGNS[cell], evoked, Path(folder), rng)
        return [pvalue(manifest, DESIGNS[cell], on, rng) for on in [False, True][: 1 + evoked]]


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
