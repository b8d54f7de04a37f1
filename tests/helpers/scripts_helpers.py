from importlib import import_module
from pathlib import Path

import pytest


def import_script(name):
    """Import from scripts/, with that folder on the path as it is when a script runs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[2] / "scripts")
        return import_module(name)
