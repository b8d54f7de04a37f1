"""What the studies share: a command line, seeds, stored draws, real data and Markdown tables.

A study is a set of named cells. Each draw of a cell has a seed of its own and is stored as it is
made, so the same command resumes, and several processes can share a study by taking different
cells. The draws know nothing of the code that made them: delete them after a change to it.
"""

import argparse
import json
import os
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import binomtest
from tqdm import tqdm

from brainggm.exceptions import MissingFileError

ALPHA = 0.05


class Study:
    """One run of a study. Add any options of its own to ``parser``, and then call ``parse``."""

    def __init__(self, name: str, description: str | None, *, seed: int = 0) -> None:
        self.parser = argparse.ArgumentParser(
            description=description, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        add = self.parser.add_argument
        add("cells", nargs="*", help="names, or patterns with * and ?")
        add("--list", action="store_true", help="print the chosen cells and stop")
        add("--draws", type=int, help="per cell, instead of its own number; 0 for those stored")
        add("--seed", type=int, default=seed, help="(%(default)s)")
        add("--out", type=Path, default=Path("studies", name), help="folder (%(default)s)")

    def parse(self, argv: Sequence[str] | None) -> "Study":
        """Read the command line into ``options``."""
        self.options = self.parser.parse_args(argv)
        self.seed: int = self.options.seed
        if self.seed < 0 or (self.options.draws or 0) < 0:
            self.parser.error("--seed and --draws must not be negative")
        return self

    def choose(self, names: Iterable[str]) -> list[str]:
        """Return the names that the command line asks for, which are all if it names none."""
        names, patterns = list(names), self.options.cells or ["*"]
        for pattern in patterns:
            if not any(fnmatchcase(name, pattern) for name in names):
                self.parser.error(f"no cell matches {pattern!r}; --list shows them all")
        chosen = [name for name in names if any(fnmatchcase(name, p) for p in patterns)]
        if self.options.list:
            print("\n".join(chosen))
            self.parser.exit()
        return chosen

    def rng(self, cell: str, number: int, *stream: int) -> np.random.Generator:
        """Return a generator that depends on the seed and these arguments alone."""
        return np.random.default_rng([self.seed, zlib.crc32(cell.encode()), number, *stream])

    def draws(self, cell: str, n_draws: int, make: Callable[[int], Any]) -> list[Any]:
        """Return ``make(number)`` for each draw, as JSON gives it back. Only new ones are made."""
        if self.options.draws == 0:
            return [value for _, value in sorted(self._stored(cell).items())]
        return self._complete(cell, self.options.draws or n_draws, make)

    def once(self, cell: str, make: Callable[[], Any]) -> Any:
        """Return the stored result of a step that is not repeated, or make and store it."""
        return self._complete(cell, 1, lambda _: make())[0]

    def _complete(self, cell: str, n_draws: int, make: Callable[[int], Any]) -> list[Any]:
        stored, path = self._stored(cell), self._path(cell)
        missing = [number for number in range(n_draws) if number not in stored]
        for number in tqdm(missing, cell, leave=False, disable=None):
            line = json.dumps([number, make(number)], default=lambda array: array.tolist())
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a", encoding="utf-8") as file:
                # Starting with the line break closes any line that a killed run left open.
                file.write("\n" + line)
            stored[number] = json.loads(line)[1]
        return [stored[number] for number in range(n_draws)]

    def _stored(self, cell: str) -> dict[int, Any]:
        path, stored = self._path(cell), {}
        for line in path.read_text(encoding="utf-8").splitlines() if path.exists() else []:
            try:
                number, value = json.loads(line)
            except ValueError:  # Cut short, so it is drawn again.
                continue
            stored[number] = value
        return stored

    def _path(self, cell: str) -> Path:
        return self.options.out / f"seed-{self.seed}" / f"{cell}.jsonl"


@contextmanager
def working_on(cell: str) -> Iterator[None]:
    """Name the cell on standard error, and skip the rest of the block if its data are absent."""
    print(cell, file=sys.stderr, flush=True)
    try:
        yield
    except MissingFileError as error:
        print(f"  skipped: {error}", file=sys.stderr)


def real_files(pattern: str) -> list[Path]:
    """Return the files under BRAINGGM_DATA that match, of which there must be some."""
    paths = sorted(Path(os.environ.get("BRAINGGM_DATA", "")).glob(pattern))
    if not paths:
        raise MissingFileError(f"no {pattern} in the folder that BRAINGGM_DATA names")
    return paths


def rate(pvalues: Sequence[float]) -> str:
    """Give the share of p-values at or below alpha, with its Wilson 95% interval."""
    rejected = sum(pvalue <= ALPHA for pvalue in pvalues)
    low, high = binomtest(rejected, len(pvalues)).proportion_ci(method="wilson")
    if len(pvalues) < 100:
        return f"{rejected} of {len(pvalues)} ({low:.2f}–{high:.2f})"
    return f"{rejected / len(pvalues):.3f} ({low:.2f}–{high:.2f})"


def markdown(rows: Sequence[Mapping[str, str]], title: str = "") -> str:
    """Lay rows out as a table, with blanks where a row lacks a column."""
    columns = list(dict.fromkeys(heading for row in rows for heading in row))
    lines = [columns, ["---"] * len(columns), *([row.get(c, "") for c in columns] for row in rows)]
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines) if rows else ""
    return f"{title}\n\n{table}" if title else table
