"""Small images and confounds whose right answers are known."""

import nibabel
import numpy as np
import pandas as pd

LABELS = (2, 3, 5, 10, 11, 40, 41, 300)
AFFINE = np.array([[2.0, 0, 0, -8], [0, 2, 0, -10], [0, 0, 2, -6], [0, 0, 0, 1]])
MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")


def label_volume():
    """Eight boxes of 4 x 3 x 2 voxels, with gaps in their labels, in a margin of background."""
    boxes = np.kron(np.reshape(LABELS, (2, 2, 2)), np.ones((4, 3, 2), int))
    return np.pad(boxes, 1).astype(np.int16)


def atlas_image():
    return nibabel.Nifti1Image(label_volume(), AFFINE)


def noise_volumes(n_frames=60, seed=0):
    return np.random.default_rng(seed).normal(100, 5, (*label_volume().shape, n_frames))


def painted_volumes(signals):
    """Volumes in which every voxel of the k-th box holds column k of the signals."""
    labels = label_volume()
    return signals.T[np.searchsorted(LABELS, labels)] * (labels > 0)[..., None]


def run_image(data, affine=AFFINE, t_r=2.0, unit="sec", kind=nibabel.Nifti1Image):
    image = kind(data, affine)
    image.header.set_xyzt_units("mm", unit)
    image.header.set_zooms((*image.header.get_zooms()[:3], t_r))
    return image


def save(image, path):
    image.to_filename(path)
    return path


def plain_means(data, labels=None):
    """The definition, written literally: the mean of each label's voxels."""
    labels = label_volume() if labels is None else labels
    return np.column_stack([data[labels == label].mean(axis=0) for label in LABELS])


def fmriprep_confounds(n_frames, seed=0, n_unsteady=0, jolts=()):
    """A simulated table with fMRIPrep's columns; ``jolts`` are frames of high motion."""
    rng = np.random.default_rng(seed)
    columns = {}
    for name in (*MOTION, "csf", "white_matter", "global_signal"):
        signal = pd.Series(rng.normal(size=n_frames))
        columns[name] = signal
        columns[f"{name}_derivative1"] = signal.diff()
        columns[f"{name}_power2"] = signal**2
        columns[f"{name}_derivative1_power2"] = signal.diff() ** 2
    frames = np.arange(n_frames)
    later = np.where(frames > 0, 1, np.nan)
    columns["framewise_displacement"] = later * np.where(np.isin(frames, jolts), 0.9, 0.1)
    columns["std_dvars"] = later
    for k in range(2):
        columns[f"cosine{k:02d}"] = np.cos(np.pi * (k + 1) * (frames + 0.5) / n_frames)
    for k in range(n_unsteady):
        columns[f"non_steady_state_outlier{k:02d}"] = (frames == k).astype(int)
    return pd.DataFrame(columns)


def write_confounds(table, path):
    table.to_csv(path, sep="\t", index=False, na_rep="n/a")
    return path
