import numpy as np
from scripts_helpers import import_script

script = import_script("block_designs")


def test_a_planted_response_is_found_until_it_is_removed(tmp_path, monkeypatch, capsys):
    noise = np.random.default_rng(0).normal(size=(8, 1, 200, 24))
    monkeypatch.setattr(script, "forrest", lambda: noise)
    monkeypatch.setattr(script, "N_SUBJECTS", 8)
    monkeypatch.setattr(script, "N_VERSIONS", 8)
    script.main(["evoked-regular", "--draws", "1", "--out", str(tmp_path)])
    assert "| evoked-regular | 1 of 1 (0.21–1.00) | 0 of 1" in capsys.readouterr().out
