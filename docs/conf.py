"""Sphinx's settings for `make docs`. The pages are plain Markdown, and the README is the first."""

import re

from docutils import nodes
from latex2mathml.converter import convert

PARTS = ("start", "guide", "method", "reference")

project = html_title = "stein-pipeline"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "config/README.md", "docs/**/*.md"]
smartquotes = False  # which would turn the two hyphens of an option into a dash
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
autodoc_typehints = "none"
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows several names in a line
default_role = "literal"
html_theme = "furo"
html_math_renderer = "mathml"  # which browsers typeset themselves, so the site works offline
html_show_copyright = html_copy_source = False


def _add_sidebar(app, name, source):
    """Give the README and each index the pages that it lists, in its order, as its children."""
    if name == root_doc:
        pages = [*(f"docs/{part}/index" for part in PARTS), "CONTRIBUTING"]
    elif name.endswith("/index"):
        links = dict.fromkeys(re.findall(r"\]\(([^)#]+)\.md\)", source[0]))
        pages = [x for x in links if not x.startswith("..") or x.endswith("/README")]
    else:
        return
    listed = "\n".join(pages)
    source[0] += f"\n```{{toctree}}\n:hidden:\n\n{listed}\n```\n"


def _write_formula(translator, node):
    """Write a formula as MathML, in parts between its wide spaces that a narrow screen can wrap."""
    parts = (convert(part.strip(), display="block") for part in node.astext().split(r"\qquad"))
    style = "display:flex;flex-wrap:wrap;gap:.6em 2em;align-items:center;overflow:auto;padding:.3em"
    translator.body.append(f'<div style="{style}">{"".join(parts)}</div>')
    raise nodes.SkipNode


def _escape_bars(app, what, name, thing, options, lines):
    """Escape the bars in a docstring's prose, where |x| is an absolute value."""
    end = next((k for k, line in enumerate(lines) if line.startswith(">>>")), len(lines))
    lines[:end] = [line.replace("|", r"\|") for line in lines[:end]]


def setup(app):
    app.connect("autodoc-process-docstring", _escape_bars)
    app.connect("source-read", _add_sidebar)
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
