import numpy as np
import pytest
from scripts_helpers import import_script

script = import_script("block_designs")
pytestmark = pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")

NOISE = np.random.default_rng(0).normal(size=(3, 1, 200, 24))


def test_the_response_is_planted_and_removed(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(script, "forrest", lambda: NOISE)
    monkeypatch.setattr(script, "N_SUBJECTS", 3)
    monkeypatch.setattr(script, "N_VERSIONS", 3)
    monkeypatch.setattr(script, "response", lambda *given, one=script.response: 5 * one(*given))
    arguments = ["evoked-regular", "--draws", "1", "--out", str(tmp_path)]
    script.main(arguments)
    assert "| evoked-regular | 0 of 1 (0.00–0.79) | 0 of 1" in capsys.readouterr().out
    study = script.Study("block_designs", "").parse(arguments)
    kept, removed = (
        np.abs(np.corrcoef(phases["a"].data.T)[np.triu_indices(12, 1)]).mean()
        for phases in script.version(study, "evoked-regular", 0, 0)
    )
    assert kept > 0.4 and removed < 0.2
