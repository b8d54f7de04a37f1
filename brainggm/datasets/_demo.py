"""A simulated cohort whose truth is known."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import nibabel
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._store._report_and_demo import DEMO_TRUTH, write_demo_files
from brainggm._utils._checks import Seed, as_generator
from brainggm._utils._gzip import fast_gzip
from brainggm.simulation import FractionalNoise, GaussianProcess

VOXEL_SIZE = 4

_SHAPE = (37, 46, 40)
_ORIGIN = (-72, -108, -66)
# Centres and half-axes, in MNI millimetres, of the right cerebrum, temporal lobe and cerebellum.
_ELLIPSOIDS = (
    ((6, -18, 18), (62, 86, 56)),
    ((42, -22, -14), (24, 44, 24)),
    ((16, -60, -36), (34, 28, 22)),
)
# A parcel is the part of that shape nearest to one of these points, or to its mirror image.
_SEEDS = {
    "frontal": ((18, 51, 10), (43, 25, 18), (19, 20, 50)),
    "parietal": ((45, -21, 44), (17, -44, 58), (42, -59, 34)),
    "temporal": ((44, 1, -22), (55, -30, 0), (17, -10, 6)),
    "posterior": ((17, -84, 16), (41, -68, -6), (21, -60, -36)),
}


def stand_in_regions() -> pd.DataFrame:
    """Return index, name and network of each region, the right hemisphere first."""
    rows = [
        (f"{side} {lobe} {number + 1}", f"stand-in {lobe}")
        for side in "RL"
        for lobe, seeds in _SEEDS.items()
        for number in range(len(seeds))
    ]
    table = pd.DataFrame(rows, columns=["name", "network"])
    table.insert(0, "index", np.arange(1, len(table) + 1))
    return table


def stand_in_labels() -> tuple[NDArray[np.uint8], NDArray[Any]]:
    """Return the label volume and its affine."""
    points = np.moveaxis(np.indices(_SHAPE), 0, -1) * VOXEL_SIZE + _ORIGIN
    left = points[..., 0] < 0
    midline = points[..., 0] == 0
    points[..., 0] = np.abs(points[..., 0])
    inside = np.any([(((points - c) / r) ** 2).sum(axis=-1) <= 1 for c, r in _ELLIPSOIDS], axis=0)
    seeds = np.concatenate(list(_SEEDS.values()))
    nearest = np.argmin([((points - seed) ** 2).sum(axis=-1) for seed in seeds], axis=0)
    labels = (1 + nearest + len(seeds) * left) * (inside & ~midline)
    affine = np.diag([VOXEL_SIZE, VOXEL_SIZE, VOXEL_SIZE, 1.0])
    affine[:3, 3] = _ORIGIN
    return labels.astype(np.uint8), affine


if TYPE_CHECKING:
    from sklearn.utils import Bunch

Edges: TypeAlias = dict[tuple[int, int], float]

# With fewer subjects, the two who do not change would keep every pair from a family-wise p-value
# below 0.05; more would only make the demo slower.
_SUBJECTS = tuple(f"{number:02d}" for number in range(1, 13))
_UNCHANGED_SUBJECTS = ("03", "08")
# The published test warns of fewer frames, and so does its control, which halves the movie.
_N_FRAMES = 1000
_RUNS = (("movie", 1), ("movie", 2), ("recall", 1))
_T_R = 1.5
_HURST = 0.7

# Partial correlations. No region's add up to 1, which keeps the precision positive definite.
_WITHIN_NETWORK, _BETWEEN_HEMISPHERES, _NEW = 0.15, 0.2, 0.4
# Each of the five changes by about ten standard errors.
_PLANTED_EDGES = ((1, 18), (3, 10), (5, 20), (9, 13), (15, 23))
# As strong as the planted ones, so that nothing within one subject tells the two kinds apart.
_N_CHANCE_EDGES = 3

# The runs take every fourth voxel of the parcellation, to stay small.
_STRIDE = 4
_BASELINE, _SIGNAL, _VOXEL_NOISE = 1000, 10, 3

_DESCRIPTION = (
    f"Simulated data on a stand-in parcellation: {len(_SUBJECTS)} subjects, each with two movie "
    f"runs and a recall run of long-memory noise (H = {_HURST}). Every run has {_N_CHANCE_EDGES} "
    f"chance edges of its own, so no two are alike. Recall adds the same {len(_PLANTED_EDGES)} "
    f"edges (partial correlation {_NEW}) in all subjects but {' and '.join(_UNCHANGED_SUBJECTS)}."
)


def make_demo_cohort(out_dir: str | os.PathLike[str], *, rng: Seed = None) -> Bunch:
    """Write a small simulated cohort of long-memory NIfTI runs, with new edges in most recalls.

    Twelve subjects have two movie runs and a recall run, on a generated stand-in parcellation of
    24 regions that is no anatomical atlas. Like real runs, all differ: each has three edges of
    its own, drawn at random. In ten subjects, recall also has the same five new edges. Needs no
    network.

    Parameters
    ----------
    out_dir : path-like
        The folder to write to. An earlier demo cohort in it is replaced; other files never are.
    rng : int or numpy.random.Generator, optional
        The source of the noise and of the chance edges. The same seed gives the same files.

    Returns
    -------
    sklearn.utils.Bunch
        ``manifest``, ``atlas`` and ``truth`` (JSON, with every run's edges) are paths. ``planted``
        maps each subject whom recall changes to the new pairs of regions. Also ``subjects``,
        ``t_r`` and ``description``.

    Examples
    --------
    >>> demo = make_demo_cohort("demo", rng=0)  # doctest: +SKIP
    >>> brainggm.run_cohort(demo.manifest, atlas=demo.atlas).table  # doctest: +SKIP
    """
    from sklearn.utils import Bunch

    folder, generator = Path(out_dir), as_generator(rng)
    manifest = pd.DataFrame(
        [(s, p, run, _file_name(s, p, run)) for s in _SUBJECTS for p, run in _RUNS],
        columns=["subject", "phase", "run", "path"],
    )
    demo = Bunch(
        manifest=folder / "manifest.tsv",
        atlas=folder / "stand-in_parcellation.nii.gz",
        truth=folder / DEMO_TRUTH,
        planted={s: list(_PLANTED_EDGES) for s in _SUBJECTS if s not in _UNCHANGED_SUBJECTS},
        subjects=list(_SUBJECTS),
        t_r=_T_R,
        description=_DESCRIPTION,
    )
    regions, (labels, affine) = stand_in_regions(), stand_in_labels()
    shared = _shared_edges(regions)
    chance = {name: _chance_edges(shared, len(regions), generator) for name in manifest["path"]}
    files = {
        DEMO_TRUTH: _truth(demo, shared, chance),
        demo.atlas.name: _image(labels, affine),
        "stand-in_parcellation.tsv": regions.to_csv(sep="\t", index=False).encode(),
    }
    coarse = labels[::_STRIDE, ::_STRIDE, ::_STRIDE]
    for subject, phase, _, name in manifest.itertuples(index=False):
        new = demo.planted.get(subject, []) if phase == "recall" else []
        precision = _precision(shared | chance[name] | dict.fromkeys(new, _NEW), len(regions))
        process = GaussianProcess(precision, _N_FRAMES, memory=FractionalNoise(_HURST))
        volumes = _paint(process.sample(rng=generator), coarse, generator)
        files[name] = _image(volumes, affine @ np.diag([_STRIDE, _STRIDE, _STRIDE, 1]))
    files[demo.manifest.name] = manifest.to_csv(sep="\t", index=False).encode()
    write_demo_files(folder, files)
    return demo


def _file_name(subject: str, phase: str, run: int) -> str:
    repeated = (phase, 2) in _RUNS
    return f"sub-{subject}_task-{phase}{f'_run-{run}' if repeated else ''}_bold.nii.gz"


def _chance_edges(shared: Edges, n_regions: int, generator: np.random.Generator) -> Edges:
    """Join regions at random, giving none a second new edge."""
    free = np.setdiff1d(np.arange(1, n_regions + 1), _PLANTED_EDGES)
    while True:
        ends = generator.choice(free, (_N_CHANCE_EDGES, 2), replace=False)
        pairs = [(int(min(pair)), int(max(pair))) for pair in ends]
        if not shared.keys() & pairs:
            return {pair: float(generator.choice([-_NEW, _NEW])) for pair in pairs}


def _shared_edges(regions: pd.DataFrame) -> Edges:
    """Chain the regions of each network within a hemisphere, and tie each to its mirror image."""
    networks, half = regions["network"].tolist(), len(regions) // 2
    chains = [(i, i + 1) for i in range(1, len(regions)) if networks[i - 1] == networks[i]]
    mirrors = [(i, i + half) for i in range(1, half + 1)]
    return dict.fromkeys(chains, _WITHIN_NETWORK) | dict.fromkeys(mirrors, _BETWEEN_HEMISPHERES)


def _precision(edges: Edges, n_regions: int) -> NDArray[np.float64]:
    precision = np.eye(n_regions)
    for (first, second), correlation in edges.items():
        precision[first - 1, second - 1] = precision[second - 1, first - 1] = -correlation
    return precision


def _paint(
    signals: NDArray[np.float64], labels: NDArray[np.uint8], generator: np.random.Generator
) -> NDArray[np.int16]:
    """Give each voxel its region's signal and noise of its own."""
    values = _BASELINE + _SIGNAL * signals.T[labels[labels > 0] - 1]
    run = np.zeros((*labels.shape, len(signals)), np.int16)
    run[labels > 0] = np.rint(generator.normal(values, _VOXEL_NOISE))
    return run


def _image(data: NDArray[Any], affine: NDArray[Any]) -> bytes:
    image = nibabel.Nifti1Image(data, affine)
    image.set_sform(affine, "mni")
    image.header["descrip"] = "simulated by brainggm"
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_zooms((*image.header.get_zooms()[:3], _T_R)[: data.ndim])
    return fast_gzip.compress(image.to_bytes(), 1, mtime=0)


def _truth(demo: Bunch, shared: Edges, chance: dict[str, Edges]) -> bytes:
    def rows(edges: Edges) -> list[dict[str, float]]:
        return [
            {"region_i": i, "region_j": j, "partial_correlation": r} for (i, j), r in edges.items()
        ]

    truth = {
        "description": demo.description,
        "hurst": _HURST,
        "planted_subjects": list(demo.planted),
        "planted_edges": rows(dict.fromkeys(_PLANTED_EDGES, _NEW)),
        "shared_edges": rows(shared),
        "chance_edges": {name: rows(edges) for name, edges in chance.items()},
    }
    return (json.dumps(truth, indent=2) + "\n").encode()
