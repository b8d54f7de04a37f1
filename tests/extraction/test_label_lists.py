"""Names from the text files that atlases come with."""

import nibabel
import numpy as np
import pytest

from brainggm.exceptions import DataWarning
from brainggm.extraction import describe_atlas, describe_regions

NAMES = ["7Networks_LH_Vis_1", "7Networks_LH_Vis_2", "7Networks_RH_Default_Par_1"]
CONN = [
    "FP r (Frontal Pole Right)",
    "Vermis 4 5",
    "aSTG l (Superior Temporal Gyrus, anterior Left)",
]


def described(folder, text, file="atlas.txt", labels=(1, 2, 3)):
    nibabel.Nifti1Image(np.reshape(labels, (-1, 1, 1)).astype(np.int16), np.eye(4)).to_filename(
        folder / "atlas.nii.gz"
    )
    (folder / file).write_bytes(text.encode())
    return describe_atlas(folder / "atlas.nii.gz")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("first", "line"),
    [
        ("# FreeSurfer\n0 Unknown 0 0 0 0\n", "{label}\t{name}\t120\t18\t131\t0\n"),
        ("", "{name} {label} 120 18 134 255\n"),
        ("", "{name}\n{label} 120 18 134 255\n"),
        ('0 0 0 0 0 0 0 "Clear Label"\n', '  {label}  255 0 0  0.5  1  1  "{name}"\n'),
        ("", "{label} {name} 200{label}\r\n"),
        ("\ufeff", "{label},{name}\r\n"),
        ("index\tname\n", "{label}\t{name}\n"),
        ("", "{label}\t{name}\tcortex\n"),
    ],
)
def test_a_look_up_table_goes_by_its_labels(tmp_path, first, line):
    rows = [line.format(label=n, name=name) for n, name in zip((2, 5, 9), NAMES, strict=True)]
    atlas = described(tmp_path, first + "".join(rows[::-1]), labels=(2, 5, 9))
    assert atlas.names == NAMES
    assert atlas.networks == {2: "Vis", 5: "Vis", 9: "Default"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("file", ["atlas.txt", "atlas.TXT", "atlas_label.txt", "atlas.nii.txt"])
@pytest.mark.parametrize("names", [NAMES, CONN])
def test_a_bare_list_names_the_labels_in_order(tmp_path, file, names):
    assert described(tmp_path, "\n".join(names) + "\n\n", file).names == names


@pytest.mark.parametrize(
    ("lines", "labels", "expected"),
    [
        ("a b c", (1, 3), "ac"),
        ("Background a b c", (1, 2, 3), "abc"),
        ("a b c", (2001, 2002, 2101), "abc"),
    ],
)
def test_a_bare_list_keeps_in_step_with_the_labels(tmp_path, lines, labels, expected):
    assert described(tmp_path, lines.replace(" ", "\n"), labels=labels).names == list(expected)


@pytest.mark.parametrize(
    "text", ["a\nb\n", "a\nb\nc\nd\n", "a\n2 b\nc\n", "4 a\n5 b\n6 c\n", "1\n2\n3\n", ""]
)
def test_a_list_that_does_not_fit_is_not_used_in_silence(tmp_path, text):
    with pytest.warns(DataWarning, match="atlas.txt"):
        assert described(tmp_path, text).names is None


def test_schaefers_cingulate_parcels_under_each_set_of_names(real_data):
    official = ["Cing_1", "Cing_2", "PFCmp_1", "PFCmp_2"]
    names = describe_regions(range(178, 182), "schaefer_200")["name"].tolist()
    assert names == [f"7Networks_RH_Cont_{name}" for name in official]
    today = describe_atlas("schaefer_200")
    of_0_3_0 = [*today.names[:177], *today.former_names[177:181], *today.names[181:]]
    for header in today.names, today.former_names, of_0_3_0:
        assert describe_regions(header, "schaefer_200")["name"].tolist() == today.names
