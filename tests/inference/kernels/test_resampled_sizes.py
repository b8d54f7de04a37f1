import numpy as np
import pytest

from brainggm.inference._kernels import count_sizes, largest_products


@pytest.mark.parametrize("shape", [(1, 1, 1), (16, 3, 4), (17, 8, 5), (50, 130, 67)])
def test_the_largest_products_are_numpys(shape):
    rng = np.random.default_rng(0)
    left, right = (rng.standard_normal(own, np.float32) for own in (shape[:2], shape[1:]))
    np.testing.assert_allclose(largest_products(left, right), abs(left @ right).max(1), rtol=1e-5)


def test_sizes_are_counted_as_in_a_histogram():
    values = np.random.default_rng(0).normal(0, 0.6, 1000).astype(np.float32)
    values[:3] = 0, 1, -0.25
    expected, _ = np.histogram(abs(values), [*np.linspace(0, 1, 9), np.inf])
    np.testing.assert_array_equal(count_sizes(values, 8), expected)
