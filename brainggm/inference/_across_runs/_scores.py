"""The change beside mere repeats: how far each subject moved, and how large it is."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from brainggm._utils._tables import holm
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._lineup import Lineup, RunSum
from brainggm.inference._across_runs._phase_weights import PhaseWeights
from brainggm.inference._across_runs._resampling import Resampling
from brainggm.inference._across_runs._shared_change import (
    SharedChange,
    comparable,
    gram_matrix,
    shared_change,
    shared_square,
    square_interval,
)

# From this many pairs on, a contrast's own length tells its noise to about a tenth, whatever
# caused it. With fewer, the count of frames does.
_MANY_PAIRS = 200


def score_subjects(
    lineup: Lineup, weights: PhaseWeights, alpha: float, families: NDArray[np.intp] | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table of subjects, and that of their repeats on the same axis."""
    subjects, phases = lineup.subjects, weights.phases
    recordings = np.array([[len(own) + 1 for own in subject.repeats] for subject in subjects])
    motion = np.array([subject.motion for subject in subjects])
    names, n_regions = [s.name for s in subjects], [s.n_regions for s in subjects]
    if not weights.is_contrast:
        table = {"n_runs": recordings[:, 0], "n_regions": n_regions, "motion": motion[:, 0]}
        no_repeats = pd.DataFrame(columns=["subject", "phase", "score"])
        return pd.DataFrame({"subject": names} | table), no_repeats
    total = lineup.vectors.sum(axis=0, dtype=np.float64)
    changes, repeats, owners = [], [], []
    for row, subject in enumerate(subjects):
        # Leaving the family out keeps the direction independent of the subject's runs.
        family = [row] if families is None else np.flatnonzero(families == families[row])
        direction = total - lineup.vectors[family].sum(axis=0, dtype=np.float64)
        length = np.linalg.norm(direction) if len(subjects) > len(family) else 0
        direction /= length or np.nan
        changes.append(_project(subject.change, direction))
        for phase, contrasts in zip(phases, subject.repeats, strict=True) if length else ():
            repeats += [_project(contrast, direction) for contrast in contrasts]
            owners += [(row, phase)] * len(contrasts)
    scores, noise, _ = np.transpose(changes)
    moves, repeat_noise, repeat_squares = np.reshape(repeats, (-1, 3)).T
    factors, spread, freedom = np.full(len(scores), np.nan), np.nan, np.nan
    if len(moves) and moves.any():
        # A change varies as its count of runs says if runs differ for their own reasons, and as
        # its noise says if they differ by sampling. The truth lies between: take the larger.
        counts = [subject.change.run_variance for subject in subjects]
        # Repeats that differ less than their frames should make them are no guide to other runs.
        typical = min(repeat_noise.mean(), repeat_squares.mean())
        factors = np.sqrt(np.maximum(counts, noise / typical))
        spread = np.sqrt(np.mean(moves**2))  # Not centred: order is part of what a repeat does.
        freedom = repeat_noise.sum() ** 2 / np.sum(repeat_noise**2)
    pvalues = special.stdtr(freedom, -scores / (spread * factors))
    signed, sides = np.array(weights.weights), (~weights.in_target, weights.in_target)
    before, after = (np.average(motion[:, side], 1, signed[side]) for side in sides)
    table = {
        "subject": names,
        "score": scores,
        "pvalue": pvalues,
        "pvalue_holm": holm(pvalues),
        "repeat_sd": spread * factors,
        "threshold": spread * factors * special.stdtrit(freedom, 1 - alpha),
        "n_reference": recordings[:, sides[0]].sum(axis=1),
        "n_target": recordings[:, sides[1]].sum(axis=1),
        "n_regions": n_regions,
        "motion_reference": before,
        "motion_target": after,
        "motion_change": motion @ signed,
    }
    repeated = {
        "subject": [subjects[row].name for row, _ in owners],
        "phase": [phase for _, phase in owners],
        "score": moves * factors[[row for row, _ in owners]],
    }
    return pd.DataFrame(table), pd.DataFrame(repeated)


def _project(contrast: RunSum, direction: NDArray[np.float64]) -> tuple[float, float, float]:
    """Return a contrast's move along a unit direction, per pair; its noise; its squared length."""
    vector = contrast.vector.astype(np.float64)
    move, square = float(vector @ direction), float(vector @ vector)
    noise = square - move**2 if len(vector) >= _MANY_PAIRS else contrast.frame_variance
    return move / np.sqrt(len(vector)), noise, square


def size_of(
    tested: SharedChange, gram: NDArray[np.float64], design: Design, alpha: float, n_pairs: int
) -> dict[str, float]:
    """Return the root mean square of an effect over the pairs, with its interval."""
    squares = np.maximum([tested.square, *square_interval(gram, design, alpha)], 0)
    return dict(zip(("size", "lower", "upper"), np.sqrt(squares / n_pairs).tolist(), strict=True))


def plain_size(
    values: NDArray[Any], present: NDArray[np.bool_], design: Design, alpha: float
) -> dict[str, float]:
    """Return the same for units x pairs of plain correlations, which needs no resampling."""
    if design.permuted and not present.all():
        values = comparable(values, present, design)
    gram, counts = gram_matrix(values), present.sum(axis=0)
    # An absent pair adds nothing to a product, so the mean square is over those that do.
    n_pairs = max(np.sum(counts * (counts - 1)) / max(len(gram) * (len(gram) - 1), 1), 1)
    squares = np.maximum([shared_square(gram, design), *square_interval(gram, design, alpha)], 0)
    names = "rms_difference", "rms_lower", "rms_upper"
    return dict(zip(names, np.sqrt(squares / n_pairs).tolist(), strict=True))


def size_table(
    lineup: Lineup,
    weights: PhaseWeights,
    overall: dict[str, float],
    alpha: float,
    resampling: Resampling,
    families: NDArray[np.intp] | None,
) -> pd.DataFrame:
    """Follow the ``overall`` effect with each phase's second recording against its first."""
    distances = np.array([subject.distances for subject in lineup.subjects])

    def row(contrast: str, n_subjects: int, column: int, found: dict[str, float]) -> dict[str, Any]:
        known = distances[~np.isnan(distances[:, column]), column]
        distance = np.sqrt(known.mean()) if len(known) else np.nan
        first = {"contrast": contrast, "n_subjects": n_subjects, "size": found["size"]}
        return first | {"distance": distance, "pvalue": found["pvalue"]} | found

    everyone = Design.of_mean(len(distances), families=families)
    rows = [row(weights.label, len(distances), 0, overall)]
    for index, phase in enumerate(weights.phases if weights.is_contrast else ()):
        if steps := [s.repeats[index][0].vector for s in lineup.subjects if s.repeats[index]]:
            # A repeat is kept as the difference over the root of 2.
            gram = 2 * gram_matrix(steps)
            having = np.array([bool(s.repeats[index]) for s in lineup.subjects])
            design = everyone.among(having)
            rng = resampling.stream(f"{phase} repeated")
            tested = shared_change(gram, design, resampling.n_resamples, rng)
            found = size_of(tested, gram, design, alpha, len(steps[0])) | {"pvalue": tested.pvalue}
            plain = np.array([s.plain_repeats[index] for s in lineup.subjects if s.repeats[index]])
            found |= plain_size(plain, lineup.present[np.flatnonzero(having)], design, alpha)
            rows.append(row(f"{phase} repeated", len(steps), index + 1, found))
    return pd.DataFrame(rows)
