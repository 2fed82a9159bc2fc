"""Sphinx's settings. scripts/docs builds the site."""

import snes_aa

project, release = "snes-aa", snes_aa.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
# Links to headings are then checked too.
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# Several attributes may then share one description.
napoleon_custom_sections = [("Attributes", "params_style")]
