"""Measure the level of the change and association tests, and what they find in real data.

It prints the tables of results/change_calibration.md. Cells that need BRAINGGM_DATA are skipped
without it.

Simulating is what costs. So a cell's simulated subjects are numbered, each with a seed of its
own, and a draw takes some of them from a pool many times its size. For large cohorts, the pool is
lined up once.

For instance:
  python scripts/studies/change_calibration.py                        everything
  python scripts/studies/change_calibration.py 'groups*' --draws 20   a quick look at some cells
  python scripts/studies/change_calibration.py findings               the real cohorts alone
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

import change_data as data
from brainggm import RegionSeries, change_test
from brainggm.exceptions import BrainGGMWarning
from brainggm.inference import PhaseSummary, PhaseWeights, summarize_phase
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._lineup import Lineup, line_up
from brainggm.inference._across_runs._noise_weights import noise_weights
from brainggm.inference._across_runs._pair_tables import PairModels
from brainggm.inference._across_runs._scores import score_subjects, size_of
from brainggm.inference._across_runs._shared_change import (
    comparable,
    gram_matrix,
    shared_by_region,
    shared_change,
)
from brainggm.inference._across_runs._survey import take_survey
from brainggm.inference._across_runs._triangles import to_matrix, to_pairs
from brainggm.simulation import FractionalNoise
from change_data import Generator
from harness import ALPHA, Study, markdown, working_on

N_RESAMPLES = 199  # A level does not depend on it, as long as 0.05 is among the p-values.
CHANGE, ALONE = PhaseWeights.between("a", "b"), PhaseWeights.alone("a")

Record = dict[str, float]
Subject = dict[str, PhaseSummary]
Maker = Callable[[Generator], Sequence[Any]]


@dataclass(frozen=True)
class Cell:
    """A row of one of the tables. ``draw`` takes the study's seed and the draw's generator."""

    name: str
    table: str
    label: str
    draw: Callable[[int, Generator], Record]
    n_draws: int = 400


def summarized(phases: Sequence[Any], partials: bool = False) -> Subject:
    """Summarise one subject's one or two phases."""
    summaries = {
        name: summarize_phase(runs, name) for name, runs in zip("ab", phases, strict=False)
    }
    if partials:
        return summaries
    # Without free frames there are no partial correlations, which would take most of the time.
    return {name: replace(s, n_free=0 * s.n_free, series=None) for name, s in summaries.items()}


def lined_up(cohort: Sequence[Subject], kind: str = "correlation") -> Lineup:
    """Line the subjects up, in their order."""
    named = {f"{number:05}": subject for number, subject in enumerate(cohort)}
    return line_up(named, take_survey(named, CHANGE if "b" in cohort[0] else ALONE), kind)


def _whole(lineup: Lineup, design: Design, rng: Generator) -> dict[str, float]:
    vectors = lineup.vectors
    gram = gram_matrix(comparable(vectors, lineup.present, design) if design.permuted else vectors)
    found = shared_change(gram, design, N_RESAMPLES, rng)
    return size_of(found, gram, design, ALPHA, vectors.shape[1]) | {"pvalue": found.pvalue}


def _regions(lineup: Lineup, design: Design, rng: Generator) -> dict[str, Any]:
    vectors = comparable(lineup.angles, lineup.present, design)
    return shared_by_region(vectors, design, N_RESAMPLES, rng)


def _pairs(values: Any, present: Any, design: Design, rng: Generator) -> dict[str, Any]:
    models = PairModels(design, present, noise_weights(values, present, design))
    return models.infer(values, ALPHA, N_RESAMPLES, rng, 1)


def _subjects(lineup: Lineup, unchanged: slice = slice(None)) -> Record:
    table = score_subjects(lineup, CHANGE, ALPHA)[0][unchanged]
    return {
        "Subjects": (table["pvalue"] <= ALPHA).mean(),
        "Any subject, Holm": (table["pvalue_holm"] <= ALPHA).any(),
    }


def rejections(
    lineup: Lineup, rng: Generator, design: Design | None = None, kind: str = "correlation"
) -> Record:
    """Test the design, or else the mean change and each subject's. Or one other table alone."""
    own = {} if design or not any(lineup.subjects[0].repeats) else _subjects(lineup)
    design = design or Design.of_mean(len(lineup.vectors))
    whole = _whole(lineup, design, rng)
    pairs = _pairs(lineup.measures[kind].values, lineup.present, design, rng)
    # Where nothing is true, the false discovery rate is the chance of any discovery.
    of_pairs = {
        "Any pair": (pairs["pvalue"] <= ALPHA).any(),
        "FDR": (pairs["qvalue"] <= ALPHA).any(),
    }
    if kind != "correlation":
        return of_pairs
    record = {
        "Whole": whole["pvalue"] <= ALPHA,
        "Any region": (_regions(lineup, design, rng)["pvalue"] <= ALPHA).any(),
    }
    size = {} if np.isnan(whole["lower"]) else {"Size covers 0": whole["lower"] == 0}
    return record | of_pairs | size | own


@cache
def _member(make: Maker, seed: int, number: int) -> Subject:
    return summarized(make(np.random.default_rng([seed, number])))


def pooled(seed: int, rng: Generator, *, makers: list[Maker], n_first: int = 0) -> Record:
    """Test simulated subjects who do not change, or two groups of them whose changes are alike."""
    numbers = rng.choice(20 * len(makers), len(makers), replace=False)
    lineup = lined_up([_member(make, seed, n) for make, n in zip(makers, numbers, strict=True)])
    in_second = np.arange(len(makers)) >= n_first
    return rejections(lineup, rng, Design.of_variable(in_second) if n_first else None)


@cache
def _dealt(seed: int, source: Any, step: int, alter: Any, both: bool, *key: int) -> Subject:
    """Move one of a subject's real runs to the target, and alter it, or ``both`` phases."""
    subject, lone, _ = key
    rng, runs = np.random.default_rng([seed, *key]), [run[:, ::step] for run in source()[subject]]
    target = alter(runs.pop(lone), rng)
    return summarized([[alter(run, rng) for run in runs] if both else runs, target])


def _deal(
    seed: int, rng: Generator, alterations: list[Any], source: Any, step: int, both: bool = False
) -> Lineup:
    cohort, people = [], source()
    for subject, alter in zip(rng.permutation(len(people)), alterations, strict=False):
        version = 0 if alter in (data.untouched, data.coupled) else rng.integers(6)
        lone = rng.integers(len(people[subject]))
        cohort.append(_dealt(seed, source, step, alter, both, subject, lone, version))
    return lined_up(cohort)


def dealt(
    seed: int,
    rng: Generator,
    *,
    alter: Any = data.untouched,
    n_subjects: int = 15,
    source: Any = data.forrest,
    step: int = 3,
) -> Record:
    """Test real runs of one condition. Every ``step``-th region is used."""
    return rejections(_deal(seed, rng, [alter] * n_subjects, source, step), rng)


def among_changed(seed: int, rng: Generator) -> Record:
    """Count 4 unchanged subjects among 8 who change."""
    alterations = [data.untouched] * 4 + [data.coupled] * 8
    return _subjects(_deal(seed, rng, alterations, data.forrest, 3), slice(4))


def dealt_groups(seed: int, rng: Generator, *, alter: Any) -> Record:
    """Alter both phases in a group of 5 of the 15 subjects."""
    lineup = _deal(seed, rng, [alter] * 5 + [data.untouched] * 10, data.forrest, 3, both=True)
    return rejections(lineup, rng, Design.of_variable(np.arange(15) < 5))


def planted_region(seed: int, rng: Generator) -> Record:
    """Couple one region to another in the target, and see which region leads."""
    region, other = rng.choice(267, 2, replace=False)
    cohort = []
    for subject, lone in enumerate(rng.integers(3, size=15)):
        changed = data.recoupled(data.forrest()[subject][lone], region, other)
        unchanged = _dealt(seed, data.forrest, 1, data.untouched, False, subject, lone, 0)
        cohort.append(unchanged | {"b": summarized([changed])["a"]})
    found = _regions(lined_up(cohort), Design.of_mean(15), rng)
    named = found["pvalue"] <= ALPHA
    return {
        "It ranks first": found["statistic"].argmax() == region,
        "It is named": named[region],
        "Its partner is named": named[other],
        "Another is named": np.delete(named, [region, other]).any(),
    }


def person(seed: int, rng: Generator, *, frames: Sequence[list[int]], change: float = 0) -> Record:
    """Test one person's simulated runs."""
    lineup = lined_up([summarized(_varying(rng, frames, change))])
    design = Design.of_variable(np.repeat([0, 1], [len(lengths) for lengths in frames]))
    return rejections(lineup, rng, design)


@cache
def _mover(seed: int, number: int) -> tuple[float, Subject]:
    rng = np.random.default_rng([seed, number])
    motion = rng.uniform(0, 1)
    return motion, summarized(_varying(rng, ((300,), (300,)), 0.4 * motion))


def due_to_covariate(seed: int, rng: Generator, *, grouped: bool, adjusted: bool) -> Record:
    """Test 24 subjects whose change is proportional to a covariate, which one group has more of."""
    numbers = rng.choice(960, 24, replace=False)
    motion, cohort = zip(*(_mover(seed, number) for number in numbers), strict=True)
    ranks = np.argsort(np.argsort(motion + 0.25 * rng.standard_normal(24)))
    covariates = np.array(motion)[:, None] if adjusted else None
    design = Design.of_mean(24, covariates)
    if grouped:
        design = Design.of_variable(ranks >= 15, covariates)
    return rejections(lined_up(cohort), rng, design)


def _random_variable(kind: str | int, n_subjects: int, rng: Generator) -> Any:
    """Draw a "score", a "skewed" one, or groups of which the first has so many subjects."""
    if isinstance(kind, int):
        return rng.permutation(n_subjects) >= kind
    scores = rng.standard_normal(n_subjects)
    return np.exp(1.5 * scores) if kind == "skewed" else scores


@cache
def _real_lineup(read: Any, reference: str, target: str) -> Lineup:
    both = [given for given in read().values() if reference in given and target in given]
    return lined_up([summarized([given[reference], given[target]]) for given in both])


def relabelled(
    seed: int, rng: Generator, *, source: Any, tested: str | int, n_covariates: int = 0
) -> Record:
    """Give real subjects, who do change, a random variable and covariates."""
    lineup = _real_lineup(*source)
    covariates = rng.standard_normal((len(lineup.vectors), n_covariates))
    values = _random_variable(tested, len(covariates), rng)
    return rejections(lineup, rng, Design.of_variable(values, covariates))


@cache
def _rester(seed: int, subject: int, alter: Any, version: int) -> Subject:
    run = data.resting()["run"][subject].astype(np.float64)
    return summarized([alter(run, np.random.default_rng([seed, subject, version]))])


def one_phase(
    seed: int, rng: Generator, *, tested: str | int, alter: Any = None, site: bool | None = None
) -> Record:
    """Test 40 of the 90 people at rest, of whom the first group's runs are altered.

    With ``site``, the variable goes with the site, which is a covariate if that is true.
    """
    chosen = rng.choice(90, 40, replace=False)
    values, covariates = _random_variable(tested, 40, rng), None
    if site is not None:
        sites = pd.factorize(data.resting()["site"])[0][chosen]
        values = np.sort(values)[np.argsort(np.argsort(sites + 0.75 * rng.standard_normal(40)))]
        covariates = sites[:, None] if site else None
    cohort = [
        _rester(seed, subject, alter, rng.integers(4))
        if alter and not value
        else _rester(seed, subject, data.untouched, 0)
        for subject, value in zip(chosen, values, strict=True)
    ]
    return rejections(lined_up(cohort), rng, Design.of_variable(values, covariates))


@lru_cache(maxsize=1)
def _pool(make: Maker, seed: int, size: int, kind: str = "correlation") -> Lineup:
    generators = (np.random.default_rng([seed, number]) for number in range(size))
    return lined_up([summarized(make(rng), kind == "partial") for rng in generators], kind)


def _some(pool: Lineup, n_subjects: int, rng: Generator) -> Lineup:
    return some_rows(pool, rng.choice(len(pool.subjects), n_subjects, replace=False))


def some_rows(pool: Lineup, rows: Any) -> Lineup:
    """Take some subjects from a line-up."""
    return Lineup(
        subjects=[pool.subjects[row] for row in rows],
        measures={
            kind: own._replace(values=own.values[rows]) for kind, own in pool.measures.items()
        },
        **{name: getattr(pool, name)[rows] for name in ("vectors", "angles", "present")},
    )


def many(seed: int, rng: Generator, *, make: Maker, n_subjects: int) -> Record:
    """Test so many unchanged subjects that their whitening of regions is the pool's."""
    return rejections(_some(_pool(make, seed, 20 * n_subjects), n_subjects, rng), rng)


@cache
def _true_size(make: Maker, seed: int) -> float:
    vectors = _pool(make, seed, 1000).vectors.astype(np.float64)
    products = np.sum(vectors.sum(axis=0) ** 2) - np.sum(vectors**2)
    return np.sqrt(products / (1000 * 999 * vectors.shape[1]))


def sizes(seed: int, rng: Generator, *, make: Maker) -> Record:
    """Compare the intervals of small cohorts with the size in a pool of 1,000."""
    pool, truth = _pool(make, seed, 1000), _true_size(make, seed)
    record = {"True size": truth}
    for n_subjects in (8, 17, 50):
        found = _whole(_some(pool, n_subjects, rng), Design.of_mean(n_subjects), rng)
        record[f"Covered, {n_subjects} subjects"] = found["lower"] <= truth <= found["upper"]
    return record


def partials(seed: int, rng: Generator, *, make: Any, n_subjects: int) -> Record:
    """Compare the table of partial correlations with the truth, in a pool of 600."""
    pool, design = _pool(make, seed, 600, "partial"), Design.of_mean(n_subjects)
    rows = rng.choice(600, n_subjects, replace=False)
    values = pool.measures["partial"].values[rows]
    table = _pairs(values, pool.present[rows], design, rng)
    truth = to_matrix(np.zeros(values.shape[1]))
    for pair, change in data.planted_design()[1].items() if make.func is _planted else ():
        truth[pair] = change
    truth = to_pairs(truth)
    changed, named, found = truth != 0, table["pvalue"] <= ALPHA, table["qvalue"] <= ALPHA
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    record = {
        "Unchanged pair named": named[~changed].any(),
        "FDR": found[~changed].sum() / max(found.sum(), 1),
        "Coverage": covered.mean(),
    }
    if not changed.any():
        means = values @ _network_means()
        networks = _pairs(means, np.ones(means.shape, bool), design, rng)
        return record | {"Network named": (networks["pvalue"] <= ALPHA).any()}
    return record | {
        "All five named": named[changed].all(),
        "Their coverage": covered[changed].mean(),
        "Their estimate": table["difference"][changed].mean(),
    }


@cache
def _network_means() -> Any:
    """Return the map from pairs of 268 regions to their means in pairs of 8 arbitrary networks."""
    first, second = np.sort(np.array(np.triu_indices(268, 1)) % 8, axis=0)
    members = pd.get_dummies(8 * first + second).to_numpy(np.float32)
    return members / members.sum(axis=0)


def _planted(rng: Generator, frames: tuple[int, int]) -> list[Any]:
    factors = zip(frames, data.planted_design()[0], strict=True)
    return [FractionalNoise(0.72).sample(n, 268, rng=rng) @ factor for n, factor in factors]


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
_SIXTH = partial(data.shortened, share=1 / 6)
_SHERLOCK, _PROPOFOL = (data.sherlock, "movie", "recall"), (data.propofol, "awake", "mild")
_PARTIALS = {
    "planted": ("Five changed, 1200 v 700", partial(_planted, frames=(1200, 700))),
    "planted-long": ("Five changed, 1976 v 500", partial(_planted, frames=(1976, 500))),
    "rest": ("Surrogates, 1200 v 700", partial(_surrogates, n_regions=268, frames=[[1200], [700]])),
    "rest-long": (
        "Surrogates, 946 + 1030 v 500",
        partial(_surrogates, n_regions=268, frames=[[946, 1030], [500]]),
    ),
}


def _cells(table: str, draw: Any, rows: dict[str, tuple[str, dict[str, Any]]]) -> list[Cell]:
    return [Cell(name, table, label, partial(draw, **kw)) for name, (label, kw) in rows.items()]


def _pools(name: str, label: str, make: Any, regions: dict[int, int]) -> Iterator[Cell]:
    """Make a cell for each number of subjects, with its number of regions."""
    for n, p in regions.items():
        own = partial(make, n_regions=p)
        draw = partial(pooled, makers=[own] * n)
        if n >= 100:
            draw = partial(many, make=own, n_subjects=n)
        yield Cell(f"{name}-{n}", "Level", f"{label}; {n} subjects, {p} regions", draw)


# fmt: off
CELLS = [
    *_cells("Level", dealt, {
        "forrest": ("Forrest, runs dealt at random; 15 subjects, 267 regions", {"step": 1}),
        "forrest-8": ("Forrest; 8 subjects, 89 regions", {"n_subjects": 8}),
        "forrest-confounds": ("Forrest, 36 more confounds; 15 subjects, 89 regions",
                              {"alter": data.regressed}),
        "forrest-censored": ("Forrest, a quarter censored; 15 subjects, 89 regions",
                             {"alter": data.censored}),
        "forrest-dead": ("Forrest, a tenth of the regions dead; 15 subjects, 89 regions",
                         {"alter": data.deadened}),
        "forrest-short": ("Forrest, cut to a sixth; 15 subjects, 89 regions", {"alter": _SIXTH}),
        "song-short": ("SONG's rest runs, 600 v 100 frames; 8 subjects, 200 regions",
                       {"alter": _SIXTH, "source": data.song_rest, "step": 1}),
    }),
    Cell("forrest-others", "Level", "Forrest, 4 unchanged among 8 changed subjects; 89 regions",
         among_changed),
    *_pools("length", "Surrogates, 1100 v 300 frames", _surrogates, {8: 100, 17: 268, 100: 60}),
    *_pools("length-few", "Surrogates, 1100 v 300 frames", _surrogates, {17: 8}),
    *_pools("memory", "Independent v AR(1) 0.8", _unequal_memory, {8: 60, 17: 60, 100: 60}),
    *_pools("confounds", "36 more confounds in 300 frames",
            partial(_altered, alter=data.regressed), {8: 8, 100: 60}),
    *_pools("censored", "A quarter of 300 frames censored",
            partial(_altered, alter=data.censored), {17: 60}),
    Cell("few-repeats", "Level", "Varying runs; 17 subjects, 3 with a repeat",
         partial(pooled, makers=[_REPEATED] * 3 + [_SHORT] + [_SINGLE] * 13)),
    *_cells("One person", person, {
        "person": ("5 v 5 runs of 300 frames", {"frames": [[300] * 5] * 2}),
        "person-unequal": ("6 runs of 600 frames v 4 of 150", {"frames": [[600] * 6, [150] * 4]}),
        "person-change": ("5 v 5, with a change", {"frames": [[300] * 5] * 2, "change": 0.3}),
    }),
    Cell("region", "A planted region", "Forrest; 15 subjects, 267 regions", planted_region, 100),
    *_cells("Sizes", sizes, {
        f"size-{change}": (f"Coupling {change}",
                           {"make": partial(_varying, frames=((300,), (300,)), change=change)})
        for change in (0.05, 0.1, 0.3)
    }),
    *_cells("Variables", relabelled, {
        "groups": ("Sherlock, random groups of 5 and 12", {"source": _SHERLOCK, "tested": 5}),
        "groups-covariates": ("the same, with two random covariates",
                              {"source": _SHERLOCK, "tested": 5, "n_covariates": 2}),
        "groups-propofol": ("Propofol, random groups of 5 and 9",
                            {"source": _PROPOFOL, "tested": 5}),
        "score": ("Propofol, a random score", {"source": _PROPOFOL, "tested": "score"}),
        "score-skewed": ("Propofol, a skewed score", {"source": _PROPOFOL, "tested": "skewed"}),
    }),
    *_cells("Variables", dealt_groups, {
        "groups-short": ("Forrest, 5 of 15 with runs a quarter as long", {"alter": data.shortened}),
        "groups-noisier": ("Forrest, 5 of 15 with white noise added", {"alter": data.noisier}),
    }),
    *_cells("Variables", pooled, {
        "groups-unequal": ("Simulated, 5 with 120 frames against 12 with 600",
                           {"makers": [_SHORT_CHANGE] * 5 + [_LONG_CHANGE] * 12, "n_first": 5}),
        "groups-patient": ("Simulated, 1 against 19",
                           {"makers": [_LONG_CHANGE] * 20, "n_first": 1}),
    }),
    *_cells("Variables", due_to_covariate, {
        "covariate": ("Simulated change due to a covariate, adjusted",
                      {"grouped": False, "adjusted": True}),
        "covariate-raw": ("the same, not adjusted", {"grouped": False, "adjusted": False}),
        "covariate-groups": ("Simulated groups of 15 and 9 that differ through it, adjusted",
                             {"grouped": True, "adjusted": True}),
        "covariate-groups-raw": ("the same, not adjusted", {"grouped": True, "adjusted": False}),
    }),
    *_cells("One phase", one_phase, {
        "alone-groups": ("Random groups of 14 and 26", {"tested": 14}),
        "alone-score": ("A random score", {"tested": "score"}),
        "alone-skewed": ("A skewed score", {"tested": "skewed"}),
        "alone-short": ("14 with runs a quarter as long", {"tested": 14, "alter": data.shortened}),
        "alone-site": ("Groups that go with the site, adjusted", {"tested": 20, "site": True}),
        "alone-site-raw": ("the same, not adjusted", {"tested": 20, "site": False}),
        "alone-noisier": ("14 with white noise added", {"tested": 14, "alter": data.noisier}),
    }),
    *_cells("Partial correlations", partials, {
        f"partials-{name}-{n}": (f"{label}; {n} subjects", {"make": make, "n_subjects": n})
        for name, (label, make) in _PARTIALS.items()
        for n in (17, 60)
    }),
]
# fmt: on
# In 400 draws these have a rate above 0.07, which more draws tell from chance.
_CLOSER_LOOK = "forrest-short length-few-17 memory-100 confounds-8"
CELLS = [replace(c, n_draws=2000) if c.name in _CLOSER_LOOK.split() else c for c in CELLS]

FINDINGS = {
    "Sherlock excerpt": (data.sherlock, ["recall - movie"]),
    "SONG": (data.song, ["movie - rest", "attention - movie", "attention - rest"]),
    "SONG, single runs": (
        data.song_runs,
        ["movie1 - rest1", "attention1 - movie1", "rest2 - rest1"],
    ),
    "Propofol": (data.propofol, ["mild - awake", "deep - awake", "awake - 2 * mild + deep"]),
}


def cell_row(study: Study, cell: Cell) -> dict[str, str]:
    """Return the means of a cell's draws."""

    def draw(number: int) -> Record:
        return cell.draw(study.seed, study.rng(cell.name, number))

    draws = pd.DataFrame(study.draws(cell.name, cell.n_draws, draw), dtype=float)
    for kept in (_member, _dealt, _rester):
        kept.cache_clear()
    label = cell.label if len(draws) == 400 else f"{cell.label} [{len(draws)} draws]"
    return {"Design": label} | {name: f"{mean:.3f}" for name, mean in draws.mean().items()}


def findings(seed: int) -> Iterator[dict[str, str]]:
    """Test each real cohort, and then each SONG subject's repeats among the others' changes."""

    def named(table: pd.DataFrame | None) -> str:
        if table is None:
            return ""
        return f"{(table['pvalue'] <= ALPHA).sum():,} ({(table['qvalue'] <= ALPHA).sum():,})"

    for name, (read, contrasts) in FINDINGS.items():
        for contrast in contrasts:
            result = change_test(read(), contrast=contrast, rng=seed)
            holm = result.subjects["pvalue_holm"]
            yield {
                "Design": f"{name}: {contrast}",
                "Subjects": str(len(holm)),
                "p": f"{result.pvalue:.2g}",
                "Size": "{:.3f} ({:.3f}–{:.3f})".format(result.size, *result.size_interval),
                "Regions": named(result.by_region),
                "Correlations": named(result.correlations),
                "Partial": named(result.partial_correlations),
                "Subjects, Holm": str((holm <= ALPHA).sum()) if holm.count() else "",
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
                tables["Findings"] = study.once(name, lambda: list(findings(study.seed)))
            else:
                row = cell_row(study, cells[name])
                tables.setdefault(cells[name].table, []).append(row)
    print("\n".join(markdown(rows, title) for title, rows in tables.items()), end="")


if __name__ == "__main__":
    main()
