"""Words in figures stay plain text, on the page and apart, in a column and across a page."""

import itertools

import nibabel
import numpy as np
import pandas as pd
import pytest
from figure_helpers import ATLAS, subjects_with_one_change, words_in
from matplotlib.figure import Figure
from matplotlib.text import Text

import brainggm
from brainggm import RegionSeries, plotting

pytestmark = pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")

# Each is a formula that matplotlib cannot parse.
PHASE, PREDICTOR = "win_$5_$10", "gain_$_loss_$"


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """A study with dollar signs in every name, on six blocks in MNI space, and its report."""
    x, y, _ = np.indices((40, 48, 40))
    labels = (10 + 10 * (y // 16) + 30 * (x // 20)).astype(np.int16)
    image = nibabel.Nifti1Image(
        labels, nibabel.affines.from_matvec(4 * np.eye(3), [-78, -110, -74])
    )
    lut = pd.DataFrame({"index": ATLAS["region"]}).assign(
        name=[f"{name}_$_prefrontal_$" for name in ATLAS["name"]],
        network=[f"{name}_$_$" for name in ATLAS["network"]],
    )
    film = np.random.default_rng(99).standard_normal((300, 6))
    data = {}
    for subject, phases in subjects_with_one_change(8, repeats=False, motion=True).items():
        (movie,), (recall,) = phases.values()
        data[f"{subject}_$_$"] = {
            name: RegionSeries(values, run.regions, t_r=2, motion=run.motion, coverage=np.ones(6))
            for name, run, values in (("a_$_$", movie, movie.data), (PHASE, recall, recall + film))
        }
    scores = pd.DataFrame({"participant_id": list(data), PREDICTOR: [3, 1, 4, 1, 5, 9, 2, 6]})
    return brainggm.run_cohort(
        data,
        tmp_path_factory.mktemp("dollars"),
        reference="a_$_$",
        target=PHASE,
        predictor=PREDICTOR,
        participants_file=scores,
        atlas={"maps": image, "lut": lut},
        n_resamples=199,
        n_jobs=1,
        rng=0,
    )


def draw(name, cohort, ax):
    arguments, options = [cohort], {}
    if name == "plot_threshold_path":
        arguments = [cohort.subjects["s1_$_$"].comparisons[PHASE].selection]
    elif name == "plot_registration":
        arguments = [nibabel.Nifti1Image(np.ones((9, 9, 9)), np.diag([9, 9, 9, 1])), cohort]
    elif name in ("plot_circle", "plot_connectome"):
        options = {"phase": PHASE}
    elif name == "plot_region_partners":
        options = {"regions": 1}
    getattr(plotting, name)(*arguments, ax=ax, **options)


def shown_texts(figure, monkeypatch):
    """Draw, and list the texts that were put on the page."""
    shown, usual = [], Text.draw

    def noting(text, renderer):
        if text.get_visible() and text.get_text().strip():
            shown.append(text)
        usual(text, renderer)

    monkeypatch.setattr(Text, "draw", noting)
    figure.draw_without_rendering()
    return list(dict.fromkeys(shown))


def test_the_report_is_written(cohort):
    assert PREDICTOR in (cohort.out_dir / "report.html").read_text("utf-8")


# Across a page, these are the ones that are laid out in another way, or are crowded still.
WIDE = ["circle", "cohort_pvalues", "connectome", "motion", "region_map", "region_partners"]


@pytest.mark.parametrize(
    ("name", "size"),
    [(name, (3.5, 3.0)) for name in plotting.__all__] + [(f"plot_{n}", (7.0, 4.5)) for n in WIDE],
)
def test_words_are_plain_and_whole_and_apart(cohort, name, size, monkeypatch):
    figure = Figure(size, dpi=200, layout="constrained")
    draw(name, cohort, figure.add_subplot())
    shown = shown_texts(figure, monkeypatch)
    assert shown and not any(text.get_parse_math() for text in shown if "$" in text.get_text())
    assert min(text.get_fontsize() for text in shown) >= 5
    boxes = {text: Text.get_window_extent(text) for text in shown}
    page = figure.bbox.padded(1)
    clipped = [
        t for t, box in boxes.items() if not (page.contains(*box.p0) and page.contains(*box.p1))
    ]
    assert clipped == []
    level = [text for text in shown if text.get_rotation() % 90 == 0]
    pairs = itertools.combinations(level, 2)
    assert [(a, b) for a, b in pairs if boxes[a].padded(-2).overlaps(boxes[b].padded(-2))] == []


def test_names_are_shown_as_they_were_typed(cohort):
    figure = Figure((3.5, 3), layout="constrained")
    plotting.plot_held_out_scores(cohort, ax=figure.add_subplot())
    assert PHASE in words_in(figure) and PREDICTOR in words_in(figure)


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_a_numbered_map_fits_a_column_under_any_layout(cohort, layout, monkeypatch):
    figure = Figure((3.5, 3), dpi=200, layout=layout)
    plotting.plot_region_map(cohort.change[PHASE], ax=figure.add_subplot())
    shown = shown_texts(figure, monkeypatch)
    assert any(text.get_text().startswith("1  ") for text in shown)
    for box in map(Text.get_window_extent, shown):
        assert figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1)
