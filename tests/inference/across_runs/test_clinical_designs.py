import numpy as np
import pytest
from change_helpers import cohort, run

from brainggm import association_test, change_test
from brainggm.exceptions import CalibrationWarning, DataWarning
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._noise_weights import noise_weights
from brainggm.inference._across_runs._pair_tables import PairModels
from brainggm.inference._across_runs._shared_change import shared_change, square_interval

RISING = np.exp(np.linspace(0, 3, 24))


@pytest.mark.parametrize(
    ("tested", "variances"),
    [(RISING, RISING**0.5), (np.arange(24) < 2, np.where(np.arange(24) < 2, 2, 1))],
    ids=["score", "two patients"],
)
def test_pairs_hold_their_level_when_noise_goes_with_the_variable(tested, variances):
    rng, design, named = np.random.default_rng(0), Design.of_variable(tested), []
    present = np.ones((24, 300), bool)
    for _ in range(100):
        values = rng.standard_normal((24, 300)) * np.sqrt(variances)[:, None]
        both = np.ones(24), noise_weights(values, present, design)
        tables = [PairModels(design, present, own).infer(values, 0.05, 99, rng, 1) for own in both]
        named.append([table["pvalue"].min() <= 0.05 for table in tables])
    unweighted, weighted = np.mean(named, axis=0)
    assert unweighted > 0.25
    assert weighted <= 0.11  # Under three standard errors above 0.05.


@pytest.mark.parametrize(("n_patients", "n_splits"), [(1, 8), (2, 28)])
def test_weights_give_no_p_value_that_the_subjects_are_too_few_for(n_patients, n_splits):
    rng, ill = np.random.default_rng(0), np.arange(8) < n_patients
    values, design = rng.standard_normal((8, 300)) * (1 + ill[:, None]), Design.of_variable(ill)
    values[ill, 0] += 100
    present = np.ones(values.shape, bool)
    weights = noise_weights(values, present, design)
    table = PairModels(design, present, weights).infer(values, 0.05, 9999, rng, 1)
    assert weights[0] < weights[-1]
    assert table["pvalue"].min() == table["pvalue"][0] == pytest.approx(1 / n_splits)


def test_noise_is_told_although_no_pair_is_complete_and_an_effect_is_none():
    rng, design = np.random.default_rng(0), Design.of_variable(RISING)
    present = rng.random((24, 4000)) > 0.2
    values = rng.standard_normal(present.shape)
    weights = noise_weights(values * np.sqrt(RISING)[:, None] * present, present, design)
    assert np.ptp(np.log(weights**2 * RISING)) < 0.5
    assert (noise_weights((values + RISING[:, None] / 20) * present, present, design) == 1).all()


def test_a_score_that_is_wider_at_one_site_is_permuted_within_sites():
    rng, site = np.random.default_rng(0), np.arange(40)[:, None] < 20
    score = rng.standard_normal(40)
    assert Design.of_variable(score, site * 1.0).strata is None
    design = Design.of_variable(score * np.where(site[:, 0], 3, 1), site * 1.0)
    contrasts = design.contrasts(50, rng)
    np.testing.assert_allclose(np.ptp(np.sort(contrasts[:, :20]), axis=0), 0, atol=1e-12)
    # The wide site's noise has few dimensions, which no measure of its size shows.
    rejected = []
    for _ in range(200):
        vectors = rng.standard_normal((40, 200))
        vectors[:20] *= np.where(np.arange(200) < 10, 20**0.5, 0)
        rejected.append(shared_change(vectors @ vectors.T, design, 99, rng).pvalue <= 0.05)
    assert np.mean(rejected) <= 0.09


@pytest.mark.parametrize("effect", [0, 0.5])
def test_the_interval_of_the_size_holds_with_8_covariates_for_16_subjects(effect):
    rng, ill, covered = np.random.default_rng(0), np.arange(16) < 8, []
    for _ in range(150):
        design = Design.of_variable(ill, rng.standard_normal((16, 8)))
        vectors = rng.standard_normal((16, 200)) + effect * ill[:, None]
        lower, upper = square_interval(vectors @ vectors.T, design, 0.05)
        covered.append(lower <= 200 * effect**2 <= upper)
    assert np.mean(covered) >= 0.93


def test_two_patients_have_a_size_and_no_interval():
    data = cohort(0, 30, [1, 1] + [0] * 28)
    result = change_test(data, groups={subject: subject < "02" for subject in data})
    assert result.reject and result.size > 0
    assert np.isnan([*result.size_interval, *result.rms_interval]).all()
    assert "nan" not in result.summary()


def test_partial_correlations_that_are_mostly_noise_are_not_chosen():
    rng = np.random.default_rng(0)
    # 22 frequencies are worth 43 frames.
    runs = {n: np.fft.irfft(np.fft.rfft(run(rng, 300, 40), axis=0)[:22], 300, 0) for n in range(12)}
    groups = {n: n % 2 for n in runs}
    with pytest.warns(DataWarning, match="plain correlations.*mostly noise"):
        result = association_test(runs, groups=groups)
    assert result.kind == "correlation" and result.edges is result.correlations
    asked = association_test(runs, groups=groups, kind="partial")
    assert asked.kind == "partial"
    assert "noisy_partials" in [record.code for record in asked.records]
    assert association_test({n: run(rng, 300, 40) for n in runs}, groups=groups).kind == "partial"


def test_three_groups_of_four_cannot_reach_their_share_of_alpha():
    data = cohort(0, 12)
    with pytest.warns(CalibrationWarning, match="4 against 4.*0.0286.*each of 2 tests.*0.025"):
        change_test(data, groups={subject: int(subject) % 3 for subject in data})


def test_tied_scores_raise_the_least_p_value():
    scores = [0, 0, 0, 1, 2]
    data = cohort(0, 5, 0.6 * np.array(scores), n_frames=2000)
    predictor = dict(zip(data, scores, strict=True))
    result = change_test(data, predictor=predictor)
    assert result.pvalue >= result.smallest_pvalue == pytest.approx(0.05)
    with pytest.warns(CalibrationWarning, match="below 0.05"):
        change_test(data, predictor=predictor, alpha=0.01)
