import numpy as np
from scipy import fft

from brainggm.diagnostics._periodogram import Taper, decorrelated_power
from brainggm.diagnostics._runs import Run, _expect

N_FRAMES = 120
COSINES = fft.dct(np.eye(N_FRAMES), axis=0, norm="ortho")
SPECTRUM = np.maximum(np.arange(N_FRAMES), 1) ** -0.6
COVARIANCE = COSINES.T @ (SPECTRUM[:, None] * COSINES)


def test_the_response_is_the_variance_of_what_is_done_to_the_data():
    walks = np.random.default_rng(0).standard_normal((N_FRAMES, 4)).cumsum(axis=0)
    basis = np.linalg.qr(walks - walks.mean(axis=0))[0]
    taper = Taper(N_FRAMES, 30)
    operator = taper.transform(np.eye(N_FRAMES) - basis @ basis.T)[:20]
    response = taper.response(20, basis)
    expected = response.shares @ (2 * N_FRAMES * response.frequencies) ** -0.6
    np.testing.assert_allclose(expected, np.diag(operator @ COVARIANCE @ operator.T), rtol=1e-3)


def test_pooled_power_is_the_quadratic_form_in_the_ridged_inverse():
    rows, training = np.split(np.random.default_rng(0).standard_normal((25, 9)) + 1, [5])
    directions = training / np.linalg.norm(training, axis=1, keepdims=True)
    covariance = 9 * directions.T @ directions / 20
    expected = np.diag(rows @ np.linalg.solve(covariance / 0.3 + np.eye(9), rows.T))
    np.testing.assert_allclose(decorrelated_power(rows, training), expected)


def test_gaps_get_their_gaussian_conditional_mean_and_variance():
    rng = np.random.default_rng(0)
    kept = rng.random(N_FRAMES) > 0.2
    values = rng.standard_normal((N_FRAMES, 2)) * kept[:, None]
    weights = COVARIANCE[~kept][:, kept] @ np.linalg.inv(COVARIANCE[kept][:, kept])
    left = COVARIANCE[~kept][:, ~kept] - weights @ COVARIANCE[kept][:, ~kept]
    filled, unseen = _expect(Run(values, kept), SPECTRUM)
    np.testing.assert_allclose(filled[~kept], weights @ values[kept], atol=1e-10)
    expected = np.diag(COSINES[:, ~kept] @ left @ COSINES[:, ~kept].T)
    np.testing.assert_allclose(unseen[1:], expected[1:])
