import numpy as np
import pytest
from diagnostics_helpers import running_line
from scripts_helpers import import_script

script = import_script("memory_accuracy")


def test_a_resumed_study_equals_an_unbroken_one(monkeypatch, capsys, tmp_path):
    table = script.Table(600, 1.5, {"H 0.9": 1})
    monkeypatch.setattr(script, "TABLES", [table])
    monkeypatch.setattr(script, "N_COHORTS", 3)

    def run(folder, n_draws):
        script.main(["--draws", str(n_draws), "--out", str(tmp_path / folder)])
        return capsys.readouterr().out

    run("resumed", 1)
    (stored,) = (tmp_path / "resumed").rglob("*.jsonl")
    stored.write_text(stored.read_text() + '\n[{"process": "H 0')
    printed = run("resumed", 2)
    assert printed == run("unbroken", 2)
    unfiltered = printed.splitlines()[2].split(" | ")[1]
    assert abs(float(unfiltered.split()[0]) - 0.9) < 0.05 and "100% / 100%" in unfiltered


def test_the_running_line_equals_a_weighted_fit_at_each_frame():
    data = np.random.default_rng(0).standard_normal((200, 3)).cumsum(axis=0)
    cleaned = script.running_line(100)(data, 2.0, None).series
    assert cleaned == pytest.approx(running_line(data, 25))
