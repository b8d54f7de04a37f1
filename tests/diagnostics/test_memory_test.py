from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from diagnostics_helpers import brick_wall, butterworth, correlated, cosines, running_line, scrub
from scipy import io, linalg, ndimage, signal, stats

from brainggm import RegionSeries, memory_test
from brainggm.diagnostics import MEMORY_COLUMNS, pool_memory
from brainggm.exceptions import DataWarning, InputError
from brainggm.simulation import Autoregressive, FractionalNoise, Independent

T_R = 1.5
BAND = (1 / (0.01 * T_R), 1 / (0.08 * T_R))
FILTERS = {
    "none": (lambda data: data, None, None),
    "cosines": (partial(cosines, period=128 / T_R), 1 / 128, None),
    "order 5": (partial(butterworth, periods=BAND), 0.01, 0.08),
    "order 2": (partial(butterworth, periods=BAND, order=2), 0.01, 0.08),
    "brick wall": (partial(brick_wall, periods=BAND), 0.01, 0.08),
}
judge = partial(memory_test, t_r=T_R)


def long_memory(n_frames=1976, n_regions=60, rng=0, hurst=0.8):
    return correlated(FractionalNoise(hurst), n_frames, n_regions, rng)


def regress(data, regressors):
    return data - regressors @ np.linalg.lstsq(regressors, data, rcond=None)[0]


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("hurst", [0.5, 0.72, 0.9])
def test_the_exponent_and_the_cut_offs_are_found_behind_any_filter(name, hurst):
    clean, high_pass, low_pass = FILTERS[name]
    result = judge(clean(long_memory(n_regions=268, hurst=hurst)))
    assert result.estimate == pytest.approx(hurst, abs=0.07)
    assert result.lower < hurst < result.upper
    assert result.reject == (hurst > 0.5)
    assert (result.high_pass or 0) == pytest.approx(high_pass or 0, rel=0.1)
    assert (result.low_pass or 0) == pytest.approx(low_pass or 0, rel=0.15)
    assert (high_pass or 0) < result.band[0] < result.band[1] <= 0.03
    assert np.mean((result.region_lower < hurst) & (hurst < result.region_upper)) > 0.9


@pytest.mark.parametrize("name", ["none", "cosines", "order 5"])
def test_short_memory_is_seldom_called_long(name):
    response = stats.gamma.pdf(np.arange(0, 30, T_R), 6)[:, None]
    claims = []
    for seed in range(10):
        white = correlated(Independent(), 1000, 30, seed)
        smooth = signal.fftconvolve(white, response, "same", axes=0) + 0.1 * white[::-1]
        for data in (white, smooth, correlated(Autoregressive(0.6), 1000, 30, seed)):
            claims.append(judge(FILTERS[name][0](data)).reject)
    assert sum(claims) <= 2


def fsl(data, width=125):
    return running_line(data, width / 2 / T_R)


AFTER_FSL = {
    "found": lambda data: judge(fsl(data)),
    "narrow": lambda data: judge(fsl(data, 60)),
    "named as FSL does": lambda data: judge(fsl(data), high_pass=1 / 125),
    "named by half its power": lambda data: judge(fsl(data), high_pass=0.004),
    "recorded": lambda data: judge(
        RegionSeries(fsl(data), high_pass=0.008, filter_kind="gaussian")
    ),
    "gaps": lambda data: judge(scrub(fsl(data), 0.15, 5)),
    "smoothed": lambda data: judge(ndimage.gaussian_filter1d(fsl(data), 2, axis=0)),
}


@pytest.mark.parametrize("name", AFTER_FSL)
def test_fsls_filter_neither_makes_long_memory_nor_moves_it(name):
    short = AFTER_FSL[name](correlated(Autoregressive(0.6), 1976, 150))
    assert short.verdict == "not shown"
    long = AFTER_FSL[name](long_memory(n_regions=150, hurst=0.72))
    assert long.estimate == pytest.approx(0.72, abs=0.05)
    # A 60 s filter leaves under two octaves, where one run seldom tells the two apart.
    assert long.reject or name == "narrow"


def test_fsls_cut_off_is_where_a_quarter_of_the_power_is_left():
    cutoff = judge(fsl(long_memory())).high_pass
    wave = np.sin(2 * np.pi * cutoff * T_R * np.arange(1976))
    assert fsl(wave)[300:-300].var() / wave[300:-300].var() == pytest.approx(0.25, abs=0.07)


def test_a_first_order_filter_is_not_taken_for_fsls():
    result = judge(butterworth(long_memory(n_regions=268, hurst=0.9), BAND[:1], order=1))
    assert result.estimate == pytest.approx(0.9, abs=0.15)


def test_smoothing_in_time_is_allowed_for():
    data = correlated(Autoregressive(0.6), 1976, 150)
    plain, smooth = judge(data), judge(ndimage.gaussian_filter1d(data, 2, axis=0))
    assert smooth.allowance[0] - plain.allowance[0] > smooth.estimate - plain.estimate > 0.03


def test_a_cohort_does_not_take_a_gentle_filters_bias_for_memory():
    runs = [correlated(Autoregressive(0.6), 800, 100, seed) for seed in range(20)]
    pooled = pool_memory(judge(butterworth(run, BAND[:1], order=2)) for run in runs)
    assert (1 - pooled.slope) / 2 - pooled.allowance[0] < 0.5
    assert not pooled.reject


@pytest.mark.parametrize(
    "clean",
    [partial(fsl, width=100), partial(butterworth, periods=BAND[:1], order=2)],
    ids=["FSL", "order 2"],
)
def test_the_allowance_covers_what_no_amount_of_data_removes(clean):
    """The slow cosines have exactly the power of AR(1) at 0.6, as in an endless cohort."""
    n_frames = 1976
    cycles = np.arange(1, 400) / (2 * n_frames)
    waves = np.cos(2 * np.pi * np.outer(np.arange(n_frames) + 0.5, cycles))
    waves /= np.abs(1 - 0.6 * np.exp(2j * np.pi * cycles))
    # Each region holds every cosine, under signs that cancel over regions.
    slow = waves @ linalg.hadamard(512)[: len(cycles)] * np.sqrt(2 / n_frames)
    noise = signal.lfilter([1], [1, -0.6], Independent().sample(n_frames, 512, rng=0), axis=0)
    result = judge(clean(slow + cosines(noise, 1 / cycles[-1])))
    assert 0 < 0.5 + result.allowance[0] - result.estimate < 0.05


def test_a_recorded_order_sharpens_the_estimate():
    data = butterworth(long_memory(600, 268), BAND, order=2)
    series = RegionSeries(data, high_pass=0.01, low_pass=0.08)
    recorded = replace(series, filter_kind="butterworth", filter_order=2)
    assert judge(recorded).slope_error < judge(series).slope_error


def test_stronger_autoregression_gives_itself_away_above_the_band():
    for coefficient in (0.8, 0.9):
        result = judge(correlated(Autoregressive(coefficient), 1976))
        assert result.slope < -0.25
        assert not result.reject


def test_the_standard_error_matches_the_spread_over_draws():
    results = [judge(cosines(long_memory(600, 12, seed))) for seed in range(60)]
    slopes, errors = np.transpose([(one.slope, one.slope_error) for one in results])
    assert np.mean(slopes) == pytest.approx(1 - 2 * 0.8, abs=0.1)
    assert np.std(slopes) / np.mean(errors) == pytest.approx(1, abs=0.3)


def test_copies_of_a_region_add_no_precision():
    few = long_memory(n_regions=3)
    assert judge(np.tile(few, 30)).slope_error == pytest.approx(judge(few).slope_error, rel=0.3)


def test_each_region_gets_its_own_exponent():
    exponents = np.repeat([0.55, 0.85], 100)
    data = FractionalNoise(exponents).sample(1976, 200, rng=0)
    data[:, 0] = np.nan
    table = judge(RegionSeries(data, np.arange(200) + 101)).to_frame().set_index("region")
    assert table.loc[101].isna().all()
    assert table["estimate"].groupby(exponents).mean().tolist() == pytest.approx(
        [0.55, 0.85], abs=0.04
    )


def test_known_confounds_are_undone_and_unknown_ones_allowed_for():
    walks = np.random.default_rng(1).standard_normal((1200, 13)).cumsum(axis=0)
    drifts = np.cos(np.pi * np.outer(np.arange(1200) + 0.5, np.arange(29)) / 1200)
    regressors = np.hstack([drifts, walks])
    data = regress(long_memory(1200, 200), regressors)
    known, unknown = judge(data, confounds=regressors), judge(data)
    assert known.estimate == pytest.approx(0.8, abs=0.06)
    assert unknown.estimate < 0.72 < 0.8 < unknown.upper
    assert known.allowance[1] < unknown.allowance[1]
    counted = judge(RegionSeries(data, n_regressors=4))
    assert known.allowance[1] < counted.allowance[1] < unknown.allowance[1]
    assert judge(RegionSeries(data, regressors_known=True)).allowance[1] < counted.allowance[1]


def test_runs_are_pooled_whatever_their_scale_and_offset():
    runs = [cosines(long_memory(n, rng=n)) for n in (900, 700, 500)]
    result = judge(runs)
    assert result.n_frames == 2100
    assert result.slope_error < judge(runs[0]).slope_error
    assert result.estimate == pytest.approx(0.8, abs=0.08)
    assert judge([runs[0] * 50 + 900, *runs[1:]]).estimate == pytest.approx(result.estimate, 1e-4)


def test_runs_that_cannot_be_used_are_mentioned():
    with pytest.warns(DataWarning, match="rests on 900 of 940 frames"):
        judge([long_memory(900), long_memory(40)])


def test_a_very_long_run_is_used_whole():
    result = judge(long_memory(9000, 4))
    assert result.n_frames == 9000
    assert result.estimate == pytest.approx(0.8, abs=0.06)


@pytest.mark.parametrize("name", ["cosines", "order 5"])
@pytest.mark.parametrize("hurst", [0.5, 0.8])
def test_dropped_frames_neither_hide_the_filter_nor_bend_the_slope(name, hurst):
    clean, high_pass, _ = FILTERS[name]
    result = judge(scrub(clean(long_memory(n_regions=150, hurst=hurst)), 0.2, 5))
    assert result.high_pass == pytest.approx(high_pass, rel=0.1)
    assert result.estimate == pytest.approx(hurst, abs=0.09)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: long_memory(20), "a run of 20 frames"),
        (lambda: long_memory(300).T[:8], "time x regions"),
        (lambda: butterworth(long_memory(900), (15,)), "the high-pass filter at 0.04"),
        (lambda: long_memory(300)[:, 0], "holds too little"),
        (lambda: scrub(long_memory(900), 0.6, 2), "over half of the frames"),
        (lambda: correlated(FractionalNoise(0.3), 1976), "climbs with frequency"),
        (lambda: cosines(correlated(Independent(), 300), 85), "confound regression can flatten"),
        (lambda: long_memory(900).cumsum(axis=0), ""),
        (lambda: np.arange(600.0), ""),
    ],
)
@pytest.mark.filterwarnings("ignore:.*time x regions")
def test_when_it_cannot_tell_no_exponent_is_put_forward(make, reason):
    result = judge(make())
    assert result.verdict == result.theory == "cannot tell"
    assert reason in result.reason and result.reason in result.conclusion
    assert np.isnan([result.estimate, result.lower, result.upper, result.pvalue]).all()
    assert np.isnan(result.region_estimate).all()
    assert not result.reject


def test_the_sentence_and_the_row_say_the_same():
    result = judge(long_memory(hurst=0.65))
    assert result.conclusion == (
        f"Long memory is shown (p < 0.001; H {result.estimate:.2f}, {result.lower:.2f} to "
        f"{result.upper:.2f}, from the spectrum at 0.00067-0.03 Hz), and the paper's H < 0.75 is "
        "supported."
    )
    row = result.summary()
    assert list(row) == list(MEMORY_COLUMNS)
    assert (row["memory_hurst"], row["p_memory"]) == (result.estimate, result.pvalue)
    assert (row["long_memory"], row["memory_band_high"]) == ("shown", result.band[1])
    shifted = [
        replace(result, lower=h - 0.1, estimate=h, upper=h + 0.1) for h in (0.6, 0.7, 0.8, 0.9)
    ]
    assert [one.theory for one in shifted] == ["supported", "plausible", "doubtful", "implausible"]


def test_level_and_confidence_are_the_callers():
    data = long_memory(n_regions=8, hurst=0.65)
    usual = judge(data)
    strict = judge(data, alpha=usual.pvalue / 2, confidence=0.99)
    assert usual.reject and not strict.reject
    assert strict.lower < usual.lower and strict.upper > usual.upper


def test_without_a_tr_one_second_is_assumed_aloud():
    data = long_memory(900)
    with pytest.warns(DataWarning, match="assumes 1 s.* Give the TR"):
        result = memory_test(data)
    assert result.estimate == memory_test(RegionSeries(data, t_r=1)).estimate
    assert result.t_r is None and "cycles per frame" in result.conclusion


def test_recorded_cut_offs_bound_the_band():
    result = memory_test(RegionSeries(long_memory(), t_r=T_R, high_pass=0.005, low_pass=0.05))
    assert (result.high_pass, result.low_pass) == pytest.approx((0.005, 0.05))
    assert 0.005 < result.band[0] < 0.006 and 0.019 < result.band[1] <= 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t_r": 1500}, "t_r must be in seconds"),
        ({"t_r": "2", "high_pass": 0.01}, "t_r must be in seconds"),
        ({"t_r": 0}, "t_r must be in seconds"),
        ({"high_pass": 0.01}, "needs t_r"),
        ({"t_r": 2, "high_pass": 128}, "high_pass must be in Hz, between 0 and 0.25"),
        ({"t_r": 2, "high_pass": 0.08, "low_pass": 0.01}, "must be below low_pass"),
        ({"t_r": 2, "confounds": np.ones((99, 2))}, "each of the 100 frames"),
        ({"t_r": 2, "confounds": "confounds.tsv"}, "finite numbers"),
        ({"t_r": 2, "alpha": 5}, "alpha"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        memory_test(long_memory(100, 3), **options)


def test_a_cohort_answers_where_its_subjects_cannot():
    subjects = {seed: judge(long_memory(300, 1, seed)) for seed in range(30)}
    assert sum(one.verdict == "cannot tell" for one in subjects.values()) > 20
    pooled = pool_memory(subjects | {"failed": None})
    assert pooled.verdict == "shown"
    assert pooled.lower < 0.8 < pooled.upper


def test_subjects_who_differ_widen_the_pooled_interval_as_in_a_t_test():
    base = replace(judge(long_memory(600)), slope_error=1e-4, allowance=(0.0, 0.0))
    exponents = np.array([0.55, 0.6, 0.72, 0.8, 0.66])
    pooled = pool_memory([replace(base, slope=1 - 2 * h) for h in exponents])
    expected = stats.ttest_1samp(exponents, 0.5)
    assert (pooled.lower, pooled.upper) == pytest.approx(expected.confidence_interval(), 1e-4)
    assert pooled.pvalue == pytest.approx(expected.pvalue / 2, 1e-3)


def test_a_minority_does_not_speak_for_the_cohort():
    short, long = judge(long_memory(40)), judge(long_memory(900))
    assert pool_memory([long, short, short]).reason == short.reason
    assert pool_memory([long, long, short]).n_subjects == 2
    for wrong in ([], [None], [0.7]):
        with pytest.raises(InputError, match="outcomes of brainggm.memory_test"):
            pool_memory(wrong)


def test_real_runs_show_their_filter_and_a_planted_memory(real_data):
    for path in sorted((real_data / "song").glob("sub-*/sitcomep1.mat"))[:4]:
        data = io.loadmat(path)["ts"]
        result = memory_test(data, t_r=1)
        assert result.high_pass == pytest.approx(0.009, rel=0.05)
        tilt = np.maximum(np.fft.rfftfreq(len(data)), 0.005)[:, None] ** -0.3
        tilted = np.fft.irfft(np.fft.rfft(data, axis=0) * tilt, len(data), axis=0)
        assert memory_test(tilted, t_r=1).slope - result.slope == pytest.approx(-0.6, abs=0.1)
