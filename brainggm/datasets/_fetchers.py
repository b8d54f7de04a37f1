"""Public data, fetched into the cache and described."""

from __future__ import annotations

import os
from collections.abc import Iterable
from importlib.resources import files
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import nibabel
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._checks import check_choice
from brainggm.datasets import _schaefer, _shen
from brainggm.datasets._cache import RemoteFile, cache_folder, fetch_file
from brainggm.exceptions import InputError


def centroids(volume: NDArray[Any], affine: NDArray[Any], n_regions: int) -> NDArray[np.float64]:
    """Return the centre of mass, in millimetres, of the labels 1 to ``n_regions``."""
    sums = np.zeros((4, n_regions + 1))
    for k in range(volume.shape[2]):
        i, j = np.nonzero(volume[:, :, k])
        labels = volume[i, j, k].astype(np.intp)
        counts = np.bincount(labels, minlength=n_regions + 1)
        sums[0] += np.bincount(labels, i, n_regions + 1)
        sums[1] += np.bincount(labels, j, n_regions + 1)
        sums[2] += k * counts
        sums[3] += counts
    return (affine @ (sums[:, 1:] / sums[3, 1:]))[:3].T


if TYPE_CHECKING:
    from sklearn.utils import Bunch

_SHEN_DESCRIPTION = f"""\
Shen-268: a functional parcellation of the whole brain into 268 regions, 1 to 133 on the right and
134 to 268 on the left, grouped into eight networks.

{_shen.SHEN_CAVEAT}

Parcellation: Shen, Tokoglu, Papademetris and Constable (2013), NeuroImage 82, 403-415.
Networks: Finn et al. (2015), Nature Neuroscience 18, 1664-1671.
These files come with no licence statement.
Lobes and Brodmann areas: BioImage Suite Web, Apache-2.0.
"""
_SCHAEFER_DESCRIPTION = """\
Schaefer-200: a functional parcellation of the cortex into 200 parcels, 1 to 100 on the left and
101 to 200 on the right, grouped into seven networks.

Schaefer et al. (2018), Cerebral Cortex 28, 3095-3114, by way of TemplateFlow. MIT licence.
"""

_SONG_ADDRESS = (
    "https://raw.githubusercontent.com/hyssong/dynamicalsystems/"
    "eec1e5fbff228a84a27cfa3dc73bce6d363dff66/data/song2023elife/fmri"
)
_SONG_SUBJECTS = tuple(f"{number:03d}" for number in range(1, 9))
_SONG_PHASES = {"movie": "sitcomep2", "attention": "gradCPTface", "rest": "rest1"}
_SONG_REPEATS = {"movie": ("sitcomep1", "sitcomep2"), "rest": ("rest1", "rest2")}
_SONG_TASKS = (
    "sitcomep1",
    "sitcomep2",
    "documentary",
    "gradCPTface",
    "gradCPTscene",
    "rest1",
    "rest2",
)
_SONG_DESCRIPTION = """\
SONG: series of 200 Schaefer regions from eight subjects who watched movies, did an attention task
and rested, at a TR of 1 s. The series have little power below 0.01 Hz.

Song et al. (2023), eLife. Raw data: OpenNeuro ds004592, CC0.
"""


def fetch_atlas_shen_268(
    resolution: int = 1, data_dir: str | os.PathLike[str] | None = None
) -> Bunch:
    """Fetch the Shen atlas of 268 regions and its eight networks.

    Files are checked against pinned checksums and downloaded only if the cache lacks them.

    Parameters
    ----------
    resolution : {1, 2}, default=1
        Voxel size in millimetres.
    data_dir : path-like, optional
        The cache. The default is ``BRAINGGM_DATA``, else the user's cache folder.

    Returns
    -------
    sklearn.utils.Bunch
        ``maps`` is the path of the label image. As in nilearn, ``labels`` (names) and ``lut``
        (index, name, hemisphere, network) begin with the background. ``networks`` (names) and
        ``coordinates`` (centres of mass in millimetres) have one entry for each of the regions 1
        to 268, as has ``anatomy`` (lobe and Brodmann area), which is None if its file is neither
        cached nor downloadable. ``description`` has the credits.

    Raises
    ------
    brainggm.exceptions.DownloadError
        If a file is neither cached nor downloadable. The message says which file to put where.

    Notes
    -----
    The atlas was drawn on Colin27 and fits the MNI152 templates only roughly.
    """
    from sklearn.utils import Bunch

    path = _shen.fetch_shen_image(resolution, data_dir)
    _shen.fetch_shen_tables(data_dir)
    regions = range(1, _shen.N_REGIONS + 1)
    network_of = _shen.shen_networks_beside(path) or {}
    networks = [network_of[region] for region in regions]
    labels = ["Background", *map(_shen.shen_region_name, regions)]
    lut = {
        "index": [0, *regions],
        "name": labels,
        "hemisphere": [None, *map(_shen.hemisphere, regions)],
        "network": [None, *networks],
    }
    image = nibabel.Nifti1Image.from_filename(path)
    return Bunch(
        maps=str(path),
        labels=labels,
        lut=pd.DataFrame(lut),
        networks=networks,
        anatomy=_shen.shen_anatomy_beside(path),
        coordinates=centroids(np.asarray(image.dataobj), image.affine, _shen.N_REGIONS),
        description=_SHEN_DESCRIPTION,
        atlas_type="deterministic",
        template="MNIColin27",
    )


def fetch_atlas_schaefer_200(data_dir: str | os.PathLike[str] | None = None) -> Bunch:
    """Fetch the Schaefer atlas of 200 cortical parcels in seven networks, which SONG uses.

    Wherever an atlas is asked for, ``"schaefer_200"`` stands for this one.

    Parameters
    ----------
    data_dir : path-like, optional
        The cache. The default is ``BRAINGGM_DATA``, else the user's cache folder.

    Returns
    -------
    sklearn.utils.Bunch
        ``maps``, ``labels``, ``lut``, ``networks``, ``coordinates`` and ``description``, as from
        :func:`fetch_atlas_shen_268`. The parcels have the names that their authors use today.
        ``former_names`` has those of before 2019, which TemplateFlow's table keeps.

    Raises
    ------
    brainggm.exceptions.DownloadError
        If a file is neither cached nor downloadable. The message says which file to put where.
    """
    from sklearn.utils import Bunch

    path, table = _schaefer.fetch_schaefer_image(data_dir), _schaefer.fetch_schaefer_table(data_dir)
    former_names = table.pop("former_name").tolist()
    lut = pd.DataFrame([{"index": 0, "name": "Background"}, *table.to_dict("records")])
    image = nibabel.Nifti1Image.from_filename(path)
    return Bunch(
        maps=str(path),
        labels=lut["name"].tolist(),
        lut=lut,
        networks=table["network"].tolist(),
        former_names=former_names,
        coordinates=centroids(np.asarray(image.dataobj), image.affine, len(table)),
        description=_SCHAEFER_DESCRIPTION,
        atlas_type="deterministic",
        template="MNI152NLin6Asym",
    )


def fetch_song(
    subjects: int | str | Iterable[int | str] | None = None,
    *,
    phases: str | Iterable[str] = ("movie", "attention", "rest"),
    repeats: bool = False,
    data_dir: str | os.PathLike[str] | None = None,
) -> Bunch:
    """Fetch real region series from the SONG study: movies, an attention task and rest.

    Parameters
    ----------
    subjects : int, str or a list of them, optional
        Which of the subjects 1 to 8, as numbers or as ids such as ``"001"``. The default is all,
        about 4 MB each.
    phases : str or list of str, default=("movie", "attention", "rest")
        ``"movie"`` (1465 frames), ``"attention"`` (511) and ``"rest"`` (600) stand for the runs
        ``"sitcomep2"``, ``"gradCPTface"`` and ``"rest1"``. Those names work too, as do
        ``"sitcomep1"``, ``"documentary"``, ``"gradCPTscene"`` and ``"rest2"``.
    repeats : bool, default=False
        Give each phase as a list of runs: both episodes of the sitcom for ``"movie"``, both rest
        runs for ``"rest"``, and one run otherwise. The change test needs repeats to test subjects.
    data_dir : path-like, optional
        The cache. The default is ``BRAINGGM_DATA``, else the user's cache folder.

    Returns
    -------
    sklearn.utils.Bunch
        ``files[subject][phase]`` is a path for :func:`brainggm.read_timeseries`, or with
        ``repeats`` a list of paths. ``files`` as a whole is a source for
        :func:`brainggm.run_cohort`. ``atlas`` is ``"schaefer_200"``, whose labels the columns
        are in order: pass it on to get names, networks and maps. Also ``t_r`` and ``description``.

    Raises
    ------
    brainggm.exceptions.DownloadError
        If a file is neither cached nor downloadable. The message says which file to put where.
    """
    from sklearn.utils import Bunch

    ids = _SONG_SUBJECTS if subjects is None else [_song_id(s) for s in _as_list(subjects)]
    phases = _as_list(phases)
    for phase in phases:
        check_choice("phases", phase, [*_SONG_PHASES, *_SONG_TASKS])
    folder, remotes = cache_folder(data_dir), _song_files()

    def fetch(subject: str, phase: str) -> Path | list[Path]:
        main = [_SONG_PHASES.get(phase, phase)]
        tasks = _SONG_REPEATS.get(phase, main) if repeats else main
        runs = [fetch_file(remotes[f"sub-{subject}/{task}.mat"], folder) for task in tasks]
        return runs if repeats else runs[0]

    paths = {subject: {phase: fetch(subject, phase) for phase in phases} for subject in ids}
    return Bunch(files=paths, atlas="schaefer_200", t_r=1.0, description=_SONG_DESCRIPTION)


def _as_list(values: Any) -> list[Any]:
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


def _song_id(subject: Any) -> str:
    text = str(subject).removeprefix("sub-").zfill(3)
    if not isinstance(subject, Integral | str) or text not in _SONG_SUBJECTS:
        raise InputError(f"subjects must be among 1 to {len(_SONG_SUBJECTS)}; got {subject!r}.")
    return text


def _song_files() -> dict[str, RemoteFile]:
    lines = files("brainggm.datasets").joinpath("song.sha256").read_text().splitlines()
    return {
        name: RemoteFile(f"song/{name}", sha256, (f"{_SONG_ADDRESS}/{name}",))
        for sha256, name in map(str.split, lines)
    }
