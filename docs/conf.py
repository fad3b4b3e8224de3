"""Sphinx's settings. The README is the front page, and its tables order the others."""

import re
import shutil
from pathlib import Path

import gstools_sphkc

project, release = "gstools-sphkc", gstools_sphkc.__version__
copyright = "2026, the gstools-sphkc developers"
root_doc, include_patterns = "README", ["README.md", "docs/*"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, default_role = "furo", "py:obj"
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints, autodoc_inherit_docstrings, add_module_names = "none", False, False
napoleon_use_rtype = False


def add_contents(app, name, source):
    if name == root_doc:
        for group in source[0].partition("## Manual")[2].split("\n### ")[1:]:
            caption = group.partition("\n")[0]
            pages = "\n".join(re.findall(r"\]\((docs/\w+)\.(?:md|rst)\)", group))
            source[0] += (
                f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n```\n"
            )


def add_index(app, error):
    if error is None and app.builder.format == "html":
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
