"""Typeset the built book, and add the PDF to its site: ``python -m tools.pdf``."""

import argparse
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tools.pages.downloads import PDF

ROOT = Path(__file__).resolve().parents[1]
MAX_OVERHANG = 20.0  # points, or a third of the margin: a printer cannot reach the paper's edge


def faults(log: str) -> list[str]:
    """Return the lines of a TeX log that mean that something is missing from the pages."""
    lost = r"^Missing character: .*|^LaTeX Warning: (?:Hyper r|R)eference .* undefined.*"
    boxes = re.finditer(r"^Overfull \\[hv]box \(([\d.]+)pt too .*", log, re.MULTILINE)
    return [
        *re.findall(lost, log, re.MULTILINE),
        *(box.group() for box in boxes if float(box.group(1)) > MAX_OVERHANG),
    ]


def build(builder: str) -> None:
    """Write the book with a Sphinx builder, from the pages that the site's build has run."""
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
    subprocess.run([*command, ROOT, "-q", "--warningiserror", "--builder", builder], check=True)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    if shutil.which("latexmk") is None:
        raise SystemExit("The PDF needs TeX: CONTRIBUTING.md lists the packages to install.")
    pdf = ROOT / "_build" / "latex" / PDF
    shutil.rmtree(pdf.parent, ignore_errors=True)
    build("latex")
    # Not Sphinx's own settings for latexmk, which are for making an index.
    command = ["latexmk", "-norc", "-xelatex", "-silent", "-halt-on-error", pdf.stem]
    if subprocess.run(command, cwd=pdf.parent, check=False).returncode:
        raise SystemExit(f"TeX stopped: see the end of {pdf.with_suffix('.log')}")
    if found := faults(pdf.with_suffix(".log").read_text("utf-8", "replace")):
        raise SystemExit("\n".join([*found, f"The lines are those of {pdf.with_suffix('.tex')}"]))
    shutil.copy(pdf, ROOT / "_build" / "html")
    build("html")  # the pages now link to it
    print(f"The PDF is _build/html/{PDF}.")


if __name__ == "__main__":
    main()
