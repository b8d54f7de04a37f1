"""Every figure and map puts a planted region where it lies, or says what it cannot know."""

import inspect
import warnings
from dataclasses import replace
from types import SimpleNamespace

import nibabel
import numpy as np
import pandas as pd
import pytest
from figure_helpers import labelled, selection_of, slab_atlas, texts, words_in
from matplotlib.figure import Figure
from nibabel.affines import apply_affine, from_matvec

import brainggm
from brainggm import RegionSeries, datasets, plotting
from brainggm.cohort._own_atlas import with_own_atlas
from brainggm.exceptions import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::brainggm.exceptions.CalibrationWarning")

# In MNI space: two places in the left occipital lobe, and six in the other quarters of the brain.
PLANTED = [(-26, -92, -10), (-40, -82, 12)]
OTHERS = [(40, 45, 10), (50, -10, 45), (58, -30, -5), (35, -85, 5), (-42, 42, 12), (-50, -10, 42)]


def own_atlas(folder):
    """Balls at those places, in a file that is stored from back to front and right to left."""
    affine = from_matvec(np.diag([-4.0, -4, 4]), [80, 80, -60])
    points = apply_affine(affine, np.moveaxis(np.indices((41, 48, 36)), 0, -1))
    labels = np.zeros(points.shape[:3], np.int16)
    for label, centre in zip([7, 3, 1, 2, 4, 5, 6, 8], PLANTED + OTHERS, strict=True):
        labels[np.linalg.norm(points - centre, axis=-1) < 13] = label
    path = folder / "balls_space-MNI152NLin6Asym_dseg.nii.gz"
    nibabel.Nifti1Image(labels, affine).to_filename(path)
    networks = ["visual" if label in (3, 5, 7) else "other" for label in range(1, 9)]
    table = pd.DataFrame({"index": range(1, 9), "name": list("abcdefgh"), "network": networks})
    table.to_csv(path.with_name(path.name.replace(".nii.gz", ".tsv")), sep="\t", index=False)
    return path, path


def simulated_runs(regions, rng):
    """In the film, the two planted regions are coupled and follow one slow story."""
    story = np.convolve(rng.standard_normal(209), np.ones(10) / 3, "valid")
    data = {}
    for subject in range(8):
        rest, movie = rng.standard_normal((2, 200, len(regions)))
        movie[:, :2] += (story + rng.standard_normal(200))[:, None]
        coverage = np.r_[1, 1, np.full(len(regions) - 2, 0.6)]
        data[f"s{subject}"] = {
            phase: RegionSeries(values, regions, t_r=2.0, coverage=coverage)
            for phase, values in {"rest": rest, "movie": movie}.items()
        }
    return data


@pytest.fixture(scope="module", params=["shen", "schaefer", "own"])
def study(request, tmp_path_factory):
    """A cohort that was stored and loaded, and where its planted regions lie in the image."""
    folder = tmp_path_factory.mktemp("places")
    if request.param == "own":
        atlas, path = own_atlas(folder)
    else:
        request.getfixturevalue("real_data")
        shen = datasets.fetch_atlas_shen_268(resolution=2).maps
        schaefer = "schaefer_200", datasets.fetch_schaefer_image()
        atlas, path = (shen, shen) if request.param == "shen" else schaefer
    image = nibabel.load(path)
    labels = np.asarray(image.dataobj).round().astype(int)
    voxels = np.argwhere(labels)
    points = apply_affine(image.affine, voxels)
    nearest = [np.argmin(((points - place) ** 2).sum(axis=1)) for place in PLANTED + OTHERS]
    regions = labels[*voxels[nearest].T]
    centres = np.array([points[labels[*voxels.T] == label].mean(axis=0) for label in regions[:2]])
    assert (centres[:, 0] < -10).all() and (centres[:, 1] < -65).all()
    options = {"published": False, "difference": False, "report": False, "n_jobs": 1, "rng": 0}
    data = simulated_runs(regions, np.random.default_rng(0))
    brainggm.run_cohort(
        data, folder / "out", reference="rest", target="movie", atlas=atlas, **options
    )
    cohort = brainggm.load_cohort(folder / "out")
    return SimpleNamespace(cohort=cohort, planted=regions[:2], centres=centres, labels=labels)


def drawn(name, *arguments, **options):
    return getattr(plotting, name)(*arguments, ax=Figure((9, 6)).add_subplot(), **options)


def check_connectome(name, study):
    cohort = study.cohort
    for result, options in (
        (cohort, {"direct": True}),
        (cohort.change["movie"], {}),
        (cohort.graphs["movie"], {}),
    ):
        views = drawn(name, result, display_mode="l", max_edges=1, **options).axes
        (line,) = views["l"].ax.lines
        assert sorted(line.get_xydata().tolist()) == pytest.approx(
            np.array(sorted(study.centres[:, 1:].tolist()))
        )


def check_circle(name, study):
    ax = drawn(name, study.cohort)
    arc = labelled(ax.collections, "_edges").get_segments()[-1]  # The strongest is drawn last.
    assert arc[0, 0] < 0 and arc[-1, 0] < 0
    for end in arc[0], arc[-1]:
        nearest = min(ax.texts, key=lambda text: np.linalg.norm(text.get_position() - end))
        assert any(nearest.get_text() in name for name in planted_names(study))


def check_matrix(name, study):
    ax = drawn(name, study.cohort.change["movie"])
    rows = texts(ax.get_yticklabels())
    ends = ax.collections[0].get_offsets()[0].astype(int)
    assert all(any(rows[end] in name for name in planted_names(study)) for end in ends)


def check_network_summary(name, study):
    ax = drawn(name, study.cohort, phase="movie")
    shares = ax.images[0].get_array()
    ends = np.unravel_index(shares.argmax(), shares.shape)
    assert all(texts(ax.get_yticklabels())[end].lower().startswith("vis") for end in ends)


def check_surfaces(name, study):
    """The strongest colour is on the left hemisphere, and at its back."""
    options = {"regions": 1} if name == "plot_region_partners" else {}
    ax = np.ravel(drawn(name, study.cohort.change["movie"], **options))[0]
    columns = []
    for view in ax.images[:4]:
        red, green, blue, opacity = np.moveaxis(np.asarray(view.get_array()).astype(int), -1, 0)
        strongest = (red > 90) & (green < 45) & (opacity > 0)
        columns.append(np.nonzero(strongest)[1] / red.shape[1])
    left_lateral, left_medial, right_medial, right_lateral = columns
    assert len(left_lateral) > 100 and left_lateral.mean() > 0.8
    assert (left_medial < 0.3).all() and not len(right_medial) and not len(right_lateral)


def check_slices(name, study):
    """The largest value is painted on the left, and at the back."""
    height = round(study.centres[0, 2])
    (cut,) = drawn(name, study.cohort, phase="movie", cut_coords=[height]).axes.values()
    values, (left, right, bottom, top) = (
        cut.ax.images[-1].get_array(),
        cut.ax.images[-1].get_extent(),
    )
    rows, columns = np.nonzero(values.filled(0) == values.max())
    assert left + (right - left) * columns.mean() / values.shape[1] < -10
    assert top + (bottom - top) * rows.mean() / values.shape[0] < -65


def check_registration(name, study):
    """The outlines pass on both sides of the planted region's centre."""
    x, y, z = study.centres[0]
    brain = nibabel.Nifti1Image(np.ones((9, 9, 9)), from_matvec(20 * np.eye(3), [-80, -100, -70]))
    ax = drawn(name, brain, study.cohort, cut_coords=(x, y, z)).axes["z"].ax
    corners = np.reshape(labelled(ax.collections, "_borders").get_segments(), (-1, 2))
    near = corners[np.linalg.norm(corners - (x, y), axis=1) < 18]
    assert near[:, 0].min() < x < near[:, 0].max() and near[:, 1].min() < y < near[:, 1].max()


def planted_names(study):
    return [study.cohort.region_names[region] for region in study.planted]


CHECKS = {
    "plot_circle": check_circle,
    "plot_connectome": check_connectome,
    "plot_coverage_map": check_slices,
    "plot_graph_matrix": check_matrix,
    "plot_hurst_map": check_slices,
    "plot_network_summary": check_network_summary,
    "plot_region_map": check_surfaces,
    "plot_region_partners": check_surfaces,
    "plot_registration": check_registration,
    "plot_synchrony": check_surfaces,
}
WITH_ATLAS = [
    name
    for name in plotting.__all__
    if "atlas" in inspect.signature(getattr(plotting, name)).parameters
]


@pytest.mark.parametrize("name", WITH_ATLAS)
def test_a_planted_region_lands_where_it_lies(study, name):
    with warnings.catch_warnings(action="error", category=DataWarning):
        CHECKS[name](name, study)


def test_a_planted_region_lands_in_its_own_voxels(study):
    image = brainggm.region_image(study.cohort.change["movie"])
    sizes = np.nan_to_num(image.get_fdata(dtype=np.float32))
    assert np.array_equal(sizes > 0.7 * sizes.max(), np.isin(study.labels, study.planted))
    assert image.header["sform_code"] == 4


def test_names_that_an_earlier_release_stored_are_corrected(study):
    stored = pd.DataFrame(
        {
            "region": [1, 178, 180],
            "name": ["a", "7Networks_RH_Cont_PFCmp_1", "7Networks_RH_Cont_PFCmp_3"],
            "anatomy": [
                "temporal, fusiform (BA37)",
                "temporal, middle (BA21)",
                "subcortical, putamen",
            ],
        }
    )
    expected = {
        "Shen-268": stored.replace("temporal, fusiform (BA37)", "temporal (BA37)"),
        "Schaefer-200": stored.assign(name=["a", "7Networks_RH_Cont_Cing_1", stored["name"][1]]),
    }
    corrected = with_own_atlas(replace(study.cohort, atlas=stored)).atlas
    pd.testing.assert_frame_equal(corrected, expected.get(study.cohort.atlas_name, stored))


def test_extracted_series_hand_their_atlas_to_every_result():
    atlas, rng = slab_atlas(), np.random.default_rng(0)

    def run():
        image = nibabel.Nifti1Image(rng.normal(100, 1, (*atlas.shape, 80)), atlas.affine)
        return brainggm.extract_timeseries(image, atlas)

    data = {subject: {"movie": [run(), run()], "recall": run()} for subject in range(4)}
    movie, recall = data[0].values()
    differences = [brainggm.difference_test(*own.values(), n_resamples=99) for own in data.values()]
    results = [
        recall[10:, :2],
        brainggm.hurst(movie),
        brainggm.connectivity(movie),
        brainggm.select_graph(movie),
        brainggm.graph_test(recall, [], method="studentized", n_resamples=99),
        brainggm.containment_test(movie, replace(recall, atlas=None)),
        differences[0],
        brainggm.group_test(differences),
        brainggm.change_test(data),
        brainggm.cohort_graph({subject: own["movie"] for subject, own in data.items()}),
    ]
    assert [type(result).__name__ for result in results if result.atlas is not atlas] == []
    assert brainggm.select_graph([recall, replace(movie[0], atlas="shen268")]).atlas is None


@pytest.mark.parametrize("regions", [range(1, 201), range(200), range(2, 200), ["LH_Vis_1", "RH"]])
def test_another_atlas_is_not_drawn_on_shens(regions):
    for name, result in (
        ("plot_connectome", selection_of({}, list(regions))),
        ("plot_hurst_map", pd.Series(0.6, list(regions))),
    ):
        with pytest.raises(InputError, match="atlas of these .* is not known"):
            drawn(name, result)


def test_shen_is_assumed_aloud_and_only_for_want_of_better(real_data):
    result = selection_of({(0, 1): 0.3}, [85, 86, 225])
    with pytest.warns(DataWarning, match="drawn on Shen-268"):
        assumed = drawn("plot_connectome", result, display_mode="z")
    assert "assumed to be Shen-268" in assumed.frame_axes.get_title()
    with warnings.catch_warnings(action="error", category=DataWarning):
        named = drawn("plot_connectome", result, "shen268", display_mode="z")
    assert "assumed" not in named.frame_axes.get_title()
    first, second = (display.axes["z"].ax.lines[0].get_xydata() for display in (assumed, named))
    assert np.array_equal(first, second)
    with pytest.raises(InputError, match="came from an atlas of 200 regions"):
        drawn("plot_connectome", replace(result, atlas="schaefer_200"), "shen268")


def test_a_result_whose_atlas_has_gone_is_drawn_without(tmp_path):
    result = replace(selection_of({(0, 1): 0.3}, [3, 7]), atlas=str(tmp_path / "gone.nii"))
    with pytest.warns(DataWarning, match="gone.nii does not exist"):
        assert texts(drawn("plot_graph_matrix", result).get_yticklabels()) == ["3", "7"]


@pytest.mark.parametrize(
    ("file", "code", "expected"),
    [
        ("monkey", 1, 1),
        ("monkey", 2, 2),
        ("monkey", 5, 5),
        ("sub-01_space-T1w_dseg", 4, 5),
        ("nuclei", 4, 4),
        ("tpl-MNI152NLin2009cAsym_dseg", 1, 4),
    ],
)
def test_only_an_atlas_that_says_so_is_on_the_human_template(tmp_path, file, code, expected):
    atlas, path = slab_atlas(), tmp_path / f"{file}.nii"
    atlas.set_sform(atlas.affine, code)
    atlas.to_filename(path)
    assert brainggm.region_image([1, 2, 3], path).header["sform_code"] == expected
    ax = drawn("plot_region_map", [1, 2, 3], path)
    assert ("own space" in words_in(ax.figure)) == (expected != 4)
    # The slabs fill most of a slice of their own, and little of the template's brain.
    pixels = np.asarray(ax.images[-1].get_array()).astype(int)
    inside = pixels[pixels[..., 3] > 0]
    assert (np.mean(inside[:, 0] != inside[:, 2]) > 0.9) == (expected != 4)

    graph = selection_of({(0, 1): 0.3}, [3, 7, 9])
    if expected == 2:
        with pytest.warns(DataWarning, match="does not state its space"):
            assert (
                "assumed to be MNI" in drawn("plot_connectome", graph, path).frame_axes.get_title()
            )
    elif expected != 4:
        with pytest.raises(InputError, match="MNI coordinates"):
            drawn("plot_connectome", graph, path)


def test_the_grid_of_a_template_counts_whatever_the_header_says():
    warped = nibabel.Nifti1Image(np.ones((49, 58, 49), np.int16), None)
    warped.set_sform(from_matvec(4 * np.eye(3), [-96, -132, -78]), "scanner")
    assert brainggm.region_image({1: 0.5}, warped).header["sform_code"] == 4
