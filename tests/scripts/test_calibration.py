import json
import shutil

import numpy as np
import pytest
from scripts_helpers import import_script

script = import_script("calibration")
designs = import_script("calibration_designs")
repeats = import_script("calibration_repeats")


def test_a_killed_study_resumes_to_the_same_draws(tmp_path, capsys):
    def run(folder, n_draws):
        script.main(
            ["equal-p8", "graph-p8", "--draws", str(n_draws), "--out", str(tmp_path / folder)]
        )
        return (tmp_path / folder / "seed-0" / "equal-p8-difference.jsonl").read_text().split("\n")

    run("killed", 2)
    path = tmp_path / "killed" / "seed-0" / "equal-p8-difference.jsonl"
    path.write_bytes(path.read_bytes()[:-5])
    resumed, whole = run("killed", 4), run("whole", 4)
    assert resumed[:2] + resumed[3:] == whole
    assert len({json.loads(line)[1]["pvalue"] for line in whole[1:]}) > 2
    assert "[4 of 400 draws made]" in capsys.readouterr().out


def test_real_cells_are_skipped_without_the_data(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("BRAINGGM_DATA", str(tmp_path))
    designs.real_runs.cache_clear()
    script.main(["equal-song", "--out", str(tmp_path)])
    assert "skipped: no song" in capsys.readouterr().err


def test_an_unknown_cell_is_refused(capsys):
    with pytest.raises(SystemExit):
        script.main(["equal-nothing"])
    assert "no cell matches" in capsys.readouterr().err


def test_cells_have_their_own_names():
    assert len({cell.name for cell in script.CELLS}) == len(script.CELLS)


def test_planted_edges_are_counted_when_named():
    draw = designs.missing_edges(np.random.default_rng(0), 0, n_regions=40, n_edges=10)
    record = script.run_test("studentized", draw, np.random.default_rng(0))
    assert len(draw.planted) == 10
    assert record["others"] <= 1 < record["named"] <= 10


def test_the_pvalue_without_the_allowance_is_that_of_no_regressors():
    cell = next(cell for cell in script.CELLS if cell.name == "regressed-ar0.8-n152-k30-random-p8")
    draw = cell.draw(np.random.default_rng(0), 0)
    allowed, plain = (
        script.run_test(test, draw, np.random.default_rng(0))
        for test in ("difference", "unregressed")
    )
    assert allowed["pvalue"] > allowed["pvalue_unregressed"] == plain["pvalue"]


@pytest.mark.parametrize("motion", [False, True])
def test_regressors_take_as_many_dimensions_as_they_claim(motion):
    rng = np.random.default_rng(0)
    cleaned = designs.regressed(rng.standard_normal((152, 200)), rng, count=30, motion=motion)
    assert np.linalg.matrix_rank(cleaned) == 152 - 30 - 1


def test_the_default_route_records_its_regressors(real_data):
    rng = np.random.default_rng(0)
    assert designs.denoised(rng.standard_normal((152, 8)), rng).n_regressors == 24 + 2 + 4


def test_repeats_are_compared_stored_and_resumed(tmp_path, monkeypatch, capsys):
    rng = np.random.default_rng(0)
    (tmp_path / "forrest").mkdir()
    for subject in range(6):
        first, second = rng.standard_normal((2, 300, 6))
        second[:, 0] += second[:, 1]
        np.save(tmp_path / "forrest" / f"sub-{subject}_run-1.npy", first)
        np.save(tmp_path / "forrest" / f"sub-{subject}_run-2.npy", second)
    monkeypatch.setenv("BRAINGGM_DATA", str(tmp_path))
    repeats.main(["--out", str(tmp_path / "out")])
    printed = capsys.readouterr()
    assert "skipped" in printed.err
    headings, _, row = (line.split(" | ") for line in printed.out.splitlines())
    found = dict(zip(headings, row, strict=True))
    assert found["Published"] == found["Difference"] == "6 of 6"
    assert found["Group"] == "p 0.031"
    shutil.rmtree(tmp_path / "forrest")
    repeats.main(["--out", str(tmp_path / "out")])
    assert capsys.readouterr().out == printed.out
