from scripts_helpers import import_script

script = import_script("change_conditions")


def test_undeclared_siblings_are_a_difference_and_look_alike(real_data, tmp_path, capsys):
    script.main(["twins-undeclared", "ids-forrest", "--draws", "3", "--out", str(tmp_path)])
    printed = capsys.readouterr().out
    assert "without `families` [3 draws] | 1.000" in printed
    assert "89 regions [3 draws] | 0.000 | 1.000" in printed
