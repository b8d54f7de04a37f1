from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scripts_helpers import import_script
from statsmodels.stats.proportion import proportion_confint, proportions_ztest

from brainggm import graph_test

script = import_script("paper_tables")

SMALL = [
    "null-n100-p20-beta2",
    "offband-n400-p20-beta2-m3-kappa0.5",
    "weakened-n100-p20-beta0.9-eta0.5-chi1",
]


def run(folder, names, n_draws, *extra):
    assert script.main([*names, "--draws", str(n_draws), "--out", str(folder), *extra]) == 0
    return pd.read_csv(folder / "comparison.tsv", sep="\t")


def test_every_design_runs_through(tmp_path):
    table = run(tmp_path, SMALL, 5)
    assert table.groupby("cell", sort=False).size().tolist() == [4, 1, 2]
    assert table.loc[table["cell"] == SMALL[1], "ours"].item() == 1
    assert ((table["lower"] <= table["ours"]) & (table["ours"] <= table["upper"])).all()
    assert table["paper"].isna().all()
    assert (tmp_path / "qq.png").read_bytes().startswith(b"\x89PNG")


def collect(name, folder, *arguments):
    study = script.parse_arguments([*arguments, "--out", str(folder)])
    return script.collect_draws(study, script.parse_cell(name))


def test_a_cut_off_run_resumes_with_the_same_draws(tmp_path, monkeypatch):
    whole = collect(SMALL[0], tmp_path / "whole", "--draws=5")
    collect(SMALL[0], tmp_path, "--draws=3")
    path = tmp_path / "seed-0" / f"{SMALL[0]}.jsonl"
    path.write_bytes(path.read_bytes()[:-30])

    drawn, draw = [], script.Experiment.draw
    monkeypatch.setattr(
        script.Experiment, "draw", lambda self, i, *rest: drawn.append(i) or draw(self, i, *rest)
    )
    for _ in range(2):
        assert collect(SMALL[0], tmp_path, "--draws=5") == whole
    assert drawn == [2, 3, 4]
    assert collect(SMALL[0], tmp_path, "--draws=5", "--seed=1") != whole


@pytest.mark.filterwarnings("ignore::brainggm.exceptions.CalibrationWarning")
def test_an_empowered_draw_carries_the_direct_test_of_the_same_series():
    experiment = script.Experiment(script.parse_cell(SMALL[2]), seed=0)
    data = experiment.process.sample(rng=experiment._stream(1))
    direct = graph_test(data, experiment.graph, alpha=0.1, standardize=False)
    draw = experiment.draw(0, 1)
    assert (draw["direct"], draw["critical_value"]) == (direct.statistic, direct.critical_value)


def test_another_block_length_meets_the_same_series_and_is_stored_apart(tmp_path):
    usual = collect(SMALL[1], tmp_path, "--draws=2")
    longer = collect(SMALL[1], tmp_path, "--draws=2", "--block-length=150")
    for first, second in zip(usual, longer, strict=True):
        assert first["direct"] == second["direct"]
        assert first["critical_value"] != second["critical_value"]


def test_distances_equal_scipys():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=50).round(1), rng.normal(0.3, size=(50, 7)).round(1)
    assert script.distances(first, second) == pytest.approx(
        {
            "kolmogorov": stats.ks_2samp(first, second.ravel()).statistic,
            "wasserstein": stats.wasserstein_distance(first, second.ravel()),
        }
    )


def test_rates_are_compared_as_statsmodels_would():
    cell = script.parse_cell("offband-n2000-p800-beta2-m400-kappa0.06")
    draws = [{"direct": float(index < 70), "critical_value": 0.5} for index in range(100)]
    row = script.compare({cell: draws}).iloc[0]
    assert (row["ours"], row["paper"]) == (0.7, 0.84)
    assert row["z"] == pytest.approx(proportions_ztest([70, 168], [100, 200])[0])
    interval = proportion_confint(70, 100, method="wilson")
    assert (row["lower"], row["upper"]) == pytest.approx(interval)


def test_every_cell_of_the_paper_can_be_named():
    everything = script.choose_cells([], full=True)
    assert Counter(c.design for c in everything) == {"null": 27, "offband": 120, "weakened": 16}
    assert [script.parse_cell(cell.name) for cell in everything] == everything
    assert set(script.choose_cells([], full=False)) < set(everything)
    assert len(script.choose_cells(["null-n400-*", "null-n400-p2000-beta2"], full=False)) == 9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["table3"], "names no cell"),
        (["--draws", "1"], "--draws"),
        (["--block-length", "0"], "--block-length"),
        (["offband-n50-p20-beta2-m100-kappa0.9"], "Lower n_edges or strength"),
    ],
)
def test_bad_requests_end_with_a_message(arguments, message, tmp_path, capsys):
    assert script.main([*arguments, "--out", str(tmp_path)]) == 1
    assert message in capsys.readouterr().err
