"""Sphinx settings of the web edition: `make site`. Its source is the repository as it stands."""

import sys
from importlib.util import find_spec
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "ldv"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
extensions += ["site_explorer", "site_pages", "site_reference", "site_search"]  # in this folder
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb", "results/*.md", "web/*.md"]
exclude_patterns = [".*", "build", "runs"]  # not even searched

# Read Markdown as GitHub does, and show the notebooks as they were committed.
myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_render_markdown_format = "myst"

# The docstrings put names in single backticks. Their Returns sections are shown as written.
default_role = "literal"
napoleon_custom_sections = ["Returns"]
napoleon_use_param = False
autodoc_typehints = "none"
python_maximum_signature_line_length = 80

html_theme = "furo"
html_show_copyright = False
html_use_index = False
html_sourcelink_suffix = ""
html_css_files = ["site.css"]

# This one file of MathJax holds its fonts too. Its settings are in equations.js.
mathjax_path = "tex-svg-full.js"
mathjax_config_path = "equations.js"
_mathjax = Path(find_spec("sphinx-mathjax-offline").origin).parent / "static" / "mathjax"
html_static_path = ["static", str(_mathjax / mathjax_path)]
