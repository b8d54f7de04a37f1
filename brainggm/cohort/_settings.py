"""The settings of a cohort run."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from itertools import combinations
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from brainggm import _defaults
from brainggm._pickles import Restorable
from brainggm._utils._checks import check_choice, check_count, check_probability, check_strength
from brainggm._utils._messages import listing, option
from brainggm._utils._region_terms import as_sides
from brainggm.cohort._loading import Preparation
from brainggm.exceptions import InputError, LimitError
from brainggm.io import InputSelection

if TYPE_CHECKING:
    from brainggm.inference import PhaseWeights

# These choose among a subject's results or combine subjects, so changing them spoils no result.
GROUP_LEVEL_SETTINGS = (
    *("targets", "contrasts", "phase", "group", "change", "kind", "participants_file"),
    *("groups", "reference_group", "predictor", "covariates", "origins"),
    *("min_strength", "between", "families", "categorical", "drop_missing"),
)
# Only the tests of a target within one subject depend on these.
GRAPH_SETTINGS = ("alpha", "block_length", "shrinkage")
RESAMPLING_SETTINGS = ("seed", "n_resamples", "published")
TARGET_SETTINGS = (
    *("reference", "control", "difference", "studentized"),
    *GRAPH_SETTINGS,
    *RESAMPLING_SETTINGS,
)

# The variables that need no column: mean framewise displacement under the contrast, and as it is.
MOTION_CHANGE = "motion_change"
MEAN_FD = "mean_fd"

REGION_SETTINGS = ("regions", "networks", "exclude_regions", "exclude_networks")

_KEYWORDS = {"seed": "rng", "targets": "target", "contrasts": "contrast"}
_SWITCHES = ("published", "control", "difference", "studentized", "group", "change", "drop_missing")
# Resolves half of Holm's strictest threshold for 500 tests at 0.05.
_FEWEST_RESAMPLES = 19_999
_MOST_CONTRASTS = 200


@dataclass(frozen=True, kw_only=True)
class CohortSettings(Preparation, InputSelection, Restorable):
    """Every choice that affects the numbers of a cohort run.

    :func:`brainggm.run_cohort` takes each field as a keyword (``targets`` as ``target``,
    ``contrasts`` as ``contrast`` and ``seed`` as ``rng``), and the command line as a flag.

    Attributes
    ----------
    reference : str, default="movie"
        The phase that the graph is selected on. "a+b" joins the runs of two tasks.
    targets : tuple of str, default=("recall",)
        The phases tested against it in each subject, and without ``contrasts`` also across
        subjects. Empty for one ``phase``, and for contrasts unless a reference was named.
    contrasts : tuple of str or mapping, optional
        Weights on phases that sum to zero, as in :func:`brainggm.change_test`. Several share
        ``alpha``, as several targets do.
    phase : str, optional
        One phase alone: its graph, and with ``groups`` or a ``predictor`` a test of those.
    seed : int, default=0
        With a subject's id, it fixes that subject's random numbers.
    alpha : float, default=0.05
        The level of the selection and of every test.
    block_length : int or "theory", optional
        Frames per block in the published procedure and its control, as in
        :func:`brainggm.graph_test`. The other tests choose their own.
    shrinkage : float or "auto", default=0
        As in :func:`brainggm.select_graph`; needed for rank-deficient data.
    published : bool, default=True
        Whether to run the published procedure. The control and the studentized test need it.
    control, difference, studentized, group : bool, default=True
        Whether to run each of these beside the published procedure. The group test needs the
        difference test.
    n_resamples : int, optional
        The most sign flips for a subject's difference and studentized tests. The default is
        19,999, doubled as often as Holm's method needs for the whole source's subjects. A number
        above 9,999 is also that of the resamples across subjects.
    hurst_method : {"dfa", "gph", "whittle"}, default="dfa"
        As in :func:`brainggm.hurst`.
    change : bool, default=True
        Whether to run :func:`brainggm.change_test` on each target or contrast.
    kind : {"auto", "partial", "correlation"}, default="auto"
        The measure in its tables of pairs; "auto" is partial where the frames suffice.
    min_strength : float, default=0.05
        The partial correlation that an edge of the cohort's graph must be shown to exceed.
    between : list of pairs of str, optional
        Connections chosen beforehand, such as ``[("Default", "DorsAttn")]``. Each side is a
        network, a region or a pattern of names.
    groups : str, optional
        A column of labels, to test whether the change, or the one phase, differs between them.
    reference_group : optional
        The label that the others are compared with; by default the first in sorted order.
    predictor : str, optional
        A column of numbers, to test whether the change, or the one phase, goes with it.
    covariates : str or list of str, optional
        Columns to adjust for. "mean_fd", the mean framewise displacement, and "motion_change", its
        change, need no column.
    origins : mapping, optional
        Where a covariate is taken for the adjusted change: a number, a category or "mean".
    families : str, optional
        A column that is the same for relatives, who are then kept together in every test.
    categorical : str or list of str, optional
        Covariates whose numbers are codes of categories, such as sites 1, 2 and 3.
    drop_missing : bool, default=False
        Leave subjects who lack one of those columns out of the test that needs it, and name them.
        By default a missing value is refused.
    participants_file : path-like or DataFrame, or a list of these, optional
        Tables with those columns, beside the manifest and the study's participants.tsv. A result
        holds their names here.
    regions : list, str or path-like, optional
        The regions to analyse: labels, ranges such as "1-20", names, patterns such as "*Default*",
        or files that list them. Partial correlations are then conditional on these only.
    networks : str or list of str, optional
        The atlas's networks to analyse, besides ``regions``.
    exclude_regions, exclude_networks : optional
        The same, for what to leave out.
    atlas : str, path-like, image or Bunch, optional
        The default is Shen-268 for images, and none for tables. Given with tables, it supplies
        their regions' networks and coordinates. A result holds the atlas's name here.
    min_coverage, denoise, detrend, high_pass, low_pass
        As in :func:`brainggm.extract_timeseries`.
    global_signal : bool, default=False
        Add the global signal to fMRIPrep's confounds.
    fd_threshold, std_dvars_threshold : float, optional
        The limits of ``denoise="scrubbing"``; by default 0.5 mm and 1.5.
    t_r : float, optional
        Repetition time in seconds, in place of what the inputs say.
    dummy_scans : int, default=0
        Frames to drop at the start of each run.
    event_delay : float, optional
        The haemodynamic delay in seconds by which events are shifted; none by default.
    event_gap : float, optional
        The longest pause in seconds between the trials of one block; one TR by default.
    regress_evoked : bool, default=False
        Regress each condition's mean response out of the whole run before its blocks are cut, by
        a finite impulse response model.
    min_frames : int, default=20
        A subject fails if censoring leaves a run, or a phase cut from runs, shorter than this.
    orientation, header, index_column, variable
        As in :func:`brainggm.read_timeseries`.
    phase_by : {"task", "session", "condition"}, default="task"
        What names the phases in a derivatives folder: a BIDS entity, or the conditions of events.
    events_column : str, default="trial_type"
        The column of events files that holds the conditions.
    bids_dir : path-like, optional
        The raw dataset, for events and participants.tsv, where it is not found by itself.
    task, session, space, resolution, segmentation, variant, acquisition, echo : str, optional
        Which files to take where a derivatives folder offers a choice.
    entities : mapping of str to str, optional
        The same for any other BIDS entity.
    """

    reference: str = _defaults.REFERENCE
    targets: tuple[str, ...] = (_defaults.TARGET,)
    contrasts: tuple[Any, ...] = ()
    phase: str | None = None
    seed: int = _defaults.SEED

    alpha: float = _defaults.ALPHA
    block_length: Any = None
    shrinkage: Any = _defaults.SHRINKAGE
    published: bool = True
    control: bool = True
    difference: bool = True
    studentized: bool = True
    group: bool = True
    n_resamples: int | None = None
    hurst_method: str = _defaults.HURST_METHOD

    change: bool = True
    kind: str = _defaults.KIND
    min_strength: float = _defaults.MIN_STRENGTH
    between: tuple[tuple[str, str], ...] = ()
    groups: str | None = None
    reference_group: Any = None
    predictor: str | None = None
    covariates: tuple[str, ...] = ()
    origins: Mapping[str, Any] | None = None
    families: str | None = None
    categorical: tuple[str, ...] = ()
    drop_missing: bool = False
    participants_file: Any = None

    regions: tuple[str, ...] = ()
    networks: tuple[str, ...] = ()
    exclude_regions: tuple[str, ...] = ()
    exclude_networks: tuple[str, ...] = ()

    @property
    def phases(self) -> tuple[str, ...]:
        """The phases that are read: the reference, the targets, and those of the contrasts."""
        weighted = [phase for weights in self.weights.values() for phase in weights.phases]
        return tuple(dict.fromkeys([self.reference, *self.targets, *weighted]))

    @property
    def weights(self) -> dict[str, PhaseWeights]:
        """What is tested across subjects, by its label: a target, a contrast or the one phase."""
        from brainggm.inference import PhaseWeights

        if self.phase is not None:
            return {self.phase: PhaseWeights.alone(self.phase)}
        contrasts = {own.label: own for own in map(PhaseWeights.of_contrast, self.contrasts)}
        return contrasts or {t: PhaseWeights.between(self.reference, t) for t in self.targets}

    @property
    def labels(self) -> dict[str, tuple[str, ...]]:
        """The ``target`` of each of a subject's rows in the cohort table, with its phases."""
        targets = {target: (self.reference, target) for target in self.targets}
        return targets | {label: weights.phases for label, weights in self.weights.items()}

    @property
    def compared(self) -> list[tuple[str, str]]:
        """The pairs of phases that are set against each other, and so must share no frame."""
        return [pair for phases in self.labels.values() for pair in combinations(phases, 2)]

    @property
    def _topics(self) -> tuple[str, ...]:
        """What is asked across subjects of each set of weights, in reading order."""
        adjusted = ("adjusted",) if self.covariates and self.phase is None else ()
        further = ("groups",) if self.groups else ("predictor",) if self.predictor else adjusted
        return (("change",) if self.phase is None else ()) + further if self.change else ()

    @property
    def _named_tables(self) -> tuple[Any, ...]:
        """The tables given as ``participants_file``."""
        given = self.participants_file
        return (
            () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)
        )

    @property
    def _table_names(self) -> str | None:
        """What a result holds in place of those tables."""
        names = [
            "a table in memory" if isinstance(table, pd.DataFrame) else Path(table).name
            for table in self._named_tables
        ]
        return ", ".join(names) or None

    def _check(self) -> None:
        from brainggm.inference import check_shrinkage

        named = (self.reference, *self.targets)
        if not (self.targets or self.contrasts or self.phase) or len(set(named)) < len(named):
            raise InputError(
                f"{option('reference')} and {option('target')} must name different phases, with "
                f"at least one target; got {listing(map(repr, named))}. For one phase alone, give "
                f"{option('phase', self.reference)} in their place."
            )
        check_probability("alpha", self.alpha)
        check_shrinkage(self.shrinkage)
        check_choice("hurst_method", self.hurst_method, _defaults.HURST_METHODS)
        if isinstance(self.block_length, Integral):
            check_count("block_length", self.block_length)
        elif self.block_length is not None:
            check_choice(
                f"{option('block_length')}, unless an integer,", self.block_length, ["theory"]
            )
        if self.n_resamples is not None:
            check_count("n_resamples", self.n_resamples)
        for name in _SWITCHES:
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be True or False; got {getattr(self, name)!r}.")
        check_choice("kind", self.kind, _defaults.KINDS)
        check_strength(self.min_strength)
        self._check_variables()
        Preparation._check(self)
        InputSelection._check(self)

    def _check_variables(self) -> None:
        for name in ("groups", "predictor", "families"):
            column = getattr(self, name)
            if column is not None and not (isinstance(column, str) and column):
                raise InputError(
                    f"{option(name)} must name a column; got {column!r}. A table with such a "
                    f"column can be given as {option('participants_file')}."
                )
        for table in self._named_tables:
            if not isinstance(table, str | os.PathLike | pd.DataFrame):
                raise InputError(
                    f"{option('participants_file')} must be a path or a DataFrame; got {table!r}."
                )
        names = [*filter(None, [self.groups, self.predictor]), *self.covariates]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(
                f"{listing(repeated)} is named twice among the groups, predictor and covariates."
            )
        if (names or self.contrasts or self.phase) and not self.change:
            raise InputError(
                "Groups and covariates belong to the change test, as do a predictor, a contrast "
                f"and one phase alone, and {option('change', False)} turns it off."
            )
        if self.between and not self.change:
            raise InputError(
                f"{option('between')} belongs to the change test, and {option('change', False)} "
                "turns that off."
            )
        if self.phase is not None and not self._topics and (self.covariates or self.between):
            raise InputError(
                f"With one phase alone, {option('covariates' if self.covariates else 'between')} "
                f"needs something to compare subjects by: {option('groups')} for a column of "
                f"labels, or {option('predictor')} for one of numbers."
            )
        if self.predictor in self.categorical:
            raise InputError(
                f"{option('predictor')} takes numbers, and {option('categorical')} names "
                f"{self.predictor}. To compare its categories, use {option('groups')}."
            )
        if unused := [name for name in self.categorical if name not in (*names, self.families)]:
            raise InputError(
                f"{option('categorical')} names {listing(unused)}, and the covariates are "
                f"{listing(self.covariates) or 'none'}. To adjust for a column, name it among "
                f"{option('covariates')} too."
            )
        if self.phase is not None and MOTION_CHANGE in names:
            raise InputError(
                f"One phase has no {MOTION_CHANGE}. To adjust for its motion, name {MEAN_FD}."
            )
        if not isinstance(self.origins, Mapping | None):
            raise InputError(
                f'origins must map covariates to values, as {{"age": 30}} does; got '
                f"{self.origins!r}."
            )


def make_settings(
    options: Mapping[str, Any],
    *,
    reference: Any = None,
    target: Any = None,
    rng: Any = _defaults.SEED,
) -> CohortSettings:
    """Check a caller's options, all of them before any work starts."""
    known = [_KEYWORDS.get(f.name, f.name) for f in fields(CohortSettings)]
    known = [name for name in known if name not in ("reference", "target", "rng")]
    if unknown := [name for name in options if name not in known]:
        meant = difflib.get_close_matches(unknown[0], known, 1)
        meant = [_KEYWORDS[unknown[0]]] if unknown[0] in _KEYWORDS else meant
        hint = f"Did you mean {meant[0]!r}?" if meant else f"Options are {', '.join(known)}."
        raise InputError(f"There is no option {unknown[0]!r}. {hint}")
    plain = _plain(options)
    if isinstance(plain.get("covariates"), Mapping | pd.DataFrame | pd.Series):
        raise InputError(
            "covariates must name columns. A table that has them can be given as participants_file."
        )
    if isinstance(plain.get("origins"), Mapping):
        plain["origins"] = _plain(plain["origins"])
    if isinstance(tables := plain.get("participants_file"), list | tuple):
        plain["participants_file"] = tables[0] if len(tables) == 1 else tuple(tables) or None
    plain["between"] = as_sides(plain.get("between"))
    for name in ("covariates", "categorical", *REGION_SETTINGS):
        given = plain.get(name)
        plain[name] = () if given is None else as_names(given)
        # An empty list is more likely a search that found nothing than a wish for everything.
        if name in ("regions", "networks") and not (plain[name] or isinstance(given, tuple | None)):
            raise InputError(f"{name} is empty. Leave it out to analyse all regions.")
    design = _design(reference, target, plain.pop("contrast", None), plain.pop("phase", None))
    settings = CohortSettings(seed=_as_seed(rng), **design, **plain)
    settings._check()
    return replace(settings, atlas=_anchored(settings.atlas))


def _design(reference: Any, target: Any, contrast: Any, phase: Any) -> dict[str, Any]:
    """Settle which phases are compared, and whether within subjects as well as across them."""
    if phase is not None:
        given = {"reference": reference, "target": target, "contrast": contrast}
        if others := [option(name) for name, value in given.items() if value is not None]:
            raise InputError(
                f"{option('phase')} takes one phase alone, so it does not go with "
                f"{listing(others)}. Leave out one or the other."
            )
        phase = "+".join(as_names(phase))
        return {"reference": phase, "targets": (), "phase": phase}
    if contrast is None:
        reference = _defaults.REFERENCE if reference is None else reference
        targets = as_names(_defaults.TARGET if target is None else target)
        return {"reference": "+".join(as_names(reference)), "targets": targets}
    several = isinstance(contrast, list | tuple) and contrast
    if several and len(contrast) > _MOST_CONTRASTS:
        raise LimitError(
            f"There are {len(contrast):,} contrasts, and the limit is {_MOST_CONTRASTS}. They "
            "share alpha, so name only those that you chose beforehand."
        )
    contrasts = tuple(
        {str(name): weight for name, weight in _plain(own).items()}
        if isinstance(own, Mapping)
        else own
        for own in (contrast if several else [contrast])
    )
    weighted = CohortSettings(contrasts=contrasts).weights.values()
    phases = list(dict.fromkeys(name for weights in weighted for name in weights.phases))
    if reference is None and target is not None:
        raise InputError(
            f"Beside {option('contrast')}, {option('target')} needs {option('reference')}: they "
            "say where the published procedure is run as well. Give both, or neither."
        )
    first = phases[0] if reference is None else "+".join(as_names(reference))
    rest = () if reference is None else tuple(name for name in phases if name != first)
    targets = rest if target is None else as_names(target)
    return {"reference": first, "targets": targets, "contrasts": contrasts}


def _plain(values: Mapping[Any, Any]) -> dict[Any, Any]:
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}


def as_names(names: Any) -> tuple[str, ...]:
    """Take one name or several."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return tuple(map(str, names if several else [names]))


def resamples_for(n_tests: int, alpha: float) -> int:
    """Choose a number of sign flips, in steps so coarse that adding subjects seldom moves it."""
    n_resamples = _FEWEST_RESAMPLES
    while (n_resamples + 1) * alpha < 2 * n_tests:
        n_resamples = 2 * n_resamples + 1
    return n_resamples


def _as_seed(rng: Any) -> int:
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**53))
    if rng is None:  # Fresh entropy would set separate jobs, and a resumed run, at odds.
        return _defaults.SEED
    check_count("rng", rng, minimum=0)
    return int(rng)


def _anchored(atlas: Any) -> Any:
    """Make a path absolute, for workers that start in another folder."""
    if isinstance(atlas, str | os.PathLike) and Path(atlas).suffix:
        return Path(atlas).expanduser().absolute()
    return atlas
