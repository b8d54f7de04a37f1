"""Measure the change test's level and what it finds in real data, and print the manual's tables.

Cells that need BRAINGGM_DATA are skipped without it.

Simulating is what costs. So a cell's simulated subjects are numbered, each with a seed of its
own, and a draw takes some of them from a pool many times its size. Where only the groups or the
tables are in question, the pool is lined up once.

For instance:
  python scripts/studies/change_calibration.py                        everything
  python scripts/studies/change_calibration.py 'groups*' --draws 20   a quick look at some cells
  python scripts/studies/change_calibration.py findings               the real cohorts alone
"""

import gc
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

import change_data as data
from brainggm import RegionSeries, change_test
from brainggm.exceptions import BrainGGMWarning
from brainggm.inference import PhaseSummary, compare_phases, summarize_phase
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._lineup import Lineup, line_up
from brainggm.inference._across_runs._pair_tables import PairTables
from brainggm.inference._across_runs._scores import score_subjects
from brainggm.inference._across_runs._shared_change import gram_matrix, shared_change
from brainggm.inference._across_runs._survey import take_survey
from brainggm.simulation import FractionalNoise
from change_data import Generator
from harness import ALPHA, Study, markdown, working_on

N_RESAMPLES = 199  # A level does not depend on it, as long as 0.05 is among the p-values.
PHASES = ("a", "b")
OPTIONS = {"reference": "a", "target": "b", "n_resamples": N_RESAMPLES}

Record = dict[str, float]
Maker = Callable[[Generator], Sequence[Any]]


@dataclass(frozen=True)
class Cell:
    """A row of one of the tables. ``draw`` takes the study's seed and the draw's generator."""

    name: str
    table: str
    label: str
    draw: Callable[[int, Generator], Record]
    n_draws: int = 400


def _summaries(phases: Sequence[Any]) -> dict[str, PhaseSummary]:
    return {name: summarize_phase(runs, name) for name, runs in zip(PHASES, phases, strict=True)}


@cache
def _member(make: Maker, seed: int, number: int) -> dict[str, PhaseSummary]:
    return _summaries(make(np.random.default_rng([seed, number])))


def _rejections(result: Any, null: Any = slice(None)) -> Record:
    record = {"Cohort": result.reject, "Any pair": (result.edges["pvalue"] <= ALPHA).any()}
    if (subjects := result.subjects.iloc[null])["pvalue"].notna().any():
        record["Subjects"] = (subjects["pvalue"] <= ALPHA).mean()
        record["Any subject, Holm"] = (subjects["pvalue_holm"] <= ALPHA).any()
    return record


def _test(cohort: list[dict[str, PhaseSummary]], rng: Generator, **options: Any) -> Any:
    return compare_phases(
        dict(enumerate(cohort)), kind="correlation", rng=rng, **OPTIONS, **options
    )


def pooled(seed: int, rng: Generator, *, make: Maker, n_subjects: int) -> Record:
    """Test subjects who do not change."""
    numbers = rng.choice(20 * n_subjects, n_subjects, replace=False)
    return _rejections(_test([_member(make, seed, number) for number in numbers], rng))


@cache
def _forrest_subject(
    subject: int, lone: int, alter: Any, version: int, seed: int, step: int
) -> Any:
    runs = [run[:, ::step] for run in data.forrest()[subject]]
    altered = alter(runs.pop(lone), np.random.default_rng([seed, subject, lone, version]))
    return _summaries([runs, altered])


def dealt(
    seed: int,
    rng: Generator,
    *,
    n_subjects: int = 15,
    alter: Any = data.untouched,
    n_null: int = 0,
    step: int = 3,
) -> Record:
    """Deal one of each subject's three real runs to the target, and alter it there.

    With ``n_null``, that many subjects stay unaltered, and only they are counted. Every
    ``step``-th region is used.
    """
    cohort = []
    for place, subject in enumerate(rng.choice(15, n_subjects, replace=False)):
        alteration = data.untouched if place < n_null else alter
        version = rng.integers(4) if alteration in (data.regressed, data.censored) else 0
        cohort.append(_forrest_subject(subject, rng.integers(3), alteration, version, seed, step))
    record = _rejections(_test(cohort, rng), slice(n_null or None))
    return {name: v for name, v in record.items() if not n_null or "ubject" in name}


def few_repeats(seed: int, rng: Generator) -> Record:
    """Test 17 subjects of whom three have a repeat, and one is five times as short."""
    numbers = rng.choice(340, 17, replace=False)
    makers = [_REPEATED] * 3 + [_SHORT] + [_SINGLE] * 13
    return _rejections(
        _test([_member(m, seed, n) for m, n in zip(makers, numbers, strict=True)], rng)
    )


def person(seed: int, rng: Generator, *, frames: Sequence[list[int]], change: float = 0) -> Record:
    """Test one person's simulated runs."""
    runs = {
        phase: [data.varying_run(n, rng, shift) for n in lengths]
        for phase, lengths, shift in zip(PHASES, frames, (0, change), strict=True)
    }
    return _rejections(change_test({"one": runs}, rng=rng, **OPTIONS))


def one_against(seed: int, rng: Generator, *, makers: list[Maker], n_first: int) -> Record:
    """Test two groups of simulated subjects whose changes are alike."""
    numbers = rng.choice(20 * len(makers), len(makers), replace=False)
    cohort = [_member(make, seed, number) for make, number in zip(makers, numbers, strict=True)]
    groups = {subject: subject >= n_first for subject in range(len(cohort))}
    return _rejections(_test(cohort, rng, groups=groups))


def _due_to(rng: Generator) -> tuple[float, list[Any]]:
    motion = rng.uniform(0, 1)
    return motion, [data.varying_run(300, rng), data.varying_run(300, rng, 0.4 * motion)]


@cache
def _mover(seed: int, number: int) -> tuple[float, dict[str, PhaseSummary]]:
    motion, phases = _due_to(np.random.default_rng([seed, number]))
    return motion, _summaries(phases)


def due_to_covariate(seed: int, rng: Generator, *, grouped: bool, adjusted: bool) -> Record:
    """Test 24 subjects whose change is proportional to a covariate, which one group has more of."""
    motion, cohort = zip(
        *(_mover(seed, n) for n in rng.choice(960, 24, replace=False)), strict=True
    )
    ranks = np.argsort(np.argsort(motion + 0.25 * rng.standard_normal(24)))
    groups = dict(enumerate(ranks >= 15)) if grouped else None
    covariates = pd.DataFrame({"motion": motion}) if adjusted else None
    return _rejections(_test(list(cohort), rng, groups=groups, covariates=covariates))


def _lined_up(cohort: dict[Any, Any], kind: str) -> tuple[Lineup, Any]:
    survey = take_survey(cohort, PHASES, kind)
    return line_up(cohort, survey), survey.regions


def _tables(
    lineup: Lineup, regions: Any, design: Design, rng: Generator, networks: Any = None
) -> Any:
    tables = PairTables(design=design, alpha=ALPHA, n_resamples=N_RESAMPLES, rng=rng, n_threads=1)
    return tables.build(lineup, regions, networks)[:2]


@cache
def _real_lineup(read: Any, reference: str, target: str) -> tuple[Lineup, Any, Any]:
    both = [given for given in read().values() if reference in given and target in given]
    cohort = {n: _summaries([given[reference], given[target]]) for n, given in enumerate(both)}
    lineup, regions = _lined_up(cohort, "auto")
    return lineup, regions, gram_matrix(lineup.vectors)


def relabelled(
    seed: int, rng: Generator, *, source: tuple[Any, ...], n_first: int, n_covariates: int = 0
) -> Record:
    """Give real subjects, who do change, random groups and covariates."""
    lineup, regions, gram = _real_lineup(*source)
    covariates = rng.standard_normal((len(gram), n_covariates))
    design = Design.of_groups(rng.permutation(len(gram)) >= n_first, covariates)
    edges, _ = _tables(lineup, regions, design, rng)
    return {
        "Cohort": shared_change(gram, design, N_RESAMPLES, rng).pvalue <= ALPHA,
        "Any pair": (edges["pvalue"] <= ALPHA).any(),
    }


def _planted(rng: Generator) -> list[Any]:
    factors = zip((1200, 700), data.planted_design()[0], strict=True)
    return [FractionalNoise(0.72).sample(n, 268, rng=rng) @ factor for n, factor in factors]


@lru_cache(maxsize=1)
def _pool_lineup(make: Maker, seed: int, size: int, kind: str) -> tuple[Lineup, Any]:
    generators = (np.random.default_rng([seed, number]) for number in range(size))
    return _lined_up({n: _summaries(make(rng)) for n, rng in enumerate(generators)}, kind)


def _some(pool: Lineup, n_subjects: int, rng: Generator) -> Lineup:
    rows = rng.choice(len(pool.subjects), n_subjects, replace=False)
    arrays = {name: values[rows] for name, values in vars(pool).items() if name != "subjects"}
    return Lineup(subjects=[pool.subjects[row] for row in rows], **arrays)


def many(seed: int, rng: Generator, *, make: Maker, n_subjects: int) -> Record:
    """Test so many unchanged subjects that their whitening of regions is the pool's."""
    pool, regions = _pool_lineup(make, seed, 20 * n_subjects, "correlation")
    lineup, design = _some(pool, n_subjects, rng), Design.of_mean(n_subjects)
    result = SimpleNamespace(
        reject=shared_change(gram_matrix(lineup.vectors), design, N_RESAMPLES, rng).pvalue <= ALPHA,
        edges=_tables(lineup, regions, design, rng)[0],
        subjects=score_subjects(lineup, PHASES, ALPHA)[0],
    )
    return _rejections(result)


def pairs(seed: int, rng: Generator, *, make: Maker, n_subjects: int) -> Record:
    """Compare the table of partial correlations with the truth."""
    pool, regions = _pool_lineup(make, seed, 400, "partial")
    lineup, design = _some(pool, n_subjects, rng), Design.of_mean(n_subjects)
    edges, networks = _tables(lineup, regions, design, rng, {r: r % 8 for r in regions.tolist()})
    truth = np.zeros((len(regions), len(regions)))
    for pair, change in data.planted_design()[1].items() if make is _planted else ():
        truth[pair] = change
    truth = truth[edges["region_i"], edges["region_j"]]
    changed, named, found = truth != 0, edges["pvalue"] <= ALPHA, edges["qvalue"] <= ALPHA
    covered = (edges["lower"] <= truth) & (truth <= edges["upper"])
    record = {
        "Unchanged pair named": named[~changed].any(),
        "FDR": found[~changed].sum() / max(found.sum(), 1),
        "Coverage": covered.mean(),
    }
    if not changed.any():
        return record | {"Network named": (networks["pvalue"] <= ALPHA).any()}
    return record | {
        "All five named": named[changed].all(),
        "Their coverage": covered[changed].mean(),
        "Their estimate": edges["difference"][changed].mean(),
    }


def _surrogates(rng: Generator, n_regions: int, frames: Any = ((1100, 1100), (300,))) -> list[Any]:
    return [[data.surrogate(n, n_regions, rng) for n in lengths] for lengths in frames]


def _unequal_memory(rng: Generator, n_regions: int) -> list[Any]:
    run = partial(data.autoregressive, 300, n_regions, rng=rng)
    return [[run(0.0), run(0.0)], run(0.8)]


def _altered(rng: Generator, n_regions: int, alter: Any) -> list[Any]:
    run = partial(data.autoregressive, 300, n_regions, 0.5, rng)
    return [[run(), run()], alter(run(), rng)]


def _varying(rng: Generator, frames: Any, change: float = 0.0) -> list[Any]:
    shifts = zip(frames, (0, change), strict=True)
    return [[data.varying_run(n, rng, shift) for n in lengths] for lengths, shift in shifts]


_REPEATED = partial(_varying, frames=((600, 300), (450,)))
_SINGLE = partial(_varying, frames=((600,), (450,)))
_SHORT = partial(_varying, frames=((120,), (90,)))
_LONG_CHANGE = partial(_varying, frames=((600,), (600,)), change=0.3)
_SHORT_CHANGE = partial(_varying, frames=((120,), (120,)), change=0.3)
_REST_PAIRS = partial(_surrogates, n_regions=268, frames=((1200,), (700,)))
_SHERLOCK, _PROPOFOL = (data.sherlock, "movie", "recall"), (data.propofol, "awake", "mild")


def _cells(table: str, draw: Any, rows: dict[str, tuple[str, dict[str, Any]]]) -> list[Cell]:
    return [Cell(name, table, label, partial(draw, **kw)) for name, (label, kw) in rows.items()]


def _pools(name: str, label: str, make: Any, sizes: dict[int, int]) -> list[Cell]:
    """Make a cell for each number of subjects, with its number of regions."""
    return [
        Cell(
            f"{name}-{n}",
            "Level",
            f"{label}; {n} subjects, {p} regions",
            partial(many if n >= 100 else pooled, make=partial(make, n_regions=p), n_subjects=n),
        )
        for n, p in sizes.items()
    ]


# fmt: off
CELLS = [
    *_cells("Level", dealt, {
        "forrest": ("Forrest, runs dealt at random; 15 subjects, 267 regions", {"step": 1}),
        "forrest-8": ("Forrest; 8 subjects, 89 regions", {"n_subjects": 8}),
        "forrest-confounds": ("Forrest, 36 more confounds; 15 subjects, 267 regions",
                              {"alter": data.regressed, "step": 1}),
        "forrest-censored": ("Forrest, a quarter censored; 15 subjects, 89 regions",
                             {"alter": data.censored}),
        "forrest-others": ("Forrest, 4 unchanged among 8 changed subjects; 89 regions",
                           {"n_subjects": 12, "alter": data.coupled, "n_null": 4}),
    }),
    *_pools("length", "Surrogates, 1100 v 300 frames", _surrogates, {8: 100, 17: 268, 100: 60}),
    *_pools("length-few", "Surrogates, 1100 v 300 frames", _surrogates, {17: 8}),
    *_pools("memory", "Independent v AR(1) 0.8", _unequal_memory, {8: 60, 17: 60, 100: 60}),
    *_pools("confounds", "36 more confounds in 300 frames",
            partial(_altered, alter=data.regressed), {8: 8, 100: 60}),
    *_pools("censored", "A quarter of 300 frames censored",
            partial(_altered, alter=data.censored), {17: 60}),
    Cell("few-repeats", "Level", "Varying runs; 17 subjects, 3 with a repeat", few_repeats),
    *_cells("One person", person, {
        "person": ("5 v 5 runs of 300 frames", {"frames": [[300] * 5] * 2}),
        "person-unequal": ("6 runs of 600 frames v 4 of 150", {"frames": [[600] * 6, [150] * 4]}),
        "person-change": ("5 v 5, with a change", {"frames": [[300] * 5] * 2, "change": 0.3}),
    }),
    *_cells("Groups and covariates", relabelled, {
        "groups": ("Sherlock, random groups of 5 and 12", {"source": _SHERLOCK, "n_first": 5}),
        "groups-covariates": ("the same, with two random covariates",
                              {"source": _SHERLOCK, "n_first": 5, "n_covariates": 2}),
        "groups-one": ("Sherlock, 1 against 16", {"source": _SHERLOCK, "n_first": 1}),
        "groups-propofol": ("Propofol, random groups of 5 and 9",
                            {"source": _PROPOFOL, "n_first": 5}),
    }),
    *_cells("Groups and covariates", one_against, {
        "groups-noisy": ("Simulated, 5 with 120 frames against 12 with 600",
                         {"makers": [_SHORT_CHANGE] * 5 + [_LONG_CHANGE] * 12, "n_first": 5}),
        "groups-patient": ("Simulated, 1 against 19",
                           {"makers": [_LONG_CHANGE] * 20, "n_first": 1}),
    }),
    *_cells("Groups and covariates", due_to_covariate, {
        "covariate": ("Simulated change due to a covariate, adjusted",
                      {"grouped": False, "adjusted": True}),
        "covariate-raw": ("the same, not adjusted", {"grouped": False, "adjusted": False}),
        "covariate-groups": ("Simulated groups of 15 and 9 that differ through it, adjusted",
                             {"grouped": True, "adjusted": True}),
        "covariate-groups-raw": ("the same, not adjusted", {"grouped": True, "adjusted": False}),
    }),
    *_cells("Pairs", pairs, {
        "pairs-17": ("Five changed, 17 subjects", {"make": _planted, "n_subjects": 17}),
        "pairs-60": ("Five changed, 60 subjects", {"make": _planted, "n_subjects": 60}),
        "pairs-rest-17": ("Surrogates, 17 subjects", {"make": _REST_PAIRS, "n_subjects": 17}),
        "pairs-rest-60": ("Surrogates, 60 subjects", {"make": _REST_PAIRS, "n_subjects": 60}),
    }),
]
# fmt: on


def forget_pools() -> None:
    """Free the summaries that a finished cell kept."""
    _member.cache_clear()
    _forrest_subject.cache_clear()


FINDINGS = {
    "Sherlock excerpt": (data.sherlock, [("movie", "recall")]),
    "SONG": (data.song, [("rest", "movie"), ("movie", "attention"), ("rest", "attention")]),
    "Propofol": (data.propofol, [("awake", "mild"), ("awake", "deep")]),
}


def cell_row(study: Study, cell: Cell) -> dict[str, str]:
    """Return the means of a cell's draws."""

    def draw(number: int) -> Record:
        gc.freeze()  # statsmodels collects garbage in every Holm correction, which takes longer.
        return cell.draw(study.seed, study.rng(cell.name, number))

    draws = pd.DataFrame(study.draws(cell.name, cell.n_draws, draw), dtype=float)
    forget_pools()
    label = cell.label if len(draws) == cell.n_draws else f"{cell.label} [{len(draws)} draws]"
    return {"Design": label} | {name: f"{mean:.3f}" for name, mean in draws.mean().items()}


def findings(seed: int) -> Iterator[dict[str, str]]:
    """Test each real cohort, and then each SONG subject's repeats among the others' changes."""
    for name, (read, comparisons) in FINDINGS.items():
        for reference, target in comparisons:
            result = change_test(
                read(), reference=reference, target=target, kind="correlation", rng=seed
            )
            holm = result.subjects["pvalue_holm"]
            n_changed = (holm <= ALPHA).sum() if holm.count() else "n/a"
            yield {
                "Design": f"{name}, {reference} v {target}",
                "Cohort p": f"{result.pvalue:.2g}",
                "Subjects, Holm": f"{n_changed} of {len(holm)}",
                "Size": f"{result.sizes['size'][0]:.3f}",
                "Size between repeats": "; ".join(
                    f"{row.contrast.split()[0]} {row.size:.3f} (p {row.pvalue:.2g})"
                    for row in result.sizes[1:].itertuples()
                ),
                "Correlations at FDR 0.05": f"{(result.edges['qvalue'] <= ALPHA).sum():,}",
            }
    for phase in ("rest", "movie"):
        pvalues = [
            _repeat_among_changes(subject, given[phase][::order], seed)
            for subject, given in data.song().items()
            for order in (1, -1)
        ]
        yield {
            "Design": f"SONG, one subject's two {phase} runs among the others' rest v movie",
            "Subjects, Holm": f"{sum(p <= ALPHA for p in pvalues)} of {len(pvalues)} before Holm",
        }


def _repeat_among_changes(subject: str, runs: list[RegionSeries], seed: int) -> float:
    cohort = data.song() | {subject: {"rest": runs[0], "movie": runs[1]}}
    options = {"kind": "correlation", "n_resamples": N_RESAMPLES, "rng": seed}
    result = change_test(cohort, reference="rest", target="movie", **options)
    return result.subjects.set_index("subject")["pvalue"][subject]


def main(argv: Sequence[str] | None = None) -> None:
    """Run the chosen cells and print their tables."""
    study = Study("change", __doc__).parse(argv)
    cells, tables = {cell.name: cell for cell in CELLS}, {}
    for name in study.choose(["findings", *cells]):
        with working_on(name), warnings.catch_warnings(action="ignore", category=BrainGGMWarning):
            if name == "findings":
                tables["Findings"] = list(findings(study.seed))
            else:
                row = cell_row(study, cells[name])
                tables.setdefault(cells[name].table, []).append(row)
    print("\n".join(markdown(rows, title) for title, rows in tables.items()), end="")


if __name__ == "__main__":
    main()
