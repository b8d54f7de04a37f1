"""The values that the tests are handed: codes for missing ones, categories, origins, contrasts."""

import numpy as np
import pandas as pd
import pytest

from brainggm._utils._missing_codes import find_missing_codes
from brainggm.cohort import make_settings
from brainggm.exceptions import DataWarning, InputError, LimitError
from brainggm.inference import PhaseWeights, Variables

pytestmark = pytest.mark.filterwarnings("error")

IQS = [84, 124, 99, 108, 88, 131, 97, 115]
SITES = pd.Series([1, 2, 3] * 4, name="site")


def model(**variables):
    return Variables(**variables).models(range(len(next(iter(variables.values())))))[0]


@pytest.mark.parametrize(
    ("others", "codes"),
    [
        (IQS, [-9999, -9999]),
        (IQS, [999, 998, 777]),
        (IQS, [-99]),
        (IQS, [999.9]),
        ([18, 35, 22, 27], [99]),
        ([1.2e6, 0.4e6, 1.5e6], [-999]),
        ([-1.5, 0.3, 2.2], [-999] * 5),
    ],
)
def test_codes_are_refused_as_predictor_and_as_covariate(others, codes):
    values = pd.Series([*others, *codes], name="x")
    for role in ("predictor", "covariates"):
        with pytest.raises(InputError, match=f"x is {codes[0]}.* for subjects {len(others)}"):
            model(**{role: values})


@pytest.mark.parametrize("labels", [["R", "L", "R", "L", -9999], [1, 2, 1, 2, 999]])
def test_a_code_is_no_group(labels):
    with pytest.raises(InputError, match="arm is -?999"):
        model(groups=pd.Series(labels, name="arm"))


@pytest.mark.parametrize(
    "values",
    [
        IQS,
        [420, 810, 655, 999],
        [90, 91, 92, 99],
        [61, 80, 72, 99],
        [-120, 40, -99, 7],
        [0, 0, 99, 99],
    ],
)
def test_a_true_value_among_like_ones_passes(values):
    assert model(predictor=pd.Series(values)).values.tolist() == values


def test_ordinary_measures_are_not_taken_for_codes():
    rng = np.random.default_rng(0)
    for mean, spread in [(100, 15), (90, 5), (800, 150), (0, 60), (0, 6), (70, 12), (5, 3)] * 100:
        values = pd.Series(rng.normal(mean, spread, 12).round())
        assert not find_missing_codes(values).sure.any(), values.tolist()


@pytest.mark.parametrize("values", [[1, 2, 3, 4, 5, 9], [84, 124, 110, -1], [20, 55, 41, 99]])
def test_a_possible_code_is_used_with_a_warning(values):
    with pytest.warns(DataWarning, match="looks like a code.*taken as a value"):
        assert model(predictor=pd.Series(values)).values.tolist() == values


def test_a_categorical_is_categories_however_it_is_coded():
    named = model(covariates=SITES.map({1: "a", 2: "b", 3: "c"})).design.matrix
    np.testing.assert_array_equal(model(covariates=SITES.astype("category")).design.matrix, named)
    coded = SITES.astype(float).astype("category")
    assert model(covariates=coded.to_frame(), origins={"site": 2}).origins == {"site": "2"}
    with pytest.warns(DataWarning, match="site holds only the whole numbers 1, 2, 3.*categorical"):
        assert model(covariates=SITES).design.matrix.shape == (12, 2)
    with pytest.raises(InputError, match="site holds labels"):
        model(predictor=coded)
    assert model(predictor=coded.cat.as_ordered()).values.tolist() == SITES.tolist()


def test_a_zero_outside_the_values_stays_the_origin_with_a_warning():
    ages = pd.Series([2, 70, 11, 45, 23, 60, 5, 31])
    assert model(covariates=ages.rename("age")).origins == {"age": ages.mean()}
    with pytest.warns(DataWarning, match="AgeAtScan is 0.*from 2 to 70.*origins"):
        assert model(covariates=ages.rename("AgeAtScan")).origins == {"AgeAtScan": 0}
    assert model(covariates=ages.rename("x"), origins={"x": 0}).origins == {"x": 0}


@pytest.mark.parametrize("origin", [1e6, -1e18, 10**400, np.inf, np.nan])
def test_an_origin_has_a_limit(origin):
    with pytest.raises(LimitError, match="10,000 standard deviations"):
        model(covariates=pd.Series(IQS, name="iq"), origins={"iq": origin})


def test_contrasts_have_a_limit():
    with pytest.raises(LimitError, match="2,000 contrasts, and the limit is 200"):
        make_settings({"contrast": [f"{k}*b - {k}*a" for k in range(1, 2001)]})


@pytest.mark.parametrize(
    ("expression", "weights"),
    [
        ("02 - 01", {"02": 1, "01": -1}),
        ("post.1 - pre.1", {"post.1": 1, "pre.1": -1}),
        ("कार्य - विश्राम", {"कार्य": 1, "विश्राम": -1}),
        ("1e-1*b - 1e-1*a", {"b": 0.1, "a": -0.1}),
        ("3*4 + 3 - 2 - 3*1", {"4": 3, "3": 1, "2": -1, "1": -3}),
        ("(2 + 3) * 0.5 - 1", {"2": 0.5, "3": 0.5, "1": -1}),
        ("02*2 - 2*01", {"02": 2, "01": -2}),
        ("(1 - 0.5) * b - a / 2", {"b": 0.5, "a": -0.5}),
        ("ses-02 - ses-01", {"ses-02": 1, "ses-01": -1}),
        ("CS+ - CS-", {"CS+": 1, "CS-": -1}),
        ("eyes open - eyes closed", {"eyes open": 1, "eyes closed": -1}),
        ("(b-a) - (d-c)", {"b": 1, "a": -1, "d": -1, "c": 1}),
    ],
)
def test_a_word_that_can_only_be_a_phase_is_one(expression, weights):
    read = PhaseWeights.of_contrast(expression)
    assert dict(zip(read.phases, read.weights, strict=True)) == weights
