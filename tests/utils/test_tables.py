import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests

from brainggm._utils._tables import holm, match_subjects


def test_holm_agrees_with_statsmodels_over_the_p_values_that_exist():
    pvalues = np.random.default_rng(0).uniform(size=30).round(1) ** 4
    pvalues[::7] = np.nan
    tested = ~np.isnan(pvalues)
    adjusted = holm(pvalues)
    assert adjusted[tested].tolist() == multipletests(pvalues[tested], method="holm")[1].tolist()
    assert np.isnan(adjusted[~tested]).all() and np.isnan(holm([np.nan])).all()


@pytest.mark.parametrize(
    ("subjects", "labels", "expected"),
    [
        (["01", "sub-02", "03"], ["sub-01", "02"], {"01": "sub-01", "sub-02": "02"}),
        (["007", 8], [7, "sub-08"], {"007": 7, 8: "sub-08"}),
        (["01", "1"], ["001"], {}),
        (["1"], ["01", "001"], {}),
        (["01", "1"], ["1", "sub-01"], {"01": "sub-01", "1": "1"}),
    ],
)
def test_ids_match_with_or_without_sub_and_zeros_unless_in_doubt(subjects, labels, expected):
    assert match_subjects(subjects, labels) == expected
