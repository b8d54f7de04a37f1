"""Regions' names, and their values as images."""

import io
from types import SimpleNamespace

import nibabel
import numpy as np
import pandas as pd
import pytest
from nibabel.cifti2 import BrainModelAxis, Cifti2Image, LabelAxis
from nilearn.maskers import NiftiLabelsMasker

from brainggm.exceptions import InputError
from brainggm.extraction import (
    atlas_geometry,
    describe_atlas,
    describe_regions,
    look_up,
    region_image,
)

NAMES = ["7Networks_LH_Vis_1", "7Networks_LH_Default_Par_1", "7Networks_RH_Vis_1"]
BY_REGION = pd.DataFrame({"region": [9, 3], "size": [0.5, 0.25], "pvalue": [0.01, 0.04]})


def outcome(table=BY_REGION, **fields):
    return SimpleNamespace(by_region=table, null_distribution=[], level=0.025, **fields)


def volume_atlas():
    labels = np.zeros((5, 4, 3), np.int16)
    labels[0, :2], labels[2, 1:], labels[4, :, 1] = 3, 7, 9
    return nibabel.Nifti1Image(labels, np.array([[0, -2, 0, 4], [3, 0, 0, -6], *np.eye(4)[2:]]))


def surface_atlas():
    places = BrainModelAxis.from_surface([0, 2, 3, 5], 8, "CortexLeft")
    places += BrainModelAxis.from_mask(np.ones((2, 1, 1)), "ThalamusLeft", np.diag([2, 2, 2, 1]))
    names = {key: (name, (0, 0, 0, 1)) for key, name in zip((3, 7, 9), NAMES, strict=True)}
    return Cifti2Image(np.array([[3.0, 0, 7, 3, 9, 9]]), (LabelAxis(["atlas"], [names]), places))


def stored(atlas):
    """What a cohort keeps of an atlas, after a trip through a file."""
    stream = io.BytesIO()
    np.savez(stream, **atlas_geometry(atlas))
    geometry = dict(np.load(io.BytesIO(stream.getvalue()), allow_pickle=False))
    return SimpleNamespace(atlas=describe_atlas(atlas).to_frame(), atlas_geometry=geometry)


@pytest.mark.parametrize(
    "networks",
    [
        {"7Networks_LH_Vis_1": "Vis", "7Networks_RH_SalVentAttn_FrOperIns_2": "SalVentAttn"},
        {"17Networks_LH_VisCent_ExStr_1": "VisCent", "17Networks_RH_TempPar_3": "TempPar"},
        {"lh_17Networks_LH_DefaultC_Rsp_1": "DefaultC", "rh.17Networks_RH_ContA_IPS_1": "ContA"},
        {"LH_SomMot_4": "SomMot", "RH_Cont_pCun_1": "Cont", "LH-Pu": None, "LH_Amygdala": None},
        {"L_Default_1": "Default", "R_SMhand_12": "SMhand", "L_None_3": None},
        {
            "networks.DefaultMode.LP (L) (-39,-77,33)": "DefaultMode",
            "networks.Visual.Medial (2,-79,12)": "Visual",
            "atlas.FP r (Frontal Pole Right)": None,
        },
        {"L_Visual_1": None, "L_V1_ROI": None, "Precentral_L": None},
        {1: None, 2: None},
    ],
)
def test_networks_that_names_spell_out(networks):
    table = describe_regions(networks)
    assert table.columns.tolist() == ["region", "name", "network", "x", "y", "z"]
    assert table["region"].tolist() == list(networks)
    assert table["name"].tolist() == list(map(str, networks))
    assert [None if pd.isna(name) else name for name in table["network"]] == [*networks.values()]


def test_conns_names_hold_coordinates():
    table = describe_regions(["networks.SensoriMotor.Lateral (L) (-55,-12,29)", "atlas.PC (1,2,3)"])
    assert table.loc[0, ["x", "y", "z"]].tolist() == [-55, -12, 29]
    assert table.loc[1, ["x", "y", "z"]].isna().all()


@pytest.mark.parametrize("ending", ["tsv", "TSV", "Csv"])
def test_labels_names_and_positions_find_the_same_rows(tmp_path, ending):
    path = tmp_path / "atlas.nii.gz"
    volume_atlas().to_filename(path)
    table = pd.DataFrame({"index": [3, 7, 9], "name": NAMES})
    table.to_csv(tmp_path / f"atlas.{ending}", sep="," if ending == "Csv" else "\t", index=False)
    assert describe_atlas(path).networks == {3: "Vis", 7: "Default", 9: "Vis"}
    for ids in ([9, 3], ["9", "3"], [NAMES[2], NAMES[0]], ["RH_Vis_1", "LH_Vis_1"], [2, 0]):
        table = describe_regions(ids, path)
        assert table["region"].tolist() == ids
        assert table["name"].tolist() == [NAMES[2], NAMES[0]]
        assert table[["x", "y", "z"]].to_numpy().tolist() == [[1, 6, 1], [3, -6, 1]]


def test_ids_of_another_atlas_keep_their_own_names():
    atlas, ids = surface_atlas(), ["LH_Vis_1", "LH_Cont_Par_1"]
    assert describe_regions(ids, atlas)["network"].tolist() == ["Vis", "Cont"]
    assert describe_regions([0, 1], atlas)["name"].tolist() == ["0", "1"]
    with pytest.raises(InputError, match="lacks LH_Cont_Par_1 of the 2"):
        look_up(atlas, ids)


def test_the_named_atlases(real_data):
    shen = describe_regions([69, 217, 100, 182], "shen268")["name"].tolist()
    assert shen[:3] == ["R69 temporal (BA37)", "L217 limbic", "R100 cerebellum"]
    assert shen[3] == "L182 parietal (BA39)"
    assert describe_atlas("shen268").names[68] == "R69"

    schaefer = describe_atlas("Schaefer-200")
    assert schaefer.name == "Schaefer-200"
    # The same name is label 66 today and was label 65: the other names tell which is meant.
    for other, label in (("LH_Default_Par_1", 66), ("LH_Default_Temp_6", 65)):
        assert look_up(schaefer, ["LH_Cont_PFCl_1", other])["region"].tolist() == [label, 79]


@pytest.mark.parametrize("keep", [lambda atlas: atlas, stored])
def test_nilearns_masker_reads_the_values_back(tmp_path, keep):
    atlas, path = volume_atlas(), tmp_path / "map.nii.gz"
    region_image(pd.Series({9: -1.5, 3: 2.0, 7: 0.25}), keep(atlas)).to_filename(path)
    means = NiftiLabelsMasker(atlas, standardize=None).fit_transform(path)
    assert means.ravel().tolist() == [2, 0.25, -1.5]
    assert np.array_equal(nibabel.load(path).affine, atlas.affine)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0, 0.25, np.nan, 0.5]),
        ({"significant_only": True}, [0, 0, np.nan, 0.5]),
        ({"column": "pvalue"}, [1, 0.04, 1, 0.01]),
    ],
)
def test_background_untested_and_insignificant_regions(options, expected):
    labels = volume_atlas().get_fdata()
    painted = region_image(outcome(), volume_atlas(), **options).get_fdata()
    for label, value in zip((0, 3, 7, 9), expected, strict=True):
        np.testing.assert_allclose(painted[labels == label], value, rtol=1e-6)


@pytest.mark.parametrize("keep", [lambda atlas: atlas, stored])
def test_a_surface_atlas_gives_a_dscalar_with_a_map_per_group(tmp_path, keep):
    doubled = outcome(BY_REGION.assign(size=[1.0, 0.5]))
    result = outcome(by_group={"b": outcome(), "c": doubled})
    region_image(result, keep(surface_atlas())).to_filename(tmp_path / "map.dscalar.nii")
    image = nibabel.load(tmp_path / "map.dscalar.nii")
    assert image.nifti_header["intent_code"] == 3006
    assert image.header.get_axis(0).name.tolist() == ["size, b", "size, c"]
    assert image.header.get_axis(1) == surface_atlas().header.get_axis(1)
    np.testing.assert_equal(image.get_fdata(), np.outer([1, 2], [0.25, 0, np.nan, 0.25, 0.5, 0.5]))


@pytest.mark.parametrize(
    ("result", "options", "words"),
    [
        (outcome(), {"atlas": None}, "label image"),
        (outcome(None), {}, "no test by region"),
        (outcome(), {"column": "region"}, "'size'"),
        ([1.0, 2.0], {}, "lacks 0, 1"),
        ("size", {}, "one number per region"),
        (pd.concat([BY_REGION] * 2), {}, "several values for region 9, 3"),
        (BY_REGION, {"significant_only": True}, "outcome of a test"),
    ],
)
def test_what_cannot_be_painted(result, options, words):
    with pytest.raises(InputError, match=words):
        region_image(result, **{"atlas": volume_atlas()} | options)
