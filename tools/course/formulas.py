"""Text with LaTeX formulas as HTML with MathML, which browsers typeset without a script."""

import html
import re
from xml.etree.ElementTree import tostring

from latex2mathml.converter import convert_to_element
from markupsafe import Markup, escape

# Single dollars must hug their formula, so that "$5 or $6" stays text.
FORMULA = re.compile(r"(\$\$.+?\$\$|\\\(.+?\\\)|\\\[.+?\\\]|\$(?!\s)[^$]+(?<!\s)\$(?!\d))", re.S)


def typeset(text: str) -> Markup:
    """Return `text` as HTML, in which all but its formulas stays text."""
    parts = enumerate(FORMULA.split(text))
    return Markup("").join(_formula(part) if index % 2 else part for index, part in parts)


def _formula(source: str) -> Markup:
    try:
        tree = convert_to_element(source.strip("$") if source[0] == "$" else source[2:-2])
    except Exception:  # the converter's errors have no narrower base
        return escape(source)
    # Its own serializer would let \text{<b>} through as a tag, and \href and \style as they are.
    for element in tree.iter():
        element.text = html.unescape(element.text or "")
        element.attrib = {k: v for k, v in element.items() if k not in ("href", "style")}
    return Markup(tostring(tree, encoding="unicode", short_empty_elements=False))
