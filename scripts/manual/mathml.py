"""A Sphinx extension that sets formulas as MathML, which browsers draw with no script and no network."""

import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging


def _visit(writer: Any, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if is_block else "inline")
    for command in re.findall(r"\\\w+", markup):  # the converter passes on what it does not know
        logging.getLogger(__name__).warning("unknown command %s in a formula", command, location=node)
    writer.body.append(f'<div class="math">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_html_math_renderer("mathml", (_visit, None), (_visit, None))
    return {}
