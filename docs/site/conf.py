"""Sphinx's settings. scripts/build_docs.py puts the pages beside a copy of this folder."""

import edgemarl

project = html_title = "edgemarl"
release = edgemarl.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4
smartquotes = False
# Docstrings mark code as Markdown does.
default_role = "literal"
add_module_names = False
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
# Pygments cannot highlight CSV, nor the placeholders in some examples.
suppress_warnings = ["misc.highlighting_failure"]

html_theme = "furo"
html_favicon = "static/icon.svg"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_js_files = ["manual.js"]
html_use_index = html_show_copyright = html_show_sourcelink = html_copy_source = False
