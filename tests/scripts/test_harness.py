import numpy as np
import pytest
from scripts_helpers import import_script
from statsmodels.stats.proportion import proportion_confint

harness = import_script("harness")


def study_in(folder, *arguments):
    return harness.Study("trial", "").parse([*arguments, "--out", str(folder)])


def draw(study, n_draws, made):
    def make(number):
        made.append(number)
        return {"values": study.rng("cell", number).random(2), "late": np.bool_(number > 2)}

    return study.draws("cell", n_draws, make)


def test_a_killed_study_makes_only_what_is_missing(tmp_path):
    whole = draw(study_in(tmp_path / "whole"), 5, [])
    draw(study_in(tmp_path, "--draws", "3"), 5, [])
    path = tmp_path / "seed-0" / "cell.jsonl"
    path.write_bytes(path.read_bytes()[:-5])
    made = []
    assert draw(study_in(tmp_path, "--draws", "0"), 5, made) == whole[:2]
    assert draw(study_in(tmp_path), 5, made) == draw(study_in(tmp_path), 5, made) == whole
    assert made == [2, 3, 4]
    assert len({record["values"][0] for record in whole}) == 5
    assert draw(study_in(tmp_path, "--seed", "1"), 5, []) != whole


def test_cells_are_chosen_by_patterns(tmp_path, capsys):
    names = ["level-8", "power", "level-17"]
    assert study_in(tmp_path).choose(names) == names
    assert study_in(tmp_path, "level-*", "level-8").choose(names) == ["level-8", "level-17"]
    with pytest.raises(SystemExit):
        study_in(tmp_path, "power", "size").choose(names)
    assert "no cell matches 'size'" in capsys.readouterr().err


def test_rates_carry_wilson_intervals():
    low, high = proportion_confint(20, 400, method="wilson")
    assert harness.rate([0.05] * 20 + [0.06] * 380) == f"0.050 ({low:.2f}–{high:.2f})"
