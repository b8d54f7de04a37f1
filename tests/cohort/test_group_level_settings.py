"""The settings that only combine subjects."""

import pytest

from brainggm.cli._parser import parse
from brainggm.cohort import make_settings
from brainggm.cohort._fingerprints import make_recipe
from brainggm.exceptions import DataWarning, InputError
from brainggm.inference import Variables


def test_flags_reach_the_settings_and_spoil_no_subject():
    flags = "--min-strength 0.1 --between A B --between 3 C* --families family --covariates site"
    options = parse(["cohort", "in", "out", *flags.split(), "--categorical=site", "--drop-missing"])
    for name in ("command", "source", "out_dir", "level", "n_jobs"):
        del options[name]
    settings = make_settings(options)
    assert settings.between == (("A", "B"), ("3", "C*"))
    assert (settings.min_strength, settings.families) == (0.1, "family")
    assert (settings.categorical, settings.drop_missing) == (("site",), True)
    assert make_recipe(settings, None) == make_recipe(make_settings({}), None)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"min_strength": 1}, "at least 0 and below 1"),
        ({"min_strength": float("nan")}, "at least 0 and below 1"),
        ({"between": ("A", "B")}, "takes pairs of names"),
        ({"between": [("A", "B", "C")]}, "takes pairs of names"),
        ({"between": [("A", "B")], "phase": "rest"}, "something to compare subjects by"),
        ({"families": {"01": 1}}, "must name a column"),
        ({"categorical": "site"}, "name it among covariates"),
        ({"categorical": "site", "predictor": "site"}, "use groups"),
        ({"drop_missing": "yes"}, "True or False"),
    ],
)
def test_unusable_settings_are_refused(options, said):
    with pytest.raises(InputError, match=said):
        make_settings(options)


def test_families_are_numbered_and_ask_nothing():
    variables = Variables(families={"sub-01": "b", "02": "a", "3": "b", "04": None, "05": "n/a"})
    assert not variables
    assert Variables().family_codes(["01"]) is None
    with pytest.warns(DataWarning, match="subjects 04, 05, so each is taken to have no relative"):
        assert variables.family_codes(["01", "02", "03", "04", "05"]).tolist() == [0, 1, 0, 2, 3]
    with pytest.raises(InputError, match="families has nothing for subjects 06"):
        variables.family_codes(["01", "06"])
