"""The manual as a site. With the extra `docs`: sphinx-build -W docs build/site"""

import re
from pathlib import Path

from sphinx.application import Sphinx

import mastereq

project, release = "mastereq", mastereq.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
default_role = "code"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_inherit_docstrings = False


def _readme_as_front_page(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "index":
        readme = (Path(app.srcdir).parent / "README.md").read_text(encoding="utf-8")
        source[0] = re.sub(r"\]\(docs/", "](", readme) + "\n" + source[0]


def _paths_for_links(app: Sphinx, name: str, source: list[str]) -> None:
    """The site does not hold the rest of the clone, so a link to a file there gives its path."""
    source[0] = re.sub(r"\[([^]]+)\]\(\.\./([^)]+)\)", r"\1 (`\2`)", source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _paths_for_links)
    app.connect("source-read", _readme_as_front_page)
