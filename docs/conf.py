"""Settings for the manual: ./run sphinx-build -W docs site"""

import shutil
from pathlib import Path

import bayesvar

# Sphinx reads only what is under its own folder. git ignores the copy.
HERE = Path(__file__).parent
shutil.rmtree(HERE / "notebooks", ignore_errors=True)
shutil.copytree(HERE.parent / "notebooks", HERE / "notebooks")

project, release = "bayesvar", bayesvar.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright = "furo", False

myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # the tests run the notebooks, and renew their output

default_role = "code"
autodoc_typehints = "none"  # the text says it more plainly
napoleon_use_ivar, napoleon_use_rtype = True, False
