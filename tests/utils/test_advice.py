import pytest

from brainggm._utils._messages import option, wording_as_flags


@pytest.mark.parametrize(
    ("arguments", "keyword", "flag"),
    [
        (["min_coverage"], "min_coverage", "--min-coverage"),
        (["shrinkage", "auto"], 'shrinkage="auto"', "--shrinkage auto"),
        (["networks", "default mode"], 'networks="default mode"', '--networks "default mode"'),
        (["control", False], "control=False", "--no-control"),
        (["detrend", True], "detrend=True", "--detrend"),
        (["rng", 0], "rng=0", "--seed 0"),
    ],
)
def test_an_option_is_written_as_the_caller_would_type_it(arguments, keyword, flag):
    with wording_as_flags():
        assert option(*arguments) == flag
    assert option(*arguments) == keyword
