"""Maps of regions, read back from their pixels, and the words of each design."""

from dataclasses import replace

import nibabel
import numpy as np
import pandas as pd
import pytest
from figure_helpers import (
    ATLAS,
    AWKWARD,
    change_of,
    slab_atlas,
    subjects_with_one_change,
    texts,
    watching,
    words_in,
)
from matplotlib import pyplot
from matplotlib.figure import Figure
from nibabel.cifti2 import BrainModelAxis, Cifti2Image, LabelAxis
from nilearn import datasets, surface

import brainggm
from brainggm import plotting
from brainggm.datasets._demo import stand_in_labels
from brainggm.exceptions import InputError
from brainggm.extraction import load_atlas
from brainggm.plotting._brain_views import labels_on_cortex

SUBJECTS = [f"s{n}" for n in range(12)]
SCORES = pd.Series(np.arange(12.0) ** 2, SUBJECTS, name="age")
TWO, THREE = (dict(zip(SUBJECTS, labels * 6, strict=False)) for labels in ("ab", "abc"))


@pytest.fixture(scope="module")
def change():
    return change_of(10)


@pytest.fixture(scope="module")
def quarters():
    """ATLAS as an image: 10 and 20 left front and back, 30 and 40 right, 50 and 60 cerebellum."""
    x, y, z = np.indices((40, 48, 40)) * 4 - np.reshape([78, 110, 74], (3, 1, 1, 1))
    labels = 10 + 10 * (y < -20) + 20 * (x > 0)
    labels = np.where((z < -30) & (y < -40), 50 + 10 * (x > 0), labels)
    inside = (x / 76) ** 2 + ((y + 18) / 92) ** 2 + ((z - 10) / 76) ** 2 < 1
    affine = nibabel.affines.from_matvec(4 * np.eye(3), [-78, -110, -74])
    return nibabel.Nifti1Image((labels * inside).astype(np.int16), affine)


def drawn(plot, *arguments, **options):
    return plot(*arguments, ax=Figure((10, 5)).add_subplot(), **options)


def side_of(image, chosen):
    """Where the chosen pixels lie, from 0 at the left edge to 1; None if there are few."""
    pixels = np.asarray(image.get_array()).astype(int)
    columns = np.nonzero(chosen(*np.moveaxis(pixels[..., :3], -1, 0)) & (pixels[..., 3] > 0))[1]
    return columns.mean() / pixels.shape[1] if len(columns) > 50 else None


def is_red(red, green, blue):
    return (red > 100) & (green < 40)


def is_black(red, green, blue):
    return red + green + blue < 70


@pytest.mark.parametrize("flip", [False, True])
def test_a_left_frontal_region_is_drawn_left_and_in_front(quarters, flip):
    atlas = quarters.as_reoriented([[2, -1], [0, 1], [1, -1]]) if flip else quarters
    table = pd.DataFrame({"region": [10, 20, 30, 40], "size": [1, 0, 0, 0], "pvalue": [1, 1, 1, 0]})
    ax = drawn(plotting.plot_region_map, table, atlas, alpha=0.05)
    red, outlined = ([side_of(i, kind) for i in ax.images] for kind in (is_red, is_black))
    assert texts(ax.texts)[:4] == ["Left lateral", "Left medial", "Right medial", "Right lateral"]
    assert red[0] < 0.4 and red[1] > 0.6 and red[2:4] == [None, None]
    assert outlined[:2] == [None, None] and outlined[2] > 0.55 and outlined[3] < 0.45
    assert red[7] < 0.5 < outlined[7]
    assert ax.get_title() == "1 of 4 regions at family-wise p ≤ 0.05"


def test_the_cerebellum_is_in_the_slices_and_not_on_the_cortex(quarters):
    ax = drawn(plotting.plot_region_map, [0, 0, 0, 0, 0, 1], quarters)
    red = [side_of(image, is_red) for image in ax.images]
    assert red[:4] == [None] * 4
    assert red[4] > 0.5


def test_slices_keep_to_the_regions_that_were_tested(quarters):
    ax = drawn(plotting.plot_region_map, {50: 1, 60: 1}, quarters)
    assert all(side_of(image, is_red) for image in ax.images[5:])


def test_labels_lie_on_the_cortex_where_nilearn_puts_them():
    image = nibabel.Nifti1Image(*stand_in_labels())
    image.set_sform(image.affine, "mni")
    mesh = datasets.load_fsaverage()
    for side, ours in zip(
        ("left", "right"), labels_on_cortex(load_atlas(image).parcellation), strict=True
    ):
        pial, white = (mesh[kind].parts[side] for kind in ("pial", "white_matter"))
        theirs = surface.vol_to_surf(
            image, pial, inner_mesh=white, interpolation="nearest_most_frequent", depth=[0.5]
        )
        both = (ours > 0) & (theirs > 0)
        assert both.mean() > 0.7
        assert np.mean(ours[both] == theirs[both]) > 0.93


def test_a_small_deep_region_gets_its_slice_or_is_counted():
    labels = np.zeros((20, 20, 70), np.int16)
    labels[2:9], labels[12:16, 8:12, 33], labels[12:16, 8:12, 36] = 1, 2, 3
    atlas = nibabel.Nifti1Image(labels, nibabel.affines.from_matvec(np.eye(3), [200, 0, 0]))
    table = pd.DataFrame({"region": [1, 2, 3], "size": [1, 0.9, 0.5], "pvalue": [1, 0, 0]})
    ax = drawn(plotting.plot_region_map, table, atlas, alpha=0.05)
    assert len(ax.images) == 7  # Outside MNI space, so no cortex.
    assert "z = 33" in texts(ax.texts)
    assert "1 of them in no view" in texts(ax.texts)[-1]


@pytest.mark.parametrize(
    ("file", "n_vertices", "n_views"),
    [
        ("atlas_space-fsaverage_den-41k", 40962, 4),
        ("atlas.fsaverage5", 10242, 4),
        ("atlas_space-fsLR_den-10k", 10242, 0),
        ("from-fsaverage_space-onavg", 40962, 0),
        ("atlas", 10242, 0),
        ("atlas_space-fsaverage", 32492, 0),
    ],
)
def test_a_surface_atlas_is_drawn_only_on_its_own_mesh(tmp_path, file, n_vertices, n_views):
    front = datasets.load_fsaverage()["pial"].parts["right"].coordinates[:, 1] > -20
    labels = np.ones(n_vertices)
    labels[: len(front)] += front
    places = BrainModelAxis.from_mask(np.ones(n_vertices), "CortexRight")
    names = LabelAxis(["atlas"], [{1: ("back", (0, 0, 0, 1)), 2: ("front", (0, 0, 0, 1))}])
    path = tmp_path / f"{file}.dlabel.nii"
    Cifti2Image(labels[None], (names, places)).to_filename(path)
    ax = drawn(plotting.plot_region_map, [0, 1], path)
    assert len(ax.images) == n_views
    if n_views:
        assert side_of(ax.images[0], is_red) is None and side_of(ax.images[3], is_red) > 0.6
    else:
        assert texts(ax.get_yticklabels()) == ["front", "back"]


def test_coordinates_give_a_glass_brain(change):
    ax = drawn(plotting.plot_region_map, change, ATLAS)
    above = ax.collections[2]
    ringed = above.get_offsets()[np.array(above.get_linewidths()) > 1]
    assert sorted(ringed[:, 0]) == [-40, 20]
    assert {name[-1] for name in texts(ax.texts) if name[1:3] == "  "} == {"a", "d"}


@pytest.mark.parametrize("atlas", [None, ATLAS[["region"]].assign(name=[AWKWARD, *"bcdef"])])
def test_names_or_nothing_give_a_ranked_chart(change, atlas):
    ax = drawn(plotting.plot_region_map, change, atlas)
    assert [bar.get_width() for bar in ax.patches] == sorted(change.by_region["size"])[::-1]
    leading = {"10", "40"} if atlas is None else {AWKWARD, "d"}
    assert set(texts(ax.get_yticklabels())[:2]) == leading
    assert "2 of 6 regions" in words_in(ax.figure)


def test_partners_are_signed_and_the_region_is_green(change, quarters):
    (ax,) = drawn(plotting.plot_region_partners, change, quarters, regions=[10])
    assert side_of(ax.images[0], lambda r, g, b: (r < 20) & (g > b) & (b > 60)) < 0.4
    assert side_of(ax.images[3], is_red) < 0.45  # Region 40, right and at the back.
    assert side_of(ax.images[0], is_red) is None

    (ax,) = drawn(plotting.plot_region_partners, change, ATLAS[["region", "name"]], regions="d")
    pair = change.correlations.query("region_i == 10 and region_j == 40")
    assert ax.patches[0].get_width() == pair["difference"].item() > 0.5
    assert texts(ax.get_yticklabels())[0] == "a"


@pytest.mark.filterwarnings("ignore::brainggm.exceptions.DataWarning")
def test_synchrony_is_drawn_for_the_locked_phase_and_names_who_is_late():
    (ax,) = plotting.synchrony_figure(watching(late=["s3"]), ATLAS[["region", "name"]]).axes
    assert ax.get_title().startswith("movie") and texts(ax.get_yticklabels())[0] == "b"
    assert ax.patches[0].get_width() > 0.75
    assert ax.get_xlabel().endswith("Out of step: s3")


def test_a_map_says_when_it_should_not_be_read(change):
    assert "may be noise" not in words_in(plotting.region_map_figure(change))
    assert "may be noise" in words_in(plotting.region_map_figure(change, ATLAS, alpha=1e-6))
    filtered = replace(change, checks=pd.DataFrame({"check": ["filter"]}))
    for draw in plotting.region_map_figure, plotting.region_partners_figure:
        assert "filtered differently" in words_in(draw(filtered))


def test_the_reports_figures_never_pass_through_pyplot(change):
    assert len(plotting.region_partners_figure(change, ATLAS, regions=2).axes) == 2
    assert len(plotting.region_map_figure(change).axes) == 1
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda change: plotting.plot_region_map(change, slab_atlas()), "lacks 10, 20"),
        (lambda change: plotting.plot_region_map(change, column="direction"), "'statistic'"),
        (lambda change: plotting.plot_region_map(replace(change, by_region=None)), "run again"),
        (lambda change: plotting.plot_region_map([np.nan, np.nan]), "no region has a value"),
        (lambda change: plotting.plot_region_partners(change, regions=[11]), "no region 11"),
        (lambda change: plotting.plot_region_partners([1, 2]), "outcome of change_test"),
        (lambda change: plotting.plot_synchrony(change), "no intersubject correlation"),
        (lambda change: plotting.plot_held_out_scores(change), "predictor or groups"),
    ],
)
def test_what_cannot_be_drawn_leaves_no_figure(change, call, words):
    with pytest.raises(InputError, match=words):
        call(change)
    assert not pyplot.get_fignums()


def one_phase(**variables):
    data = subjects_with_one_change(12, repeats=False, motion=True)
    return brainggm.association_test({s: data[s]["recall"] for s in data}, rng=0, **variables)


@pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")
@pytest.mark.parametrize(
    ("test", "expected"),
    [
        (lambda **options: change_of(12, motion=True, predictor=SCORES, **options), ["age"]),
        (lambda **options: change_of(12, motion=True, groups=THREE, **options), ["b", "c"]),
        (lambda **options: one_phase(predictor=SCORES, **options), ["age"]),
        (lambda **options: one_phase(groups=TWO, **options), ["b"]),
    ],
)
def test_the_words_fit_the_design(test, expected):
    result = test(networks=dict(zip(ATLAS["region"], ATLAS["network"], strict=True)))
    phrases = ["slope" if name == "age" else f"{name} minus a" for name in expected]
    with_atlas = ["region_map", "region_partners", "graph_matrix", "network_summary"]
    for name in [*with_atlas, "change_scores", "held_out_scores", "motion", "sizes"]:
        figure = Figure()
        atlas = [ATLAS[["region", "name"]]] * (name in with_atlas)
        getattr(plotting, f"plot_{name}")(result, *atlas, ax=figure.add_subplot())
        words = " ".join(t.get_text() for t in figure.findobj(lambda a: hasattr(a, "get_text")))
        if name in with_atlas:
            assert all(phrase in words.lower() for phrase in phrases), name
        if len(result.weights) == 1:
            assert "chang" not in words.lower() and "against r" not in words, name


@pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")
def test_a_cohort_shows_its_own_question_and_scores_its_plain_change():
    cohort = brainggm.run_cohort(
        subjects_with_one_change(12, repeats=False),
        predictor="age",
        participants_file=SCORES.rename_axis("participant_id").reset_index(),
        published=False,
        difference=False,
    )
    for plot in plotting.plot_region_map, plotting.plot_held_out_scores, plotting.plot_sizes:
        assert "slope" in drawn(plot, cohort).get_title()
    assert "consistent change" in drawn(plotting.plot_change_scores, cohort).get_title()


def test_held_out_scores_stand_against_the_predictor_or_in_their_group():
    result = change_of(12, predictor=SCORES)
    dots = drawn(plotting.plot_held_out_scores, result).collections[0].get_offsets()
    assert dots.tolist() == np.c_[SCORES, result.subjects["held_out_score"]].tolist()

    result = change_of(12, groups=TWO)
    second = drawn(plotting.plot_held_out_scores, result).collections[2].get_offsets()
    assert (second[:, 0].round() == 1).all()
    assert second[:, 1].tolist() == sorted(result.subjects["held_out_score"][1::2])


def test_sizes_have_their_intervals(change):
    ax = drawn(plotting.plot_sizes, change)
    ends = [segment[:, 0].tolist() for segment in ax.collections[0].get_segments()]
    assert ends == change.sizes[["lower", "upper"]].to_numpy().tolist()
    assert texts(ax.get_yticklabels())[1].startswith("movie repeated")


@pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")
def test_with_groups_the_sizes_are_those_of_their_differences():
    result = change_of(12, groups=THREE)
    ax = drawn(plotting.plot_sizes, result)
    ends = [tuple(segment[:, 0]) for segment in ax.collections[0].get_segments()]
    assert ends == [test.size_interval for test in result.by_group.values()]
    assert texts(ax.get_yticklabels())[1].startswith("c minus a")
