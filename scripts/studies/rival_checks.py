"""Measure how often the checks of rival explanations err, and what they say of real data.

It prints the tables of results/rival_checks.md. Every cell needs BRAINGGM_DATA.

For instance:
  python scripts/studies/rival_checks.py                         everything
  python scripts/studies/rival_checks.py 'motion*' --draws 20    a quick look at some cells
  python scripts/studies/rival_checks.py findings                the real comparisons alone
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, signal

import change_data as data
from brainggm import RegionSeries, association_test, change_test
from brainggm.exceptions import BrainGGMWarning
from brainggm.inference import PhaseWeights, summarize_phase
from brainggm.inference._across_runs._check import Question
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._direct_edges import measure_direct_edges
from brainggm.inference._across_runs._edges_without_stimulus import EdgesWithoutStimulus
from brainggm.inference._across_runs._filter_check import FilterCheck
from brainggm.inference._across_runs._global_signal_check import GlobalSignalCheck
from brainggm.inference._across_runs._lineup import line_up
from brainggm.inference._across_runs._motion_check import MotionCheck
from brainggm.inference._across_runs._order_check import order_check
from brainggm.inference._across_runs._pair_tables import PairTables
from brainggm.inference._across_runs._resampling import Resampling
from brainggm.inference._across_runs._shared_change import gram_matrix, shared_change
from brainggm.inference._across_runs._stimulus_check import StimulusCheck
from brainggm.inference._across_runs._survey import take_survey
from brainggm.inference._across_runs._variables import Model
from brainggm.simulation import phase_randomize
from change_data import Floats, Generator
from harness import ALPHA, Study, markdown, rate, real_files, working_on

N_RESAMPLES = 199
PHASES = PhaseWeights.between("a", "b")
LATE_FRAMES = 6
RESTING_BAND = 0.01, 0.08
# What the haemodynamics let through, and a TR of 2 s samples without aliasing.
BOLD_BAND = 0.01, 0.15

Cohort = list[Sequence[Any]]


class Cell(NamedTuple):
    """A row of the table. ``cohort`` draws each subject's two phases.

    The ``design`` is "cohort", "groups", or "association" for groups in the second phase alone.
    """

    label: str
    check: str
    cohort: Callable[[Generator], Cohort]
    n_draws: int = 400
    design: str = "cohort"


def _scored(values: Floats) -> Floats:
    return (values - values.mean(axis=0)) / values.std(axis=0)


def _coupled(values: Floats, change: float) -> Floats:
    """Add to each of the first ten regions that much of one of the last ten."""
    return np.hstack([values[:, :10] + change * values[:, -10:], values[:, 10:]])


def _filtered(values: Floats, band: Any, kind: str) -> Floats:
    return signal.sosfiltfilt(signal.butter(4, band, kind, fs=1, output="sos"), values, axis=0)


def _run(values: Floats, **known: Any) -> RegionSeries:
    return RegionSeries(values, np.arange(values.shape[1]), **known)


@cache
def _people() -> pd.DataFrame:
    """Read one rest run and its displacement of 90 people."""
    path = real_files("motion/manifest.tsv")[0]
    table = pd.read_csv(path, sep="\t", dtype={"subject": str}, index_col="subject")
    table["run"] = [
        RegionSeries(
            np.load(path.parent / row.path),
            motion=np.append(np.nan, np.loadtxt(path.parent / row.motion, skiprows=1)),
            t_r=row.t_r,
        )
        for row in table.itertuples()
    ]
    return table


@cache
def _film(band: Any) -> Floats:
    """Return the mean of SONG's subjects in an episode, which has one frame a second."""
    mean = np.mean([_scored(runs["movie"][0].data) for runs in data.song().values()], axis=0)
    return _filtered(mean, band, "bandpass") if band else mean


def _halves(run: RegionSeries) -> list[RegionSeries]:
    return [run[: len(run) // 2], run[len(run) // 2 :]]


@cache
def _short_pool() -> list[list[RegionSeries]]:
    runs = {run.data.tobytes(): run for run in _people()["run"]}  # One is listed twice.
    return [
        [
            _run(_scored(half.data[:, ::2]), motion=half.motion, t_r=half.t_r)
            for half in _halves(run)
        ]
        for run in runs.values()
        if run.data.std(axis=0).all()
    ]


def short_runs(n_subjects: int, rng: Generator) -> Cohort:
    """Deal the halves of different people's rest runs to the phases at random."""
    chosen = rng.choice(len(_short_pool()), n_subjects, replace=False)
    return [[_short_pool()[person][k] for k in rng.permutation(2)] for person in chosen]


def long_runs(n_subjects: int, rng: Generator, step: int = 4) -> Cohort:
    """Deal SONG's two rest runs at random. Its 8 people recur, with their phases randomised."""
    people, cohort = list(data.song().values()), []
    for number in range(n_subjects):
        runs = [_scored(run.data[:, ::step]) for run in people[number % len(people)]["rest"]]
        if number >= len(people):
            runs = [phase_randomize(run, rng=rng) for run in runs]
        cohort.append([_run(runs[k], t_r=1.0) for k in rng.permutation(2)])
    return cohort


def unfiltered_runs(n_subjects: int, rng: Generator) -> Cohort:
    """Cut stretches of Forrest's runs at random times, so that subjects share no time course."""
    cohort = []
    for person in rng.choice(len(data.forrest()), n_subjects, replace=False):
        runs = (data.forrest()[person][k][:, ::2] for k in rng.permutation(3)[:2])
        stretches = (run[rng.integers(len(run) - 250) :][:250] for run in runs)
        cohort.append([_run(_scored(values), t_r=2.0) for values in stretches])
    return cohort


def watching(
    runs: Callable[[int, Generator], Cohort],
    n_subjects: int,
    rng: Generator,
    *,
    strength: Any = 2.0,
    change: float = 0.0,
    flaws: bool = False,
    band: Any = None,
) -> Cohort:
    """Add the film's response to the second phase, with each subject's own gains and delay.

    Subjects take the values of ``strength`` in turn. With ``flaws`` a tenth of the frames are
    censored, the runs end unequally, and the first subject is late.
    """
    cohort = runs(n_subjects, rng)
    t_r, n_regions = cohort[0][1].t_r, cohort[0][1].shape[1]
    film = _film(band)
    film = film[:, np.linspace(0, film.shape[1] - 1, n_regions).round().astype(int)]
    start, strengths = rng.uniform(30, len(film) - 650), np.resize(strength, n_subjects)
    for number, (rest, run) in enumerate(cohort):
        frames = np.arange(len(run))
        delay = rng.uniform(-2, 2) + t_r * LATE_FRAMES * (flaws and not number)
        whole, part = divmod(start - delay + t_r * frames, 1)
        before, after = (film[whole.astype(int) + step] for step in (0, 1))
        gains = strengths[number] * rng.uniform(0.5, 1.5) * rng.uniform(0.7, 1.3, n_regions)
        values = _coupled(run.data, change) + gains * (before + part[:, None] * (after - before))
        if flaws:
            frames = frames[: round(len(run) * rng.uniform(0.8, 1))]
            frames = frames[rng.random(len(frames)) > 0.1]
        cohort[number] = rest, _run(values[frames], frames=frames, t_r=t_r)
    return cohort


def moving(n_subjects: int, rng: Generator, *, power: float, change: float = 0.0) -> Cohort:
    """Add an artefact to both phases, of which the second has about twice the displacement.

    Each run keeps its real trace of displacement, rescaled. The artefact is that trace to some
    ``power``, times noise that neighbouring regions share, times the subject's susceptibility.
    """
    cohort = short_runs(n_subjects, rng)
    patterns = ndimage.gaussian_filter1d(rng.standard_normal((3, cohort[0][0].shape[1])), 2, axis=1)
    patterns /= np.sqrt(np.sum(patterns**2, axis=0).mean())
    for number, runs in enumerate(cohort):
        susceptibility, phases = rng.uniform(0.4, 0.8), []
        for phase, run in enumerate(runs):
            moved = np.nan_to_num(run.motion) * 2**phase * rng.lognormal(0, 0.3)
            noise = rng.standard_normal((len(run), 3)) @ patterns
            artefact = susceptibility * (moved[:, None] / 0.15) ** power * noise
            phases.append(_run(_coupled(run.data, phase * change) + artefact, motion=moved))
        cohort[number] = phases
    return cohort


def drifting(n_subjects: int, rng: Generator, *, change: float) -> Cohort:
    """Couple regions by 0.2 more in a phase's second run than in its first, by ``change`` after."""
    cohort = long_runs(n_subjects, rng)
    for number, runs in enumerate(cohort):
        stretches = [half for run in runs for half in np.split(run.data, 2)]
        steps = zip(rng.permutation(4), (-0.1, 0.1, change), strict=False)
        first, second, other = (_run(_coupled(stretches[k], step)) for k, step in steps)
        cohort[number] = [first, second], other
    return cohort


def filtered(rng: Generator, *, band: float, kind: str) -> Cohort:
    """Filter a random stretch of the second phase of 8 subjects, and keep no record of it."""
    rows = slice(start := rng.integers(300), start + 300)
    return [(a[rows], _run(_filtered(b.data[rows], band, kind))) for a, b in long_runs(8, rng)]


def without_global_signal(values: Floats, rng: Generator, how: str) -> Floats:
    """Regress out the regions' mean, a weighted one, or one that holds a twentieth of noise."""
    values = values - values.mean(axis=0)
    weights = rng.lognormal(0, 0 if how == "mean" else 0.5, values.shape[1])
    mean = values @ weights
    if how == "noisy":
        noise = phase_randomize(mean[:, None], rng=rng)[:, 0]
        mean = mean + noise / np.sqrt(19)
    return values - np.outer(mean, mean @ values / (mean @ mean))


def regressing(
    runs: Callable[[int, Generator], Cohort],
    n_subjects: int,
    rng: Generator,
    *,
    how: str = "weighted",
    phases: Sequence[int] = (1,),
    step: int = 1,
) -> Cohort:
    """Regress the global signal out of some phases of every subject, or of every other one."""
    cohort = [list(own) for own in runs(n_subjects, rng)]
    for own in cohort[::step]:
        for phase in phases:
            own[phase] = _run(without_global_signal(own[phase].data, rng, how))
    return cohort


def real_phases(rng: Generator) -> Cohort:
    """Take two real phases of 6 subjects of one study, and cut one phase to 40 frames or more."""
    study = [data.song_runs, data.propofol][rng.integers(2)]()
    phases = rng.choice(list(max(study.values(), key=len)), 2, replace=False)
    having = [[own[p][0] for p in phases] for own in study.values() if set(phases) <= set(own)]
    n_frames = round(40 * 15 ** rng.random())
    return [(having[k][0], having[k][1][:n_frames]) for k in rng.permutation(len(having))[:6]]


def _cells() -> Iterator[tuple[str, Cell]]:
    short, long = partial(watching, short_runs, band=RESTING_BAND), partial(watching, long_runs)
    wide_runs = partial(long_runs, step=1)
    wide, unfiltered = partial(watching, wide_runs), partial(watching, unfiltered_runs)
    stimulus = {
        **{
            f"short-{n}": (f"Response, short runs, {n}", partial(short, n))
            for n in (6, 7, 8, 12, 17, 26)
        },
        **{
            f"wide-{n}": (f"Response, long runs of 200 regions, {n}", partial(wide, n))
            for n in (6, 8, 12)
        },
        **{
            f"unfiltered-{n}": (
                f"Response, unfiltered runs, {n}",
                partial(unfiltered, n, band=BOLD_BAND),
            )
            for n in (6, 8, 12)
        },
        "aliased": ("Response too fast for the TR, 8", partial(unfiltered, 8), 100),
        "flawed": ("Response, flawed long runs, 17", partial(long, 17, flaws=True)),
        "groups": (
            "Thrice the response in 12 of 24",
            partial(short, 24, strength=(1, 3)),
            400,
            "groups",
        ),
        "absent": ("No response, short runs, 17", partial(short_runs, 17)),
        "change-8": ("Response and change, short runs, 8", partial(short, 8, change=0.4), 100),
        "change": ("Response and change, short runs, 17", partial(short, 17, change=0.4), 100),
        "change-alone": ("That change alone", partial(short, 17, change=0.4, strength=0), 100),
        "change-long": ("Response and change, long runs, 17", partial(long, 17, change=0.3), 100),
        "change-long-alone": ("That change alone", partial(long, 17, change=0.3, strength=0), 100),
    }
    motion = {
        "root-17": ("Artefact as the root of displacement, 17", partial(moving, 17, power=0.5)),
        "linear-17": ("Artefact as displacement, 17", partial(moving, 17, power=1)),
        "linear-60": ("Artefact as displacement, 60", partial(moving, 60, power=1)),
        "alike": ("No artefact, and halves dealt at random, 17", partial(short_runs, 17)),
        "change": ("That artefact and a change, 17", partial(moving, 17, power=1, change=1), 100),
    }
    order = {
        "equal": ("A change as large as a repeat's, 17", partial(drifting, 17, change=0.2)),
        "larger": ("A change twice as large, 17", partial(drifting, 17, change=0.4), 100),
    }
    filters = {
        kind: (f"A {kind} at {band} Hz, 8", partial(filtered, band=band, kind=kind), 100)
        for kind, band in (("lowpass", 0.1), ("highpass", 0.04))
    }
    edges = {
        "long-6": ("Edges, response, long runs, 6", partial(long, 6), 100),
        "long-12": ("Edges, response, long runs, 12", partial(long, 12), 100),
        "short-12": ("Edges, response, short runs, 12", partial(short, 12), 100),
    }
    tables = {"stimulus": stimulus, "edges": edges, "motion": motion, "order": order}
    tables["filter"] = filters
    for check, table in tables.items():
        for name, (label, *rest) in table.items():
            yield f"{check}-{name}", Cell(label, check, *rest)
    in_short, in_unfiltered = partial(regressing, short_runs), partial(regressing, unfiltered_runs)
    both = (0, 1)
    global_signal = {
        "phase": ("in one phase, short runs, 8", partial(in_short, 8), "cohort"),
        "unfiltered": ("in one phase, unfiltered runs, 8", partial(in_unfiltered, 8), "cohort"),
        "noisy": ("in one phase, with noise, 8", partial(in_short, 8, how="noisy"), "cohort"),
        "again": (
            "once more in one phase, long runs, 8",
            partial(regressing, wide_runs, 8, how="mean"),
            "cohort",
        ),
        "group": ("in 6 of 12, one phase", partial(in_short, 12, step=2), "association"),
        "group-phase": ("in one of two phases of 6 of 12", partial(in_short, 12, step=2), "groups"),
        "group-both": (
            "in both phases of 6 of 12",
            partial(in_short, 12, step=2, phases=both),
            "groups",
        ),
        "everywhere": ("in all runs of 12", partial(in_short, 12, phases=both), "groups"),
    }
    for name, (label, cohort, design) in global_signal.items():
        yield (
            f"global-{name}",
            Cell(f"Global signal regressed {label}", "global", cohort, 400, design),
        )
    yield "global-real", Cell("Real phases as they are, one cut short, 6", "global", real_phases)


CELLS = dict(_cells())


def draw(cell: Cell, rng: Generator) -> dict[str, Any]:
    """Run the test and one check, without the tables of regions and pairs."""
    weights = PhaseWeights.alone("b") if cell.design == "association" else PHASES
    summaries = {
        f"{number:03}": {
            name: summarize_phase(run, name)
            for name, run in zip("ab", runs, strict=True)
            if name in weights.phases
        }
        for number, runs in enumerate(cell.cohort(rng))
    }
    survey = take_survey(summaries, weights)
    lineup, rows = line_up(summaries, survey, "correlation"), np.arange(len(summaries))
    model = Model(Design.of_mean(len(rows)), rows)
    if cell.design != "cohort":
        model = Model(Design.of_variable(rows % 2), rows, groups=("even", "odd"))
    gram, lined_up = gram_matrix(lineup.vectors), (summaries, survey, lineup)
    question = Question(
        model, gram, lineup.vectors.shape[1], ALPHA, Resampling.of(N_RESAMPLES, rng)
    )
    record = {"plain": shared_change(gram, model.design, N_RESAMPLES, rng).pvalue}
    if cell.check == "filter":
        return record | {"applies": bool(FilterCheck(*lined_up).run(model))}
    if cell.check == "global":
        return record | {"applies": bool(GlobalSignalCheck(*lined_up).run(model))}
    if cell.check == "edges":
        return record | _edges_rejected(question, *lined_up)
    if cell.check == "stimulus":
        check, synchrony = StimulusCheck(*lined_up).run(question)
        named = synchrony.by_run().query("not in_step")
        record["named"] = dict(zip(named["subject"], named["lag"], strict=True))
    elif cell.check == "motion":
        motion = MotionCheck(*lined_up, question)
        check, record["said"] = motion.adjusted(), any(motion.differences())
    else:
        check = order_check(question, weights, lineup)
    return record | {"applies": bool(check), "check": check.pvalue if check else record["plain"]}


def _edges_rejected(question: Question, *lined_up: Any) -> dict[str, float]:
    """Return the share of all tested edges whose own p-value rejects, with the response and not."""
    direct, model = measure_direct_edges(*lined_up, 1)[0], question.model
    tables = PairTables(
        design=model.design, value="change", alpha=ALPHA, resampling=question.resampling
    )
    table = direct.table(model, tables, ALPHA, 0.05).rows.assign(status="stronger")
    edges = EdgesWithoutStimulus(direct, table, model)
    StimulusCheck(*lined_up).run(question, edges)
    rejected = edges.table(ALPHA)[["pvalue_uncorrected", "pvalue_without_stimulus"]] <= ALPHA
    return dict(zip(("with", "without"), rejected.mean(), strict=True))


def measure(study: Study, name: str) -> dict[str, str]:
    """Return a cell's row. Where a check does not apply, the plain test's answer stands."""
    cell = CELLS[name]
    draws = study.draws(name, cell.n_draws, lambda number: draw(cell, study.rng(name, number)))
    if cell.check == "edges":
        plain, check = (f"{np.mean([one[k] for one in draws]):.3f}" for k in ("with", "without"))
        return {"Cell": cell.label, "Plain test rejects": plain, "Check rejects": check}
    row = {
        "Cell": cell.label,
        "Plain test rejects": rate([one["plain"] for one in draws]),
        "Check applies": f"{sum(one['applies'] for one in draws)} of {len(draws)}",
    }
    if cell.check not in ("filter", "global"):
        row["Check rejects"] = rate([one["check"] for one in draws])
    if cell.check == "motion":
        row["Motion said to differ"] = f"{sum(one['said'] for one in draws)} of {len(draws)}"
    if cell.check == "stimulus":
        named = [one["named"] for one in draws]
        late = [lags.pop("000") for lags in named if "000" in lags and name == "stimulus-flawed"]
        row["Draws that name someone in step"] = str(sum(map(bool, named)))
        row["Late one named"] = f"{len(late)}, median lag {np.nanmedian(late):g}" if late else ""
    return row


def _alternating(run: RegionSeries) -> list[RegionSeries]:
    odd = np.arange(len(run)) // 120 % 2 == 0
    return [run[odd], run[~odd]]


def _by_motion(run: RegionSeries) -> list[RegionSeries]:
    return sorted(_halves(run), key=lambda half: np.nanmean(half.motion))


def _comparisons() -> Iterator[tuple[str, Any]]:
    """Yield every real comparison, as each subject's two phases or as a finished result."""
    song, people = list(data.song().values()), _people()
    for name, cohort in ("SONG", data.song()), ("Propofol", data.propofol()):
        for a, b in combinations(max(cohort.values(), key=len), 2):
            yield f"{name}, {a} against {b}", [(s.get(a), s.get(b)) for s in cohort.values()]
    yield "SONG, rest against rest", [s["rest"] for s in song]
    yield "SONG, episode against episode", [s["movie"] for s in song]
    for k in 0, 1:
        label = f"SONG, odd against even two minutes of episode {k + 1}"
        yield label, [_alternating(s["movie"][k]) for s in song]
    for a, b in combinations(range(3), 2):
        yield f"Forrest, run {a + 1} against {b + 1}", [(s[a], s[b]) for s in data.forrest()]
    yield "Sherlock, movie against recall", [list(s.values()) for s in data.sherlock().values()]
    for site, own in ("both sites", people), *people.groupby("site"):
        yield f"Calmer against livelier half, {site}", list(map(_by_motion, own["run"]))
    for column in "site", "sex":
        own = people.dropna(subset=column)
        yield f"Rest, by {column}", association_test(dict(own["run"]), groups=own[column], rng=0)


def findings() -> list[dict[str, str]]:
    """Ask every real comparison, by the default route."""
    rows = []
    for label, result in _comparisons():
        if isinstance(result, list):
            phases = {n: dict(zip("ab", runs, strict=True)) for n, runs in enumerate(result)}
            result = change_test(phases, reference="a", target="b", rng=0)  # noqa: PLW2901
        row = {"Comparison": label, "Subjects": str(result.n_subjects)}
        row["Plain"] = f"{result.pvalue:.2g}; {result.size:.3f}"
        for check in result.checks.itertuples():
            row[check.check.capitalize()] = f"{check.pvalue:.2g}; {check.size:.3f}"
        row["Motion differs"] = " ".join(
            f"{record.values['pvalue']:.2g}"
            for record in result.records
            if record.code == "motion_differs"
        )
        rows.append(row | {"Out of step": str((~result.alignment["in_step"]).sum() or "")})
    return rows


def main(argv: Sequence[str] | None = None) -> None:
    """Run the chosen cells, and print their tables."""
    study, rows, real = Study("rival_checks", __doc__).parse(argv), [], []
    for name in study.choose([*CELLS, "findings"]):
        with working_on(name), warnings.catch_warnings(action="ignore", category=BrainGGMWarning):
            if name == "findings":
                real = study.once(name, findings)
            else:
                rows.append(measure(study, name))
    print(markdown(rows), markdown(real, "p-value; size" if real else ""), sep="\n")


if __name__ == "__main__":
    main()
