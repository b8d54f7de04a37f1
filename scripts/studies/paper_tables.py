"""Regenerate the paper's simulation tables and QQ plots, and set them beside its figures.

The paper is Zhai, Zhong and Wu (2026), arXiv:2609.30565; each of its figures rests on 200 draws.
A null cell fills both distance tables and a QQ panel; offband and weakened cells fill the two
power tables.

For instance:
  python scripts/studies/paper_tables.py                  the default subset
  python scripts/studies/paper_tables.py --full           all cells; about a CPU-day
  python scripts/studies/paper_tables.py 'null-n400-*'    the paper's cells that match
  python scripts/studies/paper_tables.py offband-n500-p100-beta0.8-m20-kappa0.2    your own cell
"""

import re
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from brainggm import graph_test, simulation
from brainggm._utils._checks import check_count
from brainggm.exceptions import BrainGGMError, CalibrationWarning, InputError
from harness import Study

PAPER_DRAWS = 200

_NUMBER = r"(\d+(?:\.\d+)?)"
_DESIGN_PARAMETERS = {"null": (), "offband": ("m", "kappa"), "weakened": ("eta", "chi")}


@dataclass(frozen=True)
class Cell:
    """One simulated setting. ``amount`` and ``size`` are m and kappa, or eta and chi."""

    design: str
    n_frames: int
    n_regions: int
    beta: float
    amount: float = 0
    size: float = 0

    @property
    def name(self) -> str:
        """What the command line and the stored draws call this cell."""
        labels = ("n", "p", "beta", *_DESIGN_PARAMETERS[self.design])
        values = (self.n_frames, self.n_regions, self.beta, self.amount, self.size)
        return "-".join([self.design, *(f"{k}{v:g}" for k, v in zip(labels, values, strict=False))])


def parse_cell(name: str) -> Cell:
    """Read a cell's name, which need not be in the paper's grids."""
    for design, parameters in _DESIGN_PARAMETERS.items():
        numbers = "".join(f"-{label}{_NUMBER}" for label in ("beta", *parameters))
        if match := re.fullmatch(rf"{design}-n(\d+)-p(\d+){numbers}", name):
            return Cell(design, int(match[1]), int(match[2]), *map(float, match.groups()[2:]))
    raise InputError(
        f"{name!r} names no cell. Write it like offband-n2000-p800-beta2-m400-kappa0.06; "
        "--full --list shows the paper's cells."
    )


# A row per n; along it beta 2, 0.9, 0.55, and within each of those p 2000, 4000, 8000.
_DISTANCES = {
    "kolmogorov_gaussian": {
        800: (0.20, 0.24, 0.26, 0.36, 0.49, 0.58, 1.00, 1.00, 1.00),
        400: (0.36, 0.36, 0.43, 0.15, 0.18, 0.25, 1.00, 1.00, 1.00),
        200: (0.52, 0.56, 0.67, 0.43, 0.32, 0.20, 1.00, 1.00, 1.00),
    },
    "kolmogorov_bootstrap": {
        800: (0.06, 0.14, 0.22, 0.10, 0.10, 0.14, 0.96, 0.97, 0.98),
        400: (0.10, 0.08, 0.16, 0.57, 0.52, 0.47, 0.98, 0.97, 0.98),
        200: (0.35, 0.26, 0.30, 0.84, 0.83, 0.85, 0.98, 0.98, 0.98),
    },
    "wasserstein_gaussian": {
        800: (0.11, 0.14, 0.13, 0.76, 0.92, 1.10, 32.68, 32.96, 32.45),
        400: (0.20, 0.19, 0.23, 0.30, 0.26, 0.38, 24.96, 23.97, 23.79),
        200: (0.36, 0.41, 0.44, 0.62, 0.34, 0.29, 17.76, 17.84, 16.78),
    },
    "wasserstein_bootstrap": {
        800: (0.04, 0.07, 0.13, 0.15, 0.24, 0.30, 18.90, 19.28, 21.42),
        400: (0.05, 0.04, 0.09, 1.16, 1.19, 1.04, 15.08, 15.86, 16.54),
        200: (0.22, 0.14, 0.16, 2.09, 2.10, 2.26, 12.02, 13.06, 14.25),
    },
}

# A panel per (n, p, beta), a row per m, a column per kappa.
_KAPPAS = (0.03, 0.06, 0.09, 0.12, 0.15, 0.18)
_OFF_BAND_RATES = {
    (2000, 800, 2): {
        80: (0.135, 0.375, 0.995, 1.000, 1.000, 1.000),
        200: (0.140, 0.650, 1.000, 1.000, 1.000, 1.000),
        400: (0.145, 0.840, 1.000, 1.000, 1.000, 1.000),
        800: (0.165, 0.935, 1.000, 1.000, 1.000, 1.000),
        1200: (0.175, 0.955, 1.000, 1.000, 1.000, 1.000),
    },
    (2000, 800, 0.9): {
        80: (0.090, 0.100, 0.085, 0.100, 0.195, 0.335),
        200: (0.090, 0.100, 0.115, 0.155, 0.230, 0.520),
        400: (0.095, 0.120, 0.145, 0.210, 0.390, 0.770),
        800: (0.110, 0.125, 0.155, 0.270, 0.485, 0.680),
        1200: (0.105, 0.135, 0.210, 0.320, 0.465, 0.550),
    },
    (800, 2000, 2): {
        200: (0.085, 0.115, 0.175, 0.770, 1.000, 1.000),
        500: (0.100, 0.140, 0.355, 0.945, 1.000, 1.000),
        1000: (0.085, 0.105, 0.475, 0.970, 1.000, 1.000),
        2000: (0.050, 0.120, 0.585, 0.990, 1.000, 1.000),
        3000: (0.070, 0.175, 0.665, 0.965, 0.990, 1.000),
    },
    (800, 2000, 0.9): {
        200: (0.075, 0.090, 0.090, 0.110, 0.110, 0.125),
        500: (0.090, 0.085, 0.105, 0.145, 0.160, 0.165),
        1000: (0.095, 0.095, 0.130, 0.160, 0.180, 0.195),
        2000: (0.070, 0.100, 0.130, 0.160, 0.190, 0.205),
        3000: (0.085, 0.105, 0.160, 0.215, 0.260, 0.295),
    },
}

# A row per (eta, chi); along it an (empowered, direct) pair for each of the panels above.
_WEAKENED_RATES = {
    (0.0, 0.0): ((0.140, 0.130), (0.080, 0.070), (0.070, 0.070), (0.110, 0.090)),
    (0.1, 0.5): ((0.835, 0.135), (0.140, 0.125), (0.130, 0.125), (0.120, 0.090)),
    (0.3, 1.0): ((1.000, 0.165), (0.100, 0.085), (0.270, 0.115), (0.110, 0.085)),
    (0.5, 1.0): ((1.000, 0.150), (0.100, 0.100), (0.350, 0.110), (0.120, 0.100)),
}


def _published() -> dict[Cell, dict[str, float]]:
    figures: dict[Cell, dict[str, float]] = {}
    null_columns = list(product((2, 0.9, 0.55), (2000, 4000, 8000)))
    for measure, table in _DISTANCES.items():
        for n_frames, row in table.items():
            for (beta, n_regions), distance in zip(null_columns, row, strict=True):
                figures.setdefault(Cell("null", n_frames, n_regions, beta), {})[measure] = distance
    for panel, rows in _OFF_BAND_RATES.items():
        for n_edges, rates in rows.items():
            for kappa, rate in zip(_KAPPAS, rates, strict=True):
                figures[Cell("offband", *panel, n_edges, kappa)] = {"direct": rate}
    for (eta, chi), pairs in _WEAKENED_RATES.items():
        for panel, (empowered, direct) in zip(_OFF_BAND_RATES, pairs, strict=True):
            figures[Cell("weakened", *panel, eta, chi)] = {"empowered": empowered, "direct": direct}
    return figures


PUBLISHED = _published()

# Rates away from 0.1 and 1 where there are any, since those are the ones that could disagree.
SUBSET = (
    Cell("null", 200, 2000, 2),
    Cell("null", 200, 2000, 0.9),
    Cell("null", 200, 2000, 0.55),
    Cell("null", 800, 2000, 2),
    Cell("null", 800, 2000, 0.9),
    Cell("offband", 2000, 800, 2, 400, 0.06),
    Cell("offband", 2000, 800, 0.9, 400, 0.18),
    Cell("offband", 800, 2000, 2, 1000, 0.09),
    Cell("offband", 800, 2000, 0.9, 1000, 0.18),
    Cell("weakened", 2000, 800, 2, 0, 0),
    Cell("weakened", 2000, 800, 2, 0.1, 0.5),
    Cell("weakened", 2000, 800, 0.9, 0.3, 1),
    Cell("weakened", 800, 2000, 2, 0.5, 1),
    Cell("weakened", 800, 2000, 0.9, 0.5, 1),
)


ALPHA = 0.1

# Each draw keeps these quantiles of its block statistics, which stand for all of them.
_BLOCK_LEVELS = (np.arange(100) + 0.5) / 100

Draw = dict[str, Any]


class Experiment:
    """A cell's hypothesised graph and true process. An alternative is drawn once per cell."""

    def __init__(self, cell: Cell, seed: int) -> None:
        self.cell, self.seed = cell, seed
        flat = {"strength": 1, "decay": 1} if cell.design == "weakened" else {}
        truth = null = simulation.banded_precision(cell.n_regions, **flat)
        if cell.design == "offband":
            truth = simulation.off_band_alternative(
                null, n_edges=int(cell.amount), strength=cell.size, rng=self._stream(0)
            )
        elif cell.design == "weakened":
            truth = simulation.weakened_alternative(
                null, share=cell.amount, weakening=cell.size, rng=self._stream(0)
            )
        self.graph = simulation.precision_graph(null)
        self.process = simulation.GaussianProcess(
            truth, cell.n_frames, memory=simulation.PowerLaw(cell.beta)
        )

    def draw(self, index: int, n_jobs: int, block_length: int | None = None) -> Draw:
        """Simulate and test one series; the series depends on the seed, cell and index alone."""
        rng = self._stream(index + 1)
        with warnings.catch_warnings():
            # The tables visit the regimes that these warnings are about.
            warnings.simplefilter("ignore", CalibrationWarning)
            result = graph_test(
                self.process.sample(rng=rng),
                self.graph,
                method="empowered" if self.cell.design == "weakened" else "direct",
                alpha=ALPHA,
                block_length=block_length,
                standardize=False,
                n_jobs=n_jobs,
            )
        draw: Draw = {
            "direct": float(result.edges["statistic"].max()),
            "critical_value": result.critical_value,
        }
        if self.cell.design == "weakened":
            draw["empowered"] = result.statistic
        if self.cell.design == "null":
            limit = self.process.gaussian_limit(rng=rng)
            draw["gaussian"] = float(max(limit.max(), -limit.min()))
            blocks = np.quantile(result.null_distribution, _BLOCK_LEVELS, method="inverted_cdf")
            draw["bootstrap"] = blocks.round(4).tolist()
        return draw

    def _stream(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, number, *self.cell.name.encode()])


def collect_draws(study: Study, cell: Cell) -> list[Draw]:
    """Return a cell's draws. Those with another block length are stored apart."""
    n_jobs, length = study.options.n_jobs, study.options.block_length
    name = cell.name if length is None else f"{cell.name}-blocks-{length}"
    experiment = cache(lambda: Experiment(cell, study.seed))
    return study.draws(name, PAPER_DRAWS, lambda index: experiment().draw(index, n_jobs, length))


_RESAMPLES = 400
# The paper prints distances to two decimals.
_ROUNDING_VARIANCE = 0.01**2 / 12
_APPROXIMATIONS = {"gaussian": ("Gaussian limit", "#0072B2"), "bootstrap": ("Bootstrap", "#E69F00")}


def compare(draws: Mapping[Cell, list[Draw]]) -> pd.DataFrame:
    """Set our figures beside the paper's; ``z`` is their difference over its standard error."""
    return pd.DataFrame(
        {"cell": cell.name, "n_draws": len(sample), **row}
        for cell, sample in draws.items()
        for row in (_distances if cell.design == "null" else _rates)(cell, sample)
    )


def distances(first: NDArray[np.float64], second: NDArray[np.float64]) -> dict[str, float]:
    """Return the largest gap, and the area, between two empirical distribution functions."""
    first, second = np.sort(first, axis=None), np.sort(second, axis=None)
    points = np.sort(np.concatenate([first, second]), kind="stable")
    gap = np.abs(
        np.searchsorted(first, points, side="right") / len(first)
        - np.searchsorted(second, points, side="right") / len(second)
    )
    return {"kolmogorov": float(gap.max()), "wasserstein": float(gap[:-1] @ np.diff(points))}


def _column(draws: list[Draw], name: str) -> NDArray[np.float64]:
    return np.array([draw[name] for draw in draws])


def _rates(cell: Cell, draws: list[Draw]) -> Iterator[dict[str, Any]]:
    for method in ("empowered", "direct") if cell.design == "weakened" else ("direct",):
        count = int((_column(draws, method) > _column(draws, "critical_value")).sum())
        rate, paper = count / len(draws), PUBLISHED.get(cell, {}).get(method, np.nan)
        pooled = (count + paper * PAPER_DRAWS) / (len(draws) + PAPER_DRAWS)
        error = np.sqrt(pooled * (1 - pooled) * (1 / len(draws) + 1 / PAPER_DRAWS))
        lower, upper = stats.binomtest(count, len(draws)).proportion_ci(method="wilson")
        yield _row(method, rate, lower, upper, paper, error)


def _distances(cell: Cell, draws: list[Draw]) -> Iterator[dict[str, Any]]:
    statistics, rng = _column(draws, "direct"), np.random.default_rng(0)
    picks = rng.integers(len(draws), size=(_RESAMPLES, len(draws)))
    ours, spreads = {}, {}
    for approximation in _APPROXIMATIONS:
        values = _column(draws, approximation)
        ours[approximation] = distances(statistics, values)
        spreads[approximation] = pd.DataFrame(
            distances(statistics[p], values[p]) for p in picks
        ).std()
    for kind, approximation in product(("kolmogorov", "wasserstein"), _APPROXIMATIONS):
        measure = f"{kind}_{approximation}"
        distance, spread = ours[approximation][kind], spreads[approximation][kind]
        lower = max(distance - 1.96 * spread, 0)
        upper = min(distance + 1.96 * spread, 1 if kind == "kolmogorov" else np.inf)
        # The paper gives no error, so it is taken to be ours at its number of draws.
        error = np.sqrt(spread**2 * (1 + len(draws) / PAPER_DRAWS) + _ROUNDING_VARIANCE)
        paper = PUBLISHED.get(cell, {}).get(measure, np.nan)
        yield _row(measure, distance, lower, upper, paper, error)


def _row(
    measure: str, ours: float, lower: float, upper: float, paper: float, error: float
) -> dict[str, Any]:
    z = 0.0 if ours == paper else (ours - paper) / error
    return dict(measure=measure, ours=ours, lower=lower, upper=upper, paper=paper, z=z)


def plot_quantiles(draws: Mapping[Cell, list[Draw]], path: Path) -> None:
    """Draw the statistic's quantiles against those of its approximations, a panel per cell."""
    from matplotlib.figure import Figure

    cells = sorted(draws, key=lambda cell: (cell.n_regions, cell.n_frames, -cell.beta))
    n_columns = min(len(cells), 3)
    n_rows = -(-len(cells) // n_columns)
    figure = Figure(figsize=(2.7 * n_columns + 0.6, 2.6 * n_rows + 0.6), layout="constrained")
    for place, cell in enumerate(cells, start=1):
        ax = figure.add_subplot(n_rows, n_columns, place)
        statistics = np.sort(_column(draws[cell], "direct"))
        levels = (np.arange(len(statistics)) + 0.5) / len(statistics)
        for (name, (label, colour)), marker in zip(_APPROXIMATIONS.items(), "o^", strict=True):
            quantiles = np.quantile(_column(draws[cell], name), levels)
            ax.plot(quantiles, statistics, marker, color=colour, markersize=2.5, label=label)
        span = min(ax.get_xlim() + ax.get_ylim()), max(ax.get_xlim() + ax.get_ylim())
        ax.plot(span, span, "--", color="0.4", linewidth=0.8, label="Agreement")
        ax.set(xlim=span, ylim=span, aspect="equal")
        ax.set_title(f"n {cell.n_frames}, p {cell.n_regions}, β {cell.beta:g}", fontsize=10)
    figure.axes[0].legend(fontsize=8, frameon=False, loc="lower right")
    figure.supxlabel("Quantiles of the approximation", fontsize=10)
    figure.supylabel("Quantiles of the direct statistic", fontsize=10)
    figure.savefig(path, dpi=110)


def parse_arguments(argv: Sequence[str] | None) -> Study:
    """Read the command line."""
    study = Study("paper_tables", __doc__)
    study.parser.add_argument("--full", action="store_true", help="run every cell of the paper")
    study.parser.add_argument("--block-length", type=int, help="frames per block (frames ** (2/3))")
    study.parser.add_argument("--n-jobs", type=int, default=1, help="threads per test (1)")
    return study.parse(argv)


def choose_cells(patterns: Sequence[str], full: bool) -> list[Cell]:
    """Resolve names and patterns; with neither those nor ``full``, the default subset."""
    cells = list(PUBLISHED) if full else []
    for pattern in patterns:
        matches = [cell for cell in PUBLISHED if fnmatchcase(cell.name, pattern)]
        cells += matches or [parse_cell(pattern)]
    return list(dict.fromkeys(cells or SUBSET))


def run(study: Study) -> None:
    """Simulate what is missing, then write and print the comparison."""
    options = study.options
    cells = choose_cells(options.cells, options.full)
    if options.list:
        print("\n".join(cell.name for cell in cells))
        return
    if options.block_length is not None:
        check_count("--block-length", options.block_length)
    samples = {cell: collect_draws(study, cell) for cell in cells if options.draws != 1}
    if not (draws := {cell: sample for cell, sample in samples.items() if len(sample) > 1}):
        raise InputError("No cell has the two draws that a comparison needs. Raise --draws.")
    table = compare(draws)
    written = [options.out / "comparison.tsv"]
    table.to_csv(written[0], sep="\t", index=False, na_rep="n/a", float_format="%.4g")
    if null_draws := {cell: sample for cell, sample in draws.items() if cell.design == "null"}:
        written.append(options.out / "qq.png")
        plot_quantiles(null_draws, written[1])
    print(table.to_string(index=False, na_rep="n/a", float_format="{:.3f}".format))
    n_apart, n_compared = (table["z"].abs() > 3).sum(), table["z"].count()
    print(f"\n{n_apart} of {n_compared} figures are over three standard errors from the paper's.")
    print("Wrote", " and ".join(map(str, written)))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the script and return its exit code."""
    try:
        run(parse_arguments(argv))
    except (BrainGGMError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes from the stored draws.", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
