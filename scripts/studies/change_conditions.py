"""Measure the tests as a clinical study meets them: with relatives, uneven noise, few subjects.

Every cell takes real runs from BRAINGGM_DATA, and a variable that is drawn at random. A source's
runs are lined up once, at several lengths, so a draw only chooses rows; the whitening of regions
is the whole source's.

For instance:
  python scripts/studies/change_conditions.py                        everything
  python scripts/studies/change_conditions.py 'twins*' --draws 20    a quick look at some cells
"""

import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import change_data as data
from brainggm.exceptions import BrainGGMWarning
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._lineup import Lineup
from brainggm.inference._across_runs._look_alikes import find_look_alikes
from brainggm.inference._across_runs._shared_change import gram_matrix
from change_calibration import Cell, Record, cell_row, lined_up, rejections, some_rows, summarized
from change_data import Generator
from harness import Study, markdown, working_on

SHARES = (1, 0.7, 0.5, 0.35, 0.25)
HALF, QUARTER = SHARES.index(0.5), SHARES.index(0.25)
LISTED_TWICE = 45  # Among the people at rest, this row has the run of the row before it.


class Source(NamedTuple):
    """A line-up, with its ``rows`` as people x lengths x versions. Versions are different runs."""

    lineup: Lineup
    rows: Any


def _source(
    people: list[list[Any]], shares: Sequence[float] = (1,), kind: str = "correlation"
) -> Source:
    """Line up each version of each person's phases, cut to each share of its frames."""
    rng = np.random.default_rng(0)
    cohort = [
        summarized([data.shortened(run, rng, share) for run in phases], kind == "partial")
        for versions in people
        for share in shares
        for phases in versions
    ]
    rows = np.arange(len(cohort)).reshape(len(people), len(shares), -1)
    return Source(lined_up(cohort, kind), rows)


def _people_at_rest() -> pd.DataFrame:
    return data.resting().drop(index=LISTED_TWICE)


@cache
def rest() -> Source:
    """Line up one phase: 89 people, 122 regions."""
    return _source([[[run.astype(np.float64)]] for run in _people_at_rest()["run"]], SHARES)


@cache
def forrest(step: int = 3) -> Source:
    """Line up one phase: any of 15 people's three runs, in every ``step``-th region."""
    return _source([[[run[:, ::step]] for run in runs] for runs in data.forrest()])


@cache
def forrest_change(
    step: int = 3, shares: Sequence[float] = SHARES, kind: str = "correlation"
) -> Source:
    """Line up the change between any two of those runs. Versions 0 and 1 share a reference."""
    people = [list(permutations([run[:, ::step] for run in runs], 2)) for runs in data.forrest()]
    return _source(people, shares, kind)


@cache
def filtered_change() -> Source:
    """Line up partial correlations, after a low-pass that leaves the runs nearly singular."""
    people = [[data.low_passed(run[:, ::3], 0.2) for run in runs] for runs in data.forrest()]
    return _source([list(permutations(runs, 2)) for runs in people], kind="partial")


@cache
def song() -> Source:
    """Line up one phase: any of 8 people's five runs."""
    people = data.song_runs().values()
    return _source([[[run.data] for (run,) in own.values()] for own in people])


@cache
def propofol() -> Source:
    """Line up one phase: 14 people's short runs, awake or mildly sedated."""
    both = [own for own in data.propofol().values() if {"awake", "mild"} <= set(own)]
    cohort = [summarized([own[phase]]) for own in both for phase in ("awake", "mild")]
    return Source(lined_up(cohort), np.arange(len(cohort)).reshape(len(both), 1, 2))


def _choose(source: Source, lengths: Any, rng: Generator) -> tuple[Lineup, Any]:
    """Draw a person for each of the ``lengths``. Return their line-up, and who they are."""
    people = rng.choice(len(source.rows), len(lengths), replace=False)
    versions = rng.integers(source.rows.shape[2], size=len(people))
    return some_rows(source.lineup, source.rows[people, lengths, versions]), people


def _ranks(values: Any) -> Any:
    return np.argsort(np.argsort(values))


def relatives(
    seed: int, rng: Generator, *, sizes: list[int], tested: str, declared: bool = True
) -> Record:
    """Enter several of a person's runs as siblings, in families of these ``sizes``."""
    source = forrest_change() if tested == "change" else forrest()
    families, rows = np.repeat(np.arange(len(sizes)), sizes), []
    for person, size in zip(rng.permutation(len(source.rows)), sizes, strict=False):
        # Two siblings' changes share a reference run, which makes them alike.
        versions = 2 * rng.integers(3) + np.arange(2) if tested == "change" else rng.permutation(3)
        rows += source.rows[person, 0, versions[:size]].tolist()
    by_family, own = rng.standard_normal(len(sizes)), rng.standard_normal(len(rows))
    values = {
        "groups": (_ranks(by_family) < len(sizes) // 2)[families],
        "few": (_ranks(by_family) < 4)[families],
        "discordant": np.diff(families, prepend=-1) > 0,
        "score": by_family[families],
        "mixed": by_family[families] + own,
        "mixed groups": _ranks(by_family[families] + own) < len(rows) // 2,
    }
    design = Design.of_mean(len(rows))
    if tested != "change":
        age = rng.standard_normal((len(sizes), 1))[families] if "mixed" in tested else None
        design = Design.of_variable(values[tested], age)
    design = design.with_families(families if declared else None)
    return rejections(some_rows(source.lineup, rows), rng, design)


def short_high_scorers(
    seed: int, rng: Generator, *, read: Callable[[], Source], n_subjects: int, skewed: bool = False
) -> Record:
    """Shorten the scans as a score rises, down to a quarter."""
    scores = rng.standard_normal(n_subjects)
    lineup, _ = _choose(read(), _ranks(scores) * len(SHARES) // n_subjects, rng)
    return rejections(lineup, rng, Design.of_variable(np.exp(scores) if skewed else scores))


def few_patients(
    seed: int,
    rng: Generator,
    *,
    read: Callable[[], Source],
    split: tuple[int, int],
    length: int = 0,
) -> Record:
    """Compare a few patients, whose scans have that ``length``, with many controls."""
    ill = np.repeat([True, False], split)
    return rejections(_choose(read(), ill * length, rng)[0], rng, Design.of_variable(ill))


def wide_at_one_site(seed: int, rng: Generator, *, n_subjects: int) -> Record:
    """Adjust for site a score that is three times as wide at one of them."""
    lineup, people = _choose(rest(), np.zeros(n_subjects, int), rng)
    sites = pd.factorize(_people_at_rest()["site"])[0][people]
    scores = rng.standard_normal(n_subjects) * np.where(sites == rng.integers(2), 3, 1)
    return rejections(lineup, rng, Design.of_variable(scores, sites[:, None]))


def many_covariates(seed: int, rng: Generator) -> Record:
    """Adjust two groups of 8 for 8 covariates."""
    design = Design.of_variable(np.arange(16) < 8, rng.standard_normal((16, 8)))
    return rejections(_choose(rest(), np.zeros(16, int), rng)[0], rng, design)


def split_by_baseline(seed: int, rng: Generator) -> Record:
    """Form groups by a score that correlates 0.7 with the reference's mean correlation."""
    source = forrest_change()
    rows = source.rows[np.arange(15), 0, rng.integers(source.rows.shape[2], size=15)]
    baselines = source.lineup.measures["correlation"].baselines[rows].mean(axis=1)
    scores = baselines / baselines.std() + rng.standard_normal(15)
    return rejections(some_rows(source.lineup, rows), rng, Design.of_variable(_ranks(scores) < 7))


def partial_correlations(seed: int, rng: Generator, *, read: Callable[[], Source]) -> Record:
    """Test the table of partial correlations alone, in runs that are dealt at random."""
    lineup, _ = _choose(read(), np.zeros(15, int), rng)
    return rejections(lineup, rng, Design.of_mean(15), "partial")


@cache
def _gram(read: Callable[[], Source]) -> Any:
    return gram_matrix(read().lineup.vectors)


def two_ids(seed: int, rng: Generator, *, read: Callable[[], Source], n_subjects: int) -> Record:
    """Look for look-alikes among strangers, and again with a second run of one of them."""
    source, n_pairs = read(), read().lineup.vectors.shape[1]
    people = source.rows[rng.choice(len(source.rows), n_subjects, replace=False), 0]
    runs = rng.permuted(people, axis=1)

    def named(rows: Any) -> list[tuple[int, int]]:
        return find_look_alikes(_gram(read)[np.ix_(rows, rows)], n_pairs)

    record = {"Strangers are named": bool(named(runs[:, 0]))}
    if runs.shape[1] > 1:
        record["The two ids are named"] = (0, n_subjects) in named([*runs[:, 0], runs[0, 1]])
    return record


TWINS, UNEQUAL = [2] * 15, [1, 2, 3] * 5
_WHOLE_ATLAS = partial(forrest_change, 1, (1,), "partial")
# fmt: off
_ROWS: dict[str, dict[str, tuple[str, Any]]] = {
    "Relatives": {
        "twins-undeclared": ("15 pairs, groups by family, without `families`",
                             partial(relatives, sizes=TWINS, tested="groups", declared=False)),
        "twins-groups": ("15 pairs, groups by family",
                         partial(relatives, sizes=TWINS, tested="groups")),
        "twins-few": ("15 pairs, 4 against 11", partial(relatives, sizes=TWINS, tested="few")),
        "twins-8": ("8 pairs, 4 against 4", partial(relatives, sizes=[2] * 8, tested="groups")),
        "twins-score": ("15 pairs, a score by family",
                        partial(relatives, sizes=TWINS, tested="score")),
        "twins-discordant": ("15 pairs, one of each is ill",
                             partial(relatives, sizes=TWINS, tested="discordant")),
        "twins-change": ("15 pairs, a change", partial(relatives, sizes=TWINS, tested="change")),
        "siblings-groups": ("15 families of 1 to 3, groups by family",
                            partial(relatives, sizes=UNEQUAL, tested="groups")),
        "siblings-mixed": ("15 families of 1 to 3, a score that also varies within, and an age",
                           partial(relatives, sizes=UNEQUAL, tested="mixed")),
        "siblings-mixed-groups": ("the same with groups",
                                  partial(relatives, sizes=UNEQUAL, tested="mixed groups")),
    },
    "Uneven noise and thin designs": {
        "short-rest": ("Rest, 30; high scorers have down to a quarter of the frames",
                       partial(short_high_scorers, read=rest, n_subjects=30)),
        "short-rest-skewed": ("the same with a skewed score",
                              partial(short_high_scorers, read=rest, n_subjects=30, skewed=True)),
        "short-change": ("Forrest's change, 15; high scorers have down to a quarter",
                         partial(short_high_scorers, read=forrest_change, n_subjects=15)),
        "short-change-skewed": ("the same with a skewed score",
                                partial(short_high_scorers, read=forrest_change, n_subjects=15,
                                        skewed=True)),
        "patients-rest": ("Rest; 2 with half the frames against 28",
                          partial(few_patients, read=rest, split=(2, 28), length=HALF)),
        "patients-change": ("Forrest's change; 2 with half the frames against 13",
                            partial(few_patients, read=forrest_change, split=(2, 13), length=HALF)),
        "patients-4": ("Rest; 4 with a quarter of the frames against 26",
                       partial(few_patients, read=rest, split=(4, 26), length=QUARTER)),
        "patient": ("Rest; 1 with half the frames against 29",
                    partial(few_patients, read=rest, split=(1, 29), length=HALF)),
        "site": ("Rest, 40; a score three times as wide at one site, adjusted for site",
                 partial(wide_at_one_site, n_subjects=40)),
        "covariates": ("Rest; 8 against 8, with 8 covariates", many_covariates),
    },
    "Regression to the mean, which nothing corrects": {
        "baseline": ("Forrest's change; 7 against 8, by a score that goes with the baseline",
                     split_by_baseline),
    },
    "Partial correlations": {
        "partials": ("Forrest's change, 15; 267 regions in about 450 frames",
                     partial(partial_correlations, read=_WHOLE_ATLAS)),
        "partials-filtered": ("the same in 89 regions, with a fifth of the frequencies",
                              partial(partial_correlations, read=filtered_change)),
    },
    "Two ids of one person": {
        "ids-forrest": ("Forrest, 15; 89 regions", partial(two_ids, read=forrest, n_subjects=15)),
        "ids-song": ("SONG, 8; any two of five runs", partial(two_ids, read=song, n_subjects=8)),
        "ids-propofol": ("Propofol, 14; awake and sedated, about 150 frames",
                         partial(two_ids, read=propofol, n_subjects=14)),
        "ids-rest": ("Rest, 40", partial(two_ids, read=rest, n_subjects=40)),
    },
}
# fmt: on
CELLS = [Cell(name, table, *row) for table, rows in _ROWS.items() for name, row in rows.items()]


def main(argv: Sequence[str] | None = None) -> None:
    """Run the chosen cells and print their tables."""
    study = Study("change_conditions", __doc__).parse(argv)
    cells, tables = {cell.name: cell for cell in CELLS}, {}
    for name in study.choose(cells):
        with working_on(name), warnings.catch_warnings(action="ignore", category=BrainGGMWarning):
            row = cell_row(study, cells[name])
            tables.setdefault(cells[name].table, []).append(row)
    print("\n".join(markdown(rows, title) for title, rows in tables.items()), end="")


if __name__ == "__main__":
    main()
