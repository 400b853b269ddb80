"""The site: ``python -m sphinx -W docs build/site``. It is built and read with no network."""

import re

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import monotone_sk

project = html_title = "monotone_sk"
release = monotone_sk.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["_templates"]
default_role = "py:obj"
smartquotes = False  # They would curl the quotes of default="increase".

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_static_path, html_css_files = ["_static"], ["site.css"]
html_show_copyright = html_show_sourcelink = False
html_theme_options = {"footer_end": [], "navigation_with_keys": False}
html_math_renderer = "mathml"


def write_mathml(translator, node):
    """Browsers typeset MathML themselves, so no script has to be fetched."""
    tex = re.sub(r"\\[Bb]igg?\b", "", node.astext())  # docutils lacks these sizes of bracket
    tex = tex.replace(r"\log ", r"\log\,")  # and sets no space after an operator
    translator.body.append(tex2mathml(tex, as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
