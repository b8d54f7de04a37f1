from importlib import import_module
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "scripts"


def import_script(name):
    """Import a script or a study, with its folder on the path as it is when the script runs."""
    folder = SCRIPTS if (SCRIPTS / f"{name}.py").exists() else SCRIPTS / "studies"
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        return import_module(name)
