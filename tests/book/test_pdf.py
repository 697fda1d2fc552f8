"""What goes into the PDF, and what `make pdf` refuses; these tests need no TeX."""

import subprocess
import sys
from pathlib import Path

import pytest

from tools import notebooks, pdf, preview

CHAPTER = """\
# A chapter

```{code-cell} ipython3
:tags: [hide-input]

# Plot folded away
import matplotlib.pyplot as plt

from mzlite import plotting as mp

mp.slider(lambda n: plt.subplots()[0], {"Mass": [1, 2]}, alt="Empty axes.", start=[1])
```

:::{exercise} Counting
:label: ex-count

The question.
:::

:::{solution} ex-count
:class: dropdown

The answer in words.
:::

```{code-cell} ipython3
:tags: [hide-cell]

# Solution: counting
print("computed", 6 * 7)
```

The last words, {eval}`1 + 1` of them.
"""


def test_print_has_a_picture_for_a_slider_and_solutions_last(tmp_path: Path) -> None:
    text, page, source = tmp_path / "page.md", tmp_path / "page.ipynb", tmp_path / "source"
    text.write_text(CHAPTER)
    notebooks.import_text(text, page)
    preview.stage(page, source)
    contents = "parts: [{caption: One part, numbered: 1, chapters: [{file: book/page}]}]"
    (source / "_toc.yml").write_text(f"format: jb-book\nroot: book/index\n{contents}")
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
    subprocess.run([*command, source, "-q", "--builder", "latex"], check=True)

    [file] = source.glob("_build/latex/*.tex")
    body = file.read_text("utf-8").partition(r"\begin{document}")[2]
    landmarks = [
        r"\bookpart{One part}",
        r"\sphinxincludegraphics",
        r"\sliders{Mass: 2}",
        "The question.",
        "The last words",
        r"\section{Solutions}",
        "The answer in words.",
        "computed 42",
    ]
    assert sorted(landmarks, key=body.index) == landmarks
    assert "folded away" not in body and "Run All" not in body


@pytest.mark.parametrize(
    ("line", "refused"),
    [
        ("Missing character: There is no ▸ (U+25B8) in font FreeSerif", True),
        (r"Overfull \hbox (71.3pt too wide) detected at line 9", True),
        (r"Overfull \vbox (120.0pt too high) has occurred while \output is active", True),
        ("LaTeX Warning: Hyper reference `book/a:b' on page 3 undefined on input line 7.", True),
        (r"Overfull \hbox (1.2pt too wide) in paragraph at lines 3--4", False),
        (r"Underfull \hbox (badness 10000) in paragraph at lines 3--4", False),
    ],
)
def test_a_lost_glyph_or_a_box_off_the_page_is_refused(line: str, refused: bool) -> None:
    assert pdf.faults(f"[1]\n{line}\n[2]") == ([line] if refused else [])
