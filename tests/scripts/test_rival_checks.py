import pytest
from scripts_helpers import import_script

script = import_script("rival_checks")


@pytest.mark.parametrize("cell", ["stimulus-change", "motion-change", "filter-lowpass"])
def test_a_planted_rival_is_noticed(cell, real_data, tmp_path, capsys):
    script.main([cell, "--draws", "1", "--out", str(tmp_path)])
    assert "| 1 of 1 |" in capsys.readouterr().out
