"""Small results with known contents, and ways to read a figure back."""

import nibabel
import numpy as np
import pandas as pd

from brainggm import change_test
from brainggm.inference import GraphSelection
from brainggm.series import RegionSeries

# A formula that matplotlib cannot parse, so drawing fails if a name is ever taken for one.
AWKWARD = r"$\nope{$ <b>&"

# Label values have gaps and networks interleave, so that position, id and network order all differ.
ATLAS = pd.DataFrame(
    {
        "region": [10, 20, 30, 40, 50, 60],
        "name": ["a", "b", "c", "d", "e", "f"],
        "network": ["visual", "motor", "visual", "motor", "visual", "motor"],
        "x": [-40, -30, -20, 20, 30, 40],
        "y": [-60, -20, 30, 35, -25, -65],
        "z": [0, 50, 10, 15, 55, 5],
    }
)


def selection_of(partial_correlations, regions):
    """A selection whose edges are ``{(position, position): partial correlation}``."""
    precision = 2 * np.eye(len(regions))
    for (i, j), value in partial_correlations.items():
        precision[i, j] = precision[j, i] = -2 * value
    n_edges = len(partial_correlations)
    path = pd.DataFrame(
        {
            "n_edges": np.arange(n_edges + 1),
            "threshold": np.linspace(1, 0.25, n_edges + 1),
            "statistic": np.linspace(9, 2, n_edges + 1),
            "critical_value": 3.0,
            "pvalue": np.linspace(0.001, 0.2, n_edges + 1),
        }
    )
    return GraphSelection(
        graph=(precision != 0) & ~np.eye(len(regions), dtype=bool),
        n_edges=n_edges,
        threshold=0.25,
        pvalue=0.2,
        path=path,
        precision=precision,
        alpha=0.05,
        block_length=10,
        shrinkage=0.0,
        regions=np.asarray(regions),
    )


def phases_with_one_change(seed, n_frames=300):
    """Two phases over ATLAS. The target gains a positive edge between regions 10 and 40."""
    reference, target = np.random.default_rng(seed).standard_normal((2, n_frames, len(ATLAS)))
    target[:, 3] += target[:, 0]
    return [pd.DataFrame(phase, columns=ATLAS["region"].tolist()) for phase in (reference, target)]


def subjects_with_one_change(n_subjects=8, repeats=True, motion=False):
    """All but the first gain that edge in recall. With motion, subject n moves n / 50 mm more."""
    data = {}
    for n in range(n_subjects):
        movie, recall = phases_with_one_change(n)
        again, unchanged = (phases_with_one_change(n + shift)[0] for shift in (100, 200))
        phases = {"movie": [movie, again][: 1 + repeats], "recall": [recall if n else unchanged]}
        mean_fd = {"movie": 0.1, "recall": 0.1 + n / 50}
        data[f"s{n}"] = {
            phase: [
                RegionSeries(
                    run.to_numpy(),
                    regions=run.columns.to_numpy(),
                    t_r=2.0,
                    motion=np.full(len(run), mean_fd[phase]) if motion else None,
                )
                for run in runs
            ]
            for phase, runs in phases.items()
        }
    return data


def change_of(n_subjects=8, repeats=True, motion=False, **options):
    return change_test(subjects_with_one_change(n_subjects, repeats, motion), rng=0, **options)


def watching(late=()):
    """A change test in which all follow one film, most in region 20; those named, 9 frames late."""
    film = np.random.default_rng(99).standard_normal((309, 6)) * [1, 3, 1, 1, 1, 1]
    data = subjects_with_one_change(repeats=False)
    for subject, phases in data.items():
        (run,), start = phases["movie"], 0 if subject in late else 9
        phases["movie"] = RegionSeries(run.data + film[start:][:300], run.regions, t_r=2.0)
    return change_test(data, rng=0)


def slab_atlas():
    """Labels 3, 7 and 9 as slabs from left to right, in 4 mm voxels around the origin."""
    labels = np.zeros((14, 12, 10), np.int16)
    for start, label in ((1, 3), (5, 7), (9, 9)):
        labels[start : start + 4, 2:10, 2:8] = label
    affine = np.diag([4.0, 4, 4, 1])
    affine[:3, 3] = -26, -22, -18
    return nibabel.Nifti1Image(labels, affine)


def labelled(artists, start):
    (artist,) = [artist for artist in artists if artist.get_label().startswith(start)]
    return artist


def texts(labels):
    return [label.get_text() for label in labels]


def words_in(figure):
    figure.draw_without_rendering()
    return " | ".join(text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text")))


def cells(ax):
    return np.ma.filled(ax.images[0].get_array().astype(float), np.nan)


def overlapping(labels):
    """Whether any two of these drawn, unslanted labels touch."""
    boxes = [label.get_window_extent() for label in labels]
    return any(box.count_overlaps(boxes) > 1 for box in boxes)
