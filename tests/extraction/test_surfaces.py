"""CIFTI runs through a .dlabel atlas."""

import tracemalloc

import nibabel
import numpy as np
import pytest
from image_helpers import AFFINE, atlas_image, noise_volumes, run_image, save
from nibabel import cifti2

from brainggm import extract_timeseries
from brainggm.exceptions import DataWarning, InputError
from brainggm.extraction import _surfaces, describe_atlas

MESH = 40
# Labels by vertex of each hemisphere, and by voxel along one row.
LEFT, RIGHT = np.repeat([0, 3, 7, 0], 10), np.repeat([20, 0, 11, 11], 10)
DEEP = np.repeat([30, 31], 3)
KEYS = [3, 7, 11, 20, 30, 31]
VALUES = np.random.default_rng(0).normal(100, 5, (30, 2 * MESH + len(DEEP))).astype(np.float32)


def places(left=range(MESH), right=range(MESH), mesh=MESH, voxels=range(6), affine=AFFINE):
    row = np.column_stack([voxels, np.ones((len(voxels), 2), int)])
    return [
        cifti2.BrainModelAxis.from_surface(np.array(left), mesh, "CortexLeft"),
        cifti2.BrainModelAxis.from_surface(np.array(right), mesh, "CortexRight"),
        cifti2.BrainModelAxis("ThalamusLeft", voxel=row, affine=affine, volume_shape=(6, 2, 2)),
    ]


def dlabel(**geometry):
    left, right, deep = places(**geometry)
    table = {key: (f"area {key}" if key else "???", (0, 0, 0, 1)) for key in [0, 99, *KEYS]}
    keys = np.concatenate([LEFT, RIGHT, DEEP])[None].astype(np.float32)
    return cifti2.Cifti2Image(keys, (cifti2.LabelAxis(["map"], [table]), left + right + deep))


def dtseries(values=VALUES, axis=None):
    left, right, deep = places()
    timing = cifti2.SeriesAxis(0, 0.72, len(values))
    return cifti2.Cifti2Image(values, (timing, left + right + deep if axis is None else axis))


def plain_means(values=VALUES, present=True):
    keys = np.concatenate([LEFT, RIGHT, DEEP])
    return np.column_stack([values[:, (keys == key) & present].mean(axis=1) for key in KEYS])


def test_places_are_matched_by_structure_and_vertex_not_by_order(tmp_path, monkeypatch):
    monkeypatch.setattr(_surfaces, "_BLOCK_VALUES", 7 * len(VALUES))
    kept = np.r_[39:13:-1]  # The left hemisphere backwards, and four vertices short of area 3.
    mirrored = AFFINE @ nibabel.affines.from_matvec(np.diag([-1, 1, 1]), [5, 0, 0])
    left, right, deep = places(left=kept, voxels=range(5, -1, -1), affine=mirrored)
    order = np.r_[MESH : 2 * MESH + 6, kept]
    run = save(dtseries(VALUES[:, order], right + deep + left), tmp_path / "run.dtseries.nii")
    series = extract_timeseries(run, save(dlabel(), tmp_path / "atlas.dlabel.nii"))
    present = np.isin(np.arange(VALUES.shape[1]), order)
    np.testing.assert_allclose(series.data, plain_means(present=present), rtol=1e-6)
    assert series.regions.tolist() == KEYS and series.t_r == 0.72
    np.testing.assert_allclose(series.coverage, [0.6, 1, 1, 1, 1, 1])


def test_empty_places_lower_the_coverage_and_blank_or_censored_frames_have_no_say():
    values = VALUES.copy()
    values[:, 10], values[:, 11], values[5, 12], values[7, 13] = 0, np.nan, np.inf, np.nan
    values[2], values[3], values[9, 14] = np.nan, 0, 0
    with pytest.warns(DataWarning) as caught:
        series = extract_timeseries(dtseries(values), dlabel(), sample_mask=np.arange(30) != 7)
    assert sum("1 vertices or voxels are NaN" in str(w.message) for w in caught) == 1
    frames = np.setdiff1d(range(30), [2, 3, 7])
    present = ~np.isin(np.arange(values.shape[1]), [10, 11, 12])
    np.testing.assert_allclose(series.data, plain_means(values, present)[frames], rtol=1e-6)
    assert series.frames.tolist() == frames.tolist() and series.coverage[0] == 0.7


def test_names_come_from_the_file_and_networks_from_a_table_beside_it(tmp_path):
    atlas = save(dlabel(), tmp_path / "tpl-fsLR_dseg.dlabel.nii")
    rows = "".join(f"{key}\t{'deep' if key >= 30 else 'cortex'}\n" for key in KEYS)
    (tmp_path / "tpl-fsLR_dseg.tsv").write_text(f"index\tnetwork\n{rows}")
    described = describe_atlas(atlas)
    assert described.names == [f"area {key}" for key in KEYS] and described.coordinates is None
    assert described.networks[3] == "cortex" and described.networks[31] == "deep"


@pytest.mark.parametrize(
    ("run", "atlas", "message"),
    [
        (dtseries(), dlabel(mesh=50), "mesh of 40 vertices.*one of 50"),
        (dtseries(), dlabel(affine=AFFINE @ np.diag([2, 2, 2, 1])), "different grids"),
        (dtseries(), "shen268", "atlas is a volume"),
        (dtseries(), atlas_image(), "atlas is a volume"),
        (run_image(noise_volumes(9)), dlabel(), "labels surfaces"),
        (dlabel(), dlabel(), "no dense time series"),
        (dtseries(0 * VALUES), dlabel(), "zero or NaN wherever"),
        (dtseries(), dtseries(), "holds no labels"),
    ],
)
def test_a_run_and_an_atlas_that_do_not_fit_are_refused_for_the_true_cause(run, atlas, message):
    with pytest.raises(InputError, match=message):
        extract_timeseries(run, atlas)


@pytest.mark.parametrize("n_bytes", [-100, 900])
def test_a_cut_off_file_is_named(tmp_path, n_bytes):
    run = save(dtseries(), tmp_path / "run.dtseries.nii")
    run.write_bytes(run.read_bytes()[:n_bytes])
    with pytest.raises(InputError, match="run.dtseries.nii (is cut off|has no readable)"):
        extract_timeseries(run, dlabel())


def test_real_files_give_connectome_workbenchs_means(real_data):
    run, parcellated, atlas = (
        next((real_data / "formats" / "cifti").glob(f"*.{kind}.nii"))
        for kind in ("dtseries", "ptseries", "dlabel")
    )
    with pytest.warns(DataWarning, match="3 maps of labels"):
        series = extract_timeseries(run, nibabel.load(atlas), min_coverage=0)
    expected = nibabel.load(parcellated)
    np.testing.assert_allclose(series.data, expected.get_fdata(), atol=1e-5)
    assert describe_atlas(atlas).names == expected.header.get_axis(1).name.tolist()


def test_zeros_in_pixdim_do_no_harm(tmp_path, capfd):
    paths = save(dtseries(), tmp_path / "r.dtseries.nii"), save(dlabel(), tmp_path / "a.dlabel.nii")
    start = nibabel.nifti2.header_dtype.fields["pixdim"][1]
    for path in paths:
        raw = path.read_bytes()
        path.write_bytes(raw[:start] + bytes(64) + raw[start + 64 :])
    np.testing.assert_allclose(extract_timeseries(*paths).data, plain_means(), rtol=1e-6)
    assert not capfd.readouterr().err


def test_a_count_that_the_file_does_not_bear_out_is_refused_before_it_is_allocated(tmp_path):
    path = save(dlabel(), tmp_path / "a.dlabel.nii")
    # A name gives way, so that the XML keeps its length.
    raw = path.read_bytes().replace(b'IndexCount="40"', b'IndexCount="20000000"', 1)
    path.write_bytes(raw.replace(b">area 99<", b">a<", 1))
    tracemalloc.start()
    with pytest.raises(InputError, match="claims 20,000,000 places and lists 40"):
        extract_timeseries(dtseries(), path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e7


def test_a_parcel_with_the_background_s_key_is_pointed_out(recwarn):
    def named(name):
        maps, where = (dlabel().header.get_axis(axis) for axis in (0, 1))
        table = maps.label[0] | {0: (name, (0, 0, 0, 1))}
        return cifti2.Cifti2Image(dlabel().dataobj, (cifti2.LabelAxis(["map"], [table]), where))

    extract_timeseries(dtseries(), named("Background+FreeSurfer_Defined_Medial_Wall"))
    assert not recwarn
    with pytest.warns(DataWarning, match="calls key 0 'L_V1'"):
        assert extract_timeseries(dtseries(), named("L_V1")).regions.tolist() == KEYS
