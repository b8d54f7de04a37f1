"""Measure brainggm beside its baselines, each pair in the same run.

    BRAINGGM_DATA=DATA python scripts/benchmark.py [SECTION ...] [--release CHECKOUT]

It needs the ``benchmark`` extra and idle cores. The sections "test", "select", "cohort" and
"memory" read the Shen-268 rest runs in ``DATA/shen268_rest``, and "power" reads SONG and
propofol; the others simulate their input. The section "release" runs the default command on SONG,
in turn with the earlier release that is checked out in ``CHECKOUT``.
"""

import argparse
import os
import platform
import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import change, cohort_graph, graphs, memory, pipeline, scaling
from brainggm.exceptions import BrainGGMError, BrainGGMWarning

SECTIONS = {
    "test": graphs.real_test,
    "wide": graphs.wide_test,
    "select": graphs.selection,
    "crowded": graphs.crowded_selection,
    "difference": graphs.difference,
    "change": change.beside_others,
    "graph": cohort_graph.beside_lasso,
    "netsim": cohort_graph.on_netsim,
    "power": change.power,
    "thousand": change.large_cohort,
    "extract": pipeline.extraction,
    "dfa": pipeline.dfa,
    "spectrum": memory.memory_test,
    "cohort": pipeline.cohort,
    "growth": scaling.growth,
    "memory": scaling.memory,
    "start": scaling.start,
}


def main() -> None:
    """Run the chosen sections and print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default all")
    parser.add_argument("--release", type=Path, metavar="CHECKOUT", help="adds the section release")
    options, sections = parser.parse_args(), dict(SECTIONS)
    if options.release:
        if not (options.release / "brainggm").is_dir():
            parser.error(f"{options.release} is no checkout of brainggm")
        sections["release"] = partial(pipeline.beside_release, options.release)
    chosen = options.sections or list(sections)
    if unknown := set(chosen) - set(sections):
        parser.error(f"unknown sections {sorted(unknown)}; choose from {', '.join(sections)}")
    warnings.simplefilter("ignore", BrainGGMWarning)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "nilearn"))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {libraries}\n")
    print("| Work | Measured | Beside | Ratio |\n|---|---|---|---|")
    with threadpool_limits(1):
        for name in chosen:
            try:
                for row in sections[name]():
                    print(row, flush=True)
            except BrainGGMError as error:
                parser.exit(1, f"{name}: {error}\n")


if __name__ == "__main__":
    main()
