"""Regenerate the paper's simulation tables and QQ plots, and set them beside its figures.

Draws are stored as they are made, so running the same command again resumes it. A null cell
fills both distance tables and a QQ panel; offband and weakened cells fill the two power tables.

For instance:
  python scripts/paper_tables.py                                   the default subset
  python scripts/paper_tables.py --full                            all cells; about a CPU-day
  python scripts/paper_tables.py 'null-n400-*'                     the paper's cells that match
  python scripts/paper_tables.py offband-n500-p100-beta0.8-m20-kappa0.2    a cell of your own
"""

import argparse
import sys
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from brainggm._utils._checks import check_count
from brainggm.exceptions import BrainGGMError
from paper_tables_cells import PAPER_DRAWS, PUBLISHED, SUBSET, Cell, parse_cell
from paper_tables_draws import collect_draws
from paper_tables_summary import compare, plot_quantiles


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cells", nargs="*", help="names of cells, or patterns with * and ?")
    parser.add_argument("--full", action="store_true", help="run every cell of the paper")
    parser.add_argument("--list", action="store_true", help="print the chosen cells and stop")
    parser.add_argument("--draws", type=int, default=PAPER_DRAWS, help="per cell (%(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="(%(default)s)")
    parser.add_argument("--block-length", type=int, help="frames per block (frames ** (2/3))")
    parser.add_argument("--n-jobs", type=int, default=1, help="threads per test (%(default)s)")
    parser.add_argument(
        "--out", type=Path, default=Path("studies/paper_tables"), help="folder (%(default)s)"
    )
    return parser.parse_args(argv)


def choose_cells(patterns: Sequence[str], full: bool) -> list[Cell]:
    """Resolve names and patterns; with neither those nor ``full``, the default subset."""
    cells = list(PUBLISHED) if full else []
    for pattern in patterns:
        matches = [cell for cell in PUBLISHED if fnmatchcase(cell.name, pattern)]
        cells += matches or [parse_cell(pattern)]
    return list(dict.fromkeys(cells or SUBSET))


def run(options: argparse.Namespace) -> None:
    """Simulate what is missing, then write and print the comparison."""
    cells = choose_cells(options.cells, options.full)
    if options.list:
        print("\n".join(cell.name for cell in cells))
        return
    check_count("--draws", options.draws, minimum=2)
    check_count("--seed", options.seed, minimum=0)
    if options.block_length is not None:
        check_count("--block-length", options.block_length)
    draws = {
        cell: collect_draws(
            cell,
            options.out,
            n_draws=options.draws,
            seed=options.seed,
            n_jobs=options.n_jobs,
            block_length=options.block_length,
        )
        for cell in cells
    }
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
