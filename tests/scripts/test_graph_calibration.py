import numpy as np
from scripts_helpers import import_script

script = import_script("graph_calibration")


def test_planting_changes_ten_pairs_and_leaves_a_precision_matrix():
    before = 0.3 * (np.eye(60, k=1) + np.eye(60, k=-1))
    after, pairs = script.plant(before, False, np.random.default_rng(0))
    assert set(map(tuple, np.argwhere(np.triu(after != before)).tolist())) == pairs
    assert len(pairs) == 10 and np.linalg.eigvalsh(np.eye(60) - after)[0] > 0


def test_the_study_prints_its_tables(real_data, tmp_path, capsys):
    cells = ["netsim-sim02-17", "graph-movie1", "null-groups-dead"]
    script.main([*cells, "--draws", "1", "--out", str(tmp_path)])
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()]
    assert ["sim02", "17", "11", "11", "0"] in rows
    (film,) = (row for row in rows if row[0] == "SONG, movie1")
    assert 250 <= int(film[3]) <= 600 and float(film[5]) > float(film[6]) > float(film[7])
    assert any(row[0].startswith("Rest, 14") and " of 1 " in row[1] for row in rows)
