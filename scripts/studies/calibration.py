"""Measure the level and the power of every test, and print the tables of the manual.

Cells of real data need BRAINGGM_DATA, and are skipped without it. Real repeated runs have a study
of their own, calibration_repeats.py.

For instance:
  python scripts/studies/calibration.py                          every cell; about a CPU-hour
  python scripts/studies/calibration.py 'equal-*' --draws 20     a quick look at some cells
  python scripts/studies/calibration.py --draws 0                the tables, from what is stored
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import calibration_designs as designs
from brainggm import containment_test, difference_test, graph_test, group_test
from brainggm.exceptions import BrainGGMWarning, CalibrationWarning
from calibration_designs import Draw, denoised, regressed
from harness import ALPHA, Study, markdown, rate, working_on

Record = dict[str, Any]

NULL_DRAWS = 400

MEMORIES = {
    "iid": "Independent frames",
    "ar0.8": "AR(1) 0.8",
    "h0.72": "H 0.72",
    "beta0.9": "β 0.9",
    "unequal": "H 0.5 to 0.9 across regions",
}


@dataclass(frozen=True)
class Cell:
    """One row of a table. Its name seeds its draws."""

    table: str
    name: str
    label: str
    draw: Callable[[designs.Generator, int], Draw]
    n_draws: dict[str, int]


def _phases(kind: str, lengths: tuple[int, int], n_regions: int, **options: Any) -> Any:
    options = {"kinds": (kind, kind)} | options
    return partial(designs.equal_phases, lengths=lengths, n_regions=n_regions, **options)


def _published() -> Iterator[Cell]:
    cell = partial(Cell, "published", n_draws={"published": 20})
    for kind in ("iid", "h0.72", "beta0.9"):
        for n_frames in (437, 1200):
            label = f"{MEMORIES[kind]}; 1976 v {n_frames}; 268 regions"
            yield cell(f"equal-{kind}-n{n_frames}", label, _phases(kind, (1976, n_frames), 268))


def _equal_phases() -> Iterator[Cell]:
    cell = partial(Cell, "equal", n_draws={"difference": NULL_DRAWS})
    usual = partial(_phases, lengths=(1200, 437), n_regions=60)
    for name, label, draw in (
        ("phases", "Independent frames v β 0.9", usual("iid", kinds=("iid", "beta0.9"))),
        ("unequal", MEMORIES["unequal"], usual("unequal")),
        ("bursts", "H 0.72, bursts in the target", usual("h0.72", target=designs.with_bursts)),
        ("scrubbed", "β 0.9, 30% of the target dropped", usual("beta0.9", target=designs.scrubbed)),
        ("short", "H 0.72; 150 v 60; 268 regions", _phases("h0.72", (150, 60), 268)),
        ("p2", "H 0.72; 2 regions", usual("h0.72", n_regions=2)),
        ("p8", "H 0.72; 8 regions", usual("h0.72", n_regions=8)),
        (
            "singular",
            "H 0.72, global signal removed; 8 regions",
            usual("h0.72", n_regions=8, both=designs.without_global_signal),
        ),
        (
            "song",
            "Halves of phase-randomised SONG movie runs; 200 regions",
            partial(designs.halves, pattern=designs.MOVIE),
        ),
        (
            "sherlock",
            "Halves of phase-randomised Sherlock movie runs; 8 regions",
            partial(designs.halves, pattern=designs.SHERLOCK),
        ),
    ):
        yield cell(f"equal-{name}", label, draw)


def _regressed_phases() -> Iterator[Cell]:
    sizes = ((152, 30), (240, 30), (600, 30), (600, 100))
    rows = [("h0.72", *size, "random", p) for p in (8, 268) for size in sizes]
    rows += [("h0.72", *size, "motion-like", 8) for size in sizes]
    rows += [("h0.72", 152, 30, "motion-like", 268), ("h0.72", 600, 100, "motion-like", 268)]
    rows += [(kind, *size, "random", 8) for kind in ("iid", "ar0.8") for size in sizes[::3]]
    rows += [("iid", 152, 30, "random", 268), ("h0.72", 240, 30, "band-passed", 8)]
    for kind, n_frames, count, style, n_regions in sorted(rows, key=lambda row: row[-1]):
        clean = partial(
            regressed, count=count, motion=style != "random", band_pass=style == "band-passed"
        )
        yield Cell(
            "regressed",
            f"regressed-{kind}-n{n_frames}-k{count}-{style}-p{n_regions}",
            f"{n_regions} regions; {MEMORIES[kind]}; {n_frames} frames, {count} {style}",
            _phases(kind, (n_frames, n_frames), n_regions, both=clean),
            {"difference": NULL_DRAWS},
        )
    for n_regions in (8, 268):
        yield Cell(
            "regressed",
            f"regressed-fmriprep-p{n_regions}",
            f"{n_regions} regions; H 0.72; 152 frames, the default fMRIPrep route",
            _phases("h0.72", (152, 152), n_regions, both=denoised),
            {"difference": NULL_DRAWS},
        )


def _changed_phases() -> Iterator[Cell]:
    tests = dict.fromkeys(["difference", "unregressed", "unshrunk"], 30)
    label = "Ten new edges of 0.2; 1976 v 900; 268 regions, banded precision"
    yield Cell("changed", "changed-banded", label, designs.new_edges, tests)
    label = "Ten edges moved by about 0.2; 1976 v 900; 268 regions, precision of a real run"
    yield Cell("changed", "changed-dense", label, designs.changed_real_edges, tests)
    for n_regions in (8, 30):
        yield Cell(
            "changed",
            f"changed-p{n_regions}",
            f"One new edge of 0.25; 600 v 600; {n_regions} regions",
            partial(
                designs.new_edges, lengths=(600, 600), n_regions=n_regions, n_edges=1, strength=0.25
            ),
            dict.fromkeys(["difference", "unregressed"], 200),
        )


def _graphs() -> Iterator[Cell]:
    tests = {"studentized": NULL_DRAWS, "direct": NULL_DRAWS}
    for kind, degree, n_frames in (
        ("iid", 4, 437),
        ("iid", 4, 1976),
        ("h0.72", 4, 437),
        ("h0.72", 44, 437),
        ("beta0.9", 4, 1976),
        ("beta0.9", 44, 437),
        ("unequal", 4, 437),
    ):
        yield Cell(
            "graph",
            f"graph-{kind}-d{degree}-n{n_frames}",
            f"{MEMORIES[kind]}; degree {degree}; n {n_frames}",
            partial(designs.true_graph, kind=kind, n_frames=n_frames, degree=degree),
            tests | ({"empowered": 50} if degree == 4 else {}),
        )
    label = "H 0.5 to 0.9, symmetric mixing; degree 44; n 437"
    mixed = partial(designs.true_graph_at_lag_zero, n_frames=437, degree=44)
    yield Cell("graph", "graph-mixed-d44-n437", label, mixed, tests)
    usual = partial(designs.true_graph, kind="h0.72", n_frames=900, degree=12)
    for name, label, alter in (
        ("bursts", "bursts", designs.with_bursts),
        ("filtered", "band-passed", designs.band_passed),
    ):
        label = f"H 0.72, {label}; degree 12; n 900"
        yield Cell("graph", f"graph-{name}", label, partial(usual, alter=alter), tests)
    label = "H 0.72, 8 regions; degree 2; n 900"
    yield Cell("graph", "graph-p8", label, partial(usual, n_regions=8, degree=2), tests)
    for n_regions, degree, n_frames, count in (
        (8, 2, 152, 30),
        (8, 2, 600, 100),
        (120, 12, 152, 30),
        (120, 12, 600, 100),
    ):
        clean = partial(regressed, count=count, motion=True)
        yield Cell(
            "graph",
            f"graph-regressed-p{n_regions}-n{n_frames}",
            f"H 0.72, {count} motion-like regressors, {n_regions} regions; degree {degree}; "
            f"n {n_frames}",
            partial(usual, n_regions=n_regions, degree=degree, n_frames=n_frames, alter=clean),
            tests,
        )
    yield Cell(
        "missing",
        "missing-p120",
        "10 edges missing among 120 regions",
        partial(designs.missing_edges, n_regions=120, n_edges=10),
        {"studentized": 100, "direct": 100},
    )


def _cohorts() -> Iterator[Cell]:
    cell = partial(Cell, "group", n_draws={"group": NULL_DRAWS})
    label = "No change; 12 subjects, independent v β 0.9, 400 v 120"
    yield cell("group-equal", label, designs.simulated_cohort)
    label = "No change; phase-randomised movie runs of 8 subjects, 1200 v 265"
    yield cell("group-song", label, designs.surrogate_cohort)
    changed = partial(designs.simulated_cohort, changed=True)
    yield cell(
        "group-changed", "One new edge of 0.15; 12 subjects", changed, n_draws={"group": 100}
    )


CELLS = [
    *_published(),
    *_equal_phases(),
    *_regressed_phases(),
    *_changed_phases(),
    *_graphs(),
    *_cohorts(),
]


# A p-value from so few flips is coarse, but at 0.05 it has the same level.
N_FLIPS = 199


def run_group(subjects: Sequence[Sequence[Any]], rng: np.random.Generator) -> Any:
    """Test a cohort, in networks of six regions. The subjects' own p-values play no part."""
    differences = [difference_test(*phases, n_resamples=19, rng=rng) for phases in subjects]
    return group_test(differences, networks={region: region // 6 for region in range(30)}, rng=rng)


TESTS: dict[str, Callable[..., Any]] = {
    "difference": partial(difference_test, n_resamples=N_FLIPS),
    "unregressed": partial(difference_test, n_resamples=N_FLIPS, n_regressors=0),
    "unshrunk": partial(difference_test, n_resamples=N_FLIPS, shrinkage=0),
    "published": lambda *data, rng: containment_test(*data),
    "studentized": partial(graph_test, method="studentized", n_resamples=N_FLIPS),
    "direct": lambda *data, rng: graph_test(*data),
    "empowered": lambda *data, rng: graph_test(*data, method="empowered"),
    "group": run_group,
}


def run_test(test: str, draw: Draw, rng: np.random.Generator) -> Record:
    """Apply one test to one draw, and keep what the tables need."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BrainGGMWarning)
        result = TESTS[test](*draw.arguments, rng=rng)
    record = {"pvalue": result.pvalue}
    if test == "difference":
        record["pvalue_unregressed"] = _without_allowance(result)
    if getattr(result, "networks", None) is not None:
        record["pvalue_networks"] = float(result.networks["pvalue"].min())
    if draw.planted:
        named = result.edges[result.edges["pvalue"] <= ALPHA]
        record["named"] = _count_planted(named, draw)
        record["others"] = len(named) - record["named"]
    return record


def _without_allowance(result: Any) -> float:
    """Return the p-value that ``n_regressors=0`` would give, without testing again."""
    null = result.null_distribution
    return float((1 + (null >= result.statistic * result.dispersion**0.5).sum()) / (1 + len(null)))


def _count_planted(edges: Any, draw: Draw) -> int:
    return len(draw.planted.intersection(zip(edges["region_i"], edges["region_j"], strict=True)))


_TITLES = {
    "published": "The published procedure on phases that do not differ",
    "equal": "Two phases that do not differ",
    "regressed": "The same after confound regression",
    "changed": "Two phases that differ",
    "graph": "A true graph",
    "missing": "A graph that lacks edges",
    "group": "Cohorts",
}
_HEADINGS = {
    "difference": "Difference test",
    "unregressed": "With `n_regressors=0`",
    "unshrunk": "With `shrinkage=0`",
    "published": "Published procedure",
    "studentized": "Studentized",
    "direct": "Direct",
    "empowered": "Empowered",
    "group": "Pairs of regions",
}


def _rows(cell: Cell, records: dict[str, list[Record]]) -> list[dict[str, str]]:
    row = {"Data": cell.label}
    counts = {
        "named": {"Data": "↳ planted pairs named, on average"},
        "others": {"Data": "↳ other pairs named, on average"},
    }
    for test, wanted in cell.n_draws.items():
        if not (own := records.get(test)):
            continue
        heading = _HEADINGS[test]
        row[heading] = rate([record["pvalue"] for record in own])
        if len(own) < wanted:
            row[heading] += f" [{len(own)} of {wanted} draws made]"
        if test == "direct" and _direct_warns(cell):
            row[heading] += " †"
        if cell.table == "regressed":
            row[_HEADINGS["unregressed"]] = rate([record["pvalue_unregressed"] for record in own])
        if test == "group":
            row["Pairs of networks"] = rate([record["pvalue_networks"] for record in own])
        if cell.table == "changed":
            for name, extra in counts.items():
                extra[heading] = f"{np.mean([record[name] for record in own]):.1f}"
    return [row, *counts.values()] if "unshrunk" in cell.n_draws else [row]


def _direct_warns(cell: Cell) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        graph_test(*cell.draw(np.random.default_rng(0), 0).arguments)
    return any(warning.category is CalibrationWarning for warning in caught)


def draw_and_test(study: Study, cell: Cell, test: str, number: int) -> Record:
    """Make one record. All tests of a cell see the same data."""
    draw = cell.draw(study.rng(cell.name, number, 1), number)
    return run_test(test, draw, study.rng(cell.name, number, 2))


def main(argv: Sequence[str] | None = None) -> None:
    """Run the chosen cells and print their tables."""
    study = Study("calibration", __doc__)
    study.parser.add_argument("--tests", nargs="+", choices=TESTS, default=TESTS, help="only these")
    cells, tables = {cell.name: cell for cell in CELLS}, {}
    for name in study.parse(argv).choose(cells):
        cell = cells[name]
        with working_on(name):
            records = {
                test: study.draws(f"{name}-{test}", n, partial(draw_and_test, study, cell, test))
                for test, n in cell.n_draws.items()
                if test in study.options.tests
            }
            if any(records.values()):
                tables.setdefault(_TITLES[cell.table], []).extend(_rows(cell, records))
    print("\n".join(markdown(rows, title) for title, rows in tables.items()), end="")


if __name__ == "__main__":
    main()
