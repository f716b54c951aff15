"""Sphinx's settings for `make docs`. The pages are plain Markdown, and the README is the first."""

import re

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "stein-pipeline"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "config/README.md", "docs/*.md"]
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
autodoc_typehints = "none"
napoleon_use_rtype = False
napoleon_use_ivar = True
default_role = "literal"
html_theme = "furo"
html_math_renderer = "mathml"  # which browsers typeset themselves, so the site works offline
html_show_copyright = html_copy_source = False


def _contents(app, name, source):
    """The sidebar follows the README's table of pages."""
    if name == root_doc:
        table = source[0].partition("## Docs")[2].partition("\n## ")[0]
        pages = "\n".join(re.findall(r"\]\((\S+?)\.md\)", table))
        source[0] += f"\n```{{toctree}}\n:hidden:\n\n{pages}\n```\n"


def _formula(translator, node):
    """Each part between wide spaces stands alone, so that a narrow screen wraps them."""
    parts = (convert(part.strip(), display="block") for part in node.astext().split(r"\qquad"))
    style = "display:flex;flex-wrap:wrap;gap:.6em 2em;align-items:center;overflow:auto;padding:.3em"
    translator.body.append(f'<div style="{style}">{"".join(parts)}</div>')
    raise nodes.SkipNode


def _bars(app, what, name, thing, options, lines):
    """In a docstring's prose, |x| is an absolute value."""
    end = next((k for k, line in enumerate(lines) if line.startswith(">>>")), len(lines))
    lines[:end] = [line.replace("|", r"\|") for line in lines[:end]]


def setup(app):
    app.connect("autodoc-process-docstring", _bars)
    app.connect("source-read", _contents)
    app.add_html_math_renderer("mathml", (_formula, None), (_formula, None))
