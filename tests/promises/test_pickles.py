"""Pickles of public objects, made by a release, must load whole for ever.

Each archive holds a release's pickles of simulated data, the output folder that one of them reads,
and what that release saw in each object. To add one, run this file with the release on the path.
Never rewrite an archive.
"""

import contextlib
import copy
import dataclasses
import doctest
import importlib
import inspect
import io
import pickle
import re
import subprocess
import sys
import tarfile
import tempfile
import typing
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cohort_helpers import chain, environment, run
from image_helpers import LABELS, atlas_image, painted_volumes, run_image
from matplotlib import pyplot
from scipy import sparse

import brainggm
from brainggm import diagnostics, exceptions, inference, plotting, simulation
from brainggm.report import write_report

STORED = Path(__file__).parent / "stored"
RELEASES = ["0.1.0", "0.2.0", "0.3.0"]
PACKAGES = "cohort datasets diagnostics exceptions extraction inference io plotting report series"
# Worked out on demand, in words that are free to change.
WORDS = ("conclusion", "verdict")


def public_objects():
    for package in [*PACKAGES.split(), "simulation"]:
        module = importlib.import_module(f"brainggm.{package}")
        yield from ((f"{package}.{name}", getattr(module, name)) for name in module.__all__)


def is_ours(item):
    return type(item).__module__.startswith("brainggm")


def contents(item, path=""):
    """Yield every public attribute, to any depth, by its path and in other libraries' types."""
    if isinstance(item, Mapping):
        for key, value in item.items():
            yield from contents(value, f"{path}[{key!r}]")
    elif not is_ours(item):
        yield path, item.toarray() if sparse.issparse(item) else item
    else:
        yield f"{path} is a", type(item).__name__
        for name in dir(item):
            if not name.startswith("_") and not callable(value := getattr(item, name, None)):
                is_derived = name in WORDS and name not in vars(item)
                yield from contents(bool(value) if is_derived else value, f"{path}.{name}")
        if hasattr(item, "to_frame"):
            yield f"{path}.to_frame()", item.to_frame()


def parts(item):
    """Yield our objects in an object, itself included."""
    if isinstance(item, Mapping):
        for value in item.values():
            yield from parts(value)
    elif is_ours(item):
        yield item
        yield from parts(vars(item))


@pytest.fixture(scope="module", params=RELEASES)
def unpacked(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pickles")
    with tarfile.open(STORED / f"simulated_pickles_of_{request.param}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def old(unpacked, monkeypatch):
    monkeypatch.chdir(unpacked)
    return pickle.loads(Path("objects.pickle").read_bytes())


def test_every_attribute_is_what_the_release_saw(old):
    seen, found = pickle.loads(Path("seen.pickle").read_bytes()), dict(contents(old))
    assert len(seen) > 1000 and sorted(seen.keys() - found.keys()) == []
    for path, value in seen.items():
        assert_as_seen(found[path], value, path)


def assert_as_seen(found, seen, path):
    if isinstance(seen, pd.DataFrame):
        pd.testing.assert_frame_equal(found[seen.columns], seen, obj=path)
    elif isinstance(seen, list | tuple):
        for place, pair in enumerate(zip(found, seen, strict=True)):
            assert_as_seen(*pair, f"{path}[{place}]")
    elif is_ours(seen):  # Those in a list were stored whole.
        for (inner, value), (_, expected) in zip(contents(found), contents(seen), strict=True):
            assert_as_seen(value, expected, path + inner)
    else:
        np.testing.assert_equal(found, seen, err_msg=path)


def test_every_object_has_todays_fields_and_shows_itself(old):
    for item in parts(old):
        if dataclasses.is_dataclass(item):
            dataclasses.replace(item)  # Reads every field.
        assert type(item).__name__ in repr(item)
        for method in ("summary", "_repr_html_"):
            assert not hasattr(item, method) or len(getattr(item, method)())
    again = pickle.loads(pickle.dumps(copy.deepcopy(old)))
    assert dict(contents(again)).keys() == dict(contents(old)).keys()


def test_classes_and_functions_are_todays(unpacked):
    named = pickle.loads((unpacked / "names.pickle").read_bytes())
    assert len(named) > 60 and named.items() <= dict(public_objects()).items()


def test_public_classes_pickle_under_their_public_names():
    classes = {name: item for name, item in public_objects() if isinstance(item, type)}
    assert len(classes) > 30
    for name, kind in classes.items():
        assert f"{kind.__module__}.{kind.__qualname__}" == f"brainggm.{name}"
        assert pickle.loads(pickle.dumps(kind)) is kind


def test_a_result_is_public_though_its_class_was_never_asked_for():
    code = "import brainggm, pickle\n"
    code += "print(pickle.dumps(brainggm.acf([[1], [2], [4], [3]], n_lags=1), 0))"
    done = subprocess.run([sys.executable, "-c", code], env=environment(), capture_output=True)
    assert rb"brainggm.diagnostics\nAcfResult" in done.stdout, done.stderr


def test_published_classes_keep_their_hints_examples_and_methods_source():
    assert typing.get_type_hints(brainggm.RegionSeries)["t_r"] == float | None
    examples = doctest.DocTestFinder().find(inspect.getmodule(brainggm.GraphSelector.fit))
    assert any(test.name.endswith(".GraphSelector") and test.examples for test in examples)
    assert "def fit(" in inspect.getsource(brainggm.GraphSelector.fit)


def test_a_fresh_process_needs_no_import_first(unpacked):
    code = "import pickle; old = pickle.load(open('objects.pickle', 'rb'))\n"
    code += "print(old['stored'].subjects['01'])"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=unpacked, env=environment(), capture_output=True
    )
    assert done.stdout.startswith(b"SubjectResult(subject=01, status=ok"), done.stderr


def test_errors_and_warnings_keep_their_message(old):
    for name, error in old["errors"].items():
        assert (type(error), str(error), error.code) == (getattr(exceptions, name), "Mend it.", "")


def test_errors_travel_back_from_dask_workers():
    from tblib.pickling_support import install  # What Dask does to an error before sending it.

    for name in ("MissingFileError", "DownloadError", "LimitError"):
        sent = getattr(exceptions, name)("Mend it.", code="kind", n_runs=3)
        install(sent)
        error = pickle.loads(pickle.dumps(sent))
        assert (type(error), str(error), error.values) == (type(sent), "Mend it.", {"n_runs": 3})


@pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")
def test_they_work_as_new_ones_do(old):
    data, target = chain(300, 1, 8), chain(300, 2, 8, new_edge=0.5)
    fitted, new = old["selector"], brainggm.GraphSelector().fit(data)
    assert fitted.get_params() == new.get_params()
    assert fitted.test(target).pvalue == new.test(target).pvalue
    assert (copy.copy(fitted).fit(data).graph_ != new.graph_).sum() == 0

    series, fresh = old["series"], make_series()
    np.testing.assert_array_equal(series[20:].recordings, fresh[20:].recordings)
    np.testing.assert_array_equal(brainggm.hurst(series).estimate, brainggm.hurst(fresh).estimate)
    for name, process in make_processes().items():
        for method in ("sample", "gaussian_limit"):
            drawn = (getattr(p, method)(rng=0) for p in (old["processes"][name], process))
            np.testing.assert_allclose(*drawn, atol=1e-9)

    differences = [old["cohort"].subjects[s].comparisons["recall"].difference for s in SUBJECTS]
    assert brainggm.group_test(differences).pvalue == old["cohort"].group["recall"].pvalue
    if "memory" in old:
        assert diagnostics.pool_memory([old["memory"]] * 3).n_subjects == 3


def test_they_are_drawn_and_reported(old, tmp_path):
    for plot, name in (
        (plotting.plot_acf, "acf"),
        (plotting.plot_hurst, "hurst"),
        (plotting.plot_graph_matrix, "selection"),
        (plotting.plot_threshold_path, "selection"),
        (plotting.plot_null_distribution, "difference"),
        (plotting.plot_cohort_pvalues, "stored"),
        (plotting.plot_change_scores, "change"),
        (plotting.plot_spectrum, "memory"),
    ):
        assert name not in old or np.ravel(plot(old[name]))[0].has_data()
        pyplot.close("all")
    page = write_report(old["stored"], tmp_path / "report.html").read_text(encoding="utf-8")
    assert "No run of phase recall" in page and "No run of phase" in old["cohort"].summary()


def test_our_own_imports_do_not_lean_on_a_module_that_is_gone():
    root = Path(brainggm.__file__).parents[1]
    source = "".join(path.read_text("utf-8") for path in root.glob("brainggm/**/*.py"))
    names = set(re.findall(r"from (brainggm[.\w]*) import", source))
    places = [root.joinpath(*name.split(".")) for name in names]
    assert [p for p in places if not (p.with_suffix(".py").exists() or any(p.glob("*.py")))] == []


def test_no_other_module_is_made_up():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("brainggm.inference._never_released")
    assert not hasattr(importlib.import_module("brainggm.inference._results"), "NoSuchResult")


SUBJECTS = [f"0{number}" for number in range(1, 7)]


def make_series():
    frames = np.delete(np.arange(310), range(100, 110))
    return brainggm.RegionSeries(chain(300, 1, 8), frames=frames, runs=frames // 200, t_r=2.0)


def make_processes():
    precision = simulation.banded_precision(8, bandwidth=1)
    memories = [simulation.Independent(), simulation.Autoregressive(0.5)]
    memories += [simulation.FractionalNoise(0.7), simulation.PowerLaw(0.9)]
    return {type(m).__name__: simulation.GaussianProcess(precision, 40, memory=m) for m in memories}


def people(table):
    return table.rename_axis("participant_id").reset_index()


def make_objects():
    """Make one of every kind that the release on the path has."""
    data, target = chain(300, 1, 8), chain(300, 2, 8, new_edge=0.5)
    few = {"n_resamples": 199, "rng": 0}
    selection = brainggm.select_graph(data)
    source = {
        subject: {"movie": [chain(300, [n, 0], 8), chain(300, [n, 1], 8)]}
        | {"recall": chain(300, [n, 2], 8, new_edge=0.5)}
        for n, subject in enumerate([*SUBJECTS, "07"])
    }
    del source["07"]["recall"]
    lut = pd.DataFrame({"index": LABELS, "name": list("abcdefgh"), "network": list("AAAABBBB")})
    options = {"atlas": {"maps": atlas_image(), "lut": lut}, "n_resamples": 199}
    image = run_image(painted_volumes(100 + data[:60]))
    objects = {
        "series": make_series(),
        "extracted": brainggm.extract_timeseries(image, atlas=atlas_image(), high_pass=0.01),
        "acf": brainggm.acf(data, n_lags=10),
        "hurst": brainggm.hurst(data),
        "conditioning": diagnostics.conditioning(data),
        "selection": selection,
        "containment": brainggm.containment_test(data, target),
        "empowered": brainggm.graph_test(target, selection.graph, method="empowered"),
        "studentized": brainggm.graph_test(target, selection.graph, method="studentized", **few),
        "difference": brainggm.difference_test(data, target, **few),
        "tuning": inference.tune_empowered([chain(100, n, 8) for n in range(20)], selection.graph),
        "selector": brainggm.GraphSelector().fit(data),
        "unfitted": brainggm.GraphSelector(alpha=0.1),
        "processes": make_processes(),
        "errors": {name: getattr(exceptions, name)("Mend it.") for name in exceptions.__all__},
        "cohort": run(source, **options),
        "stored": run({s: source[s] for s in ("01", "02", "07")}, "out", **options),
    }
    for process in objects["processes"].values():
        process.gaussian_limit(rng=0)  # A process keeps what it has worked out.
    if hasattr(brainggm, "change_test"):
        cohort = {subject: source[subject] for subject in SUBJECTS}
        ages = pd.DataFrame({"age": [20, 31, 25, 40, 22, 37]}, SUBJECTS)
        person = {phase: [chain(100, [n, len(phase)]) for n in range(4)] for phase in cohort["01"]}
        objects |= {
            "change": brainggm.change_test(cohort, networks=dict(enumerate("AAAABBBB")), **few),
            "groups": brainggm.change_test(
                cohort, groups=dict(zip(SUBJECTS, "ababab", strict=True)), covariates=ages, **few
            ),
            "person": brainggm.change_test({"01": person}, **few),
            "connectivity": brainggm.connectivity(data),
            "memory": brainggm.memory_test(chain(900, 3, 8), t_r=2.0),
        }
    if hasattr(brainggm, "association_test"):
        movies = {subject: phases["movie"] for subject, phases in cohort.items()}
        arms = dict(zip(SUBJECTS, "abcabc", strict=True))
        objects |= {
            "slope": brainggm.change_test(cohort, predictor=ages["age"], **few),
            "adjusted": brainggm.change_test(cohort, covariates=ages, **few),
            "three_groups": brainggm.association_test(movies, groups=arms, **few),
            "scored": run(cohort, predictor="age", participants_file=people(ages), **options),
        }
    return objects


class PortablePickler(pickle.Pickler):
    """Writes paths relative to the working folder, so that they load on any system."""

    def reducer_override(self, item):
        if isinstance(item, Path):
            return Path, (item.absolute().relative_to(Path.cwd()).as_posix(),)
        return NotImplemented


def store_pickles(path):
    Path.__module__ = "pathlib"  # Python 3.13 alone has it in a private module.
    objects, files = make_objects(), {}
    pickled = {"objects": objects, "seen": dict(contents(objects)), "names": dict(public_objects())}
    for name, item in pickled.items():
        PortablePickler(stream := io.BytesIO(), protocol=4).dump(item)
        files[f"{name}.pickle"] = stream.getvalue()
    files |= {file.as_posix(): file.read_bytes() for file in Path("out").glob("sub-*/*.npz")}
    with tarfile.open(path, "x:xz") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))


if __name__ == "__main__":
    target = STORED.absolute() / f"simulated_pickles_of_{brainggm.__version__}.tar.xz"
    warnings.simplefilter("ignore", exceptions.BrainGGMWarning)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        store_pickles(target)
