"""Sphinx settings. Only the gallery needs data, and nothing else needs a network."""

import os
import warnings
from typing import Any

import brainggm
from brainggm.datasets._cache import cache_folder

project = "brainggm"
author = "The brainggm developers"
copyright = author
release = brainggm.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 4

autodoc_typehints = "none"  # The docstrings give the types in words.
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False

html_theme = "furo"
html_title = "brainggm"
html_static_path = ["_static"]
html_css_files = ["tables.css"]


def _shorten_warnings(gallery_conf: dict[str, Any], example: str | None) -> None:
    """Show an example's warnings without the paths of the machine that ran it."""
    cache = f"{cache_folder(None)}{os.sep}"

    def describe(message: Any, category: type[Warning], *_: Any, **__: Any) -> str:
        return f"{category.__name__}: {str(message).replace(cache, '')}\n"

    warnings.formatwarning = describe


def _offer_results(app: Any, page: str, source: list[str]) -> None:
    """Make downloads of the links to the studies' tables, which lie outside the manual."""
    source[0] = source[0].replace("](../../scripts/", "](path:../../scripts/")


def setup(app: Any) -> None:
    """Connect that to Sphinx."""
    app.connect("source-read", _offer_results)


sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "within_subsection_order": "FileNameSortKey",
    "ignore_repr_types": r"matplotlib\.|nilearn\.|numpy\.ndarray",
    "reset_modules": ("matplotlib", _shorten_warnings),
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
}
# The function above cannot be pickled into Sphinx's cache of the settings.
suppress_warnings = ["config.cache"]
