from scripts_helpers import import_script

script = import_script("filter_check")


def test_the_study_counts_a_filter_and_no_other_difference(monkeypatch, capsys, tmp_path):
    name = "Low-pass 0.08 Hz, order 5"
    monkeypatch.setattr(script, "FILTERS", {name: script.FILTERS[name]})
    for constant in ("N_POOLED", "N_SUBJECTS", "N_COHORTS"):
        monkeypatch.setattr(script, constant, 3)
    script.main(["Simulated, 5 min", "600 against 60 frames", "--out", str(tmp_path)])
    printed = capsys.readouterr().out
    assert f"| {name} | 100% |" in printed
    assert "| 600 against 60 frames | 0% |" in printed
