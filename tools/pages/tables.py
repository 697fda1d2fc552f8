"""Keep the labels of a printed table in view while its numbers scroll."""

import html
import re
from typing import Any

from docutils import nodes
from sphinx.transforms.post_transforms import SphinxPostTransform

# As `mzlite.plotting.table` prints it: a header, a rule, and rows of the same length.
RULE = re.compile(r"-+(  -+)+")
MAX_LABEL = 24  # characters: half of a phone's width


def label_width(rule: str, rows: list[str]) -> int:
    """Return the width of the fewest leading columns that tell the rows apart, if they fit."""
    columns = [match.span() for match in re.finditer("-+", rule)]
    labels: list[tuple[str, ...]] = [()] * len(rows)
    width = 0
    for start, end in columns[:-1]:
        if end > MAX_LABEL:
            break
        width, above = end, ""
        for number, row in enumerate(rows):
            above = row[start:end].strip() or above  # a blank repeats the entry above it
            labels[number] += (above,)
        if len(set(labels)) == len(rows):
            break
    return width


def mark_labels(text: str) -> str:
    """Return printed text as HTML, with the labels of each table's rows marked."""
    lines = text.rstrip("\n").split("\n")
    marked = [html.escape(line) for line in lines]
    for rule in (n for n in range(1, len(lines)) if RULE.fullmatch(lines[n])):
        end = next(
            (n for n in range(rule, len(lines)) if len(lines[n]) != len(lines[rule])), len(lines)
        )
        width = label_width(lines[rule], lines[rule + 1 : end])
        for n in range(rule - 1, end):
            label, rest = html.escape(lines[n][:width]), html.escape(lines[n][width:])
            marked[n] = (
                f'<span class="table-row"><span class="row-label">{label}</span>{rest}</span>'
            )
    return "\n".join(marked)


class MarkTables(SphinxPostTransform):
    """Mark the labels in every printed output that holds a table; book.css pins them."""

    default_priority = 200
    formats = ("html",)

    def run(self, **kwargs: Any) -> None:
        for block in list(self.document.findall(nodes.literal_block)):
            text = block.astext()
            if "stream" in block["classes"] and any(map(RULE.fullmatch, text.split("\n"))):
                box = f'<div class="highlight"><pre>{mark_labels(text)}</pre></div>'
                markup = f'<div class="output stream notranslate">{box}</div>'
                block.parent.replace(block, nodes.raw("", markup, format="html"))
