import ast
import importlib
import inspect
import os
import subprocess
import sys
from pathlib import Path

import pytest

import brainggm

PACKAGES = ["cohort", "datasets", "diagnostics", "exceptions", "extraction", "inference", "io"]
PACKAGES += ["plotting", "report", "series", "simulation"]


def run_python(code, **variables):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_import_and_help_load_no_heavy_library():
    printed = run_python(
        "import sys, contextlib, brainggm.cli\n"
        "with contextlib.suppress(SystemExit): brainggm.cli.main(['--help'])\n"
        "print('loaded:', sorted({'nilearn', 'matplotlib', 'numba'} & set(sys.modules)))"
    )
    assert "cohort" in printed and "loaded: []" in printed


@pytest.mark.parametrize("name", ["brainggm", *(f"brainggm.{name}" for name in PACKAGES)])
def test_every_public_name_resolves_and_is_documented(name):
    module = importlib.import_module(name)
    assert [item for item in module.__all__ if not getattr(module, item).__doc__] == []
    assert set(module.__all__) <= set(dir(module))


def test_dir_shows_public_names_only():
    assert set(dir(brainggm)) == {*brainggm.__all__, *PACKAGES, "__version__"}
    for name in set(PACKAGES) - {"exceptions"}:
        package = getattr(brainggm, name)
        assert dir(package) == sorted(package.__all__)


@pytest.mark.parametrize("name", sorted(set(PACKAGES) - {"exceptions"}))
def test_help_shows_types_by_their_short_names(name):
    package = getattr(brainggm, name)
    shown = {item: str(inspect.signature(getattr(package, item))) for item in package.__all__}
    spelled_out = ("numpy._typing", "numpy.dtype", "brainggm.", "collections.abc")
    assert [item for item, text in shown.items() if any(map(text.count, spelled_out))] == []


def test_public_packages_are_entered_through_their_init():
    root = Path(brainggm.__file__).parent
    trespasses = []
    for file in root.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("brainggm."):
                _, package, *inside = node.module.split(".")
                private = inside or any(name.name.startswith("_") for name in node.names)
                if private and package in PACKAGES and root / package not in file.parents:
                    trespasses.append(f"{file.relative_to(root)}: {node.module}")
    assert trespasses == []


def test_unknown_names_raise_attribute_error():
    assert not hasattr(brainggm, "no_such_name")
