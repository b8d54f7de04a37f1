"""Run the analysis on every subject, correct across the cohort, and store the results."""

from importlib import import_module
from typing import Any

import lazy_loader as _lazy

__all__ = [
    "CohortAnswer",
    "CohortResult",
    "CohortSettings",
    "ComparisonResult",
    "PhaseResult",
    "SubjectResult",
    "cohort_graph",
    "load_cohort",
    "run_cohort",
]

_load, _, _ = _lazy.attach_stub(__name__, __file__)
__dir__ = __all__.copy


def __getattr__(name: str) -> Any:
    # run_cohort also writes the report, so it lives above this package. This is its other name.
    if name == "run_cohort":
        return import_module("brainggm._run_cohort").run_cohort
    return _load(name)
