"""What the checks of rival explanations share: the question, and how an outcome is judged."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm.inference._across_runs._design import NEGLIGIBLE, Design
from brainggm.inference._across_runs._resampling import Resampling
from brainggm.inference._across_runs._shared_change import UNTESTED, shared_change
from brainggm.inference._across_runs._variables import Model


class Check(NamedTuple):
    """A row of a result's ``checks``."""

    check: str
    outcome: str
    reason: str = ""
    pvalue: float = np.nan
    size: float = np.nan
    n_subjects: int = 0
    phases: str = ""


class Side(NamedTuple):
    """A group, or the subjects at one end of a predictor, by their rows in the line-up."""

    name: str
    rows: NDArray[np.intp]


@dataclass(frozen=True)
class Question:
    """A model with the inner products of its units, and the way it is tested."""

    model: Model
    gram: NDArray[np.float64]
    n_pairs: int
    level: float
    resampling: Resampling

    def test(self, check: str, gram: NDArray[np.float64], design: Design) -> Check:
        """Run the test itself on other vectors, or under another design."""
        found = UNTESTED
        if np.sum(design.residuals(design.tested) ** 2) > NEGLIGIBLE:
            stream = self.resampling.stream(check)
            found = shared_change(gram, design, self.resampling.n_resamples, stream)
        return self.judge(check, found.pvalue, found.square, found.least, len(gram))

    def judge(self, check: str, pvalue: float, square: float, least: float, count: int) -> Check:
        """Give the outcome. A failure says nothing where under half of the units could be used."""
        size = np.sqrt(np.maximum(square, 0) / self.n_pairs)
        if pvalue <= self.level and least <= self.level:
            return Check(check, "survived", "", pvalue, size, count)
        if least > self.level or 2 * count < len(self.gram):
            return Check(check, "unchecked", "too_few", pvalue, size, count)
        return Check(check, "not_survived", "", pvalue, size, count)


def sides_of(model: Model) -> list[Side]:
    """Split the subjects into the two groups, or at the median of the predictor."""
    tested = model.design.tested
    upper = tested > np.median(tested) if np.median(tested) < tested.max() else tested > 0
    ends = f"low {model.predictor}", f"high {model.predictor}"
    names = [f"group {label}" for label in model.groups] or ends
    return [Side(name, model.rows[side]) for name, side in zip(names, (~upper, upper), strict=True)]


def spread(count: int, most: int) -> NDArray[np.intp]:
    """Choose up to ``most`` of ``count`` places, evenly."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def as_table(rows: list[Any], kind: Any) -> pd.DataFrame:
    """Lay rows out, with columns of the right types even if there are none."""
    types = {name: t for name, t in kind.__annotations__.items() if t in (float, int, bool)}
    return pd.DataFrame(rows, columns=kind._fields).astype(types)
