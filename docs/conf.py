"""Sphinx settings. Build with `sphinx-build -W docs build/html`, which runs the notebooks."""

import os

import xsv

# A tutorial that draws a warning from xsv fails the build.
os.environ["PYTHONWARNINGS"] = "error::UserWarning:__main__"

project, release = "xsv", xsv.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 2
autodoc_typehints = "none"
autodoc_member_order = "bysource"
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_output_stderr = "remove"
