"""NumPy, MATLAB and CIFTI files."""

import gzip
import io
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.sparse
from nibabel import cifti2
from numpy.testing import assert_array_equal
from producer_helpers import cell
from scipy.io import savemat

from brainggm import read_timeseries
from brainggm.exceptions import InputError, LimitError

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.random.default_rng(0).normal(size=(20, 4))


class Tripwire:
    """Creates a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def npy_claiming(shape):
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue() + VALUES.tobytes()


def refused_without_allocating(path, error, cause):
    tracemalloc.start()
    try:
        with pytest.raises(error, match=cause):
            read_timeseries(path)
        return tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "stored",
    [
        VALUES,
        np.asfortranarray(VALUES),
        VALUES.astype(">f4"),
        (VALUES * 100 + 900).astype(np.int16),
        VALUES[None],
    ],
)
def test_npy(tmp_path, stored):
    np.save(path := tmp_path / "run.npy", stored)
    series = read_timeseries(str(path), t_r=1.5)
    assert_array_equal(series.data, stored.squeeze())
    assert (series.positional, series.t_r, series.source) == (True, 1.5, str(path))
    (packed := tmp_path / "run.npy.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert_array_equal(read_timeseries(packed).data, series.data)


@pytest.fixture(params=["npz", "compressed npz", "mat", "compressed mat", "mat 4"])
def save(request, tmp_path):
    def write(**variables):
        path = tmp_path / ("run.npz" if "npz" in request.param else "run.mat")
        packed = "compressed" in request.param
        if "npz" in request.param:
            (np.savez_compressed if packed else np.savez)(path, **variables)
        else:
            version = "4" if "4" in request.param else "5"
            savemat(path, variables, do_compression=packed, format=version)
        return path

    return write


def test_the_only_matrix_is_the_series(save):
    series = read_timeseries(save(tr=2.0, fd=np.arange(20.0), ts=VALUES, note="simulated"))
    assert_array_equal(series.data, VALUES)
    assert series.positional


@pytest.mark.parametrize("labels", [[85, 86, 90, 176], ["PCC", "mPFC", "V1", "V2"]])
def test_labels_beside_the_matrix_are_its_regions(save, labels):
    assert read_timeseries(save(ts=VALUES, labels=np.array(labels))).regions.tolist() == labels


def test_several_matrices_need_the_option(save):
    path = save(raw=VALUES + 1, clean=VALUES)
    with pytest.raises(InputError, match=r"raw \(20 x 4.*clean \(20 x 4.*variable=.raw"):
        read_timeseries(path)
    with pytest.raises(InputError, match="no variable 'ts'.*raw"):
        read_timeseries(path, variable="ts")
    assert_array_equal(read_timeseries(path, variable="clean").data, VALUES)


def test_complex_numbers_are_refused(save):
    with pytest.raises(InputError, match="complex"):
        read_timeseries(save(ts=VALUES * 1j))


def test_a_cut_off_file_is_refused_wherever_it_ends(save):
    path = save(ts=VALUES)
    content = path.read_bytes()
    for length in range(3, len(content) - 8, 23):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=path.name):
            read_timeseries(path)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Tripwire(tmp_path / "unpickled")] * 2)
    np.save(tmp_path / "run.npy", trap)
    np.savez(tmp_path / "run.npz", ts=VALUES, labels=trap)
    with pytest.raises(InputError, match="never loaded"):
        read_timeseries(tmp_path / "run.npy")
    with pytest.raises(InputError, match="never loaded"):
        read_timeseries(tmp_path / "run.npz", variable="labels")
    assert_array_equal(read_timeseries(tmp_path / "run.npz").data, VALUES)
    assert not (tmp_path / "unpickled").exists()


def test_a_stack_of_runs_is_refused(tmp_path):
    np.save(tmp_path / "run.npy", np.stack([VALUES, VALUES]))
    with pytest.raises(InputError, match="2 x 20 x 4"):
        read_timeseries(tmp_path / "run.npy")


def test_a_workbook_is_refused_with_the_remedy(tmp_path):
    with zipfile.ZipFile(tmp_path / "run.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    with pytest.raises(InputError, match="Save the table as TSV"):
        read_timeseries(tmp_path / "run.xlsx")


@pytest.mark.parametrize(
    ("shape", "error", "cause"),
    [
        ((2_000_000, 268), LimitError, "2,000,000 frames"),
        ((30_000, 30_000), LimitError, "30,000 regions"),
        ((1_000_000, 20_000), LimitError, "GB of memory"),
        ((100_000, 268), InputError, "cut off"),
    ],
)
def test_a_numpy_header_that_claims_too_much(tmp_path, shape, error, cause):
    (tmp_path / "run.npy").write_bytes(npy_claiming(shape))
    with zipfile.ZipFile(tmp_path / "run.npz", "w") as archive:
        archive.writestr("ts.npy", npy_claiming(shape))
    assert refused_without_allocating(tmp_path / "run.npy", error, cause)
    assert refused_without_allocating(tmp_path / "run.npz", error, cause)


@pytest.mark.parametrize(
    "content", [VALUES, {"ts": VALUES}, {"ts": np.tile(cell([1.0] * 4), (20, 1))}]
)
def test_a_matlab_header_that_claims_too_much(tmp_path, content):
    savemat(path := tmp_path / "run.mat", {"data": content})
    honest, claim = struct.pack("<ii", 20, 4), struct.pack("<ii", 2_000_000, 268)
    path.write_bytes(path.read_bytes().replace(honest, claim))
    assert refused_without_allocating(path, LimitError, "2,000,000 frames")


@pytest.mark.parametrize("n_frames", [3, 20])
@pytest.mark.parametrize("vector", [(-1, 1), (1, -1)])
def test_a_cell_holds_one_vector_per_region(tmp_path, n_frames, vector):
    vectors = [region.reshape(vector) for region in VALUES[:n_frames].T]
    names = cell(["a", "bb", "c", "d"])
    savemat(tmp_path / "run.mat", {"avg": cell(vectors), "roi_names": names}, do_compression=True)
    series = read_timeseries(tmp_path / "run.mat")
    assert_array_equal(series.data, VALUES[:n_frames])
    assert series.regions.tolist() == ["a", "bb", "c", "d"]


def test_an_empty_cell_is_an_unusable_region_and_a_short_one_an_error(tmp_path):
    savemat(path := tmp_path / "run.mat", {"avg": cell([*VALUES.T, np.empty(0), np.nan])})
    assert read_timeseries(path).usable.tolist() == [True] * 4 + [False] * 2
    savemat(path, {"avg": cell([*VALUES.T, VALUES[1:, 0]])})
    with pytest.raises(InputError, match="cell 5 has 19 values"):
        read_timeseries(path)


def test_a_cell_of_runs_is_read_one_cell_at_a_time(tmp_path):
    runs = np.vstack([cell([VALUES + 10 * row + column for column in (1, 2, 3)]) for row in (1, 2)])
    people = np.array([(VALUES,), (-VALUES,)], [("ts", object)])
    savemat(path := tmp_path / "run.mat", {"tc": runs, "study": {"row": runs[:1]}, "sub": people})
    with pytest.raises(InputError, match=r"tc\{2,1\} \(20 x 4.*variable=.tc\{1,1\}"):
        read_timeseries(path)
    with pytest.raises(InputError, match=r"no variable 'tc\{3,1\}'.*tc\{2,3\}"):
        read_timeseries(path, variable="tc{3,1}")
    for name, values in {
        "tc{2,1}": VALUES + 20 + 1,
        "tc{1, 3}": VALUES + 10 + 3,
        "study.row{2}": VALUES + 10 + 2,
        "study.row{1,2}": VALUES + 10 + 2,
        "sub(2).ts": -VALUES,
    }.items():
        assert_array_equal(read_timeseries(path, variable=name).data, values)


@pytest.mark.parametrize("series", [np.stack([VALUES] * 2), cell([VALUES] * 2)])
def test_coordinates_are_not_taken_for_a_series_that_cannot_be_read(tmp_path, series):
    savemat(tmp_path / "run.mat", {"data": series, "xyz": VALUES[:4, :3]})
    with pytest.raises(InputError, match="several arrays"):
        read_timeseries(tmp_path / "run.mat")


def test_a_cell_of_no_known_class_is_damage(tmp_path):
    savemat(path := tmp_path / "run.mat", {"avg": cell(list(VALUES.T))})
    flags = [struct.pack("<III", 6, 8, array_class) for array_class in (6, 99)]
    path.write_bytes(path.read_bytes().replace(*flags))
    with pytest.raises(InputError, match="run.mat is damaged.*no known class"):
        read_timeseries(path)


def test_fields_of_a_struct(tmp_path):
    savemat(path := tmp_path / "run.mat", {"data": {"tr": 2, "movie": VALUES, "rest": -VALUES}})
    with pytest.raises(InputError, match="data.movie .*data.rest"):
        read_timeseries(path)
    assert_array_equal(read_timeseries(path, variable="data.rest").data, -VALUES)


@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_text_under_the_name_of_a_mat_file(tmp_path, encoding):
    np.savetxt(text := io.StringIO(), VALUES)
    (tmp_path / "run.mat").write_text(text.getvalue(), encoding)
    assert_array_equal(read_timeseries(tmp_path / "run.mat").data, VALUES)


HEADER_73 = b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM"


@pytest.fixture
def matlab_73(tmp_path):
    """A file laid out as MATLAB's -v7.3 lays it out: HDF5 behind a header, axes reversed."""
    with h5py.File(path := tmp_path / "run.mat", "w", userblock_size=512) as file:

        def store(name, kind, **dataset):
            node = file.create_dataset(name, **dataset)
            node.attrs["MATLAB_class"] = np.bytes_(kind)
            return node.ref

        store("ts", "double", data=VALUES.T)
        store("note", "char", data=np.full((5, 3), 65, np.uint16))
        store("huge", "double", shape=(268, 2_000_000), dtype="f8", chunks=True)
        vectors = [[store(f"#refs#/{k}", "double", data=VALUES[None, :, k])] for k in range(4)]
        runs = [
            [store(f"#refs#/r{i}{j}", "double", data=VALUES.T * i + j) for i in (1, 2)]
            for j in (1, 2)
        ]
        store("tc", "cell", data=runs, dtype=h5py.ref_dtype)
        store("avg", "cell", data=vectors, dtype=h5py.ref_dtype)
    with path.open("r+b") as stream:
        stream.write(HEADER_73)
    return path


def test_matlab_73(matlab_73):
    assert_array_equal(read_timeseries(matlab_73, variable="ts").data, VALUES)
    assert_array_equal(read_timeseries(matlab_73, variable="avg").data, VALUES)
    assert_array_equal(read_timeseries(matlab_73, variable="tc{2,1}").data, VALUES * 2 + 1)
    with pytest.raises(LimitError, match="2,000,000 frames"):
        read_timeseries(matlab_73, variable="huge")
    with pytest.raises(InputError, match="MATLAB char"):
        read_timeseries(matlab_73, variable="note")


def test_a_damaged_matlab_73_file_gives_the_remedy(tmp_path):
    (tmp_path / "run.mat").write_bytes(HEADER_73.ljust(1024, b"\0"))
    with pytest.raises(InputError, match="run.mat is damaged.*-v7"):
        read_timeseries(tmp_path / "run.mat")


def test_parcellated_cifti(tmp_path):
    masks = np.eye(4, dtype=bool)
    models = [cifti2.BrainModelAxis.from_mask(mask, "CortexLeft") for mask in masks]
    parcels = cifti2.ParcelsAxis.from_brain_models(list(zip("abcd", models, strict=True)))
    image = cifti2.Cifti2Image(VALUES, (cifti2.SeriesAxis(0, 0.8, 20), parcels))
    image.to_filename(path := tmp_path / "run.ptseries.nii")
    series = read_timeseries(path)
    assert_array_equal(series.data, VALUES)
    assert (series.regions.tolist(), series.t_r) == (list("abcd"), 0.8)


def test_a_sparse_field_or_an_empty_struct_does_not_hide_the_series(tmp_path):
    values = np.random.default_rng(0).normal(size=(40, 5))
    model = {"y": values, "weights": scipy.sparse.eye(4, format="csc"), "options": {}}
    savemat(path := tmp_path / "model.mat", {"model": model})
    for variable in ("model.y", None):
        assert np.array_equal(read_timeseries(path, variable=variable).data, values)
    with pytest.raises(InputError, match="4 x 4, a sparse matrix"):
        read_timeseries(path, variable="model.weights")


def test_the_voxels_of_spm_s_one_region_are_not_offered_as_regions(tmp_path):
    voxels = np.random.default_rng(0).normal(size=(40, 6))
    region = {"XYZmm": np.ones((3, 6)), "y": voxels, "u": voxels[:, :1]}
    savemat(path := tmp_path / "VOI_a_1.mat", {"xY": region, "Y": voxels[:, :1]})
    with pytest.raises(InputError, match="one region.*side by side"):
        read_timeseries(path)
