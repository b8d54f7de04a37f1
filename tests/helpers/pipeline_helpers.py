"""Miniature output folders of fMRIPrep, XCP-D and giga_connectome, holding simulated data."""

import json

import nibabel as nib
import numpy as np
import pandas as pd

SPACE = "space-MNI152NLin2009cAsym"
AFFINE = np.diag([2.0, 2.0, 2.0, 1.0])
SIGNALS = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z", "csf", "white_matter"]


def func_folder(root, run):
    """Make the folder for a run such as "sub-01_ses-a_task-movie_run-1"."""
    levels = [part for part in run.split("_") if part.startswith(("sub-", "ses-"))]
    folder = root.joinpath(*levels, "func")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def write_json(path, **content):
    path.write_text(json.dumps(content))


def write_tsv(path, table):
    pd.DataFrame(table).to_csv(path, sep="\t", index=False, na_rep="n/a")
    return path


def write_atlas(path, n_regions):
    """Write the label image that fits write_fmriprep: parcel k is the slab x = k - 1."""
    labels = np.arange(1, n_regions + 1, dtype=np.int16)[:, None, None]
    nib.Nifti1Image(np.tile(labels, (1, 2, 2)), AFFINE).to_filename(path)
    return path


def simulated_confounds(n_frames, rng):
    """Return a table with the columns that nilearn's strategies "simple" and "scrubbing" use."""
    table = pd.DataFrame(rng.normal(size=(n_frames, len(SIGNALS))), columns=SIGNALS)
    table["global_signal"] = rng.normal(size=n_frames)
    for name in list(table):
        table[f"{name}_derivative1"] = table[name].diff()
        table[f"{name}_power2"] = table[name] ** 2
        table[f"{name}_derivative1_power2"] = table[name].diff() ** 2
    table["cosine00"] = np.cos(np.pi * (np.arange(n_frames) + 0.5) / n_frames)
    table["framewise_displacement"] = np.r_[np.nan, rng.uniform(0, 0.1, n_frames - 1)]
    table["std_dvars"] = np.r_[np.nan, rng.uniform(0.9, 1.1, n_frames - 1)]
    return table


def write_fmriprep(root, run, values, *, confounds=None, space=SPACE, t_r=2.0, table="timeseries"):
    """Write a run whose parcel means are ``values``, with its mask, sidecar and confounds."""
    folder, stem = func_folder(root, run), "_".join(filter(None, [run, space]))
    volumes = np.tile(np.asarray(values, np.float64).T[:, None, None, :], (1, 2, 2, 1))
    image = nib.Nifti1Image(volumes, AFFINE)
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_zooms((2, 2, 2, t_r))
    image.to_filename(bold := folder / f"{stem}_desc-preproc_bold.nii.gz")
    mask = nib.Nifti1Image(np.ones(volumes.shape[:3], np.uint8), AFFINE)
    mask.to_filename(folder / f"{stem}_desc-brain_mask.nii.gz")
    write_json(folder / f"{stem}_desc-preproc_bold.json", RepetitionTime=t_r)
    if confounds is None:
        confounds = simulated_confounds(len(values), np.random.default_rng(0))
    write_tsv(folder / f"{run}_desc-confounds_{table}.tsv", confounds)
    return bold


def write_xcpd(
    root, run, values, *, outliers=(), censored=False, atlas="seg-Toy_stat-mean", t_r=2.0
):
    """Write a run's table, with the frames in ``outliers`` marked, and left out if ``censored``."""
    folder = func_folder(root, run)
    marks = np.isin(np.arange(len(values)), outliers)
    write_tsv(folder / f"{run}_outliers.tsv", {"framewise_displacement": marks.astype(int)})
    band = {"Filter order": 2, "High-pass cutoff (Hz)": 0.01, "Low-pass cutoff (Hz)": 0.08}
    write_json(
        folder / f"{run}_{SPACE}_desc-denoised_bold.json",
        RepetitionTime=t_r,
        SoftwareFilters={"Bandpass filter": band},
    )
    table = pd.DataFrame(values, columns=[f"Parcel {k + 1}" for k in range(values.shape[1])])
    path = folder / f"{run}_{SPACE}_{atlas}_timeseries.tsv"
    return write_tsv(path, table[~marks] if censored else table)


def write_giga(root, run, values, *, atlas="Toy", strategy="denoiseSimple", t_r=2.0, scrubbed=0):
    """Write a run's table, headed by positions, and the sidecar that all its atlases share."""
    folder = func_folder(root, run)
    write_json(
        folder / f"{run}_desc-{strategy}_timeseries.json",
        ConfoundRegressors=[*SIGNALS, "cosine00"],
        NumberOfVolumesDiscardedByMotionScrubbing=scrubbed,
        SamplingFrequency=1 / t_r,
    )
    return write_tsv(folder / f"{run}_seg-{atlas}_desc-{strategy}_timeseries.tsv", values)
