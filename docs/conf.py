"""Sphinx configuration. The build needs no network."""

import os
import sys
from pathlib import Path

import mne_tensor

os.environ.setdefault("MNE_TQDM", "off")
sys.path.insert(0, str(Path(__file__).parents[1] / "tutorials"))

project = "mne_tensor"
copyright = "2026, the mne_tensor developers"
release = mne_tensor.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "myst_parser",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = "mne_tensor"
html_show_sourcelink = False
# Their tables need the width.
html_sidebars = {"performance": [], "validation": []}
html_theme_options = {"header_links_before_dropdown": 5, "footer_end": []}
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "filename_pattern": r"\d\d_",
    "ignore_pattern": r"tutorial_data\.py",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
}


def _skip_routing(app, what, name, obj, skip, options):
    """Leave out scikit-learn's metadata routing, whose links lead to its own site."""
    return True if name.endswith(("_request", "_metadata_routing")) else None


def setup(app):
    """Register the filter with Sphinx."""
    app.connect("autodoc-skip-member", _skip_routing)
