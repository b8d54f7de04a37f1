"""Measure the cohort's graph and the test of direct connections, on known truths and real runs.

Prints the tables of scripts/studies/results/graph_calibration.md, in about 35 CPU-minutes. It
needs BRAINGGM_DATA.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import change_data as data
from brainggm import change_test, cohort_graph, describe_regions
from brainggm.exceptions import BrainGGMWarning
from brainggm.inference import (
    CohortGraph,
    Comparison,
    PhaseWeights,
    Variables,
    summarize_phase,
)
from brainggm.inference._across_runs import _neighbourhoods
from brainggm.inference._across_runs._findings import NO_CHANGE_SHOWN
from brainggm.inference._across_runs._pair_tables import PairTables
from brainggm.inference._across_runs._resampling import Resampling
from brainggm.simulation import FractionalNoise
from change_data import Floats, Generator
from harness import ALPHA, Study, markdown, rate, real_files, working_on

LEAST = 0.05
HURST = 0.72
# Each subject's partial correlations are the truth's, times 1 plus noise of this deviation.
VARIATION = 0.25
PLANTED_CHANGE, PLANTED_DRAWS = 0.15, 20
NULL_DRAWS, NULL_RESAMPLES = 400, 999

Row = dict[str, str]
Cell = Callable[[Study, str], Row]


def pairs_of(table: pd.DataFrame) -> set[tuple[Any, Any]]:
    """Return the pairs of regions in a table's rows."""
    return set(zip(table["region_i"], table["region_j"], strict=True))


def dice(first: CohortGraph, second: CohortGraph) -> float:
    """Return the share of the two graphs' edges that both have."""
    return (
        2 * len(pairs_of(first.edges) & pairs_of(second.edges)) / (first.n_edges + second.n_edges)
    )


def netsim(name: str) -> tuple[Floats, set[tuple[int, int]]]:
    """Read a simulated network's subjects x frames x nodes, and its links."""
    with np.load(real_files(f"netsim/{name}.npz")[0]) as stored:
        runs, weights = stored["series"], stored["weights"]
    linked = weights.reshape(-1, *weights.shape[-2:]).any(axis=0)
    return runs, set(map(tuple, np.argwhere(np.triu(linked | linked.T, 1)).tolist()))


def known_network(name: str, n_subjects: int, study: Study, cell: str) -> Row:
    """Count the links of a NetSim network that are found, and the false ones."""
    runs, links = netsim(name)
    found = pairs_of(cohort_graph(dict(enumerate(runs[:n_subjects]))).edges)
    counts = {"Links": len(links), "Found": len(found & links), "False": len(found - links)}
    return {"Network": name, "Subjects": str(n_subjects)} | {k: str(n) for k, n in counts.items()}


def partial_correlations(precision: Floats) -> Floats:
    """Scale a precision matrix to partial correlations, with zeros on the diagonal."""
    scale = np.sqrt(np.diag(precision))
    return np.eye(len(scale)) - precision / np.outer(scale, scale)


@cache
def real_partials(truth: str) -> Floats:
    """Return the partial correlations of SONG's film runs: their "mean", or denser ones.

    Those are of all runs "pooled", or of "one run".
    """
    runs = [run.data for phases in data.song().values() for run in phases["movie"]]
    matrices = [np.corrcoef(run.T) for run in runs]
    chosen = {"mean": matrices, "pooled": [np.mean(matrices, axis=0)], "one run": matrices[:1]}
    return np.mean([partial_correlations(np.linalg.inv(own)) for own in chosen[truth]], axis=0)


def own_precision(partials: Floats, rng: Generator) -> Floats:
    """Draw one subject's precision matrix, raising its diagonal if it needs that to be one."""
    noise = np.triu(rng.standard_normal(partials.shape), 1)
    precision = np.eye(len(partials)) - partials * (1 + VARIATION * (noise + noise.T))
    return precision + max(0, 0.02 - np.linalg.eigvalsh(precision)[0]) * np.eye(len(partials))


def simulate(precision: Floats, n_frames: int, rng: Generator) -> Floats:
    """Simulate a long-memory run."""
    sources = FractionalNoise(HURST).sample(n_frames, len(precision), rng=rng)
    return sources @ np.linalg.cholesky(np.linalg.inv(precision)).T


@cache
def true_strengths(truth: str) -> Floats:
    """Return the mean of subjects' full partial correlations, over 500 of them."""
    rng = np.random.default_rng(0)
    subjects = (own_precision(real_partials(truth), rng) for _ in range(500))
    return sum(map(partial_correlations, subjects)) / 500


def strengths(truth: str, n_frames: int, n_subjects: int, study: Study, cell: str) -> Row:
    """Set the edges of simulated cohorts beside their true strengths."""

    def draw(number: int) -> list[float]:
        rng = study.rng(cell, number)
        precisions = (own_precision(real_partials(truth), rng) for _ in range(n_subjects))
        edges = cohort_graph(dict(enumerate(simulate(p, n_frames, rng) for p in precisions))).edges
        true = true_strengths(truth)[edges["region_i"], edges["region_j"]]
        return [
            len(edges),
            np.mean(true * np.sign(edges["strength"]) < LEAST),
            edges["strength"].abs().sum() / np.abs(true).sum(),
            np.mean((edges["lower"] <= true) & (true <= edges["upper"])),
        ]

    draws = study.draws(cell, max(160 // n_subjects, 5), draw)
    n_edges, weaker, ratio, covered = np.mean(draws, axis=0)
    return {
        "Truth": f"{truth}, {np.sum(np.abs(true_strengths(truth)) >= LEAST) // 2:,} edges",
        "Frames": str(n_frames),
        "Subjects": str(n_subjects),
        "Draws": str(len(draws)),
        "Edges": f"{n_edges:.0f}",
        "Truly weaker": f"{weaker:.3f}",
        "Strength over truth": f"{ratio:.2f}",
        "Covered": f"{covered:.2f}",
    }


def phase_graph(cohort: data.Cohort, phase: str) -> CohortGraph:
    """Find the graph of the subjects who have a phase."""
    return cohort_graph({s: phases[phase] for s, phases in cohort.items() if phase in phases})


def song_graph(phase: str, study: Study, cell: str) -> Row:
    """Set a graph beside tractography, and beside the pairs that are as far apart as its edges."""
    graph = phase_graph(data.song() if phase.isalpha() else data.song_runs(), phase)
    fibres = np.load(real_files("tractography/schaefer_200.npy")[0])
    atlas = real_files("schaefer_200/*.nii.gz")[0]
    centres = describe_regions(graph.regions, atlas)[["x", "y", "z"]].to_numpy()
    above = np.triu_indices(len(centres), 1)
    lengths = np.linalg.norm(centres[above[0]] - centres[above[1]], axis=1)
    is_edge, is_joined = graph.graph[above], pd.Series(fibres[above])
    expected = is_joined.groupby(lengths // 2).transform("mean")  # In steps of 2 mm.
    return {
        "Graph": f"SONG, {phase}",
        "Subjects": str(graph.n_subjects),
        "Neighbours": str(graph.n_neighbours),
        "Edges": str(graph.n_edges),
        "Under 40 mm": f"{np.mean(lengths[is_edge] < 40):.2f}",
        "Tractography: edges": f"{is_joined[is_edge].mean():.2f}",
        "pairs as far apart": f"{expected[is_edge].mean():.2f}",
        "all pairs": f"{is_joined.mean():.2f}",
    }


def agreement(label: str, graphs: Callable[[], list[CohortGraph]], study: Study, cell: str) -> Row:
    """Compare two graphs that should be alike."""
    first, second = graphs()
    return {
        "Graphs": label,
        "Neighbours": f"{first.n_neighbours}, {second.n_neighbours}",
        "Edges": f"{first.n_edges}, {second.n_edges}",
        "In one only": str(len(pairs_of(first.edges) ^ pairs_of(second.edges))),
        "Dice": f"{dice(first, second):.2f}",
    }


def _two_phases(cohort: Callable[[], data.Cohort], *phases: str) -> list[CohortGraph]:
    return [phase_graph(cohort(), phase) for phase in phases]


def _halves_at_rest() -> list[CohortGraph]:
    return [cohort_graph(data.resting()["run"][half::2].to_dict()) for half in (0, 1)]


def direct_table(runs: dict[Any, dict[str, Any]], rng: Generator, **variables: Any) -> pd.DataFrame:
    """Test the direct connections as ``change_test`` does, and spare the other tables."""
    summaries = {
        subject: {phase: summarize_phase(run, phase) for phase, run in phases.items()}
        for subject, phases in runs.items()
    }
    weights = PhaseWeights.alone("a") if variables else PhaseWeights.between("a", "b")
    comparison = Comparison(summaries, weights, "correlation")
    (model,) = comparison.models(Variables(**variables))
    resampling = Resampling.of(NULL_RESAMPLES, rng)
    tables = PairTables(
        design=model.design, value=comparison._value, alpha=ALPHA, resampling=resampling
    )
    return comparison._direct.table(model, tables, ALPHA, LEAST).rows


def dealt(people: Callable[[], Any], step: int, alter: Any, rng: Generator) -> pd.DataFrame:
    """Deal two of each subject's runs to the phases at random, and alter the second."""
    runs = {}
    for subject, own in enumerate(people()):
        first, second = (own[k][:, ::step] for k in rng.permutation(len(own))[:2])
        runs[subject] = {"a": first, "b": alter(second, rng)}
    return direct_table(runs, rng)


def in_pieces(people: Callable[[], Any], n_pieces: int) -> list[list[Floats]]:
    """Make a subject of each piece of a person's runs. Dealing each anew keeps the null exact."""
    cut = ([np.array_split(run, n_pieces) for run in runs] for runs in people())
    return [list(pieces) for runs in cut for pieces in zip(*runs, strict=True)]


def surrogates(n_subjects: int, lengths: tuple[int, int], rng: Generator) -> pd.DataFrame:
    """Draw both phases from one real run's spectra, where only their lengths could differ."""
    runs = {}
    for subject in range(n_subjects):
        first, second = np.split(data.surrogate(sum(lengths), 60, rng), lengths[:1])
        runs[subject] = {"a": first, "b": second}
    return direct_table(runs, rng)


def random_groups(alter: Any, rng: Generator) -> pd.DataFrame:
    """Call 14 of 40 people at rest a group, and alter their runs."""
    chosen = rng.permutation(data.resting()["run"].to_numpy())[:40]
    runs = {k: {"a": alter(x[:, ::2], rng) if k < 14 else x[:, ::2]} for k, x in enumerate(chosen)}
    return direct_table(runs, rng, groups={k: k < 14 for k in runs})


def null_rate(label: str, make: Callable[[Generator], Any], study: Study, cell: str) -> Row:
    """Count the cohorts without a change in which some edge is named."""

    def draw(number: int) -> list[float]:
        return make(study.rng(cell, number))[["pvalue", "qvalue"]].min().tolist()

    pvalues, qvalues = np.transpose(study.draws(cell, NULL_DRAWS, draw))
    return {"No change": label, "Family-wise": rate(pvalues), "By q-value": rate(qvalues)}


def plant(partials: Floats, strongest: bool, rng: Generator) -> tuple[Floats, set[Any]]:
    """Change ten partial correlations that share no region, keeping the matrix a precision."""
    changed, pairs = partials.copy(), set[Any]()
    least = np.linalg.eigvalsh(np.eye(len(partials)) - partials)[0] / 2
    above = np.transpose(np.triu_indices(len(partials), 1))
    candidates = above[np.argsort(-partials[*above.T])[:300]] if strongest else above
    for i, j in rng.permutation(candidates).tolist():
        trial = changed.copy()
        trial[[i, j], [j, i]] += PLANTED_CHANGE * (-1 if strongest else rng.choice([-1, 1]))
        is_free = not any(i in pair or j in pair for pair in pairs)
        if is_free and np.linalg.eigvalsh(np.eye(len(trial)) - trial)[0] > least:
            changed = trial
            pairs.add((i, j))
        if len(pairs) == 10:
            break
    return changed, pairs


def planted(
    truth: str, strongest: bool, lengths: tuple[int, int], n_subjects: int, study: Study, cell: str
) -> Row:
    """Count the planted changes that simulated subjects name, and the others."""

    def draw(number: int) -> list[int]:
        rng, before = study.rng(cell, number), real_partials(truth)
        after, pairs = plant(before, strongest, rng)
        precisions = [np.eye(len(before)) - partials for partials in (before, after)]
        phases = list(zip("ab", precisions, lengths, strict=True))
        runs = {s: {name: simulate(p, n, rng) for name, p, n in phases} for s in range(n_subjects)}
        table = direct_table(runs, rng)
        named = pairs_of(table[table["status"] != NO_CHANGE_SHOWN])
        return [len(named & pairs), len(named - pairs)]

    draws = study.draws(cell, PLANTED_DRAWS, draw)
    found, others = np.mean(draws, axis=0)
    return {
        "Truth": truth,
        "Ten changes": "strong edges weaken" if strongest else "any pairs, either way",
        "Frames": f"{lengths[0]} v {lengths[1]}",
        "Subjects": str(n_subjects),
        "Draws": str(len(draws)),
        "Named": f"{found:.1f}",
        "Others": f"{others:.1f}",
    }


def finding(
    name: str, cohort: Callable[[], data.Cohort], phases: tuple[str, str], study: Study, cell: str
) -> Row:
    """Count what the default test names in a real comparison."""
    result = change_test(cohort(), reference=phases[0], target=phases[1], rng=0)
    table, partials = result.direct, result.partial_correlations
    statuses = table.loc[table["status"] != NO_CHANGE_SHOWN, "status"].value_counts()
    return {
        "Comparison": f"{name}, {' v '.join(phases)}",
        "Tested": str(len(table)),
        "Family-wise": str((table["pvalue"] <= ALPHA).sum()),
        "By q-value": ", ".join(f"{n} {status}" for status, n in statuses.items()) or "0",
        "Full partial correlations": ""
        if partials is None
        else str((partials["qvalue"] <= ALPHA).sum()),
    }


def with_both_ends(measure: Cell, study: Study, cell: str) -> Row:
    """Measure a small cohort in the way of a large one."""
    with mock.patch.object(_neighbourhoods, "_FEWEST_FOR_BOTH_ENDS", 0):
        return measure(study, cell)


_half = partial(data.shortened, share=1 / 2)
_SONG, _FORREST = "SONG's rest runs, 8 subjects", "studyforrest, 15 subjects, 89 regions"
_halves = partial(in_pieces, data.forrest, 2)
_HALVES = "studyforrest's half runs as 30 subjects, 89 regions"
NULLS = {
    "song": (f"{_SONG}, 100 regions", partial(dealt, data.song_rest, 2, data.untouched)),
    "song-quarter": (
        f"{_SONG}, 200 regions, one cut to a quarter",
        partial(dealt, data.song_rest, 1, data.shortened),
    ),
    "song-dead": (
        f"{_SONG}, 100 regions, some dead",
        partial(dealt, data.song_rest, 2, data.deadened),
    ),
    "forrest": (_FORREST, partial(dealt, data.forrest, 3, data.untouched)),
    "forrest-quarter": (
        f"{_FORREST}, one run cut to a quarter",
        partial(dealt, data.forrest, 3, data.shortened),
    ),
    "forrest-dead": (f"{_FORREST}, some dead", partial(dealt, data.forrest, 3, data.deadened)),
    "halves-quarter": (
        f"{_HALVES}, one cut to a quarter",
        partial(dealt, _halves, 3, data.shortened),
    ),
    "halves-shorter": (
        f"{_HALVES}, one a twentieth shorter",
        partial(dealt, _halves, 3, partial(data.shortened, share=0.95)),
    ),
    "halves-dead": (f"{_HALVES}, some dead", partial(dealt, _halves, 3, data.deadened)),
    "surrogates-stretched": (
        "Surrogates, 24 subjects, 60 regions, 1100 v 400 frames",
        partial(surrogates, 24, (1100, 400)),
    ),
    "surrogates-whole": (
        "Surrogates, 16 subjects, 60 regions, 1000 v 600 frames",
        partial(surrogates, 16, (1000, 600)),
    ),
    "groups-half": (
        "Rest, 14 with half the frames against 26, 61 regions",
        partial(random_groups, _half),
    ),
    "groups-dead": (
        "Rest, 14 with dead regions against 26, 61 regions",
        partial(random_groups, data.deadened),
    ),
}
TABLES: dict[str, dict[str, Cell]] = {
    "NetSim": {
        f"netsim-{name}-{n}": partial(known_network, name, n)
        for name in ("sim02", "sim04", "sim11", "feedback4")
        for n in (17, 50)
    },
    "Simulated from SONG's partial correlations": {
        f"strengths-{truth.split()[0]}-{frames}-{n}": partial(strengths, truth, frames, n)
        for truth in ("mean", "one run")
        for frames in (1200, 150)
        for n in (8, 17, 60)
    },
    "Real graphs": {
        f"graph-{phase}": partial(song_graph, phase)
        for phase in ("movie1", "movie2", "movie", "rest")
    },
    "Agreement": {
        "alike-films": partial(
            agreement, "SONG's two films", partial(_two_phases, data.song_runs, "movie1", "movie2")
        ),
        "alike-rest": partial(
            agreement,
            "SONG's two rest runs",
            partial(_two_phases, data.song_runs, "rest1", "rest2"),
        ),
        "alike-halves": partial(
            agreement, "Band-passed rest, 45 people and 45 others", _halves_at_rest
        ),
        "alike-propofol": partial(
            agreement,
            "Propofol, awake and mild",
            partial(_two_phases, data.propofol, "awake", "mild"),
        ),
    },
    "Cohorts in which some edge is named": {
        f"null-{name}": partial(null_rate, *design) for name, design in NULLS.items()
    },
    "Planted changes, in simulated subjects": {
        f"planted-{truth.split()[0]}-{strongest:d}-{lengths[1]}-{n}": partial(
            planted, truth, strongest, lengths, n
        )
        for n in (60, 17)
        for truth, strongest, lengths in (
            ("mean", True, (1200, 700)),
            ("mean", False, (1200, 300)),
            ("pooled", True, (1200, 300)),
            ("pooled", False, (1200, 700)),
            ("one run", True, (1200, 700)),
        )
    },
    "Real changes": {
        f"real-{'-'.join(phases)}": partial(finding, name, cohort, phases)
        for name, cohort, phases in (
            ("SONG", data.song, ("rest", "movie")),
            ("SONG", data.song, ("movie", "attention")),
            ("SONG", data.song_runs, ("rest1", "movie1")),
            ("SONG", data.song_runs, ("movie1", "movie2")),
            ("SONG", data.song_runs, ("rest1", "rest2")),
            ("Propofol", data.propofol, ("awake", "deep")),
            ("Sherlock excerpt", data.sherlock, ("movie", "recall")),
        )
    },
}
TABLES["Real changes, if both ends counted together as in a large cohort"] = {
    f"both-{name}": partial(with_both_ends, cell) for name, cell in TABLES["Real changes"].items()
}


def main(argv: Sequence[str] | None = None) -> None:
    """Print a table for each kind of cell that is chosen."""
    study = Study("graph_calibration", __doc__).parse(argv)
    chosen = study.choose(name for cells in TABLES.values() for name in cells)
    warnings.simplefilter("ignore", BrainGGMWarning)
    for title, cells in TABLES.items():
        rows = []
        for name in (name for name in cells if name in chosen):
            with working_on(name):
                rows.append(cells[name](study, name))
        if rows:
            print(markdown(rows, f"## {title}"))


if __name__ == "__main__":
    main()
