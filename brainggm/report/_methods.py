"""A methods paragraph that says what was done, and nothing that was merely set."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brainggm._utils._messages import and_list, count
from brainggm._version import __version__
from brainggm.cohort import (
    GROUP,
    SUBJECT_TESTS,
    TESTS,
    CohortResult,
    Test,
    scope,
    span,
)
from brainggm.diagnostics import MEMORY_METHOD
from brainggm.inference import (
    MEASURES,
    ChangeResult,
    network_table,
    notes_of,
    pair_tables,
    unlike_preparation,
)

Used = Mapping[str, Sequence[float]]

_ATLASES = {
    "Shen-268": "the Shen atlas of 268 regions (Shen et al., 2013)",
    "Schaefer-200": "the Schaefer atlas of 200 regions in seven networks (Schaefer et al., 2018)",
}
_HURST_METHODS = {
    "dfa": "first-order detrended fluctuation analysis (Peng et al., 1994)",
    "gph": "log-periodogram regression (Geweke and Porter-Hudak, 1983)",
    "whittle": "the local Whittle method (Robinson, 1995)",
}
_REGRESSORS = {
    "simple": "24 motion terms, white-matter and CSF signals, cosine drifts",
    "scrubbing": "24 motion terms, 8 white-matter and CSF terms, cosine drifts",
    "compcor": "24 motion terms, anatomical CompCor components, cosine drifts",
}
# nilearn's thresholds for scrubbing, which apply where the settings give none.
_DEFAULT_FD, _DEFAULT_STD_DVARS = 0.5, 1.5
_VARIABLES = {
    "motion_change": "the change in mean framewise displacement",
    "mean_fd": "mean framewise displacement",
}
# By the code of the note that says that it was done.
_WEIGHTINGS = {
    "groups_weighted": "Since one side of the comparison varied more than the other, the tests of "
    "pairs weighted each side by its own variance.",
    "noise_weighted": "Since the subjects who bore most on the comparison differed from the rest "
    "in noise, pairs and networks were tested by weighted least squares, each subject weighted by "
    "the inverse of their residual variance over all pairs.",
}
_CHECKS = {
    "stimulus": "Since subjects' series were correlated in time, the test was repeated after the "
    "other subjects' mean response, fitted for gain and delay, was removed from each run; "
    "subjects were then compared between different stretches of the stimulus only.",
    "motion": "As a check for head motion, the test was repeated with mean framewise displacement "
    "as a covariate, weighted as the phases were, in the form that gave the largest p-value.",
    "order": "Whether the change exceeds a repeat's was tested against the change between the "
    "first two runs of a phase, by a one-sided jackknife test.",
}


@dataclass(frozen=True)
class Methods:
    """The paragraphs, and the works that they cite in alphabetical order.

    The tests that are kept for ``compatibility`` have their sentences apart.
    """

    paragraphs: list[str]
    references: list[str]
    compatibility: str


def write_methods(result: CohortResult) -> Methods:
    """Describe a run for a manuscript, in the order of the page."""
    used = result.values_used or {}
    tests = [a.result for a in result.answers if a.result and not np.isnan(a.result.pvalue)]
    published = [test for test in SUBJECT_TESTS if not test.compatibility]
    parts = [
        _data(result, used),
        _subject_tests(result, used, published),
        _graphs(result),
        _whole_network(tests),
        _places(result, tests),
        _rivals(tests),
        _families(result),
    ]
    paragraphs = [text for text in map(" ".join, parts) if text]
    text = " ".join(paragraphs)
    references = sorted(entry for key, entry in REFERENCES.items() if key in text)
    return Methods(paragraphs, references, " ".join(_compatibility(result, used)))


def _data(result: CohortResult, used: Used) -> Iterator[str]:
    subjects = count(result.table["subject"].nunique(), "subject")
    yield (
        f"{'Simulated data' if result.simulated else 'Data'} of {subjects} were analysed with "
        f"brainggm {result.versions.get('brainggm', __version__)}."
    )
    if absent := result._absent:
        yield f"{len(absent):,} of them lacked a phase, and were left out where it was needed."
    if failed := result.lost.keys() - absent.keys():
        yield f"For {len(failed):,} of them no test could be made."
    if result.diagnostics.empty:
        return
    yield from _parcellation(result)
    if steps := list(_cleaning_steps(result)):
        yield f"Series were cleaned with nilearn (Abraham et al., 2014): {'; '.join(steps)}."
    yield from _chosen_frames(result)
    yield from _what_was_left(result, used)
    yield from _memory(result)


def _parcellation(result: CohortResult) -> Iterator[str]:
    counts = result.input_counts
    atlas = f"the parcellation {result.atlas_name}" if result.atlas_name else "a parcellation"
    atlas = _ATLASES.get(result.atlas_name or "", atlas)
    if counts.get("nifti"):
        units = "vertices and voxels" if ".dlabel." in (result.atlas_name or "") else "voxels"
        yield (
            f"Signals were averaged within each region of {atlas}; a region with signal in less "
            f"than {100 * result.settings.min_coverage:g}% of its {units} was left out."
        )
    if counts.get("table") or counts.get("memory"):
        rest = "The other runs" if counts.get("nifti") else "Runs"
        of_atlas = f" of {atlas}" if result.atlas_name else ""
        yield f"{rest} were supplied as region time series{of_atlas}."


def _cleaning_steps(result: CohortResult) -> Iterator[str]:
    settings, counts = result.settings, result.input_counts
    if settings.detrend:
        yield "linear detrending"
    for name, cutoff in (("high-pass", settings.high_pass), ("low-pass", settings.low_pass)):
        if cutoff:
            yield f"a Butterworth {name} filter at {cutoff:g} Hz"
    if settings.denoise == "none":
        return
    if runs := counts.get("fmriprep_confounds"):
        regressors = _REGRESSORS[settings.denoise]
        regressors += ", global signal" if settings.global_signal else ""
        step = f"regression of fMRIPrep's confounds in {count(runs, 'run')} ({regressors})"
        if settings.denoise == "scrubbing":
            step += (
                ", censoring frames with a framewise displacement above "
                f"{settings.fd_threshold or _DEFAULT_FD:g} mm or a standardised DVARS above "
                f"{settings.std_dvars_threshold or _DEFAULT_STD_DVARS:g}, and stretches of "
                "fewer than 5 frames between them"
            )
        yield step
    if runs := counts.get("other_confounds"):
        yield f"regression of the supplied confounds in {count(runs, 'run')}"


def _chosen_frames(result: CohortResult) -> Iterator[str]:
    settings, counts = result.settings, result.input_counts
    if settings.dummy_scans:
        yield f"Each run lost its first {count(settings.dummy_scans, 'frame')} as dummy scans."
    if runs := counts.get("censor"):
        yield f"Frames were censored as listed for {count(runs, 'run')}."
    if runs := counts.get("cut"):
        yield f"From {count(runs, 'run')}, given stretches of frames were taken."
    if runs := counts.get("events"):
        yield (
            f"In {count(runs, 'run')}, a phase held the frames within its condition's events, "
            f"which were delayed by {settings.event_delay or 0:g} s for the haemodynamic response."
        )
        pause = "one TR" if settings.event_gap is None else f"{settings.event_gap:g} s"
        yield f"Trials of one condition at most {pause} apart were joined into blocks."
        yield (
            "Each condition's mean evoked response was first regressed out of the whole run with a "
            "finite impulse response model (Cole et al., 2019)."
            if settings.regress_evoked
            else "The evoked response was not removed."
        )
    if counts.get("cut") or counts.get("events"):
        yield "Any cleaning came before the cuts, and no lag crossed a cut."


def _what_was_left(result: CohortResult, used: Used) -> Iterator[str]:
    diagnostics = result.diagnostics
    frames = diagnostics.groupby("phase", sort=False)["n_frames"]
    lengths = ", ".join(f"{span(values)} frames for {phase}" for phase, values in frames)
    t_r = f" (TR {span(used['t_r'])} s)" if "t_r" in used else ""
    dropped = int(diagnostics["n_dropped_frames"].sum())
    after = f", after {count(dropped, 'censored or unusable frame')} in all were dropped"
    joined = " and the runs of a phase joined" if diagnostics["n_runs"].max() > 1 else ""
    yield (
        f"Each region was z-scored within each run{joined}. Subjects had {lengths}{t_r}"
        f"{after if dropped else ''}."
    )
    if len(motion := diagnostics.groupby("phase", sort=False)["mean_fd"].median().dropna()):
        medians = ", ".join(f"{value:.2f} mm in {phase}" for phase, value in motion.items())
        yield f"The median subject's mean framewise displacement was {medians}."
    if chosen := scope(result.table, result.settings):
        yield chosen
    if result.table["n_regions"].count():
        where = " in every phase compared" if len(result.settings.phases) > 1 else ""
        yield f"Tests used the {span(result.table['n_regions'])} regions that were usable{where}."


def _memory(result: CohortResult) -> Iterator[str]:
    bands = [
        f"{pool.band[0]:.2g} to {pool.band[1]:.2g} {pool.unit} for {phase}"
        for phase, pool in result.memory.items()
        if not pool.reason
    ]
    if bands:
        yield f"{MEMORY_METHOD} The band was {', '.join(bands)}."
    if result.diagnostics["hurst_median"].count():
        method = _HURST_METHODS[result.settings.hurst_method]
        yield f"Each region's Hurst exponent was{' also' if bands else ''} estimated by {method}."


def _ran(result: CohortResult, column: str) -> bool:
    return bool(result.table[column].count())


def _subject_tests(result: CohortResult, used: Used, tests: Iterable[Test]) -> Iterator[str]:
    """Fill in the sentences of those that ran."""
    settings = result.settings
    if not (tests := [t for t in tests if any(_ran(result, column) for column in t.columns)]):
        return
    rules: dict[Any, str] = {
        None: "⌊n^(2/3)⌋ for n frames: ",
        "theory": "by their theoretical rule: ",
    }
    blocks = [*used.get("graph block", ()), *used.get("containment block", ())]
    common = {
        "reference": settings.reference,
        "targets_were": _phases(settings.targets),
        "alpha": settings.alpha,
        "n_edges": span(result.table["n_edges"]),
        "published_block": rules.get(settings.block_length, "") + span(blocks),
        "weight_rule": "; Ledoit and Wolf, 2004" if settings.shrinkage == "auto" else "",
    }
    for test in tests:
        names = ("block", "weight", "resamples")
        words = common | {name: span(used.get(f"{test.name} {name}", ())) for name in names}
        estimator = test.estimator[bool(words["weight"])].format(**words)
        yield test.methods.format(estimator=estimator, **words)
    if "dispersion" in used and any(test.resampled for test in tests):
        yield (
            "To allow for confound regression, studentized statistics were divided by their robust "
            "spread across pairs, up to what such regression could explain."
        )


def _graphs(result: CohortResult) -> Iterator[str]:
    if not (graphs := list(result.graphs.values())):
        return
    relatives = " (relatives averaged)" if result.settings.families else ""
    yield (
        f"The cohort's graph of direct connections was estimated in {and_list(result.graphs)}. "
        "After one autoregressive filter, each region was given the "
        f"{span(graph.n_neighbours for graph in graphs)} neighbours with the largest partial "
        "correlations in the cohort's mean matrix. In each subject, the partial correlation of two "
        f"regions was taken {_conditioning(graphs)}. A pair "
        f"was an edge if its mean over subjects{relatives} was shown to exceed "
        f"{graphs[0].min_strength:g} in size (t test with a variance moderated by all pairs; false "
        f"discovery rate {graphs[0].alpha:g}; Benjamini and Hochberg, 1995), and its plain "
        "correlation was as strong, with the same sign."
    )


def _conditioning(results: list[Any]) -> str:
    in_turn = "given the neighbours of each in turn, and averaged"
    together = "given the linear prediction of each from its other neighbours"
    used = {together if result.both_ends else in_turn for result in results}
    return used.pop() if len(used) == 1 else f"{together}; or, with few subjects, {in_turn}"


def _whole_network(tests: list[ChangeResult]) -> Iterator[str]:
    if not tests:
        return
    design = tests[0]._study_design
    yield (
        f"The whole network was tested with brainggm's {design.test_name}. Each run was whitened "
        "in time by an autoregressive filter, and across regions by one shrunk correlation matrix "
        "fitted to a held-out fifth of all runs, and was reduced to the arcsines of its "
        "correlations."
    )
    if design.compares_phases and not design.one_person:
        contrasts = dict.fromkeys(test._study_design.weights.label for test in tests)
        yield f"A subject's change was {' or '.join(contrasts)}, each phase averaged over its runs."
    yield (
        f"The statistic was the sum of the inner products of different {design.units} (Chen and "
        "Qin, 2010)."
    )
    if related := [test for test in tests if _has_relatives(test)]:
        yield (
            f"The subjects came from {span(test.n_families for test in related)} families. "
            "Products between relatives were left out of the statistic, and standard errors were "
            "clustered by family."
        )
    if plain := [test for test in tests if test._study_design.is_plain_change]:
        yield f"A consistent change was tested by {_resampling(plain)}."
    if further := [test for test in tests if test not in plain]:
        yield from _variables(further)
    if any(np.isfinite(test.rms_difference) for test in tests):
        yield (
            "The effect was expressed as the root mean square over pairs of the part in plain "
            "correlations that subjects share, corrected for noise, with a jackknife interval."
        )
    if any(np.isfinite(test.size_interval[1]) for test in tests):
        yield "The size was the root mean square on the test's scale, with a jackknife interval."
    if plain and not design.one_person:
        yield "A subject's score was their change, projected on the other subjects' mean change."
    if repeats := [len(test.repeats) for test in plain if test.subjects["pvalue"].count()]:
        yield (
            "It was tested, one-sided, against the spread of the same projection between runs of "
            f"one phase (Student's t; {span(repeats)} repeats pooled over subjects)."
        )


def _has_relatives(test: ChangeResult) -> bool:
    return 0 < test.n_families < test.n_subjects


def _has_record(tests: list[ChangeResult], code: str) -> bool:
    return any(record.code == code for test in tests for record in notes_of(test))


def _resampling(tests: list[ChangeResult]) -> str:
    design = tests[0]._study_design
    if design.one_person:
        scheme = "permutations of the runs"
    elif _has_relatives(tests[0]):
        scheme = "resamples that kept families whole"
    elif design.tested == "mean":
        scheme = "sign flips of whole subjects"
    elif _has_record(tests, "permuted_within_categories"):
        scheme = "permutations of the subjects within the covariates' categories"
    else:
        scheme = "permutations of the subjects"
    return f"{_resamples(tests)} {scheme}"


def _variables(tests: list[ChangeResult]) -> Iterator[str]:
    design = tests[0]._study_design
    what = "The change" if design.compares_phases else "Connectivity"
    if design.tested == "groups":
        groups = dict.fromkeys(group for test in tests for group in test.groups)
        reference, *others = (
            f"{group} (n = {span((test.subjects['group'] == group).sum() for test in tests)})"
            for group in groups
        )
        each = "each of " if len(others) > 1 else ""
        yield (
            f"{what} was compared between the group {reference} and {each}{and_list(others)} "
            f"by {_resampling(tests)}."
        )
    elif design.tested == "predictor":
        yield (
            f"{what} was regressed on {_VARIABLES.get(design.predictor, design.predictor)} (n = "
            f"{span(test.n_subjects for test in tests)}), tested by {_resampling(tests)}. Slopes "
            "are given per standard deviation."
        )
    if design.covariates:
        names = ", ".join(_VARIABLES.get(name, name) for name in design.covariates)
        how = "The tests were repeated," if design.tested == "mean" else "This was"
        yield f"{how} adjusted for {names} by Smith's resampling scheme (Winkler et al., 2014)."
    places = dict.fromkeys(
        note.values["place"] for t in tests for note in t.records if note.code == "origins"
    )
    if places:
        yield f"The adjusted change was evaluated for a subject with {', or with '.join(places)}."


def _places(result: CohortResult, tests: list[ChangeResult]) -> Iterator[str]:
    if not tests:
        return
    if any(test.by_region is not None for test in tests):
        yield (
            "Each region was tested by the same statistic on its own correlations, without the "
            "whitening across regions."
        )
    effects = dict.fromkeys(test._study_design.terms.estimate for test in tests)
    kinds = dict.fromkeys(kind for test in tests for kind in pair_tables(test) or [test.kind])
    units = "pair of regions"
    networks = map(network_table, tests)
    if measures := dict.fromkeys(MEASURES[kind] for kind, table in networks if table is not None):
        source = " (Finn et al., 2015)" if result.atlas_name == "Shen-268" else ""
        units += f", and in mean {' or '.join(measures)} for each pair of networks{source}"
    yield (
        f"The {' and the '.join(effects)} in {' and in '.join(MEASURES[kind] for kind in kinds)} "
        f"{'were' if len(effects) > 1 else 'was'} estimated for each {units}, with a "
        f"{100 * (1 - result.settings.alpha):g}% confidence interval."
    )
    if _has_record(tests, "partials_by_stretches"):
        yield "Partial correlations were averaged over stretches as long as the shortest phase."
    yield from _direct(tests)
    yield from (sentence for code, sentence in _WEIGHTINGS.items() if _has_record(tests, code))
    rates = "(Benjamini and Hochberg, 1995)"
    if all(test._qvalues_resampled for test in tests):
        rates = f"from the resamples for pairs, and for regions by the step-up rule {rates}"
    yield (
        "Each kind of unit and measure was a family of its own, with family-wise p-values from the "
        "resampled maximum statistic (Nichols and Holmes, 2002) and false discovery rate q-values "
        f"{rates}."
    )
    if any(test.hypotheses is not None for test in tests):
        chosen = "; ".join(f"{first} with {second}" for first, second in result.settings.between)
        yield (
            f"Mean correlations that were chosen beforehand ({chosen}) were tested in the same "
            "way, and corrected over these alone."
        )


def _direct(tests: list[ChangeResult]) -> Iterator[str]:
    if not (tables := [test.direct for test in tests if test.direct is not None]):
        return
    tested = [test for test in tests if test.direct is not None]
    yield (
        "Direct connections were tested likewise in the unfiltered runs, with variances moderated "
        f"by all pairs. Each region had {span(test.n_neighbours for test in tested)} likeliest "
        f"neighbours, and the partial correlation of two was taken {_conditioning(tested)}. The "
        "neighbours, and the pairs to test, came from all phases and subjects alike."
    )
    if any(table["status"].isin(["gained", "lost"]).any() for table in tables):
        yield (
            "One that passed the false discovery rate was called gained or lost if it was below "
            f"{tested[0].min_strength:g} on one side."
        )


def _rivals(tests: list[ChangeResult]) -> Iterator[str]:
    tests = [one for test in tests for one in test._comparisons]
    tables = [test.checks for test in tests if test.checks is not None]
    made = {row.check for table in tables for row in table.dropna(subset="pvalue").itertuples()}
    yield from (sentence for check, sentence in _CHECKS.items() if check in made)
    if causes := dict.fromkeys(filter(None, map(unlike_preparation, tests))):
        yield f"These tests are confounded by {and_list(causes)}."


def _compatibility(result: CohortResult, used: Used) -> Iterator[str]:
    yield from _subject_tests(result, used, (test for test in SUBJECT_TESTS if test.compatibility))
    if groups := list(result.group.values()):
        networks = " and of networks" if any(g.networks is not None for g in groups) else ""
        yield GROUP.methods.format(units=f"regions{networks}", resamples=_resamples(groups))


def _families(result: CohortResult) -> Iterator[str]:
    settings = result.settings
    families = {
        test.name: int(result.table[test.pvalue].count())
        for test in TESTS
        if test.pvalue and not test.compatibility and _ran(result, f"{test.pvalue}_holm")
    }
    if families:
        sizes = ", ".join(f"{size:,} for the {name} test" for name, size in families.items())
        if len(set(families.values())) == 1:
            sizes = count(max(families.values()), "test")
        members = "subjects" if len(settings.labels) == 1 else "subjects and comparisons"
        yield (
            f"For each kind of test, subjects' p-values were corrected across {members} by Holm's "
            f"method (Holm, 1979; family size {sizes}) at level {settings.alpha:g}."
        )
    tests = [answer.result for answer in result.answers if answer.result]
    if levels := {one.level for test in tests for one in test._comparisons}:
        shared = f", their share of {settings.alpha:g}" if min(levels) < settings.alpha else ""
        named = " or ".join(f"{level:.3g}" for level in sorted(levels, reverse=True))
        yield f"Tests across subjects were judged at level {named}{shared}."
    if tests or any(_ran(result, test.pvalue) for test in TESTS if test.resampled):
        yield f"The random seed was {settings.seed}."
    if (failed := result.failed.keys() - result._absent.keys()) and _ran(result, "p_target"):
        yield (
            "The containment test could not be completed for "
            f"{count(len(failed), 'subject')}; a test that was not computed is in no family."
        )


def _resamples(tests: list[Any]) -> str:
    if all(test.exact for test in tests):
        return "all"
    return span(len(test.null_distribution) for test in tests)


def _phases(names: tuple[str, ...]) -> str:
    if len(names) == 1:
        return f"The phase {names[0]} was"
    return f"The phases {', '.join(names[:-1])} and {names[-1]} were"


# The literature that the paragraphs may cite, by its citation in the text.
REFERENCES = {
    "Abraham et al., 2014": (
        "Abraham, A., Pedregosa, F., Eickenberg, M., Gervais, P., Mueller, A., Kossaifi, J., "
        "Gramfort, A., Thirion, B., and Varoquaux, G. (2014). Machine learning for neuroimaging "
        "with scikit-learn. Frontiers in Neuroinformatics, 8, 14."
    ),
    "Benjamini and Hochberg, 1995": (
        "Benjamini, Y., and Hochberg, Y. (1995). Controlling the false discovery rate: a "
        "practical and powerful approach to multiple testing. Journal of the Royal Statistical "
        "Society, Series B, 57, 289–300."
    ),
    "Chen and Qin, 2010": (
        "Chen, S. X., and Qin, Y.-L. (2010). A two-sample test for high-dimensional data with "
        "applications to gene-set testing. The Annals of Statistics, 38, 808–835."
    ),
    "Cole et al., 2019": (
        "Cole, M. W., Ito, T., Schultz, D., Mill, R., Chen, R., and Cocuzza, C. (2019). Task "
        "activations produce spurious but systematic inflation of task functional connectivity "
        "estimates. NeuroImage, 189, 1–18."
    ),
    "Finn et al., 2015": (
        "Finn, E. S., Shen, X., Scheinost, D., Rosenberg, M. D., Huang, J., Chun, M. M., "
        "Papademetris, X., and Constable, R. T. (2015). Functional connectome fingerprinting: "
        "identifying individuals using patterns of brain connectivity. Nature Neuroscience, 18, "
        "1664–1671."
    ),
    "Geweke and Porter-Hudak, 1983": (
        "Geweke, J., and Porter-Hudak, S. (1983). The estimation and application of long memory "
        "time series models. Journal of Time Series Analysis, 4, 221–238."
    ),
    "Holm, 1979": (
        "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
        "Journal of Statistics, 6, 65–70."
    ),
    "Ledoit and Wolf, 2004": (
        "Ledoit, O., and Wolf, M. (2004). A well-conditioned estimator for large-dimensional "
        "covariance matrices. Journal of Multivariate Analysis, 88, 365–411."
    ),
    "Nichols and Holmes, 2002": (
        "Nichols, T. E., and Holmes, A. P. (2002). Nonparametric permutation tests for functional "
        "neuroimaging: a primer with examples. Human Brain Mapping, 15, 1–25."
    ),
    "Peng et al., 1994": (
        "Peng, C.-K., Buldyrev, S. V., Havlin, S., Simons, M., Stanley, H. E., and Goldberger, A. "
        "L. (1994). Mosaic organization of DNA nucleotides. Physical Review E, 49, 1685–1689."
    ),
    "Robinson, 1995": (
        "Robinson, P. M. (1995). Gaussian semiparametric estimation of long range dependence. The "
        "Annals of Statistics, 23, 1630–1661."
    ),
    "Schaefer et al., 2018": (
        "Schaefer, A., Kong, R., Gordon, E. M., Laumann, T. O., Zuo, X.-N., Holmes, A. J., "
        "Eickhoff, S. B., and Yeo, B. T. T. (2018). Local-global parcellation of the human "
        "cerebral cortex from intrinsic functional connectivity MRI. Cerebral Cortex, 28, "
        "3095–3114."
    ),
    "Shen et al., 2013": (
        "Shen, X., Tokoglu, F., Papademetris, X., and Constable, R. T. (2013). Groupwise "
        "whole-brain parcellation from resting-state fMRI data for network node identification. "
        "NeuroImage, 82, 403–415."
    ),
    "Winkler et al., 2014": (
        "Winkler, A. M., Ridgway, G. R., Webster, M. A., Smith, S. M., and Nichols, T. E. (2014). "
        "Permutation inference for the general linear model. NeuroImage, 92, 381–397."
    ),
    "Zhai, Zhong and Wu (2026)": (
        "Zhai, P. S., Zhong, P.-S., and Wu, W. B. (2026). High-dimensional Gaussian graphical "
        "model testing for long-memory time series. arXiv:2609.30565."
    ),
}
