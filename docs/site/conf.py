"""Sphinx's settings. The source is the repository itself, so that a link means the same in both."""

import sys
from pathlib import Path

import tetrascope

sys.path.insert(0, str(Path(__file__).parent))

project, release = "Tetrascope", tetrascope.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "generated_parts"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md"]
exclude_patterns = [".*", "build"]  # not worth walking through

myst_heading_anchors = 4  # as a repository's web view makes them
myst_enable_extensions = ["html_image"]
smartquotes = False  # it would turn a flag's two hyphens into a dash

default_role = "py:obj"  # a public name in backticks links to its entry
autodoc_typehints = "none"  # they name private classes; the docstrings say what to pass
autodoc_preserve_defaults = True
autodoc_member_order = "groupwise"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = html_css_files = ["manual.css"]
html_title = f"{project} {release}"
html_show_copyright = html_copy_source = html_domain_indices = html_use_index = False
