"""Sphinx's settings. Nothing here may make the build or a page contact another host."""

from pathlib import Path

import medqmc_dask
from scripts.manual.names import METHODS, PROPERTIES

project = "medqmc-dask"
release = medqmc_dask.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "scripts.manual.reference",
]
exclude_patterns = ["downloads"]
templates_path = [str(Path(__file__).parent / "theme" / "templates")]

# The pages are plain Markdown, with anchors as a Git host makes them.
myst_heading_anchors = 4
highlight_language = "text"
smartquotes_action = "D"  # Dashes alone: the apostrophe of Sobol' closes no quotation.

# The reference. In a docstring, `name` is a link and ``text`` is code.
default_role = "py:obj"
autosummary_context = {"shown_methods": METHODS, "shown_properties": PROPERTIES}
# On macOS and Windows, these pages would overwrite those of design and moments.
autosummary_filename_map = {
    f"medqmc_dask.{name}": f"medqmc_dask.{name}-class" for name in ("Design", "Moments")
}
autodoc_typehints = "none"  # The docstrings say in words what an argument takes.
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"
# These have their own manuals, whose inventories would have to be fetched.
nitpick_ignore_regex = [
    ("py:.*", r"(dask|matplotlib|numpy|pandas|pathlib|scipy|xarray)\..*"),
    ("py:.*", r"bool|dict|float|int|list|str|tuple|(OS|Type|Value|Runtime)Error"),
]

html_theme = "furo"
html_title = project
html_static_path = ["theme/static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # A browser lets no page from file:// read the others.
copybutton_exclude = ".linenos, .gp, .go"
copybutton_selector = "div:not(.highlight-text) > div.highlight > pre"
