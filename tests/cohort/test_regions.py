import numpy as np
import pandas as pd
import pytest
from cohort_helpers import PUBLISHED_ONLY, chain, rewritten, run, written_at
from image_helpers import LABELS, atlas_image

from brainggm.cohort._regions import spell_out
from brainggm.exceptions import InputError, LimitError

NAMES = ["L_Vis", "R_Vis", "L_Default_1", "R_Default_1", "Motor, left", "f", "g", "h"]
NETWORKS = ["visual I", "visual II", *["default mode"] * 2, *["motor"] * 4]
ATLAS = {
    "maps": atlas_image(),
    "lut": pd.DataFrame({"index": LABELS, "name": NAMES, "network": NETWORKS}),
}
PHASES = {"movie": chain(120, 0, 8), "recall": chain(100, 1, 8)}
RAW = ["n_regions", "n_edges", "statistic_target", "p_target"]


def chosen(phases=PHASES, **options):
    result = run({"a": phases}, published=False, difference=False, **options)
    return result.subjects["a"].comparisons["recall"].regions.tolist()


def headed(names):
    return {phase: pd.DataFrame(data, columns=names) for phase, data in PHASES.items()}


@pytest.mark.parametrize(
    ("options", "places"),
    [
        ({"regions": [LABELS[5], LABELS[0]]}, [0, 5]),
        ({"regions": np.array(LABELS[:2], float)}, [0, 1]),
        ({"regions": f"{LABELS[1]}-{LABELS[3]},{LABELS[7]}"}, [1, 2, 3, 7]),
        ({"regions": ["Motor, left", "l_vis"]}, [0, 4]),
        ({"regions": "*Default*"}, [2, 3]),
        ({"networks": "Default_Mode"}, [2, 3]),
        ({"networks": "visual I", "regions": "h"}, [0, 7]),
        ({"networks": ["visual*", "motor"], "exclude_regions": "f,g"}, [0, 1, 4, 7]),
        ({"exclude_networks": "motor"}, [0, 1, 2, 3]),
    ],
)
def test_regions_are_chosen_in_the_atlas(options, places):
    assert chosen(atlas=ATLAS, **options) == [LABELS[place] for place in places]


def test_without_an_atlas_terms_are_headings_or_positions():
    assert chosen(regions="0-2", exclude_regions=1) == [0, 2]
    assert chosen(headed(NAMES), regions="?_Vis") == NAMES[:2]
    assert chosen(headed(NAMES), atlas=ATLAS, networks="default mode") == NAMES[2:4]


@pytest.mark.parametrize(
    "text",
    [
        "L_Vis\nMotor, left\n",
        "# mine\r\nL_Vis\r\n\r\nMotor, left",
        "My regions\t\n\t\nname\tnetwork\n-\t\nL_Vis\tv\nMotor,\xa0left\tm\n",
        "\ufeffname\nL_Vis\nMotor, left\n",
        f"{LABELS[0]} {LABELS[4]}",
        f"{LABELS[0]},{LABELS[4]},\n",
        f"size\tindex\n2\t{LABELS[0]}\n3\t{LABELS[4]}\n",
    ],
)
def test_a_file_lists_regions(tmp_path, text):
    (tmp_path / "mine.txt").write_bytes(text.encode())
    assert chosen(atlas=ATLAS, regions=tmp_path / "mine.txt") == [LABELS[0], LABELS[4]]


@pytest.mark.parametrize(
    "text",
    [
        '"","x"\n"1",2\n"2",5\n"3",7\n"4",12\n',
        '"x"\n"1" 2\n"2" 5\n"3" 7\n"4" 12\n',
        '"x"\n2\n5\n7\n12\n',
        '"roi" "size"\n"1" 2 9\n"2" 5 9\n"3" 7 9\n"4" 12 9\n',
        ",0\n0,2\n1,5\n2,7\n3,12\n",
        ",roi_id\n0,2\n1,5\n2,7\n3,12\n",
        "".join(f"{label:.18e}\n" for label in (2, 5, 7, 12)),
        "index\tname\n2\ta\n5\tb\n7\tc\n12\td\n",
        "2 5\n7 12\n",
        'My regions\nregion,name,note\n2,,"two\nlines"\n5,,\n7,,\n12,,\n',
    ],
)
def test_lists_as_programs_write_them(tmp_path, text):
    (path := tmp_path / "mine.csv").write_text(text)
    assert spell_out([str(path)]) == ("2", "5", "7", "12")


def test_names_come_before_an_index_that_counts_the_rows(tmp_path):
    (path := tmp_path / "mine.csv").write_text("id,name\n1,f\n2,h\n")
    assert chosen(atlas=ATLAS, regions=path) == [LABELS[5], LABELS[7]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,roi\n1,2\n2,5\n3,7\n", "numbers under id and roi"),
        ("index,chosen\n0,2\n1,5\n2,7\n", "index may only count the rows"),
        ("1,5\n2,7\n3,9\n", "several columns and no heading"),
        ("1,f\n2,h\n", "several columns and no heading"),
        ("5 120\n7 88\n", "several columns and no heading"),
        ("region,name\n,f\n5,h\n7,g\n", "3 rows, and only 2 of them name a region"),
    ],
)
def test_row_numbers_are_never_taken_for_regions(tmp_path, text, words):
    (path := tmp_path / "mine.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        spell_out([str(path)])


@pytest.mark.parametrize(
    ("text", "words"),
    [("1\n" * 20_001, "limit of 20,000"), ("a," * 30_000, "20,000"), ("1-" + "9" * 5000, "18 dig")],
    ids=["lines", "entries", "digits"],
)
def test_the_limits_of_a_list(tmp_path, text, words):
    (path := tmp_path / "mine.txt").write_text(text)
    with pytest.raises(LimitError, match=words):
        spell_out([str(path)])


@pytest.mark.parametrize(("term", "n_warnings"), [("5-50", 1), ("5-7", 0)])
def test_a_range_beyond_the_regions_is_pointed_out(term, n_warnings):
    result = run({"a": PHASES}, regions=term, **PUBLISHED_ONLY)
    assert result.table["n_regions"][0] == 3
    assert result.warnings["message"].str.contains("regions 0 to 7, so only").sum() == n_warnings


def test_a_choice_equals_analysing_those_columns_and_says_what_that_means():
    result = run({"a": PHASES}, regions="2-5", **PUBLISHED_ONLY)
    alone = run({"a": {phase: data[:, 2:6] for phase, data in PHASES.items()}}, **PUBLISHED_ONLY)
    pd.testing.assert_frame_equal(result.table[RAW], alone.table[RAW])
    assert result.table["n_dropped_regions"][0] == 0
    for text in (result.conclusion, " ".join(result.summary().split())):
        assert "conditional on the chosen regions only" in text
    assert "chosen regions" not in alone.conclusion


def test_editing_the_file_analyses_subjects_again(tmp_path):
    listed, out = tmp_path / "mine.txt", tmp_path / "out"
    listed.write_text("0-3")
    run({"a": PHASES}, out, regions=listed, **PUBLISHED_ONLY)
    before = written_at(out)
    listed.write_text("0-4")
    assert run({"a": PHASES}, out, regions=listed, **PUBLISHED_ONLY).table["n_regions"][0] == 5
    assert rewritten(before, out) == ["sub-a"]


def test_a_choice_does_not_hide_that_unlabelled_phases_differ_in_width():
    result = run({"a": PHASES | {"recall": chain(100, 1, 7)}}, regions="0-3")
    assert "a" in result.lost and "8" in result.lost["a"] and "7" in result.lost["a"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"atlas": ATLAS, "regions": ["f", "L_Viz"]}, "no region L_Viz .* Did you mean L_Vis"),
        ({"atlas": ATLAS, "networks": "limbic"}, "no network 'limbic'.*'default mode'"),
        ({"atlas": ATLAS, "networks": "motor", "exclude_networks": "motor"}, "leaves 0 of 8"),
        ({"atlas": atlas_image(), "networks": "motor"}, "has no networks"),
        ({"networks": "motor"}, "needs an atlas"),
        ({"regions": [1, 8]}, "no region 8 .* are 0, 1"),
        ({"regions": "5-2"}, "no region 5-2"),
        ({"regions": 3}, "leaves 1 of 8"),
        ({"regions": []}, "is empty"),
        ({"regions": "absent.txt"}, "absent.txt does not exist"),
    ],
)
def test_a_bad_choice_is_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run({"a": PHASES}, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
