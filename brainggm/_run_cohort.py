"""The whole analysis of a cohort and its report, in one call."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from brainggm import _defaults
from brainggm.cohort import CohortResult, analyse_cohort, make_settings


class _Unstated(str):
    """A default that can be told from the same name given on purpose."""


_REFERENCE, _TARGET = _Unstated(_defaults.REFERENCE), _Unstated(_defaults.TARGET)


def run_cohort(
    source: str | os.PathLike[str] | pd.DataFrame | Mapping[Any, Mapping[Any, Any]],
    out_dir: str | os.PathLike[str] | None = None,
    *,
    reference: str | Iterable[str] = _REFERENCE,
    target: str | Iterable[str] = _TARGET,
    contrast: str | Mapping[str, float] | Sequence[str | Mapping[str, float]] | None = None,
    phase: str | Iterable[str] | None = None,
    level: str | None = None,
    participants: str | Iterable[str] | None = None,
    rng: int | np.random.Generator | None = _defaults.SEED,
    n_jobs: int | None = 1,
    scheduler: Any = None,
    report: bool = True,
    progress: bool = False,
    **options: Any,
) -> CohortResult:
    """Compare phases in every subject of a cohort, and correct across subjects.

    Three questions are answered. The paper's procedure, with its negative control, asks of each
    subject whether the target has dependence outside the graph selected on the reference. The
    change test asks whether the condition changed the network, and in whom. And each phase gets
    the graph that its subjects share, with a test of which edges change. Each subject also gets
    long-memory diagnostics, and the studentized and difference tests. A subject that fails has its
    reason in ``status``, and the others go on.

    Parameters
    ----------
    source : path-like, DataFrame or mapping
        A manifest, as a file or a DataFrame; a pipeline's folder, such as fMRIPrep's; or
        ``{subject: {phase: data}}``, where data is a time x regions matrix, an image or a path,
        or a list of these for several runs.
    out_dir : path-like, optional
        Where to store the results. Subjects finished there with the same inputs and settings are
        reused, so an interrupted run resumes and another question is quick. Without it, all
        results are held in memory.
    reference : str or list of str, default="movie"
        The phase that the graph is selected on. Several names, or "a+b", join their runs.
    target : str or list of str, default="recall"
        The phases to test. Holm's method corrects over all subjects and targets together.
    contrast : str or mapping, or a list of these, optional
        In their place, weights on any phases that sum to zero, such as ``"(b - a) - (d - c)"``.
        The paper's procedure compares two phases, so it then runs only if ``reference`` is given
        too: on each ``target``, by default the contrast's other phases.
    phase : str or list of str, optional
        In their place, one phase alone: for its graph, or to be compared between ``groups`` or with
        a ``predictor``. The paper's procedure does not run.
    level : {"participant", "group"}, optional
        Only analyse and store subjects, or only combine stored ones. The default does both.
        Give both levels the same source and options.
    participants : str or list of str, optional
        The subjects to take; by default all.
    rng : int or numpy.random.Generator, default=0
        The seed. A subject's random numbers depend on it and on the subject's id alone. None
        stands for 0, so that separate jobs agree.
    n_jobs : int, default=1
        Cores to use; -1 is all. They go to subjects first, and to threads if subjects are few.
        The results do not depend on it.
    scheduler : str, distributed.Client or Dask cluster, optional
        Analyse the subjects on Dask. The default is the active client, if there is one.
    report : bool, default=True
        Write ``report.html`` in ``out_dir``.
    progress : bool, default=False
        Show a progress bar, and say which stored subjects are reused.
    **options
        Fields of :class:`~brainggm.cohort.CohortSettings`, such as ``alpha``, ``atlas``,
        ``min_coverage``, ``denoise``, ``shrinkage``, ``space``, ``networks``, ``groups``,
        ``predictor``, ``covariates`` or ``published=False``.

    Returns
    -------
    CohortResult
        The cohort table, what may be concluded from it, and each subject's results. At the
        participant level nothing is corrected, and the Holm columns are missing values.

    Warns
    -----
    DataWarning
        Once if subjects failed or lack the published procedure, and once if they raised warnings,
        which the result lists.
    CalibrationWarning
        If p-values are too coarse for Holm's method, or subjects too few for a test across them.

    Examples
    --------
    >>> result = run_cohort("manifest.tsv", "out", n_jobs=-1)  # doctest: +SKIP
    >>> print(result.summary())  # doctest: +SKIP
    >>> run_cohort("manifest.tsv", "out", predictor="recall_score")  # doctest: +SKIP
    >>> run_cohort("rest.tsv", "out", phase="rest", groups="diagnosis")  # doctest: +SKIP
    """
    options |= {"contrast": contrast, "phase": phase}
    named = {"reference": reference, "target": target}
    stated = {name: value for name, value in named.items() if not isinstance(value, _Unstated)}
    settings = make_settings(options, rng=rng, **stated)
    return analyse_cohort(
        source,
        out_dir,
        settings,
        level=level,
        participants=participants,
        n_jobs=n_jobs,
        scheduler=scheduler,
        progress=progress,
        write_report=_write_report if report else None,
        prepare_report=_prepare_report if report else None,
    )


def _prepare_report(has_atlas: bool) -> None:
    from brainggm.report import prepare_report

    prepare_report(has_atlas)


def _write_report(result: CohortResult, path: Path) -> None:
    from brainggm.report import write_report  # Late: participant jobs draw nothing.

    write_report(result, path)
