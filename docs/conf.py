"""Settings of the manual. `make docs` builds it from the installed wheel."""

import sys
import warnings
from pathlib import Path

import bregman_ab

sys.path.append(str(Path(__file__).parent / "_site"))
# No picture of the gallery may come from a run that fell short.
warnings.simplefilter("error", bregman_ab.ConvergenceWarning)

project = html_title = "bregman-ab"
release = bregman_ab.__version__
extensions = [
    "formulas",
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_site"]
templates_path = ["_site/templates"]

nitpicky = True
default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

# The docstrings say in words what each argument takes.
autodoc_typehints = "none"
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "ignore_pattern": r"_save\.py$",
    "within_subsection_order": "ExampleTitleSortKey",
    "abort_on_example_error": True,
    # An unchanged example must still run on a changed library.
    "run_stale_examples": True,
    "download_all_examples": False,
    "notebook_extensions": set(),
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
}

html_theme = "furo"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
# Excerpts in search results would need a web server.
html_show_search_summary = False
html_copy_source = html_show_copyright = False
