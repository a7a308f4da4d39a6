"""Renders formulas as MathML, with a font of their own, so that they need no script or network."""

import re
import shutil
from importlib import resources
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

FONT = resources.files("ziamath.fonts") / "STIXTwoMath-Regular.ttf"


def write(translator, node):
    block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if block else "inline")
    # The converter passes a command that it does not know through as text.
    if "\\" in markup:
        logging.getLogger(__name__).warning("unknown command in a formula", location=node)
    # Browsers leave no space around a function's name, and too much around a bar.
    markup = re.sub(r"<mi>(log|exp)</mi>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', markup)
    markup = re.sub(r">(&#x0007C;|&#x0002F;)<", r' lspace="0" rspace="0">\1<', markup)
    translator.body.append(f'<div class="formula">{markup}</div>' if block else markup)
    raise nodes.SkipNode


def copy_font(app, error):
    if error is None:
        shutil.copyfile(FONT, Path(app.outdir) / "_static" / FONT.name)


def setup(app):
    app.add_html_math_renderer("mathml", (write, None), (write, None))
    app.connect("build-finished", copy_font)
    return {"parallel_read_safe": True}
